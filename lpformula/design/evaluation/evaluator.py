"""Evaluate the expressions of a formula on the grid.

The syntax tree is walked rather than compiled, so that a called name means the operator while the
same name as a value means the column (``C(C)``, ``lag(lag)``), and so that comparisons and calls
can keep missing values missing. That is the closed core; all other code goes to ``foreign``.
"""

import ast
import builtins
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.keys import describe_columns
from lpformula.data.table import Table
from lpformula.design import values
from lpformula.design.evaluation import calls, comparisons, foreign_code
from lpformula.design.foreign.probes import Manner
from lpformula.design.operators.table import OPERATORS
from lpformula.exceptions import (
    DataError,
    FormulaError,
    InvalidValueWarning,
    LPError,
    LPWarning,
    warn,
)
from lpformula.formula import syntax
from lpformula.formula.expressions import evaluate_constant
from lpformula.formula.spec import Expression

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_LOGIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.BitAnd: operator.and_,
    ast.And: operator.and_,
    ast.BitOr: operator.or_,
    ast.Or: operator.or_,
}

_SEQUENCES = (np.ndarray, list, tuple, range, pd.Index, pd.api.extensions.ExtensionArray)


class Evaluator:
    def __init__(self, text: str, table: Table, scope: Mapping[str, Any]) -> None:
        self.text, self.table, self.scope = text, table, scope
        self.calendar, self.size = table.calendar, table.calendar.size
        self.observed = self
        """The evaluator without overrides, which supplies the values at other dates."""
        self.overrides: Mapping[str, Any] = {}
        self.simulated: Mapping[str, Array] = {}
        """Columns that take the place of expressions at all dates, by key."""
        self.date = 0
        """With overrides: how many periods after t the values are wanted."""
        self.stored: dict[str, Any] = {}
        self.transforms: dict[str, Any] = {}
        self.settled: dict[tuple[str, int | None], Any] = {}
        """What foreign code gave, by key and horizon."""
        self.manners: dict[str, Manner] = {}
        self._by_date = {0: self}
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        # patsy's transforms refuse to be pickled; all of these are rebuilt on demand.
        return {**self.__dict__, "stored": {}, "transforms": {}}

    def overriding(self, overrides: Mapping[str, Any]) -> "Evaluator":
        """An evaluator for which these expressions, by key, have other values at date t."""
        other = Evaluator(self.text, self.table, self.scope)
        other.observed, other.overrides, other._warned = self.observed, overrides, self._warned
        return other

    def simulating(self, series: Mapping[str, Array]) -> "Evaluator":
        other = Evaluator(self.text, self.table, self.scope)
        other.simulated, other.manners = series, dict(self.manners)
        return other

    def at_date(self, periods: int) -> "Evaluator":
        """The evaluator for an operand that will be shifted by ``periods``."""
        date = self.date + periods if self.overrides else 0
        if date not in self._by_date:
            other = self._by_date[date] = self.overriding(self.overrides)
            other.date, other._by_date = date, self._by_date
        return self._by_date[date]

    def is_set(self, node: ast.expr) -> bool:
        return bool(self.overrides) and dated_key(node, self.date) in self.overrides

    def amount(self, call: ast.Call, horizon: int) -> int:
        """The length of a lag, lead or difference."""
        amount = syntax.shift_amount(call)
        if amount is None:
            amount = evaluate_constant(call.args[1], self.scope, h=horizon)
            if not options.is_whole(amount):
                raise self.error(f"The shift is {amount} at h={horizon}, not a whole number.", call)
        return int(amount)

    def error(self, message: str, node: Any) -> FormulaError:
        return FormulaError(message, self.text, (node.col_offset, node.end_col_offset))

    def column(self, expression: Expression, horizon: int = 0) -> Any:
        """The value of a whole factor: it has a value for each row, and none is infinite."""
        with np.errstate(all="ignore"):
            value = self.evaluate(expression.node, horizon)
        data = values.uncoded(value)
        if not values.is_column(data, self.size):
            raise self.error(
                f"{expression.label} is a {type(data).__name__}, not a column of the data."
                f"{options.suggestion(expression.label, self.table.names)}",
                expression.node,
            )
        node = expression.node
        source = syntax.arguments(node)[0] if syntax.operator(node) in syntax.SHIFTS else node
        is_checked = syntax.column_name(source) is not None  # when the column was read
        if isinstance(data, np.ndarray) and data.dtype.kind == "c":
            raise self.error(f"{expression.label} is complex. Take its real part.", node)
        if isinstance(data, pd.DataFrame):
            value = data = values.from_pandas(data, self.size)
            for name in data.select_dtypes(exclude="number"):
                message = f"{expression.label} holds {name!r}, which is no column of numbers."
                raise self.error(f"{message} List its columns one by one.", node)
        if isinstance(data, np.ndarray | pd.DataFrame) and not is_checked:
            self.table.refuse_infinite(np.asarray(data).T, expression.label)
        return value

    def number(self, expression: Expression, horizon: int = 0) -> Array:
        """One numeric column, as an outcome or a shock must be."""
        value = values.as_number(self.column(expression, horizon))
        if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
            value = value.to_numpy()[:, 0]
        if not isinstance(value, np.ndarray):
            raise self.error(
                f"{expression.label} must be one column of numbers here, not text. List variables "
                'one by one, and turn a category into a condition, as in I(g == "a").',
                expression.node,
            )
        return value

    def at_horizon(self, expression: Expression, horizon: int, out: Array | None = None) -> Array:
        """An outcome: dated t+h, unless the expression does its own dating."""
        if expression.moves:
            return self.calendar.shift(self.number(expression, horizon), 0, out=out)
        key = f"outcome {expression.key}"
        if key not in self.stored:
            self.stored[key] = self.number(expression)
        return self.calendar.shift(self.stored[key], horizon, out=out)

    def remembered(self, node: ast.expr, horizon: int) -> Any:
        """The value of an operand that many shifts share."""
        key, wanted = syntax.key(node), horizon if syntax.moves_with_horizon(node) else None
        kept = self.stored.get(key)
        if kept is None or kept[0] != wanted:
            kept = self.stored[key] = wanted, self.evaluate(node, horizon)
        return kept[1]

    def evaluate(self, node: ast.expr, horizon: int) -> Any:
        if self.is_set(node):
            return self.overrides[dated_key(node, self.date)]
        simulated = self.observed.simulated
        if simulated and (key := syntax.key(node)) in simulated:
            return simulated[key]
        try:
            return self._dispatch(node, horizon)
        except (FormulaError, DataError):
            raise
        except Exception as error:
            reason = (
                str(error) if isinstance(error, LPError) else f"{type(error).__name__}: {error}"
            )
            raise self.error(f"This cannot be evaluated. {reason}", node) from None

    def _dispatch(self, node: ast.expr, horizon: int) -> Any:
        def child(part: ast.expr) -> Any:
            return self.evaluate(part, horizon)

        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return horizon if syntax.moves_with_horizon(node) else self.variable(node.id, node)
            case ast.Call() if calls.is_operator(node):
                return OPERATORS[syntax.operator(node)](self, node, horizon)
            case ast.Call() if (value := calls.call(self, node, horizon)) is not NotImplemented:
                return value
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                sides = [child(node.left), child(node.right)]
                result = values.arithmetic(_ARITHMETIC[type(node.op)], *sides)
                if isinstance(node.op, ast.Div | ast.Pow):
                    self.warn_if_undefined(node, result, sides)
                if isinstance(node.op, ast.Pow) and isinstance(result, np.ndarray):
                    result = np.where(np.isnan(values.arithmetic(np.add, *sides)), np.nan, result)
                return result
            case ast.BinOp() if type(node.op) in _LOGIC:
                return _logic(node.op, [child(node.left), child(node.right)])
            case ast.BoolOp():
                return _logic(node.op, [child(part) for part in node.values])
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                value = values.as_condition(child(node.operand))
                return ~value if isinstance(value, pd.Series) else not value
            case ast.UnaryOp():
                value = values.as_number(child(node.operand))
                return -value if isinstance(node.op, ast.USub) else value
            case ast.Compare():
                return _logic(ast.And(), comparisons.evaluate(self, node, horizon))
            case ast.Attribute() if syntax.is_from_numpy(node):
                return getattr(np, node.attr)
            case ast.Attribute() | ast.Subscript() if (picked := self._pick(node)) is not None:
                return picked
            case ast.List() | ast.Tuple():
                items = [values.for_pandas(child(part), self.size) for part in node.elts]
                return items if isinstance(node, ast.List) else tuple(items)
            case ast.IfExp():
                return child(node.body if child(node.test) else node.orelse)
        return foreign_code.evaluate(self, node, horizon)

    def variable(self, name: Any, node: ast.AST, as_labels: bool = False) -> Any:
        """A column, else one of the caller's variables."""
        # An unnamed index answers to "index" only if the caller has no such variable.
        if name in self.table and (name in self.table.names or name not in self.scope):
            key = f"column {name!r} {as_labels}"
            if key not in self.stored:
                self.stored[key] = self.table.column(name, as_labels)
            return self.stored[key]
        if name in self.scope:
            key = f"variable {name!r} {as_labels}"
            if key not in self.stored:
                label = name.removeprefix(syntax.CALLER)
                self.stored[key] = self.place(self.scope[name], label, as_labels)
            return self.stored[key]
        if name in calls.ALWAYS_THERE or hasattr(builtins, str(name)):
            return calls.ALWAYS_THERE.get(name) or getattr(builtins, name)
        hint, known = self._hint(name), describe_columns(self.table.names)
        raise self.error(f"{name!r} is not a column of the data.{hint} {known}", node)

    def _hint(self, name: Any) -> str:
        if name == syntax.HORIZON:
            return " The horizon h can be used only in subset= and as a shift, as in lead(x, h)."
        dotted = [column for column in self.table.names if str(column).startswith(f"{name}.")]
        if dotted:
            return f' A name with dots is written Q("{dotted[0]}").'
        return calls.foreign_hint(str(name)) or options.suggestion(name, self.table.names)

    def _pick(self, node: ast.Attribute | ast.Subscript) -> Any:
        """One column of a frame of the caller's, without placing the others."""
        owner = syntax.column_name(node.value)
        name = node.attr if isinstance(node, ast.Attribute) else syntax.literal(node.slice)
        frame = None if owner is None or owner in self.table else self.scope.get(owner)
        is_method = isinstance(node, ast.Attribute) and hasattr(pd.DataFrame, node.attr)
        if not isinstance(frame, pd.DataFrame) or name not in frame.columns or is_method:
            return None
        picked = self.place(frame[name], syntax.key(node), as_labels=True)
        if name in self.table and frame[name].equals(self.table.raw(name)):
            node.__dict__["column"] = name
        return picked

    def place(self, value: Any, name: str, as_labels: bool = False) -> Any:
        """A value of the caller's: on the grid if it has an entry for each row of the data."""
        is_sequence = isinstance(value, _SEQUENCES) and getattr(value, "ndim", 1) > 0
        is_full_length = is_sequence and len(value) == len(self.table.frame)
        if not is_full_length and not isinstance(value, pd.Series | pd.DataFrame):
            return value
        try:
            aligned = self.table.align(
                list(value) if isinstance(value, tuple | range) else value, name
            )
        except DataError:
            if len(value) >= len(self.table.frame) / 2:
                raise
            return value  # a look-up table
        if isinstance(aligned, pd.Series):
            return self.table.place(aligned, name, as_labels)
        parts = [self.table.place(column, key, True) for key, column in aligned.items()]
        return pd.DataFrame(dict(enumerate(parts))).set_axis(aligned.columns, axis=1)

    def labels(self, node: ast.expr, horizon: int) -> Any:
        """Like ``evaluate``, where a column is wanted for its categories."""
        name = syntax.column_name(node)
        if (
            name not in self.table
            or self.is_set(node)
            or syntax.key(node) in self.observed.simulated
        ):
            return self.evaluate(node, horizon)
        return self.variable(name, node, as_labels=True)

    def warn_if_undefined(self, node: ast.expr, result: Any, inputs: list[Any]) -> None:
        if not isinstance(result, np.ndarray) or result.shape != (self.size,):
            return
        lost = np.isnan(result) & ~values.missing_rows(inputs, self.size)
        lost[self.calendar.padding] = False
        if lost.any():
            label = syntax.key(node).replace(syntax.CALLER, "@")
            self.warn_once(
                label,
                f"{label} is undefined on {lost.sum()} rows, first at "
                f"{self.calendar.describe(int(lost.argmax()))}, and they are left out. Set them "
                "to NaN in the data if that is meant.",
                InvalidValueWarning,
            )

    def warn_once(self, label: str, message: str, category: type[LPWarning]) -> None:
        if label not in self._warned:
            self._warned.add(label)
            warn(message, category)


def dated_key(node: ast.expr, date: int) -> str:
    """The key among overrides of an expression's value ``date`` periods after t."""
    return syntax.plain_text(node) + f" at {date}" * bool(date)


def _logic(kind: ast.AST, sides: list[Any]) -> Any:
    if len(sides) == 1:
        return sides[0]
    conditions = [values.as_condition(side) for side in sides]
    return reduce(_LOGIC[type(kind)], conditions)
