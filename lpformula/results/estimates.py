"""The responses with their standard errors, under statsmodels' names."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.exceptions import NegativeVarianceWarning, warn
from lpformula.inference import distributions, wald
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.responses import Responses
from lpformula.parallel import one_blas_thread
from lpformula.results.fit import Fit
from lpformula.results.labels import Labels, Path


class Estimates:
    def __init__(
        self,
        fit: Fit,
        labels: Labels,
        responses: Responses,
        uncorrected: Responses | None,
        covariance: Covariance,
    ) -> None:
        self._fit, self._design, self._labels = fit, fit.design, labels
        self._responses, self._uncorrected, self._covariance = responses, uncorrected, covariance
        self._steps: tuple[str, ...] = ()
        self._smoothing: Mapping[Path, Mapping[str, Any]] = {}
        self._uncorrected_smoothing = self._smoothing
        self._errors = self._standard_errors()

    def _standard_errors(self) -> Array:
        with one_blas_thread():
            return np.sqrt(self._covariance.variances(self._responses)) * ~self._responses.fixed

    def _with(self, **changes: Any) -> Self:
        """New results; ``changes`` replace private attributes, named without their underscore."""
        other = copy.copy(self)
        other.__dict__ = {k: v for k, v in self.__dict__.items() if not hasattr(type(self), k)}
        other.__dict__.update({f"_{name}": value for name, value in changes.items()})
        other._errors = other._standard_errors()
        return other

    def _mapped(self, operation: Callable[[Responses], Responses], **changes: Any) -> Self:
        uncorrected = None if self._uncorrected is None else operation(self._uncorrected)
        return self._with(responses=operation(self._responses), uncorrected=uncorrected, **changes)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self._labels.index.copy(), name=name, copy=True)

    def _frame(self, columns: Mapping[Any, Any]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self._labels.index.copy(), copy=True)

    @property
    def model(self) -> Any:
        """The :class:`LocalProjection` that was fitted."""
        return self._fit.model

    @property
    def method(self) -> str:
        """The estimator: "OLS", "WLS", "2SLS", or the ``method=`` of the fit."""
        method = self._fit.method
        return method.labels[self._design.weights is not None] if method.labels else method.name

    @property
    def backend(self) -> str:
        """The backend that ran: "statsmodels", "linearmodels" or "batched"."""
        return self._fit.backend

    @property
    def bias_correction(self) -> str | None:
        """The bias correction in the estimates, if any."""
        return self._fit.correction.name if self._fit.correction else None

    @property
    def cov_type(self) -> str:
        """The covariance estimator."""
        return self._covariance.name

    @property
    def use_t(self) -> bool:
        """Whether intervals and p-values use a t distribution rather than the normal."""
        return self._covariance.use_t

    @property
    def shock_size(self) -> dict[str, float]:
        """The dose of each shock, in its own units."""
        return {shock: self._fit.shock_size[shock] for shock in self._labels.distinct("shock")}

    @property
    def params(self) -> pd.Series:
        """The responses."""
        return self._series(self._responses.values, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors; 0 for a response that is fixed by construction."""
        return self._series(self._errors, "std_err")

    @cached_property
    def _tvalues(self) -> Array:
        return self._responses.values / np.where(self._errors > 0, self._errors, np.nan)

    @cached_property
    def _df(self) -> Array:
        return self._covariance.reference_df(self._responses)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``; NaN for a fixed response."""
        return self._series(self._tvalues, "tvalue")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a zero response at each horizon; NaN for a fixed response."""
        return self._series(distributions.two_sided_pvalue(self._tvalues, self._df), "pvalue")

    @property
    def nobs(self) -> pd.Series:
        """The rows behind each response."""
        return self._series(np.array([block.nobs for block in self._responses.blocks]), "nobs")

    @options.checks_keywords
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
        width = distributions.critical_value(options.significance_level(alpha), self._df)
        values = self._responses.values
        return self._frame({0: values - width * self._errors, 1: values + width * self._errors})

    @cached_property
    def _joint(self) -> Array:
        free = ~self._responses.fixed
        with one_blas_thread():
            return self._covariance.matrix(self._responses) * np.outer(free, free)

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
        if not self._covariance.is_semidefinite and wald.is_indefinite(self._joint):
            warn(
                "This covariance is not positive semi-definite, as can happen with two-way "
                "clusters and Beck-Katz: some combinations of the responses have a negative "
                'variance in it. Use t_test() for a combination, or cov_type="driscoll-kraay".',
                NegativeVarianceWarning,
            )
        index = self._labels.index
        return pd.DataFrame(self._joint, index=index.copy(), columns=index.copy(), copy=True)

    @options.checks_keywords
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
        interval = self.conf_int(alpha)
        numbers = {
            "estimate": self.params,
            "std_err": self.bse,
            "pvalue": self.pvalues,
            "lower": interval[0],
            "upper": interval[1],
            "nobs": self.nobs,
        }
        return pd.DataFrame(self._labels.columns() | {k: v.to_numpy() for k, v in numbers.items()})
