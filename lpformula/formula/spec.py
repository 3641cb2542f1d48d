"""What a formula says, before it meets any data."""

import ast
from bisect import bisect_left, bisect_right
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from lpformula.formula import syntax


@dataclass(frozen=True)
class Context:
    """What the parser must know of the caller and the data."""

    scope: Mapping[str, Any]
    periods: int
    """Longer lags are all empty, so they are not spelt out."""
    columns: Container[Any] = ()
    entity: Hashable = None
    is_query: bool = False


@dataclass(frozen=True)
class Expression:
    """Python code that evaluates to a column, or to several."""

    key: str
    label: str = field(compare=False)
    node: ast.expr = field(compare=False, repr=False)
    chosen_lag: tuple[int, int] | None = field(default=None, compare=False)
    """For a lag that a criterion may drop: which lag choice, and the order that includes it."""

    @cached_property
    def moves(self) -> bool:
        return syntax.moves_with_horizon(self.node)

    @property
    def lag(self) -> int:
        """The longest lag of the underlying series that enters."""
        return max(syntax.linear_filter(self.node)[1])

    @cached_property
    def outer_lag(self) -> int:
        """``k`` if the expression is ``lag(..., k)``, else 0."""
        return (syntax.operator(self.node) == "lag" and syntax.shift_amount(self.node)) or 0


@dataclass(frozen=True)
class Term:
    """A product of factors, as in patsy. The intercept has none."""

    factors: tuple[Expression, ...]
    common: bool = False

    @property
    def identity(self) -> frozenset[str]:
        return frozenset(factor.key for factor in self.factors)

    @property
    def label(self) -> str:
        return ":".join(factor.label for factor in self.factors) or "Intercept"

    @property
    def moves(self) -> bool:
        return any(factor.moves for factor in self.factors)

    @property
    def chosen_lags(self) -> list[tuple[int, int]]:
        return [factor.chosen_lag for factor in self.factors if factor.chosen_lag]


@dataclass(frozen=True)
class LagChoice:
    criterion: str
    maxlag: int


@dataclass(frozen=True)
class Spec:
    text: str
    outcomes: tuple[Expression, ...]
    shocks: tuple[Expression, ...]
    horizons: Sequence[int]
    size: float | str
    var_lags: int | None
    """The order of the VAR behind ``chol()``; None without it."""
    controls: tuple[Term, ...]
    instruments: tuple[Term, ...]
    effects: tuple[Term, ...]
    state: Expression | None
    lag_choices: tuple[LagChoice, ...]

    def horizons_within(self, periods: int) -> Sequence[int]:
        """Those that a sample of this length might bear, or else the nearest to them."""
        start, stop = bisect_left(self.horizons, -periods), bisect_right(self.horizons, periods)
        return self.horizons[start:stop] or [max(-periods, min(self.horizons[0], periods))]

    def expressions(self) -> Iterator[Expression]:
        yield from self.outcomes
        yield from self.shocks
        for term in (*self.controls, *self.instruments, *self.effects):
            yield from term.factors
        if self.state is not None:
            yield self.state

    def controls_for_lagged(self, outcome: Expression) -> bool:
        """Whether a control is built from the same variables as this outcome."""
        own = syntax.variables(outcome.node)
        return any(
            own <= syntax.variables(factor.node)
            for term in self.controls
            for factor in term.factors
        )
