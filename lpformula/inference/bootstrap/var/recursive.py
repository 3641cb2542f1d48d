"""The impact matrix of ``chol()``, estimated afresh in each draw."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import VarForm, stack
from lpformula.inference.bootstrap.var.process import var_dates
from lpformula.inference.bootstrap.var.refit import TINY, orthonormal_rows, whiten


class Orthogonaliser:
    """Turns coefficients on the variables of ``chol()`` into responses to its shocks."""

    def __init__(self, form: VarForm) -> None:
        self._form, self._dates = form, var_dates(form)
        self._fixed = orthonormal_rows(form.fixed[:, self._dates])

    def __call__(self, paths: Array, estimates: Array, influence: Array) -> tuple[Array, Array]:
        """Estimates are (draw, regression, shock); their influence has the dates last."""
        impact, change = self._impact(paths)
        influence = impact.swapaxes(1, 2)[:, None] @ influence
        of_impact = estimates @ change.reshape(*change.shape[:2], -1)
        influence[..., self._dates] += of_impact.reshape(*estimates.shape, -1)
        return estimates @ impact, influence

    def _impact(self, paths: Array) -> tuple[Array, Array]:
        """The matrix (draw, variable, shock), and its HC3 influence with the dates last."""
        form, fixed = self._form, self._fixed
        now, past = (
            stack(part, paths, self._dates)[:, 0] for part in (form.shocks, form.predictors)
        )
        now, past = (values - values @ fixed.T @ fixed for values in (now, past))
        past = whiten(past @ past.swapaxes(1, 2), past)
        residuals = now - now @ past.swapaxes(1, 2) @ past
        n_free = len(self._dates) - len(fixed) - len(form.predictors)
        factor = np.linalg.cholesky(residuals @ residuals.swapaxes(1, 2) / n_free)
        shocks = np.linalg.inv(factor) @ residuals
        leverage = (fixed**2).sum(axis=0) + (past**2).sum(axis=1)
        leverage += (shocks**2).sum(axis=1) / n_free
        inflated = shocks / np.maximum(1 - leverage, TINY)[:, None]
        products = shocks[:, :, None] * inflated[:, None] / n_free
        products -= products.mean(axis=-1, keepdims=True)
        size = len(form.shocks)
        products *= (np.tri(size, k=-1) + np.eye(size) * (form.recursive == "sd") / 2)[..., None]
        change = (factor @ products.reshape(len(paths), size, -1)).reshape(products.shape)
        if form.recursive == "sd":
            return factor, change
        own = np.diagonal(factor, axis1=1, axis2=2)[:, None]
        return factor / own, change / own[..., None]
