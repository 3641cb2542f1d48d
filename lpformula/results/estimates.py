"""The responses with their standard errors, under statsmodels' names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.design.design import Design
from lpformula.estimators.method import Method
from lpformula.exceptions import NegativeVarianceWarning, warn
from lpformula.inference import wald
from lpformula.inference.bias.corrections import Correction
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.fitted import Fitted
from lpformula.inference.responses import Responses
from lpformula.results.labels import Labels, Path

_Smoothing = Mapping[Path, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Fit:
    """How a model was fitted, and what the fit had to say."""

    model: Any
    options: Mapping[str, Any]
    """The arguments of ``fit``."""
    design: Design
    method: Method
    correction: Correction | None
    backend: str
    doses: Mapping[str, float]
    notes: tuple[str, ...]
    correction_notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Estimates:
    """What ``LPResults`` holds."""

    fit: Fit
    fitted: Fitted
    labels: Labels
    doses: Mapping[str, float]
    smoothers: _Smoothing = field(default_factory=dict)
    plain_smoothers: _Smoothing = field(default_factory=dict)
    _tables: dict[Any, pd.DataFrame] = field(default_factory=dict, init=False)

    def derive(
        self, operation: Callable[[Responses], Responses], *steps: str, **changes: Any
    ) -> "Estimates":
        """The operation applied to the responses, with and without their correction."""
        fitted, responses = self.fitted, operation(self.responses)
        plain = operation(fitted.plain) if fitted.correction else responses
        fitted = replace(fitted, responses=responses, plain=plain, steps=(*fitted.steps, *steps))
        return replace(self, fitted=fitted, **changes)

    def keep(self, paths: list[int]) -> "Estimates":
        entries = self.labels.entries(paths)
        return self.derive(lambda each: each.take(entries), labels=self.labels.keep(paths))

    def remembered(self, table: Callable[["Estimates"], pd.DataFrame]) -> pd.DataFrame:
        if table not in self._tables:
            self._tables[table] = table(self)
        return self._tables[table].copy()

    @property
    def design(self) -> Design:
        return self.fitted.design

    @property
    def responses(self) -> Responses:
        return self.fitted.responses

    @property
    def covariance(self) -> Covariance:
        return self.fitted.covariance

    @property
    def steps(self) -> tuple[str, ...]:
        return self.fitted.steps

    @property
    def method(self) -> str:
        """The estimator: "OLS", "WLS", "2SLS", or the ``method=`` of the fit."""
        method = self.fitted.method
        return method.labels[self.design.weights is not None] if method.labels else method.name

    @property
    def bias_correction(self) -> str | None:
        """The bias correction in the estimates, if any."""
        return self.fitted.correction.name if self.fitted.correction else None

    @property
    def cov_type(self) -> str:
        """The covariance estimator."""
        return self.covariance.name

    @property
    def use_t(self) -> bool:
        """Whether intervals and p-values use a t distribution rather than the normal."""
        return self.covariance.use_t

    @property
    def shock_size(self) -> dict[str, float]:
        """The dose of each shock, in its own units."""
        return {shock: self.doses[shock] for shock in self.labels.distinct("shock")}

    @property
    def params(self) -> pd.Series:
        """The responses."""
        return self.labels.series(self.responses.values, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors; 0 for a response that is fixed by construction."""
        return self.labels.series(self.fitted.errors, "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``; NaN for a fixed response."""
        return self.labels.series(self.fitted.tvalues, "tvalue")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a zero response at each horizon; NaN for a fixed response."""
        return self.labels.series(self.fitted.pvalues, "pvalue")

    @property
    def nobs(self) -> pd.Series:
        """The rows behind each response."""
        return self.labels.series(np.array([block.nobs for block in self.responses.blocks]), "nobs")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals, ``params ± q * bse``, in columns 0 and 1 as in statsmodels.

        Parameters
        ----------
        alpha : float
            One minus the level. q is the normal quantile, or the t quantile if ``use_t``.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> res = lpf.lp("unemp ~ lp(gdp, h=0:4) + lags(unemp, gdp, 4)", data).fit()
        >>> res.conf_int().loc[4].round(2).tolist()
        [-0.82, -0.45]
        """
        lower, upper = self.fitted.interval(options.significance_level(alpha))
        return self.labels.frame({0: lower, 1: upper})

    def cov_params(self) -> pd.DataFrame:
        """The covariance of all responses, across horizons and paths.

        Its diagonal is ``bse**2``. Where the bandwidth varies with the horizon, the correlations
        are those at the widest one, which keeps the matrix positive semi-definite. Two-way clusters
        and Beck-Katz can give a matrix that is not, and it warns then.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> res = lpf.lp("unemp ~ lp(gdp, h=0:4) + lags(unemp, gdp, 4)", data).fit()
        >>> res.cov_params().shape
        (5, 5)
        """
        if not self.covariance.is_semidefinite and wald.is_indefinite(self.fitted.joint):
            warn(
                "This covariance is not positive semi-definite, as can happen with two-way "
                "clusters and Beck-Katz: some combinations of the responses have a negative "
                'variance in it. Use t_test() for a combination, or cov_type="driscoll-kraay".',
                NegativeVarianceWarning,
            )
        index = self.labels.index
        return pd.DataFrame(self.fitted.joint, index=index.copy(), columns=index.copy(), copy=True)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each response: the form in which to save results.

        Parameters
        ----------
        alpha : float
            One minus the level of the pointwise interval.

        Returns
        -------
        DataFrame
            Always the columns ``outcome, shock, state, horizon, estimate, std_err, pvalue, lower,
            upper, nobs``. ``state`` is None without ``state()``.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
        >>> res.to_frame().shape
        (9, 10)
        """
        interval = self.fitted.interval(options.significance_level(alpha))
        return self.labels.table(self.params, self.bse, self.pvalues, *interval, self.nobs)
