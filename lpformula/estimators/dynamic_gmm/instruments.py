"""Which instruments are valid in a dynamic panel at horizon h.

The error u(t) of a projection is unrelated to the regressors dated t and earlier, and holds all
that happens up to t+h. So u(t) - u(t-1) is unrelated to the regressors of the row t-1 and earlier
ones, at every h: y(t-2), s(t-1). It is related to s(t) as soon as h > 0, which rules out the usual
instrument s(t) - s(t-1).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Column, Problem
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression

_MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class InstrumentRules:
    system: bool
    first_lag: int
    last_lag: int
    collapse: bool
    predetermined: frozenset[str]
    endogenous: frozenset[str]
    exogenous_levels: bool


def data_variables(design: Design, *expressions: Expression) -> set[str]:
    names = (name for expression in expressions for name in syntax.variables(expression.node))
    return {name for name in names if name in design.table}


class Instruments:
    """The instruments of one regression, as columns on its rows.

    The moment z(t) (u(t) - u(t-1)) is written as z(t) on the row t and -z(t) on the row t-1. Both
    kinds of equation then share the rows and the errors in levels.
    """

    def __init__(
        self, design: Design, problem: Problem, later: Array, rules: InstrumentRules
    ) -> None:
        self.design, self.problem, self.later, self.rules = design, problem, later, rules
        self.periods = design.calendar.periods.codes[problem.rows]
        own = data_variables(design, design.spec.outcomes[problem.outcome])
        self.dynamic = own | rules.predetermined | rules.endogenous
        self.instrumented = data_variables(design, *design.spec.shocks) if problem.is_iv else set()

    def matrix(self, dummies: Array) -> Array:
        """(row, instrument), some perhaps redundant. ``dummies`` are those of the effects."""
        columns = []
        for column in self._columns(dummies):
            columns.append(column)
            if len(columns) * len(column) > _MOST_CELLS:
                raise EstimationError(
                    f"Over {len(columns) - 1:,} instruments on {len(column):,} rows are too many. "
                    "Pass collapse=True, or a smaller gmm_lags=."
                )
        return np.array(columns).T

    def _columns(self, dummies: Array) -> Iterator[Array]:
        problem, later = self.problem, self.later
        leaders = self._leaders()
        is_lagged = problem.horizon > 0
        for i in problem.exogenous:
            column, values = problem.columns[i], problem.values[:, i]
            names = self._variables(column)
            if column in leaders:
                yield from self._all_lags(column)
            elif data_variables(self.design, *column.term.factors) & self.dynamic:
                # A longer lag is among its leader's instruments, unless a state multiplies both.
                if column.state is not None:
                    yield self._on_differences(values[later - 1])
            elif problem.horizon > 0 or names & (self.dynamic | self.instrumented):
                is_lagged = True
                yield self._on_differences(values[later - 1])
                yield from self._in_levels(values, names)
            else:
                yield self._on_differences(values[later] - values[later - 1])
                yield from self._in_levels(values, names)
        if is_lagged:
            # Without it, a level with a large mean would be a weak instrument.
            yield self._on_differences(np.ones(len(later)))
        for dummy in dummies.T:
            change = dummy[later] - dummy[later - 1]
            yield dummy if self.rules.system else self._on_differences(change)

    def _variables(self, column: Column) -> set[str]:
        state = self.design.spec.state
        in_state = () if state is None or column.state is None else (state,)
        return data_variables(self.design, *column.term.factors, *in_state)

    def _leaders(self) -> list[Column]:
        """Among the lags of each dynamic series, the latest."""
        latest: dict[object, Column] = {}
        for i in self.problem.exogenous:
            column = self.problem.columns[i]
            factors = column.term.factors
            if not data_variables(self.design, *factors) & self.dynamic:
                continue
            series: object = column.term.identity
            if len(factors) == 1:
                node = factors[0].node
                series = syntax.key(syntax.arguments(node)[0] if factors[0].outer_lag else node)
            key = (series, column.part, column.state)
            if key not in latest or self._age(column) < self._age(latest[key]):
                latest[key] = column
        if not latest:
            raise EstimationError(
                "Dynamic GMM needs a lag of the outcome among the controls, such as lags(y, 1). "
                "If the lag is a column of its own, name it in predetermined=."
            )
        return list(latest.values())

    def _age(self, column: Column, names: frozenset[str] | None = None) -> int:
        """How many periods before t the column's latest dynamic variable is dated."""
        wanted = self.dynamic if names is None else names
        dated = (part for factor in column.term.factors for part in syntax.dated_parts(factor.node))
        return min((lag for node, lag in dated if syntax.column_name(node) in wanted), default=2)

    def _all_lags(self, column: Column) -> Iterator[Array]:
        design, rules, rows = self.design, self.rules, self.problem.rows
        values = design.coder.values(column.term, column.role, self.problem.horizon)[column.part]
        if design.states is not None and column.state is not None:
            values = values * design.states.weights[column.state]
        age = self._age(column)
        first = max(1, rules.first_lag - age, 2 - self._age(column, rules.endogenous))
        for shift in range(first, min(rules.last_lag - age, self.periods.max()) + 1):
            earlier = design.calendar.shift(values, -shift)[rows[self.later]]
            yield from map(self._on_differences, self._by_period(earlier, self.periods[self.later]))
        if rules.system:
            change = design.calendar.shift(values, 1 - first) - design.calendar.shift(
                values, -first
            )
            yield from self._by_period(change[rows], self.periods)

    def _by_period(self, values: Array, periods: Array) -> Iterator[Array]:
        values = np.nan_to_num(values)
        if self.rules.collapse:
            yield values
        else:
            yield from (values * (periods == period) for period in np.unique(periods[values != 0]))

    def _in_levels(self, values: Array, names: set[str]) -> Iterator[Array]:
        """The error in levels holds the entity's effect, to which a level may be related."""
        if not self.rules.system:
            return
        if self.rules.exogenous_levels and not names & (self.dynamic | self.instrumented):
            yield values
        else:
            change = np.zeros(len(values))
            change[self.later] = values[self.later] - values[self.later - 1]
            yield change

    def _on_differences(self, values: Array) -> Array:
        column = np.zeros(len(self.periods))
        column[self.later] = values
        column[self.later - 1] -= values
        return column
