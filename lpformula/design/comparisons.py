"""Comparisons of columns with numbers, labels and dates."""

import ast
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.data import columns
from lpformula.data.table import Table
from lpformula.design import values
from lpformula.design.transforms import Categories
from lpformula.exceptions import LPError, UnknownLabelWarning, warn
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluator import Evaluator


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


def evaluate(evaluator: "Evaluator", node: ast.Compare, horizon: int) -> list[Any]:
    """One condition for each link of a chain such as ``a < x <= b``."""
    parts = [node.left, *node.comparators]
    items = (item for part in parts for item in getattr(part, "elts", [part]))
    # A column that is compared with text holds labels, even if they look like numbers.
    has_text = any(isinstance(syntax.literal(item), str) for item in items)
    sides = [(evaluator.labels if has_text else evaluator.evaluate)(p, horizon) for p in parts]
    links = zip(node.ops, sides, sides[1:], strict=False)
    return [compare(evaluator.table, *link) for link in links]


def compare(table: Table, kind: ast.cmpop, left: Any, right: Any) -> Any:
    function, size = _FUNCTIONS[type(kind)], table.calendar.size
    left, right = (side.values if isinstance(side, Categories) else side for side in (left, right))
    if not values.is_column(left, size) and not values.is_column(right, size):
        return function(left, right)
    missing = values.missing_rows([left, right], size)
    if isinstance(left, pd.DataFrame) or isinstance(right, pd.DataFrame):
        result = values.arithmetic(function, left, right).astype(float)
        result[missing] = np.nan
        return result
    if isinstance(right, list | tuple):  # as in DataFrame.query
        function = {operator.eq: _is_in, operator.ne: _is_not_in}.get(function, function)
    if columns.is_dates(left):
        left, right = _on_one_scale(table, left, right)
    elif columns.is_dates(right):
        right, left = _on_one_scale(table, right, left)
    if isinstance(kind, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
        _check_labels(left, right)
        _check_labels(right, left)
    left, right = _comparable(left), _comparable(right)
    for column, other in ((left, right), (right, left)):
        if isinstance(column, np.ndarray) and isinstance(other, str):
            raise LPError(f"A column of numbers is compared with the text {other!r}. Use a number.")
        if isinstance(other, float) and np.isnan(other):
            raise LPError("A column is compared with NaN. To find missing values, use .isna().")
    return values.condition(function(left, right), missing)


def _check_labels(column: Any, other: Any) -> None:
    """A misspelt label, or the code behind a Stata label, would quietly match no row."""
    if not columns.is_categorical(column):
        return
    labels = column.cat.categories
    items = other if isinstance(other, list | tuple | set) else [other]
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


def _on_one_scale(table: Table, dates: pd.Series, other: Any) -> tuple[Any, Any]:
    """Text names a whole year, quarter, month or day, wherever in it the column's dates fall."""
    is_list = isinstance(other, list | tuple)
    items = list(other) if is_list else [other]
    is_text = [isinstance(item, str) or options.is_whole(item) for item in items]
    if not items or not all(is_text) or dates.dtype.kind == "m":
        return dates, other
    named = [table.read_period(str(item)) for item in items]
    if len({period.freq for period in named}) > 1:
        raise LPError("The dates in the list must all be years, quarters, months or days.")
    if isinstance(dates.dtype, pd.PeriodDtype):
        own = [period.asfreq(dates.dtype.freq, "start") for period in named]
        if own[0] == named[0].asfreq(dates.dtype.freq, "end"):
            return dates, own if is_list else own[0]
        dates = dates.dt.asfreq(named[0].freq, "start")
    else:
        dates = dates.dt.tz_localize(None).dt.to_period(named[0].freq)
    return dates, named if is_list else named[0]
