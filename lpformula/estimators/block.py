"""What every estimator hands to inference."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lpformula.arrays import Array


@dataclass(eq=False)
class Block:
    """Regressions at one horizon that share their rows and regressors.

    A coefficient's error is the sum over rows of ``loading * resid + extra``. Arrays run over
    (outcome, coefficient, grid row), without the axes that they do not need, and are 0 on unused
    rows. The coefficients are those of ``Design.reported``.
    """

    horizon: int
    outcomes: tuple[int, ...]
    used: Array
    coef: Array
    """(outcome, coefficient)."""
    loading: Array
    """(coefficient, row): the rows of (Xhat'W X)^-1 Xhat'W."""
    resid: Array
    """(outcome, row), unweighted. Exactly 0 for an outcome that is fitted by construction."""
    n_regressors: int
    absorbed: int = 0
    weights: Array | None = None
    net: Array | None = None
    """(coefficient, row): the regressor net of all others. None for least squares, where it
    is proportional to the loading."""
    extra: Array | None = None
    """(outcome, coefficient, row): influence of an estimated step, such as an impact matrix."""
    find_leverage: Callable[[], Array] | None = None
    """Gives the diagonal of the hat matrix on the grid. It must be picklable."""
    dropped: tuple[str, ...] = ()
    """Names of redundant columns."""
    orders: tuple[int, ...] = ()
    """The chosen order of each lag choice."""
    statistics: dict[str, Any] = field(default_factory=dict)
    """Further columns for ``diagnostics``."""
    notes: tuple[str, ...] = ()
    """What the summary should say of choices that the estimator made from the data."""

    @cached_property
    def nobs(self) -> int:
        return int(np.count_nonzero(self.used))

    @property
    def df_resid(self) -> int:
        return self.nobs - self.n_regressors - self.absorbed

    @cached_property
    def leverage(self) -> Array:
        assert self.find_leverage is not None
        return self.find_leverage()

    @cached_property
    def fixed(self) -> Array:
        """(outcome, coefficient): whether it is fixed by construction."""
        exact = np.array(
            [not resid[self.used.argmax()] and not resid.any() for resid in self.resid]
        )
        fixed = np.repeat(exact[:, None], self.coef.shape[1], axis=1)
        return fixed if self.extra is None else fixed & ~self.extra.any(axis=-1)

    def fix_exact_coefficients(self) -> None:
        """Mark those whose own rows are fitted exactly, as in a state where a rate is pegged."""
        typical = np.sqrt(np.mean(self.resid**2, axis=-1))[:, None] * np.linalg.norm(
            self.loading, axis=-1
        )
        exact = np.linalg.norm(self.influence(), axis=-1) <= 1e-9 * typical
        is_zero = exact & (np.abs(self.coef) <= 1e-7 * typical)
        self.coef, self.fixed = np.where(is_zero, 0.0, self.coef), self.fixed | exact

    @cached_property
    def unit_variance(self) -> Array:
        """Each coefficient's variance if errors were independent with variance 1."""
        return np.einsum("pn,pn->p", self.loading, self.unweighted(self.loading))

    def unweighted(self, values: Array) -> Array:
        if self.weights is None:
            return values
        return np.divide(values, self.weights, out=np.zeros_like(values), where=self.used)

    def net_regressors(self) -> Array:
        if self.net is not None:
            return self.net
        variance = np.where(self.unit_variance > 0, self.unit_variance, 1.0)
        return self.unweighted(self.loading) / variance[:, None]

    def influence(self, outcomes: slice = slice(None)) -> Array:
        """(outcome, coefficient, row)."""
        product = self.resid[outcomes, None] * self.loading
        return product if self.extra is None else product + self.extra[outcomes]

    def slope(self) -> Array:
        """(coefficient, row), summing to 1: how the influence changes with the value tested.

        The scores under the hypothesis that a coefficient is b are
        ``influence + (coef - b) * slope``.
        """
        return self.loading * self.net_regressors()
