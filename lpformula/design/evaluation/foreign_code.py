"""Evaluate foreign code once, in the manner that its probes found."""

import ast
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula.design import values
from lpformula.design.evaluation import calls
from lpformula.design.foreign.code import Code, read_code
from lpformula.design.foreign.missing import guessed_rows
from lpformula.design.foreign.probes import (
    Manner,
    find_manner,
    warn_if_by_position,
    warn_if_unchecked,
)
from lpformula.design.foreign.rows import Rows, change
from lpformula.design.scope import private_copy
from lpformula.exceptions import InvalidValueWarning, LPError
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator


def evaluate(evaluator: "Evaluator", node: ast.expr, horizon: int) -> Any:
    """Columns and numbers are kept, so that no later change to what the code reads alters them."""
    key = syntax.key(node), horizon if syntax.moves_with_horizon(node) else None
    observed = evaluator.observed
    if evaluator is not observed:
        return _with_overrides(evaluator, node, horizon)
    if key in observed.settled:
        return observed.settled[key]
    code = _read(evaluator, node, horizon)
    if code.inputs:
        value = _run(evaluator, node, code)
    else:
        value = evaluator.place(code({}), code.label)
        if values.is_column(value, evaluator.size):
            warn_if_unchecked(code, evaluator.table)
    if _is_settled(value, evaluator.size):
        value = observed.settled[key] = private_copy(value)
    return value


def _read(evaluator: "Evaluator", node: ast.expr, horizon: int) -> Code:
    manner = evaluator.observed.manners.get(syntax.key(node))
    delays = (manner and manner.delays) or {}

    def settle(part: ast.expr, is_called: bool) -> tuple[bool, Any]:
        if is_called:
            return True, calls.find_function(evaluator, part)
        value = evaluator.at_date(-delays.get(syntax.key(part), 0)).labels(part, horizon)
        is_step = isinstance(part, ast.Call | ast.Attribute | ast.Subscript)
        is_foreign = is_step and not syntax.is_from_numpy(part) and not calls.is_operator(part)
        return not is_foreign or _is_settled(value, evaluator.size), values.uncoded(value)

    code = read_code(node, settle, lambda value: values.is_column(value, evaluator.size))
    names = {
        syntax.key(part): syntax.column_name(part)
        for part in ast.walk(node)
        if isinstance(part, ast.expr)
    }
    code.whole = {key for key in code.inputs if evaluator.table.is_whole(names.get(key))}
    return code


def _is_settled(value: Any, size: int) -> bool:
    """Not so a step on the way to a column, such as ``x.rolling(4)``."""
    return values.is_column(value, size) or np.isscalar(value) or isinstance(value, np.ndarray)


def _run(evaluator: "Evaluator", node: ast.expr, code: Code) -> Any:
    manners, key = evaluator.manners, syntax.key(node)
    rows = manners[key].rows if key in manners else Rows.at_first(code, evaluator.table)
    failure = raw = result = None
    try:
        raw = rows.run(code)
        result = rows.on_grid(raw)
    except Exception as error:
        failure = error
    is_misaligned = isinstance(raw, pd.Series | pd.DataFrame | list) and (
        len(raw) > len(rows.places) or len(raw) == len(evaluator.table.frame)
    )
    if result is None and failure is None and not is_misaligned:
        warn_if_by_position(code, evaluator.table, rows, raw)
        return _statistic(code, rows, raw)
    if key not in manners and (manner := find_manner(code, evaluator.table, result)):
        manners[key] = manner
        is_same = np.array_equal(manner.rows.places, rows.places) and manner.rows.index.equals(
            rows.index
        )
        if not is_same or "groupby" in code.words:
            raw = manner.rows.run(code)
            result = manner.rows.on_grid(raw)
    if result is None:
        raise failure or LPError("Its rows are not the data's. Pass every column as an argument.")
    return _without_guesses(evaluator, code, manners[key], raw, result)


def _statistic(code: Code, rows: Rows, raw: Any) -> Any:
    """A number such as ``np.median(x)`` skips the missing rows."""
    if not isinstance(raw, int | float | np.number | np.ndarray) or code.fills():
        return raw
    has_frame = any(isinstance(column, pd.DataFrame) for column in code.inputs.values())
    if has_frame and not np.any(pd.isna(raw)):
        return raw  # the columns of a frame that the code does not read must not take rows
    complete = ~values.missing_rows(list(code.inputs.values()), rows.size)[rows.places]
    return raw if complete.all() else rows.reordered(complete, with_labels=True).run(code)


def _without_guesses(
    evaluator: "Evaluator", code: Code, manner: Manner, raw: Any, result: Any
) -> Any:
    kinds = {dtype.kind for dtype in pd.DataFrame(raw).dtypes}
    is_number = kinds <= {"f", "O"} and isinstance(result, np.ndarray | pd.DataFrame)
    blank, doubtful = guessed_rows(code, manner, evaluator.calendar, result, is_number)
    if doubtful.any():
        evaluator.warn_once(
            code.label,
            f"{code.label} has a value on {doubtful.sum()} rows where an input is missing, first "
            f"at {evaluator.calendar.describe(int(doubtful.argmax()))}, and it is used as data. "
            "Make the code return NaN there, or fill the input with .fillna() if that is meant.",
            InvalidValueWarning,
        )
    return values.blanked(result, blank)


def _with_overrides(evaluator: "Evaluator", node: ast.expr, horizon: int) -> Any:
    observed = evaluator.observed.evaluate(node, horizon)
    manner = evaluator.observed.manners.get(syntax.key(node))
    if manner is None:
        return observed  # x.mean() describes the sample, whatever value x is given
    again = manner.rows.column(_read(evaluator.observed, node, horizon))
    if change(observed, again)[~values.missing_rows([observed], evaluator.size)].any():
        raise LPError("It no longer gives the values that it gave in lp(). Make the model again.")
    return manner.rows.on_grid(manner.rows.run(_read(evaluator, node, horizon)))


def mark_delays(evaluator: "Evaluator", node: ast.expr) -> None:
    """Leave on each input of foreign code the lag at which it is read, for ``dated_parts``."""
    for part in syntax.walk(node):
        if np.isscalar(
            evaluator.settled.get((syntax.key(part), None)) if isinstance(part, ast.expr) else None
        ):
            part.__dict__["statistic"] = True
        manner = evaluator.manners.get(syntax.key(part)) if isinstance(part, ast.expr) else None
        pending = syntax.operands(part) if manner and manner.delays else []
        while pending:
            child = pending.pop()
            assert manner and manner.delays
            if isinstance(child, ast.expr) and syntax.key(child) in manner.delays:
                child.__dict__["delay"] = manner.delays[syntax.key(child)]
            else:
                pending += syntax.operands(child)
