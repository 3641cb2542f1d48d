"""Significance bands, labelled."""

from typing import Any

import numpy as np
import pandas as pd

from lpformula import budget, options
from lpformula.arrays import Array, Seed
from lpformula.exceptions import ConstantBandWarning, LPError, warn
from lpformula.formula import syntax
from lpformula.inference.bands import significance
from lpformula.inference.covariance.choice import read_maxlags
from lpformula.parallel import one_blas_thread
from lpformula.results.estimates import Estimates

SIGN_DRAWS = 4_999


def significance_bands(
    results: Estimates,
    alpha: float = 0.05,
    method: str = "asymptotic",
    *,
    joint: bool = True,
    constant: bool = False,
    maxlags: Any = None,
    block_length: int | None = None,
    reps: int = SIGN_DRAWS,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Bands around zero that a path leaves with probability alpha if there is no response.

    They rest on the null scores: each row's weight in the estimate, times its residual with
    the response set to zero (Inoue, Jordà and Kuersteiner, 2024).

    Parameters
    ----------
    alpha : float
        The probability of a false rejection, for each path.
    method : {"asymptotic", "bootstrap", "sign-flip"}
        ``"asymptotic"`` applies the fit's covariance, with its factor, to the demeaned null
        scores and multiplies by the normal quantile at alpha/(2K). ``"bootstrap"`` takes that
        standard error from a wild block bootstrap. ``"sign-flip"`` sums the raw scores over
        blocks or clusters into S, and gives ``± q w sqrt(n/(n-k+1))``, where w is the root of
        the sum of S² and q the 1-alpha quantile, over random signs, of the largest
        ``|sum of sign * S| / w``. It holds its level best in small samples.
    joint : bool
        Whether alpha is for the path as a whole, or for each horizon.
    constant : bool
        The 2023 form: the first horizon's width times ``sqrt(n(0)/n(h))``. It is too narrow
        if the outcome's residual variance grows with the horizon.
    maxlags : int, callable or "auto", optional
        Use the Bartlett kernel with these lags instead of the fit's covariance.
    block_length : int, optional
        Periods in a block; by default ``ceil(n**(1/3))``, or the clusters of a panel.
    reps : int
        Draws of the bootstrap or the signs.
    seed : int or Generator

    Returns
    -------
    DataFrame
        ``estimate``, ``lower``, ``upper``, ``significant``. A response that is fixed by
        construction has a band of width 0 and is never significant.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
    >>> list(res.significance_bands(method="sign-flip").columns)
    ['estimate', 'lower', 'upper', 'significant']
    """
    alpha = options.significance_level(alpha)
    method = options.choice("method", method, ("asymptotic", "bootstrap", "sign-flip"))
    joint, constant = options.flag("joint", joint), options.flag("constant", constant)
    if maxlags is not None and method != "asymptotic":
        raise LPError(
            f'maxlags= is for method="asymptotic"; method={method!r} takes block_length=.'
        )
    if block_length is not None and method == "asymptotic":
        raise LPError('block_length= is for "bootstrap" and "sign-flip". Use maxlags= here.')
    if constant and method == "sign-flip":
        raise LPError('The sign-flip band has no constant form. Use method="asymptotic".')
    responses, draws = results.responses, resampling(results, block_length, reps, seed)
    with one_blas_thread():
        if method == "sign-flip":
            width = significance.sign_flips(responses, *draws).band(responses, alpha, joint)
        else:
            errors = _null_errors(results, method, maxlags, draws)
            width = significance.normal_band(responses, errors, alpha, joint)
    if constant:
        _warn_if_variance_grows(results)
        width = significance.constant_band(responses, width)
    significant = (np.abs(responses.values) > width) & ~responses.fixed
    frame = results.labels.frame(
        {
            "estimate": responses.values,
            "lower": 0.0 - width,
            "upper": width,
            "significant": significant,
        }
    )
    frame.attrs.update(method=method, alpha=alpha, joint=joint)
    return frame


def resampling(results: Estimates, block_length: Any, reps: Any, seed: Seed) -> tuple[Any, ...]:
    if block_length is not None:
        block_length = options.whole("block_length", block_length, 1)
        most = results.design.calendar.n_periods // 2
        if block_length > most:
            raise LPError(
                f"block_length={block_length} leaves under two blocks. Use {most} at most."
            )
    return (
        results.covariance,
        block_length,
        budget.draws("reps", reps, 19),
        options.random_generator(seed),
    )


def _null_errors(results: Estimates, method: str, maxlags: Any, draws: tuple[Any, ...]) -> Array:
    if method == "bootstrap":
        return significance.bootstrap_errors(results.responses, *draws)
    covariance = results.covariance
    if maxlags is not None:
        lags = read_maxlags(maxlags, results.labels.horizons, results.design.calendar.n_periods)
        covariance = significance.with_bartlett(covariance, lags)
    return significance.asymptotic_errors(results.responses, covariance)


def _warn_if_variance_grows(results: Estimates) -> None:
    spec = results.design.spec
    outcomes = [o for o in spec.outcomes if o.label in results.labels.distinct("outcome")]
    is_summed = "cumulative" in results.steps or any(
        syntax.moves_with_horizon(outcome.node) for outcome in outcomes
    )
    if is_summed or any(map(spec.controls_for_lagged, outcomes)):
        warn(
            "The constant band assumes that the residual variance does not grow with the "
            "horizon, but with lagged outcomes among the controls or a cumulated outcome it "
            'does, and the band is too narrow. Use constant=False or method="sign-flip".',
            ConstantBandWarning,
        )
