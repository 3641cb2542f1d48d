"""One regression: an outcome at one horizon, on its usable rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.formula.spec import Term

Role = Literal["control", "shock", "instrument"]


@dataclass(frozen=True)
class Column:
    name: str
    role: Role
    term: Term
    part: int = 0
    """Its place among the columns of its term."""
    state: int | None = None
    reported: bool = False
    """Whether inference keeps its coefficient: a shock, or a control that contains one."""
    has_path: bool = False
    """Whether lp() lists it. An instrumented control has the role of a shock, but no path."""

    @property
    def is_intercept(self) -> bool:
        return not self.term.factors

    def enters_with(self, orders: Sequence[int]) -> bool:
        """Whether the column is in the regression when the lag choices have these orders."""
        return all(order <= orders[choice] for choice, order in self.term.chosen_lags)


@dataclass(frozen=True)
class Problem:
    """Here, unlike on the grid, rows come first. Columns run controls, shocks, instruments."""

    outcome: int
    horizon: int
    rows: Array
    """Positions on the grid, ascending."""
    y: Array
    values: Array
    columns: tuple[Column, ...]
    weights: Array | None = None
    effects: tuple[Groups, ...] = ()
    """Effects still to be absorbed, labelled for these rows."""
    absorbed: int = 0
    """Degrees of freedom taken by effects that are already absorbed."""

    def where(self, *roles: Role) -> list[int]:
        return [i for i, column in enumerate(self.columns) if column.role in roles]

    @property
    def regressors(self) -> list[int]:
        return self.where("control", "shock")

    @property
    def is_iv(self) -> bool:
        return bool(self.columns) and self.columns[-1].role == "instrument"

    @property
    def exogenous(self) -> list[int]:
        return self.where("control", "instrument") if self.is_iv else self.regressors

    @property
    def root_weights(self) -> Array:
        return np.ones(len(self.rows)) if self.weights is None else np.sqrt(self.weights)

    def keep_columns(self, kept: Sequence[int]) -> "Problem":
        columns = tuple(self.columns[i] for i in kept)
        return replace(self, values=self.values[:, list(kept)], columns=columns)

    def keep_rows(self, kept: Array) -> "Problem":
        return replace(
            self,
            rows=self.rows[kept],
            y=self.y[kept],
            values=self.values[kept],
            weights=None if self.weights is None else self.weights[kept],
            effects=tuple(effect.take(kept) for effect in self.effects),
        )
