"""Critical values and p-values. Infinite degrees of freedom mean the normal or chi-square."""

from typing import Any

import numpy as np

from lpformula.arrays import Array


def critical_value(alpha: float, df: Any = np.inf) -> Array:
    """The two-sided quantile."""
    from scipy import special

    finite = np.isfinite(df)
    student = special.stdtrit(np.where(finite, df, 1.0), alpha / 2)
    return -np.where(finite, student, special.ndtri(alpha / 2))


def two_sided_pvalue(t: Any, df: Any = np.inf) -> Array:
    from scipy import special

    finite = np.isfinite(df)
    student = special.stdtr(np.where(finite, df, 1.0), -np.abs(t))
    return 2 * np.where(finite, student, special.ndtr(-np.abs(t)))


def wald_quantile(alpha: float, restrictions: int, df: float = np.inf) -> float:
    """Of a chi-square, or of ``restrictions`` times an F."""
    from scipy import special

    if np.isinf(df):
        return float(special.chdtri(restrictions, alpha))
    return float(restrictions * special.fdtri(restrictions, df, 1 - alpha))


def wald_pvalue(statistic: float, restrictions: int, df: float = np.inf) -> float:
    from scipy import special

    if np.isinf(df):
        return float(special.chdtrc(restrictions, statistic))
    return float(special.fdtrc(restrictions, df, statistic / restrictions))
