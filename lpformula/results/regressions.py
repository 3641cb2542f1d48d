"""The regressions behind the responses: native results, diagnostics and first stages."""

from dataclasses import replace
from typing import Any

import pandas as pd

from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import regressions
from lpformula.estimators.least_squares.goodness import goodness_of_fit
from lpformula.estimators.native import models
from lpformula.estimators.native.covariance import fit_panel
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference import distributions, instruments
from lpformula.inference.native_errors import dependent_groups, native_covariance
from lpformula.parallel import one_blas_thread
from lpformula.results.estimates import Estimates
from lpformula.results.labels import Labels, Path


def _first_entries(labels: Labels) -> dict[str, int]:
    starts: dict[str, int] = {}
    for number, path in enumerate(labels.paths):
        starts.setdefault(path.outcome, number * len(labels.horizons))
    return starts


def _regression_of(results: Estimates, entry: int) -> tuple[Block, int]:
    responses = results.fitted.plain
    return responses.blocks[entry], int(responses.coefficients.outcome[responses.anchor[entry]])


def regression(results: Estimates, h: int, outcome: str | None = None) -> Any:
    """One horizon as a result of statsmodels or linearmodels, on the same rows.

    Its coefficients are the regression's own: per unit of the shock, and before a bias
    correction, a Cholesky rotation, ``cumulative()`` or smoothing. Effects that the library
    cannot absorb are removed from the data first.

    Its covariance is the library's own where that is the fit's estimator and all standard
    errors agree to 10%: they differ in the factors for effects, and across gaps. Otherwise the
    result carries the fit's covariance, for all coefficients. linearmodels' p-values keep its
    own degrees of freedom, and under IV its ``cov_type`` and first stage are its nearest.

    Parameters
    ----------
    h : int
    outcome : str, optional
        Needed if there are several.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
    >>> bool(abs(res.regression(4).bse["rate"] - res.bse[4]) < 1e-10)
    True
    """
    labels, design, method = results.labels, results.design, results.fitted.method
    if "regression" not in method.offers:
        raise EstimationError(
            f"{method.subject} has no counterpart in statsmodels or linearmodels. See "
            "diagnostics, or model.design(h) for the matrices."
        )
    place = labels.place_of(h)
    entry = _first_entries(labels)[labels.only("outcome", outcome)] + place
    block, number = _regression_of(results, entry)
    problem = regressions.pose(design, number, int(h), orders=block.orders)
    solved = problem if method.transform is None else method.transform(design, problem)
    response = results.responses.take(slice(entry, entry + 1))
    with one_blas_thread():
        covariance = native_covariance(design, results.covariance, response, block, solved)
    model = None
    if method.native and problem.y.any():  # RandomEffects divides by the variance of y
        model = method.native(design, problem)
    clusters = dependent_groups(results.covariance, (problem if model else solved).rows)
    covariance = replace(covariance, clusters=clusters)
    return fit_panel(model, covariance) if model else models.fit_native(design, solved, covariance)


def diagnostics(results: Estimates) -> pd.DataFrame:
    """A row for each regression, by horizon and, if there are several, outcome.

    ``nobs``; the ``first`` and ``last`` date of the shock; ``rsquared``, ``rsquared_adj``, and
    the classical ``fvalue`` with its ``f_pvalue``, which ignores serial correlation. With
    fixed effects they are within the effects; with random effects, against the model
    that has only a constant. Under IV there is no F. Where they apply:
    ``entities``, the chosen ``lags`` (``lags_2`` for a second choice), and the tests of GMM.
    """
    return results.remembered(_diagnostics)


def _diagnostics(results: Estimates) -> pd.DataFrame:
    starts, horizons = _first_entries(results.labels), results.labels.horizons
    labels = Labels(tuple(Path(outcome, "") for outcome in starts), horizons)
    with one_blas_thread():
        rows = [
            _diagnose(results, start + i) for start in starts.values() for i in range(len(horizons))
        ]
    return pd.DataFrame(rows, index=labels.index)


def _diagnose(results: Estimates, entry: int) -> dict[str, Any]:
    block, outcome = _regression_of(results, entry)
    calendar = results.design.calendar
    periods = calendar.periods.codes[block.used]
    row = {
        "nobs": block.nobs,
        "first": calendar.period_label(int(periods.min())),
        "last": calendar.period_label(int(periods.max())),
    }
    if calendar.is_panel:
        row["entities"] = calendar.entities.present(block.used)
    if "regression" in results.fitted.method.offers:
        problem = regressions.pose(results.design, outcome, block.horizon, orders=block.orders)
        fit = goodness_of_fit(problem, results.fitted.method.transform_for(results.design), block)
        slopes = fit.pop("slopes")
        row |= fit
        row["f_pvalue"] = distributions.wald_pvalue(
            fit["fvalue"] * slopes, int(slopes), block.df_resid
        )
    for i, order in enumerate(block.orders):
        row[f"lags_{i + 1}" if i else "lags"] = order
    return row | block.statistics


def first_stage(results: Estimates) -> pd.DataFrame:
    """The strength and agreement of the instruments, indexed like ``params``.

    With p the shock's coefficients on an orthonormal basis of its q instruments and V their
    covariance (the fit's estimator, with the factor n/(n-k)): ``f_stat`` is the robust F,
    ``p' V^-1 p / q``; ``effective_f`` is Montiel Olea and Pflueger's ``p'p / trace(V)``.
    ``partial_r2`` is net of the controls. ``overid_stat``, ``overid_df`` and ``overid_pvalue``
    are Hansen's J, or Sargan's under nonrobust errors; NaN when exactly identified. With
    several shocks or states, each row is conditional on the others. A difference between states
    has the weaker of their two first stages.
    """
    if not results.design.spec.instruments:
        raise EstimationError("There is no first stage without instruments. Add | iv(...).")
    if "first_stage" not in results.fitted.method.offers:
        raise EstimationError(
            f"first_stage describes plain 2SLS, not {results.fitted.method.subject}. Fit without "
            "method= to see it."
        )
    return results.remembered(_first_stage)


def any_first_stage(results: Estimates) -> pd.DataFrame | None:
    try:
        return first_stage(results)
    except LPError:  # no instruments, or a method without a first stage
        return None


def _first_stage(results: Estimates) -> pd.DataFrame:
    with one_blas_thread():
        rows = instruments.weakest_stages(results.fitted)
    return pd.DataFrame(rows, index=results.labels.index)
