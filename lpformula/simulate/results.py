"""What a Monte Carlo experiment found."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.simulate.figure import draw_experiment

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MonteCarloResults:
    """The results of :func:`monte_carlo`.

    Rows are labelled as in the ``params`` of one fit. A column that ends in ``_se`` is the
    simulation error of the one before it: the standard deviation over the replications divided by
    ``sqrt(reps)``, and for the RMSE the delta method applied to the mean squared error.

    Attributes
    ----------
    estimates : DataFrame
        A row for each replication and a column for each response.
    accuracy : DataFrame
        ``truth``, and the estimates' ``mean``, ``std``, ``bias`` and ``rmse``.
    bands : DataFrame
        For each band and response: ``coverage`` of the truth, ``rejection`` of a zero response,
        the mean ``width`` and the ``median_width``, which stays finite when a few sets are
        unbounded. A significance band is drawn around zero and has no coverage.
    joint : DataFrame
        For each band and path: ``coverage`` of the truth at all horizons at once, ``rejection``
        at one horizon or more, and ``worst_coverage``, the lowest of any one horizon. A response
        that is fixed by construction counts as no rejection.
    verdict : str
        From :func:`lpformula.check_coverage`: a sentence on each band. Otherwise empty.
    """

    verdict = ""

    def __init__(
        self,
        title: str,
        truth: pd.Series,
        estimates: Array,
        verdicts: dict[str, Array],
        alphas: dict[str, float],
    ) -> None:
        """``verdicts`` holds, for each band, an array by measure, replication and response."""
        self._title, self._alphas = title, alphas
        replications = pd.RangeIndex(len(estimates), name="replication")
        self.estimates = pd.DataFrame(estimates, replications, truth.index)
        self.accuracy = _accuracy(truth, estimates)
        self.bands = _stack({k: _by_horizon(v, truth.index) for k, v in verdicts.items()})
        self.joint = _stack({k: _by_path(v, truth.index) for k, v in verdicts.items()})
        if truth.index.nlevels == 1:
            self.joint = self.joint.droplevel(-1)

    def __repr__(self) -> str:
        tables = (self.accuracy, self.joint)
        parts = [self._title, self.verdict, *(table.round(3).to_string() for table in tables)]
        return "\n\n".join(filter(None, parts))

    def plot(self) -> "Figure":
        """The estimates against the truth, coverage and rejection rates; a row for each path.

        Error bars reach two simulation errors to either side. Dotted lines are nominal levels.
        """
        return draw_experiment(self.estimates, self.accuracy, self.bands, self._alphas)


def _stack(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["band"])


def _mean(name: str, draws: Array) -> dict[str, Array]:
    with np.errstate(invalid="ignore"):  # an unbounded set has no spread of widths
        error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    return {name: draws.mean(axis=0), f"{name}_se": error}


def _accuracy(truth: pd.Series, estimates: Array) -> pd.DataFrame:
    errors = estimates - truth.to_numpy()
    squared = _mean("mse", errors**2)
    rmse = np.sqrt(squared["mse"])
    return truth.to_frame("truth").assign(
        mean=estimates.mean(axis=0),
        std=estimates.std(axis=0, ddof=1),
        **_mean("bias", errors),
        rmse=rmse,
        rmse_se=squared["mse_se"] / (2 * np.where(rmse > 0, rmse, 1)),
    )


def _by_horizon(verdicts: Array, index: pd.Index) -> pd.DataFrame:
    covers, rejects, width = verdicts
    columns = _mean("coverage", covers) | _mean("rejection", rejects) | _mean("width", width)
    return pd.DataFrame(columns | {"median_width": np.median(width, axis=0)}, index)


def _by_path(verdicts: Array, index: pd.Index) -> pd.DataFrame:
    paths = index.droplevel("horizon").unique() if index.nlevels > 1 else pd.RangeIndex(1)
    covers, rejects, _ = verdicts.reshape(*verdicts.shape[:2], len(paths), -1)
    columns = _mean("coverage", covers.min(axis=2)) | _mean("rejection", rejects.max(axis=2))
    return pd.DataFrame(columns | {"worst_coverage": covers.mean(axis=0).min(axis=1)}, paths)
