"""Measure the coverage of bands in samples like the user's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import budget, options
from lpformula.arrays import Array, Seed
from lpformula.design.build import with_series
from lpformula.design.design import Design
from lpformula.design.var.columns import NoVarForm
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference.bootstrap.panel_var.process import PanelProcess, fit_panel_process
from lpformula.inference.bootstrap.var.extended.population import SeriesProcess, fit_series_process
from lpformula.interface import LPResults
from lpformula.model import LocalProjection
from lpformula.parallel import collected_warnings, one_blas_thread, spawn_seeds
from lpformula.results.facade import Call, calls_behind, held_by
from lpformula.simulate.band_checks import BandRequest, band_checks
from lpformula.simulate.replications import Replications
from lpformula.simulate.results import MonteCarloResults

_SHORTFALL = 0.02


@options.checks_keywords
def check_coverage(
    res: LPResults,
    conf_bands: BandRequest = ("pointwise", "calibrated"),
    *,
    alpha: float = 0.05,
    reps: int = 200,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MonteCarloResults:
    """How often bands cover the truth in samples like yours.

    It fits a VAR to the series of the formula and removes the bias of its coefficients. Each
    sample is drawn from that VAR on your dates, entities and gaps, with your residuals under new
    signs, and what entities share stays shared. Your formula is then fitted with your options, and
    ``select()``, ``cumulative()`` and the like are repeated. The truth is the projection's own
    limit under the VAR, unsmoothed.

    It assumes that the VAR is right. So it cannot see a shock that is not exogenous, breaks, or
    dynamics that differ between entities, and one short sample fixes the persistence only roughly.
    Weights, outside states and the rows of ``subset=`` stay as observed. See :doc:`/calibration`.

    Parameters
    ----------
    res : LPResults
    conf_bands : str, list of str or dict
        As in :func:`lpformula.simulate.monte_carlo`.
    alpha : float
        One minus the level of the bands.
    reps : int
        The number of samples. A coverage p has simulation error ``sqrt(p (1 - p) / reps)``.
    seed : int, Generator or None
    n_jobs : int, optional
        Workers; -1 uses all cores.
    progress : bool, optional
        Show a progress bar. By default it appears if the work proves slow.

    Returns
    -------
    MonteCarloResults
        It prints a verdict on each band. ``joint["worst_coverage"]`` has the figures.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.simulate.autoregression(rho=0.98).sample(60, seed=0)
    >>> res = lpf.lp("y ~ lp(s, h=0:8) + lag(y)", data).fit()
    >>> check = lpf.check_coverage(res, "pointwise", reps=50)
    >>> bool(check.joint["worst_coverage"]["pointwise"] < 0.85)
    True
    """
    if not isinstance(res, LPResults):
        raise LPError(f"check_coverage() takes what fit() returns, not a {type(res).__name__}.")
    alpha, reps = options.significance_level(alpha), budget.draws("reps", reps, 2)
    bands, held = band_checks(conf_bands, (), alpha), held_by(res)
    design = held.design
    try:
        with one_blas_thread():
            process = (fit_panel_process if design.calendar.n_entities > 1 else fit_series_process)(
                design
            )
    except NoVarForm as reason:
        raise EstimationError(
            f"No process can be fitted to this model, because {reason}. Write one with "
            "simulate.VAR, and use simulate.monte_carlo()."
        ) from None
    fit = dict(held.fit.options, progress=False)
    if "backends" in held.fitted.method.offers:
        fit["backend"] = "batched"
    samples = _Samples(design, process, fit, calls_behind(res))
    with collected_warnings():  # the fit has given them already
        truth = pd.Series(samples.analyse(design)[1], res.params.index)
    title = f"{design.spec.text}\n{reps} samples from a VAR fitted to your data"
    seeds = spawn_seeds(seed, reps)
    study, _ = Replications(samples, bands).measure(title, truth, seeds, n_jobs, progress)
    study.verdict = "\n".join(
        _verdict(study, label, 1 - band.settings["alpha"], band.settings, reps)
        for label, band in bands.items()
    )
    return study


@dataclass(frozen=True)
class _Samples:
    design: Design
    process: PanelProcess | SeriesProcess
    fit: dict[str, Any]
    calls: tuple[Call, ...]

    def __call__(self, rng: np.random.Generator) -> tuple[LPResults, Array]:
        return self.analyse(with_series(self.design, self.process.series(rng)))

    def analyse(self, design: Design) -> tuple[LPResults, Array]:
        results = unsmoothed = LocalProjection(design).fit(**self.fit)
        for name, args, kwargs in self.calls:
            is_same, results = results is unsmoothed, getattr(results, name)(*args, **kwargs)
            if name != "smooth":
                unsmoothed = results if is_same else getattr(unsmoothed, name)(*args, **kwargs)
        return results, self.truth(unsmoothed)

    def truth(self, results: LPResults) -> Array:
        """At these results' own dose, which ``size="sd"`` takes from the sample."""
        plain = held_by(results).fitted.plain
        blocks, known = plain.coefficients.blocks, set(self.design.horizons)
        true = [
            self.process.coefficients(outcome, block.horizon)
            if block.horizon in known
            else 0 * block.coef[0]
            for block in blocks
            for outcome in block.outcomes
        ]
        return np.where(plain.fixed, plain.values, plain.map @ np.concatenate(true))


def _verdict(study: MonteCarloResults, label: str, level: float, settings: Any, reps: int) -> str:
    method = str(settings.get("method", "pointwise")).lower()
    is_joint = method.endswith("sup-t") or method in ("bonferroni", "scheffe")
    covers = study.joint["coverage" if is_joint else "worst_coverage"].loc[[label]].min()
    # The worst of many noisy figures reads low, so allow two simulation errors.
    holds = covers >= level - _SHORTFALL - 2 * np.sqrt(level * (1 - level) / reps)
    name = "default interval" if label == method == "pointwise" else f"{label} band"
    return (
        f"In samples like yours the {name} covers {covers:.2f} "
        f"{'along the whole path' if is_joint else 'at its worst horizon'}: "
        f"{'in line with' if holds else 'too little for'} a stated {level:g}."
    )
