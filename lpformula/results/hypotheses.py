"""Tests on the responses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array, Seed
from lpformula.design.facts import Needs
from lpformula.exceptions import EstimationError
from lpformula.inference import distributions, wald
from lpformula.inference.bands import significance
from lpformula.parallel import one_blas_thread
from lpformula.results.estimates import Estimates
from lpformula.results.restrictions import horizon_entries, name_restrictions, read_restrictions
from lpformula.results.significance import SIGN_DRAWS, resampling

NEEDS = Needs.of_least_squares(
    warns={
        "biased_pre_trends": "of {} finds their bias, of order 1/T, and so rejects too often when "
        'there is no pre-trend. Use fit(method="leave-out"); a model without entity effects, with '
        "the outcome in ldiff(), has none either."
    }
)


@dataclass(frozen=True, repr=False)
class JointTest:
    """The result of ``wald_test`` or ``significance_test``.

    Attributes
    ----------
    statistic, pvalue : float
    distribution : str
        The reference distribution, in words.
    df_num : int
        The number of restrictions.
    df_denom : float
        The second degrees of freedom of an F; otherwise infinite.
    """

    statistic: float
    pvalue: float
    distribution: str
    df_num: int
    df_denom: float = np.inf

    def __repr__(self) -> str:
        return f"<{self.distribution}: statistic={self.statistic:.4g}, pvalue={self.pvalue:.4g}>"


@dataclass(frozen=True, repr=False, eq=False)
class TTest:
    """The result of ``t_test``: numbers for one restriction, arrays for several.

    Attributes
    ----------
    effect, sd
        The linear combination of the responses, and its standard error.
    statistic, pvalue
    df
        The degrees of freedom; infinite for the normal.
    labels
        The responses that each restriction involves.
    """

    effect: Any
    sd: Any
    statistic: Any
    pvalue: Any
    df: Any
    labels: list[str]

    @property
    def tvalue(self) -> Any:
        """``statistic``, under its statsmodels name."""
        return self.statistic

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Intervals for the effects, one row for each restriction."""
        width = distributions.critical_value(options.significance_level(alpha), self.df) * self.sd
        return np.column_stack([self.effect - width, self.effect + width])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Effect, standard error, statistic, p-value and interval of each restriction."""
        lower, upper = self.conf_int(alpha).T
        names = {"effect": self.effect, "std_err": self.sd, "statistic": self.statistic}
        columns = {**names, "pvalue": self.pvalue, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self.labels)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def significance_test(
    results: Estimates,
    horizons: Any = None,
    *,
    block_length: int | None = None,
    reps: int = SIGN_DRAWS,
    seed: Seed = 0,
) -> JointTest:
    """Test that there is no response at any horizon of any path, by flipping signs.

    The statistic is the largest ``|params| / (w sqrt(n/(n-k+1)))``, with w as in the sign-flip
    band of :meth:`significance_bands`. The p-value is (1 + draws that reach it) / (1 + reps).
    For one path it is at most alpha exactly when the path leaves that band.

    Parameters
    ----------
    horizons : list of int, optional
        Test only these, such as the negative ones for pre-trends.
    block_length, reps, seed
        As in :meth:`significance_bands`.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("rate ~ lp(rate, h=0:8) + lags(rate, 4)", data).fit()
    >>> res.significance_test().df_num  # the impact is 1 by construction
    8
    """
    entries = horizon_entries(results.labels, horizons)
    NEEDS.check("A test", results.fitted.facts(entries))
    return sign_test(results, entries, block_length, reps, seed)


def sign_test(
    results: Estimates,
    entries: Array,
    block_length: int | None = None,
    reps: int = SIGN_DRAWS,
    seed: Seed = 0,
) -> JointTest:
    entries = entries[~results.responses.fixed[entries]]
    if not len(entries):
        raise EstimationError("These responses are fixed by construction, so there is no test.")
    with one_blas_thread():
        flips = significance.sign_flips(
            results.responses, *resampling(results, block_length, reps, seed)
        )
    statistic = float(flips.observed[entries].max())
    return JointTest(
        statistic, flips.pvalue(entries), f"sign flips over {flips.units}", len(entries)
    )


def wald_test(results: Estimates, r_matrix: Any = None, *, horizons: Any = None) -> JointTest:
    """Test restrictions jointly: ``(Rb - q)' (R V R')^-1 (Rb - q)``, V = ``cov_params()``.

    The statistic is chi-square with m restrictions. With ``use_t`` it is divided by m and is
    F; under EWC with B terms it is also multiplied by (B-m+1)/B. The test rejects too often
    when m is large for the rows and the bandwidth, and warns then.

    Parameters
    ----------
    r_matrix : str, list of str, array or (array, array), optional
        ``"h4 = h8"``, ``"h0 + h1 = 1, h-2 = 0"``. Text applies to every path, unless it names
        paths by the labels of the index: ``"gdp.h4 = cons.h4"``. A matrix has a column for
        each entry of ``params``. By default, all responses are zero.
    horizons : list of int, optional
        Test that the responses at these horizons are zero.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
    >>> res.wald_test("h4 = h8").distribution
    'chi2(1)'
    """
    matrix, target = read_restrictions(results.labels, r_matrix, horizons)
    NEEDS.check("A test", results.fitted.facts(matrix.any(axis=0)))
    test = wald.wald_test(
        results.responses, results.covariance, results.fitted.joint, matrix, target
    )
    is_f = np.isfinite(test.df_denom)
    name = f"F({test.df_num}, {test.df_denom:g})" if is_f else f"chi2({test.df_num})"
    return JointTest(test.statistic, test.pvalue, name, test.df_num, test.df_denom)


def t_test(results: Estimates, r_matrix: Any = None, *, horizons: Any = None) -> TTest:
    """Test linear restrictions one at a time: ``(r'b - q) / sqrt(r' V r)``.

    A negative two-way or Beck-Katz variance is replaced as in ``bse``, with a warning.

    Parameters
    ----------
    r_matrix, horizons
        As in :meth:`wald_test`.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
    >>> bool(res.t_test("h8 - h4").effect == res.params[8] - res.params[4])
    True
    """
    matrix, target = read_restrictions(results.labels, r_matrix, horizons)
    NEEDS.check("A test", results.fitted.facts(matrix.any(axis=0)))
    effect = matrix @ results.responses.values
    if results.covariance.is_semidefinite:
        variances = np.maximum(np.einsum("ri,ri->r", matrix @ results.fitted.joint, matrix), 0)
    else:
        with one_blas_thread():
            variances = results.covariance.variances(wald.contrasts(results.responses, matrix))
    sd = np.sqrt(variances)
    statistic = (effect - target) / np.where(sd > 0, sd, np.nan)
    df = wald.contrast_df(results.responses, results.covariance, matrix)
    parts = effect, sd, statistic, distributions.two_sided_pvalue(statistic, df), df
    numbers: Any = (float(part[0]) if len(matrix) == 1 else part for part in parts)
    return TTest(*numbers, labels=name_restrictions(results.labels, matrix))  # type: ignore[misc]
