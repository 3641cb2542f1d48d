"""Terms that contain the shock, and how they change when the shock does."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.design import values
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.exceptions import EstimationError, LPError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec, Term


def _name(node: ast.AST) -> str:
    return syntax.column_name(node) or syntax.key(node)


def _parts_at_t(term: Term) -> dict[str, ast.expr]:
    dated = (pair for factor in term.factors for pair in syntax.dated_parts(factor.node))
    return {_name(part): part for part, lag in dated if lag == 0 and isinstance(part, ast.expr)}


def _dated_variables(node: ast.expr) -> set[tuple[str, int]]:
    dated = ((syntax.column_name(part), lag) for part, lag in syntax.dated_parts(node))
    return {(name, lag) for name, lag in dated if name is not None}


def _holds(term: Term, shock: Expression) -> bool:
    """Whether the term has the shock at its own date, as written or through its variables."""
    node = syntax.unwrap(shock.node)
    own = _dated_variables(node)
    if all(factor.outer_lag > max((lag for _, lag in own), default=0) for factor in term.factors):
        return False
    dated = set().union(*(_dated_variables(factor.node) for factor in term.factors))
    return _name(node) in _parts_at_t(term) or (bool(own) and own <= dated)


def contains_shock(spec: Spec, term: Term) -> bool:
    return any(_holds(term, shock) for shock in spec.shocks)


def free_shocks(spec: Spec) -> list[Expression]:
    """The shocks that are not functions of another, as ``I(s**2)`` is in ``lp(s, I(s**2))``."""
    names = {shock: _name(syntax.unwrap(shock.node)) for shock in spec.shocks}
    return [
        shock
        for shock in spec.shocks
        if not _parts_at_t(Term((shock,))).keys() & (set(names.values()) - {names[shock]})
    ]


def is_linear(design: Design) -> bool:
    """Whether each shock's coefficient is its whole response."""
    only_shocks = all(column.role == "shock" for column in design.reported)
    return only_shocks and len(free_shocks(design.spec)) == len(design.spec.shocks)


def changes(
    design: Design, shock: Expression, size: float, at: Mapping[str, Any]
) -> dict[Column, Array]:
    """For each reported column that holds the shock, its change on every row of the grid.

    The shock goes from its value in ``at`` (else 0) to that plus ``size``. Other variables take
    their value in ``at``, else their observed one.
    """
    name = _name(syntax.unwrap(shock.node))
    affected = [column for column in design.reported if _holds(column.term, shock)]
    for column in affected:
        if column.term.moves or name not in _parts_at_t(column.term):
            raise EstimationError(
                f"response() cannot tell how {column.term.label} changes with {shock.label}. "
                "Write the shock the same way in every term, without cum()."
            )
    parts = {key: node for column in affected for key, node in _parts_at_t(column.term).items()}
    fixed = {_match(given, set(parts), design): value for given, value in at.items()}
    start = options.number(f"at[{name!r}]", fixed.get(name, 0.0))
    before, after = (
        _values_at(design, affected, parts, {**fixed, name: value})
        for value in (start, start + size)
    )
    return {column: new - old for column, new, old in zip(affected, after, before, strict=True)}


def _values_at(
    design: Design, columns: list[Column], parts: Mapping[str, ast.expr], fixed: Mapping[str, Any]
) -> list[Array]:
    """The columns with these values on every row.

    That equals setting them on one row at a time only if the terms work row by row, which a
    trial on a single row confirms.
    """
    evaluator, size = design.coder.evaluator, design.calendar.size
    everywhere = {key: _constant_column(key, value, size) for key, value in fixed.items()}
    usable = np.flatnonzero(design.base)
    row = usable[len(usable) // 2]
    on_one_row = dict(everywhere)
    for key, constant in everywhere.items():
        observed = values.as_number(evaluator.evaluate(parts[key], 0))
        if isinstance(constant, np.ndarray) and isinstance(observed, np.ndarray):
            on_one_row[key] = np.where(np.arange(size) == row, constant, observed)
    evaluators = evaluator.overriding(everywhere), evaluator.overriding(on_one_row)
    result = []
    for column in columns:
        found, trial = (
            design.coder.values(column.term, column.role, 0, each)[column.part]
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
    try:
        node = ast.parse(str(given), mode="eval").body
    except SyntaxError:
        pass
    else:
        if isinstance(node, ast.Call) and syntax.operator(node) in syntax.SHIFTS:
            node.args = [*node.args, *(item.value for item in node.keywords), ast.Constant(1)][:2]
            node.keywords = []
        spellings.append(_name(syntax.unwrap(node)))
    for spelling in spellings:
        if spelling in settable:
            return spelling
    listed = sorted(name for name in settable if name in design.table or name.startswith("lag("))
    raise LPError(
        f"at= names {given!r}, on which the response does not depend."
        f"{options.suggestion(given, settable)} It depends on "
        f"{options.listing(listed or settable)}."
    )


def _constant_column(name: str, value: Any, rows: int) -> Any:
    if isinstance(value, bool | np.bool_):
        return values.condition(np.full(rows, value), False)
    if isinstance(value, str):
        return pd.Series(pd.Categorical.from_codes(np.zeros(rows, dtype=int), [value]))
    return np.full(rows, options.number(f"at[{name!r}]", value))
