"""Every column of a model, built once on the grid and masked by horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.groups import Groups
from lpformula.data.table import Table
from lpformula.design.coding import TermCoder
from lpformula.design.problem import Column, Problem
from lpformula.design.states import States
from lpformula.design.subset import Subset
from lpformula.design.values import missing_rows
from lpformula.formula import syntax
from lpformula.formula.spec import Spec


@dataclass(eq=False)
class Design:
    spec: Spec
    table: Table
    coder: TermCoder
    columns: tuple[Column, ...]
    """Controls, then shocks (each with its states in turn), then instruments."""
    static: Array
    """The columns that do not move with the horizon, (column, grid row); 0 where unusable."""
    base: Array
    """Rows in the subset where everything that does not move is known, chosen lags apart."""
    selected: Array
    """Rows in the subset that have a positive weight and all their effects."""
    weights: Array | None
    effects: tuple[Groups, ...]
    states: States | None
    lag_rows: dict[tuple[int, int], Array]
    """For each (lag choice, order), the rows where that lag is known."""
    sample: str
    subset: Subset
    _common_rows: dict[int, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.moving_columns = [i for i, column in enumerate(self.columns) if column.term.moves]
        self.static_columns = [i for i, column in enumerate(self.columns) if not column.term.moves]

    @property
    def calendar(self) -> Calendar:
        return self.table.calendar

    @property
    def horizons(self) -> Sequence[int]:
        return self.spec.horizons

    @property
    def reported(self) -> list[Column]:
        """The columns of a Block's coefficients: the shocks, then controls that contain one."""
        kept = [column for column in self.columns if column.reported]
        return sorted(kept, key=lambda column: column.role != "shock")

    @property
    def has_entity_effects(self) -> bool:
        entities = self.calendar.entities
        return self.calendar.is_panel and any(e.within(entities, self.base) for e in self.effects)

    def rows_with_shocks(self) -> Array:
        """The sample as the user sees it: whatever the outcomes, and before lags take rows."""
        evaluator = self.coder.evaluator
        columns = [
            evaluator.variable(name, shock.node)
            for shock in self.spec.shocks
            for name in syntax.variables(shock.node)
            if name in self.table and name not in self.table.time_names
        ]
        return self.selected & ~missing_rows(columns, self.calendar.size)

    def outcome(self, outcome: int, horizon: int, out: Array | None = None) -> Array:
        """The left-hand side on the grid, NaN where unknown."""
        return self.coder.evaluator.at_horizon(self.spec.outcomes[outcome], horizon, out)

    def moving(self, horizon: int) -> Array:
        """The columns that move with the horizon, (column, grid row); NaN where unknown."""
        values = np.empty((len(self.moving_columns), self.calendar.size))
        for row, i in zip(values, self.moving_columns, strict=True):
            column = self.columns[i]
            row[:] = self.coder.values(column.term, column.role, horizon)[column.part]
            if self.states is not None and column.state is not None:
                row *= self.states.weights[column.state]
        return values

    def base_at(self, horizon: int) -> Array:
        """``base``, less the rows that a subset leaves out at this horizon alone."""
        return self.base & self.subset.at(horizon) if self.subset.moves else self.base

    def usable(self, outcome: int, horizon: int, y: Array, moving: Array) -> Array:
        """The rows of a regression, given its outcome and moving columns; chosen lags apart."""
        known = self.base_at(horizon) & ~np.isnan(y)
        if len(moving):
            known &= ~np.isnan(moving).any(axis=0)
        if self.sample == "common":
            known &= self._shared_rows(outcome)
        return known

    def _shared_rows(self, outcome: int) -> Array:
        if outcome not in self._common_rows:
            shared = np.logical_and.reduce([self.base, *self.lag_rows.values()])
            for horizon in self.horizons:
                shared &= self.base_at(horizon) & ~np.isnan(self.outcome(outcome, horizon))
                if self.moving_columns:
                    shared &= ~np.isnan(self.moving(horizon)).any(axis=0)
            self._common_rows[outcome] = shared
        return self._common_rows[outcome]

    def problem(self, outcome: int, horizon: int, orders: Sequence[int] | None = None) -> Problem:
        """One regression. ``orders`` has one for each lag choice; by default the longest."""
        if orders is None:
            orders = [choice.maxlag for choice in self.spec.lag_choices]
        y, moving = self.outcome(outcome, horizon), self.moving(horizon)
        used = self.usable(outcome, horizon, y, moving)
        for (choice, order), known in self.lag_rows.items():
            if order <= orders[choice]:
                used &= known
        problem = self.problem_on(used, outcome, horizon, y, moving)
        if not orders:
            return problem
        return problem.keep_columns(
            [i for i, c in enumerate(self.columns) if c.enters_with(orders)]
        )

    def problem_on(
        self, used: Array, outcome: int, horizon: int, y: Array, moving: Array
    ) -> Problem:
        """All columns on the ``used`` rows, where they must be known."""
        rows = np.flatnonzero(used)
        values = np.empty((len(self.columns), len(rows)))
        values[self.static_columns] = self.static[:, rows]
        values[self.moving_columns] = moving[:, rows]
        weights = None if self.weights is None else self.weights[rows]
        effects = tuple(effect.take(rows) for effect in self.effects)
        return Problem(outcome, horizon, rows, y[rows], values.T, self.columns, weights, effects)
