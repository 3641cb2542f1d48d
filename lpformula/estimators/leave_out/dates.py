"""The dates of a formula's terms, which decide what counts as later than the outcome."""

from collections.abc import Iterable

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression

SUBJECT = 'method="leave-out"'


def latest(design: Design, expressions: Iterable[Expression], horizon: int = 0) -> dict[str, int]:
    """The last date at which each column of the data enters, counted from t."""
    found: dict[str, int] = {}
    for expression in expressions:
        for part, lag in syntax.dated_parts(expression.node, 0, horizon, lambda _: horizon):
            name = syntax.column_name(part)
            if name is not None and name in design.table and name not in design.table.time_names:
                found[name] = max(found.get(name, -lag), -lag)
    return found


def source_columns(design: Design, columns: Iterable[Column]) -> list[Column]:
    """The columns whose innovations identify the responses: instruments, or else the shocks."""
    role = "instrument" if design.spec.instruments else "shock"
    return [column for column in columns if column.role == role]


def refuse_later_dates(design: Design) -> None:
    """A regressor dated after t holds shocks that the instrument must be unrelated to."""
    spec = design.spec
    for column in source_columns(design, design.columns):
        if column.term.moves:
            raise EstimationError(
                f"{SUBJECT} needs a shock or an instrument of one date, but {column.name} moves "
                "with the horizon. Instrument it with one that does not: lp(cum(s)) | iv(s)."
            )
    factors = [factor for term in spec.controls for factor in term.factors]
    for factor in [*factors, *([spec.state] if spec.state else [])]:
        if factor.moves or max(latest(design, [factor]).values(), default=0) > 0:
            raise EstimationError(
                f"{SUBJECT} needs controls and states that are known at t, but {factor.label} "
                "reaches later dates. Remove it: the method allows for the shock's leads itself."
            )


def gap(design: Design, outcome: int, horizon: int) -> int:
    """The periods after t whose shocks may enter the regression of this horizon."""
    expression = design.spec.outcomes[outcome]
    last = max(latest(design, [expression], horizon).values(), default=0)
    last += 0 if expression.moves else horizon
    last = max([last, 0, *latest(design, design.spec.shocks, horizon).values()])
    return last - _source_date(design)


def _source_date(design: Design) -> int:
    factors = [f for column in source_columns(design, design.columns) for f in column.term.factors]
    return min([0, *(date for f in factors for date in latest(design, [f]).values())])


def outcome_series(design: Design, outcome: int) -> Array:
    """The outcome without ``ldiff()`` or ``cum()``, dated so that its lag precedes the shock."""
    whole = design.spec.outcomes[outcome].node
    calls = (part for part in syntax.walk(whole) if syntax.operator(part) in ("ldiff", "cum"))
    node = next((syntax.arguments(call)[0] for call in calls), whole)
    series = Expression(syntax.key(node), syntax.plain_text(node), node)
    ahead = max(latest(design, [series]).values(), default=0) - _source_date(design)
    return design.calendar.shift(design.coder.evaluator.number(series), -max(ahead, 0))
