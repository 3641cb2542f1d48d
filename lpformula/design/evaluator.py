"""Evaluate the expressions of a formula on the grid.

The syntax tree is walked rather than compiled, so that a called name means the operator while the
same name as a value means the column (``C(C)``, ``lag(lag)``), and so that comparisons and calls
can keep missing values missing.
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
from lpformula.design import calls, comparisons, values
from lpformula.design.operators import OPERATORS
from lpformula.design.transforms import Categories
from lpformula.exceptions import DataError, FormulaError, InvalidValueWarning, LPError, warn
from lpformula.formula import syntax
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


class Evaluator:
    def __init__(self, text: str, table: Table, scope: Mapping[str, Any]) -> None:
        self.text, self.table, self.scope = text, table, scope
        self.calendar, self.size = table.calendar, table.calendar.size
        self.observed = self
        """The evaluator without overrides, which supplies the values at other dates."""
        self.overrides: Mapping[str, Any] = {}
        self.stored: dict[str, Any] = {}
        self.transforms: dict[str, Any] = {}
        self._columns_seen = 0
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        # patsy's transforms refuse to be pickled; all of these are rebuilt on demand.
        return {**self.__dict__, "stored": {}, "transforms": {}}

    def overriding(self, overrides: Mapping[str, Any]) -> "Evaluator":
        """An evaluator for which these expressions, by key, have other values at date t."""
        other = Evaluator(self.text, self.table, self.scope)
        other.observed, other.overrides = self, overrides
        other._warned = self._warned
        return other

    def error(self, message: str, node: Any) -> FormulaError:
        return FormulaError(message, self.text, (node.col_offset, node.end_col_offset))

    def column(self, expression: Expression, horizon: int = 0) -> Any:
        """The value of a whole factor: it has a value for each row, and none is infinite."""
        with np.errstate(all="ignore"):
            value = self.evaluate(expression.node, horizon)
        data = value.values if isinstance(value, Categories) else value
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
                f"{expression.label} must be one column of numbers here. List several variables "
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
        """The observed value of an operand that many shifts share."""
        if self.observed is not self or syntax.moves_with_horizon(node):
            return self.observed.evaluate(node, horizon)
        if syntax.key(node) not in self.stored:
            self.stored[syntax.key(node)] = self.evaluate(node, horizon)
        return self.stored[syntax.key(node)]

    def evaluate(self, node: ast.expr, horizon: int) -> Any:
        if (
            self.overrides
            and (key := syntax.column_name(node) or syntax.key(node)) in self.overrides
        ):
            self._columns_seen += 1
            return self.overrides[key]
        try:
            value = self._dispatch(node, horizon)
        except (FormulaError, DataError):
            raise
        except Exception as error:
            reason = (
                str(error) if isinstance(error, LPError) else f"{type(error).__name__}: {error}"
            )
            raise self.error(f"This cannot be evaluated. {reason}", node) from None
        self._columns_seen += isinstance(value, Categories) or values.is_column(value, self.size)
        return value

    def _dispatch(self, node: ast.expr, horizon: int) -> Any:
        def child(part: ast.expr) -> Any:
            return self.evaluate(part, horizon)

        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return self.variable(node.id, node)
            case ast.Call() if syntax.operator(node) in OPERATORS:
                return OPERATORS[syntax.operator(node)](self, node, horizon)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                sides = [child(node.left), child(node.right)]
                result = values.arithmetic(_ARITHMETIC[type(node.op)], *sides)
                if isinstance(node.op, ast.Div | ast.Pow):
                    self.warn_if_undefined(node, result, sides)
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
            case ast.Slice():
                return slice(
                    *(part and child(part) for part in (node.lower, node.upper, node.step))
                )
            case ast.List() | ast.Tuple():
                items = [values.for_pandas(child(part), self.size) for part in node.elts]
                return items if isinstance(node, ast.List) else tuple(items)
            case ast.IfExp():
                return child(node.body if child(node.test) else node.orelse)
        return self._foreign(node, horizon)

    def variable(self, name: Any, node: ast.AST, as_labels: bool = False) -> Any:
        """A column, else one of the caller's variables."""
        if name in self.table:
            key = f"column {name!r} {as_labels}"
            if key not in self.stored:
                self.stored[key] = self.table.column(name, as_labels)
            return self.stored[key]
        if name in self.scope:
            return self._place(self.scope[name], name, as_labels)
        if name in calls.ALWAYS_THERE or hasattr(builtins, str(name)):
            return calls.ALWAYS_THERE.get(name) or getattr(builtins, name)
        hint, known = self._hint(name), describe_columns(self.table.names)
        raise self.error(f"{name!r} is not a column of the data.{hint} {known}", node)

    def _hint(self, name: Any) -> str:
        if name == syntax.HORIZON:
            return " The horizon h can be used only as a shift, as in lead(x, h)."
        dotted = [column for column in self.table.names if str(column).startswith(f"{name}.")]
        if dotted:
            return f' A name with dots is written Q("{dotted[0]}").'
        return calls.stata_hint(str(name)) or options.suggestion(name, self.table.names)

    def _place(self, value: Any, name: str, as_labels: bool) -> Any:
        is_sequence = isinstance(value, np.ndarray | list | pd.Index | pd.Categorical)
        is_full_length = is_sequence and np.shape(value)[:1] == self.table.frame.shape[:1]
        if not is_full_length and not isinstance(value, pd.Series | pd.DataFrame):
            return value
        try:
            aligned = self.table.align(value, name)
        except DataError:
            if len(value) >= len(self.table.frame) / 2:
                raise
            return value  # a look-up table
        if isinstance(aligned, pd.Series):
            return self.table.place(aligned, name, as_labels)
        return pd.DataFrame({key: self.table.place(aligned[key], key, True) for key in aligned})

    def labels(self, node: ast.expr, horizon: int) -> Any:
        """Like ``evaluate``, where a column is wanted for its categories."""
        name = syntax.column_name(node)
        if name not in self.table or name in self.overrides:
            return self.evaluate(node, horizon)
        self._columns_seen += 1
        return self.variable(name, node, as_labels=True)

    def _foreign(self, node: ast.expr, horizon: int) -> Any:
        """An attribute, item or call. What it yields without any column is in the data's order."""
        seen = self._columns_seen
        if isinstance(node, ast.Call):
            value = calls.call(self, node, horizon)
        elif isinstance(node, ast.Attribute | ast.Subscript):
            owner = values.for_pandas(self.evaluate(node.value, horizon), self.size)
            if isinstance(node, ast.Attribute):
                value = getattr(owner, node.attr)
            else:
                item = self.evaluate(node.slice, horizon)
                by_position = isinstance(owner, pd.DataFrame) and isinstance(item, tuple)
                value = (owner.iloc if by_position else owner)[item]
        else:
            return self._plain_python(node)
        if self._columns_seen == seen:
            return self._place(value, syntax.key(node), as_labels=False)
        return values.from_pandas(value, self.size)

    def _plain_python(self, node: ast.expr) -> Any:
        """Lambdas, comprehensions, dictionaries and the like."""
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        namespace = {
            name: values.for_pandas(self.variable(name, node), self.size)
            for name in names
            if name in self.table or name in self.scope or name in calls.ALWAYS_THERE
        }
        return values.from_pandas(eval(syntax.key(node), namespace), self.size)

    def warn_if_undefined(self, node: ast.expr, result: Any, inputs: list[Any]) -> None:
        if not isinstance(result, np.ndarray) or syntax.key(node) in self._warned:
            return
        lost = np.isnan(result) & ~values.missing_rows(inputs, self.size)
        if lost.any():
            self._warned.add(syntax.key(node))
            warn(
                f"{syntax.key(node)} is undefined on {lost.sum()} rows, first at "
                f"{self.calendar.describe(int(lost.argmax()))}, and they are left out. Set them "
                "to NaN in the data if that is meant.",
                InvalidValueWarning,
            )


def _logic(kind: ast.AST, sides: list[Any]) -> Any:
    if len(sides) == 1:
        return sides[0]
    conditions = [values.as_condition(side) for side in sides]
    return reduce(_LOGIC[type(kind)], conditions)
