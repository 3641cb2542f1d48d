"""Comparisons of columns with numbers, labels and dates."""

import ast
import operator
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.data import columns
from lpformula.data.dates import comparing
from lpformula.data.table import Table
from lpformula.design import values
from lpformula.design.values import Categories
from lpformula.exceptions import AmbiguousFormulaWarning, LPError, UnknownLabelWarning, warn
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator


def _is_in(left: Any, right: Any) -> Any:
    return pd.Series(left).isin(right) if np.ndim(left) else left in right


def _is_not_in(left: Any, right: Any) -> Any:
    return np.logical_not(_is_in(left, right))


_FUNCTIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: _is_in,
    ast.NotIn: _is_not_in,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
}
_MIRRORED = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_SIGNS |= {ast.Eq: "==", ast.In: "==", ast.NotEq: "!=", ast.NotIn: "!="}
_UNQUOTED_DATE = re.compile(r"[12]\d{3}([-/]\d\d?){1,2}|(\d\d?[-/]){1,2}[12]\d{3}")
_COLLECTIONS = (list, tuple, set, frozenset, range, np.ndarray, pd.Index, pd.Series)


def evaluate(evaluator: "Evaluator", node: ast.Compare, horizon: int) -> list[Any]:
    """One condition for each link of a chain such as ``a < x <= b``."""
    table, parts = evaluator.table, [node.left, *node.comparators]
    others = {
        part: evaluator.evaluate(part, horizon)
        for part in parts
        if syntax.column_name(part) not in table
    }
    # A column that is compared with text holds labels, even if they look like numbers.
    constants = (item for side in others.values() for item in _constants(table, side) or [])
    has_text = any(isinstance(item, str) for item in constants)
    read = evaluator.labels if has_text else evaluator.evaluate
    sides = [others[part] if part in others else read(part, horizon) for part in parts]
    _warn_if_unquoted(table, parts, sides)
    return [compare(table, *link) for link in zip(node.ops, sides, sides[1:], strict=False)]


def _warn_if_unquoted(table: Table, parts: list[Any], sides: list[Any]) -> None:
    items = (item for part in parts for item in getattr(part, "elts", [part]))
    texts = (syntax.key(item).replace(" ", "") for item in items if isinstance(item, ast.BinOp))
    date = next(filter(_UNQUOTED_DATE.fullmatch, texts), None)
    if date is None:
        return
    is_time = any([syntax.column_name(part)] == table.time_names for part in parts)
    is_within_year = is_time and table.calendar.frequency in ("monthly", "quarterly", "daily")
    if is_within_year or any(columns.is_dates(s) or columns.is_categorical(s) for s in sides):
        warn(
            f"{date} without quotes is arithmetic, not a date. Write '{date}', or the number that "
            "is meant.",
            AmbiguousFormulaWarning,
        )


def _constants(table: Table, side: Any) -> list[Any] | None:
    """One constant or a collection of them, as a list. None for a column."""
    if isinstance(side, Categories) or values.is_column(side, table.calendar.size):
        return None
    return list(side) if _is_collection(side) else [side]


def _is_collection(side: Any) -> bool:
    return isinstance(side, _COLLECTIONS) and getattr(side, "ndim", 1) == 1


def compare(table: Table, kind: ast.cmpop, left: Any, right: Any) -> Any:
    test, size = type(kind), table.calendar.size
    left, right = (side.values if isinstance(side, Categories) else side for side in (left, right))
    if not values.is_column(left, size):
        if not values.is_column(right, size):
            return _FUNCTIONS[test](left, right)
        if test not in (ast.In, ast.NotIn):
            test, left, right = _MIRRORED.get(test, test), right, left
    if test in (ast.In, ast.NotIn) and values.is_column(right, size) and np.ndim(left) == 1:
        right = pd.Series(values.as_number(right)).dropna().unique().tolist()
    missing = values.missing_rows([left, right], size)
    items = _constants(table, right)
    is_list = items is not None and _is_collection(right)
    if items is not None and isinstance(left, np.ndarray | pd.DataFrame):
        comparing.warn_if_digits_differ(np.asarray(left), items)
        items = _in_own_precision(table, np.asarray(left), items)
        right = items if is_list else items[0]
    if isinstance(left, pd.DataFrame) or isinstance(right, pd.DataFrame):
        result = values.arithmetic(_FUNCTIONS[test], left, right).astype(float)
        result[missing] = np.nan
        return result
    if is_list:  # as in DataFrame.query
        test = {ast.Eq: ast.In, ast.NotEq: ast.NotIn}.get(test, test)
    sign = _SIGNS.get(test)
    if sign is not None and items is not None and (sign in ("==", "!=") or not is_list):
        found = comparing.with_constants(table.date_scale, left, sign, items)
        if found is not None:
            return values.condition(found[0], missing | found[1])
    elif items is None and test not in (ast.In, ast.NotIn):
        left, right = comparing.on_one_scale(left, right)
        missing = values.missing_rows([left, right], size)
    if sign in ("==", "!=") and items is not None:
        _check_labels(left, items)
    left, right = _comparable(left), _comparable(right)
    if isinstance(left, np.ndarray) and isinstance(right, str):
        raise LPError(f"A column of numbers is compared with the text {right!r}. Use a number.")
    if isinstance(right, float) and np.isnan(right):
        raise LPError("A column is compared with NaN. To find missing values, use .isna().")
    return values.condition(_FUNCTIONS[test](left, right), missing)


def _in_own_precision(table: Table, column: Any, items: list[Any]) -> list[Any]:
    """A float32 that prints as 6.2 equals 6.2.

    Columns are widened when they are read, so a narrow one is known by its values, which also
    finds it behind a lag or a change of sign.
    """
    for narrow in sorted(table.narrow_floats, key=lambda kind: kind.itemsize):
        with np.errstate(over="ignore"):
            if column.dtype.kind == "f" and np.array_equal(column.astype(narrow), column, True):
                return [_rounded(item, narrow) for item in items]
    return items


def _rounded(item: Any, narrow: np.dtype[Any]) -> Any:
    if not options.is_number(item):
        return item
    rounded = narrow.type(item)
    # Whole numbers fit any precision, so x < 1 + 1e-9 must not become x < 1.
    is_tolerance = float(str(rounded)) != item and float(rounded) * 16 % 1 == 0
    return float(rounded) if np.isfinite(rounded) and not is_tolerance else item


def _check_labels(column: Any, items: list[Any]) -> None:
    """A misspelt label, or the code behind a Stata label, would quietly match no row."""
    if not columns.is_categorical(column):
        return
    labels = column.cat.categories
    unknown = [item for item in items if np.isscalar(item) and item not in labels]
    if not unknown or (labels.dtype.kind in "iuf" and not isinstance(unknown[0], str)):
        return
    known = f"Its labels are {options.listing(labels)}."
    if labels.inferred_type == "string" and not isinstance(unknown[0], str):
        raise LPError(f"A column of labels is compared with the number {unknown[0]!r}. {known}")
    warn(
        f"A column is compared with {options.listing(unknown)}, which it never holds."
        f"{options.suggestion(unknown[0], labels)} {known}",
        UnknownLabelWarning,
    )


def _comparable(side: Any) -> Any:
    is_unordered = columns.is_categorical(side) and not side.cat.ordered
    return side.astype(object) if is_unordered else values.as_number(side)
