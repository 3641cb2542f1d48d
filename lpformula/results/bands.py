"""Confidence bands, labelled."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.inference.bands.table import BANDS
from lpformula.parallel import one_blas_thread
from lpformula.results.estimates import Estimates


def conf_bands(
    results: Estimates, alpha: float = 0.05, method: str = "pointwise", **kwargs: Any
) -> pd.DataFrame:
    """Confidence bands around the responses.

    The first five methods give ``params ± c * bse``. K counts the horizons of one path that
    are not fixed by construction. With ``use_t``, t and F quantiles replace the normal and
    chi-square ones.

    Parameters
    ----------
    alpha : float
        One minus the level.
    method : str
        ``"pointwise"``
            c is the quantile at alpha/2. Covers one horizon at a time.
        ``"sup-t"``
            c is the 1-alpha quantile of the largest absolute t over the path, simulated from
            ``cov_params()``. The narrowest band of this shape that covers the whole path.
        ``"bonferroni"``
            c is the quantile at alpha/(2K).
        ``"scheffe"``
            c is the root of the chi-square(K) quantile. Covers every linear combination.
        ``"jorda"``
            Scheffé's c over the root of K. It is narrower than the pointwise band and covers
            neither the path nor a horizon at the stated level.
        ``"bootstrap"``, ``"bootstrap-sup-t"``
            Percentile-t, pointwise or for the whole path: the VAR wild bootstrap, the wild
            cluster bootstrap for panels, or else a block bootstrap. See :doc:`/bootstrap`.
        ``"calibrated"``, ``"calibrated-sup-t"``
            Whichever method is measured to hold its level in this design, pointwise or for the
            whole path; :doc:`/calibration` has the rule. It may estimate again, and ``estimate``
            is then the band's own. It warns where no method is known to hold.
        ``"anderson-rubin"``
            Pointwise sets that hold their level with weak instruments. Whatever ``use_t``
            is, they use the covariance's effective degrees of freedom.
    **kwargs
        ``reps`` and ``seed`` for sup-t (50,000 draws), the bootstraps (999; the panel VAR 399) and
        the calibrated bands (399 at 95%). The default seed is 0, so that a script gives the same
        band on every run. The last two also take ``n_jobs`` and ``progress``, and the bootstraps
        the options in :doc:`/bootstrap`.

    Returns
    -------
    DataFrame
        ``estimate``, ``lower``, ``upper``. ``attrs["description"]`` says what was computed.
        Anderson-Rubin sets need not be intervals: ``lower`` and ``upper`` are their hull and
        may be infinite, ``shape`` names their form and ``intervals`` lists their pieces.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
    >>> joint, single = res.conf_bands(method="sup-t"), res.conf_bands()
    >>> bool((joint["upper"] > single["upper"]).all())
    True
    """
    alpha = options.significance_level(alpha)
    band = BANDS[options.choice("method", method, tuple(BANDS))]
    if "level" in kwargs:
        raise LPError("conf_bands() takes one minus the level: alpha=0.1 gives a 90% band.")
    options.known_keys(f"conf_bands(method={band.name!r})", kwargs, band.options)
    band.needs.check(band.subject, results.fitted.facts())
    with one_blas_thread():
        limits = band.limits(results.fitted, alpha, **kwargs)
    ends = {"estimate": limits.estimate, "lower": limits.lower, "upper": limits.upper}
    frame = results.labels.frame({**ends, **limits.more})
    frame.attrs.update(method=band.name, alpha=alpha, description=limits.description)
    return frame


def seed_for(method: object, seed: Any) -> dict[str, Any]:
    """The option to pass to a band that draws random numbers."""
    band = BANDS.get(str(method).lower())
    return {"seed": seed} if band and "seed" in band.options else {}


def band_pieces(band: pd.DataFrame) -> list[Sequence[tuple[float, float]]]:
    """The intervals that make up the confidence set in each row."""
    if "intervals" in band:
        return list(band["intervals"])
    ends = zip(band["lower"], band["upper"], strict=True)
    return [[(low, high)] if low <= high else [] for low, high in ends]
