"""Covariances that model the residuals apart from the regressors: classical and Beck-Katz."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.block import Block
from lpformula.exceptions import NegativeVarianceWarning, warn
from lpformula.inference.covariance.autocorrelation import Kernel
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.sandwich import Heteroskedastic, with_diagonal
from lpformula.inference.covariance.units import Units
from lpformula.inference.responses import Coefficients, Responses


@dataclass(frozen=True, eq=False, kw_only=True)
class Separable(Covariance):
    @abstractmethod
    def form(self, loadings: Array, residuals: Array, used: Array) -> Array:
        """The covariance of coefficients, each with a row of loadings, residuals and used rows."""

    def _parts(self, coefficients: Coefficients, number: int, shift: float) -> tuple[Array, ...]:
        """Of one coefficient, with the weights folded into its loading and residuals."""
        block = coefficients.blocks[coefficients.block[number]]
        place, column = coefficients.place[number], coefficients.column[number]
        residuals = block.resid[place]
        if shift:
            residuals = residuals + shift * block.net_regressors()[column]
        root = 1.0 if block.weights is None else np.sqrt(block.weights)
        factor = block.nobs / block.df_resid if self.use_correction else 1.0
        loading = block.unweighted(block.loading[column]) * root
        extra = np.zeros(0) if block.extra is None else block.extra[place, column]
        return loading, residuals * (root * np.sqrt(factor)), block.used, extra

    def _among(self, coefficients: Coefficients, numbers: Any, shift: float = 0.0) -> Array:
        parts = (self._parts(coefficients, number, shift) for number in numbers)
        loadings, residuals, used, extra = map(np.array, zip(*parts, strict=True))
        return self.form(loadings, residuals, used) + extra @ extra.T

    def variances(self, responses: Responses, shift: Array | None = None) -> Array:
        if not responses.is_diagonal:
            if shift is not None:
                # The null moves each residual in its own way, so only its effect on the scores,
                # as a ratio of variances, carries over to a mixture of coefficients.
                robust = self.robust()
                null, fitted = robust.variances(responses, shift), robust.variances(responses)
                ratio = np.divide(null, fitted, out=np.ones_like(null), where=fitted > 0)
                return self.variances(responses) * ratio
            by_path = [np.diag(self._products(responses.take(path))) for path in responses.paths()]
            return self._not_negative(np.concatenate(by_path), responses)
        scale = responses.scale
        moved = (
            0 * scale if shift is None else np.divide(shift, scale, out=0 * scale, where=scale != 0)
        )
        pairs = zip(responses.anchor, moved, strict=True)
        own = [self._among(responses.coefficients, [number], by).item() for number, by in pairs]
        return self._not_negative(np.array(own) * scale**2, responses, shift)

    def _not_negative(
        self, variances: Array, responses: Responses, shift: Array | None = None
    ) -> Array:
        is_negative = (variances < 0) & ~responses.fixed
        if self.is_semidefinite or not is_negative.any():
            return np.maximum(variances, 0)
        warn(
            f"A panel-corrected variance is negative at horizon "
            f"{responses.blocks[is_negative.argmax()].horizon}, because pairs of entities share "
            "different periods, so the variance clustered by period is reported. Use "
            'cov_type="driscoll-kraay".',
            NegativeVarianceWarning,
        )
        by_period = self.robust().variances(responses, shift)
        return np.where(is_negative, by_period, np.maximum(variances, 0))

    def matrix(self, responses: Responses) -> Array:
        products = self._products(responses)
        if (np.diag(products) >= 0).all():
            return products
        return with_diagonal(products, self._not_negative(np.diag(products), responses))

    def _products(self, responses: Responses) -> Array:
        columns = responses.map.support
        if not len(columns):
            return np.zeros((len(responses.values),) * 2)
        weights = responses.map.dense(columns)
        return weights @ self._among(responses.coefficients, columns) @ weights.T

    def long_run(self, scores: Array, block: Block) -> Array:
        return self.robust().long_run(scores, block)

    def _shared_fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(Covariance)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Classical(Separable):
    def form(self, loadings: Array, residuals: Array, used: Array) -> Array:
        scaled = residuals / np.sqrt(used.sum(axis=1, keepdims=True))
        return (loadings @ loadings.T) * (scaled @ scaled.T)

    def robust(self) -> Covariance:
        settings = self._shared_fields()
        settings["name"] = "HC1" if self.use_correction else "HC0"
        return Heteroskedastic(**settings)

    def describe(self, responses: Responses) -> str:
        factor = "n/(n-k-effects)" if self.use_correction else "1"
        return f"nonrobust (classical), factor {factor}"


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelCorrected(Separable):
    @property
    def allows_common_errors(self) -> bool:
        return True

    @property
    def is_semidefinite(self) -> bool:
        return False

    def _grid(self, values: Array) -> Array:
        calendar = self.calendar
        grid = np.zeros((len(values), calendar.n_entities, calendar.n_periods))
        grid[:, calendar.entities.codes, calendar.periods.codes] = values
        return grid

    def form(self, loadings: Array, residuals: Array, used: Array) -> Array:
        """Each pair of entities has one covariance, from the periods that both have."""
        a, e, present = self._grid(loadings), self._grid(residuals), self._grid(used)
        matrix = np.empty((len(a), len(a)))
        for i in range(len(a)):
            for j in range(i + 1):
                between = e[i] @ e[j].T / np.maximum(present[i] @ present[j].T, 1)
                matrix[i, j] = matrix[j, i] = np.vdot(between, a[i] @ a[j].T)
        return matrix

    def robust(self) -> Covariance:
        return Kernel(**self._shared_fields(), by_period=True, maxlags=0)

    def independent_units(self, responses: Responses, block_length: int | None = None) -> Units:
        return self.period_units(responses, block_length)

    def describe(self, responses: Responses) -> str:
        return f"panel-corrected (Beck and Katz), factor {'n/(n-k)' if self.use_correction else 1}"
