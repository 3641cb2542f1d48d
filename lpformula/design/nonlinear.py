"""How the terms that contain the shock change when it does."""

import ast
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.columns import is_categorical
from lpformula.design import shock_terms, values
from lpformula.design.design import Design
from lpformula.design.evaluation.evaluator import dated_key
from lpformula.design.problem import Column
from lpformula.exceptions import EstimationError, FormulaError, LPError
from lpformula.formula import syntax
from lpformula.formula.expressions import ExpressionReader
from lpformula.formula.spec import Context, Expression, Term
from lpformula.formula.tokens import read_tokens


def free_shocks(design: Design) -> list[Expression]:
    """The shocks that are not functions of another, as ``I(s**2)`` is in ``lp(s, I(s**2))``."""
    shocks = design.spec.shocks

    def is_function_of(shock: Expression, other: Expression) -> bool:
        parts = _parts_at_t(design, Term((shock,)), 0)
        is_filter = syntax.column_name(syntax.linear_filter(shock.node)[0]) is not None
        is_respelt = not is_filter and any(shock_terms.multiple(p, other) for p in parts.values())
        return _name(other) != _name(shock) and (_name(other) in parts or is_respelt)

    return [s for s in shocks if not any(is_function_of(s, o) for o in shocks if o is not s)]


def _name(shock: Expression) -> str:
    return syntax.plain_text(syntax.unwrap(shock.node))


def _parts_at_t(design: Design, term: Term, horizon: int) -> dict[str, ast.expr]:
    dated = shock_terms.dated_parts(design.coder.evaluator, term, horizon)
    return {syntax.plain_text(part): part for part, lag in dated if lag == 0}


def is_linear(design: Design) -> bool:
    """Whether each shock's coefficient is its whole response."""
    only_shocks = all(column.has_path for column in design.reported)
    return only_shocks and len(free_shocks(design)) == len(design.spec.shocks)


def changes(
    design: Design, shock: Expression, size: float, at: Mapping[str, Any], horizon: int
) -> dict[Column, Array]:
    """For each reported column that holds the shock, its change on every row of the grid.

    The shock goes from its value in ``at`` (else 0) to that plus ``size``. Other variables take
    their value in ``at``, else their observed one.
    """
    evaluator, spec, name = design.coder.evaluator, design.spec, _name(shock)
    affected = [c for c in design.reported if shock_terms.holds(evaluator, spec, c.term, shock)]
    parts: dict[str, ast.expr] = {}
    for term in dict.fromkeys(column.term for column in affected):
        horizons = design.horizons if term.moves else [horizon]
        own = {k: v for h in horizons for k, v in _parts_at_t(design, term, h).items()}
        if shock.moves or not any(shock_terms.multiple(part, shock) for part in own.values()):
            raise EstimationError(
                f"response() cannot tell how {term.label} changes with {shock.label}. "
                "Write the shock the same way in every term, without cum()."
            )
        parts |= own
    spellings = {key: c for key, part in parts.items() if (c := shock_terms.multiple(part, shock))}
    fixed = {_match(given, set(parts), design): value for given, value in at.items()}
    named = [key for key in spellings if key in fixed]
    start = options.number(f"at[{name!r}]", fixed[named[0]]) / spellings[named[0]] if named else 0.0
    before, after = (
        _values_at(
            design, affected, parts, fixed | {k: c * value for k, c in spellings.items()}, horizon
        )
        for value in (start, start + size)
    )
    return {column: new - old for column, new, old in zip(affected, after, before, strict=True)}


def _values_at(
    design: Design,
    columns: list[Column],
    parts: Mapping[str, ast.expr],
    fixed: Mapping[str, Any],
    horizon: int,
) -> list[Array]:
    """The columns with these values on every row.

    That equals setting them on one row at a time only if the terms work row by row, which a
    trial on a single row confirms.
    """
    evaluator, size = design.coder.evaluator, design.calendar.size
    seen = {key: values.uncoded(evaluator.evaluate(parts[key], horizon)) for key in fixed}
    everywhere = {key: _constant_column(key, fixed[key], seen[key], size) for key in fixed}
    for key in fixed:  # lag(x) also sets the x in lag(x**2)
        part, name = parts[key], syntax.operator(parts[key])
        if name in ("lag", "lead") and isinstance(part, ast.Call):
            date = evaluator.amount(part, horizon) * (-1 if name == "lag" else 1)
            everywhere.setdefault(dated_key(part.args[0], date), everywhere[key])
    usable = np.flatnonzero(design.base)
    row = usable[len(usable) // 2]
    on_one_row = dict(everywhere)
    for key in fixed:
        constant, observed = everywhere[key], values.as_number(seen[key])
        if isinstance(constant, np.ndarray) and isinstance(observed, np.ndarray):
            on_one_row[key] = np.where(np.arange(size) == row, constant, observed)
    evaluators = evaluator.overriding(everywhere), evaluator.overriding(on_one_row)
    result = []
    for column in columns:
        found, trial = (
            design.coder.values(column.term, column.role, horizon, each)[column.part]
            for each in evaluators
        )
        if not np.isclose(found[row], trial[row], rtol=1e-9, equal_nan=True):
            raise EstimationError(
                f"{column.term.label} depends on other rows, so response() cannot set a variable "
                "inside it. Compute that part as a column first, and name the column in at=."
            )
        result.append(found)
    return result


def _match(given: Any, settable: set[str], design: Design) -> str:
    """The key of the expression that an entry of ``at`` names."""
    spellings = [str(given)]
    with suppress(FormulaError):
        table = design.table
        context = Context(design.coder.evaluator.scope, 1, table, table.entity_name)
        reader = ExpressionReader(str(given).strip() or "_", context)
        spellings.append(_name(reader.expression(reader.parse(read_tokens(reader.text)))))
    for spelling in spellings:
        if spelling in settable:
            return spelling
    listed = sorted(name for name in settable if name in design.table or name.startswith("lag("))
    raise LPError(
        f"at= names {given!r}, on which the response does not depend."
        f"{options.suggestion(given, settable)} It depends on "
        f"{options.listing(listed or settable)}."
    )


def _constant_column(name: str, value: Any, observed: Any, rows: int) -> Any:
    if isinstance(value, bool | np.bool_):
        return values.condition(np.full(rows, value), False)
    if is_categorical(observed) and np.isscalar(value):
        labels = observed.cat.categories
        if value not in labels:
            raise LPError(f"at[{name!r}] must be one of {options.listing(labels)}, not {value!r}.")
        return values.take(observed, np.full(rows, np.argmax(observed == value)))
    return np.full(rows, options.number(f"at[{name!r}]", value))
