"""Translate an expression of the formula into nodes on the simulated series."""

import ast
from collections.abc import Callable
from functools import partial

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.operators import transforms
from lpformula.design.values import as_number
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.nodes import Apply, Lag, Node, evaluate, filtered, fold, held
from lpformula.formula import syntax

_FUNCTIONS: dict[object, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.And: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    "abs": np.abs,
    "clip": np.clip,
    "where": np.where,
}
_LONGEST_FILTER = 24
_MOST_TIES = 0.2


class Translator:
    def __init__(self, design: Design, keys: list[str], filled: Array) -> None:
        self._evaluator, self._keys, self._filled = design.coder.evaluator, keys, filled
        self._size = design.calendar.size

    def is_simulated(self, node: ast.AST) -> bool:
        return any(syntax.key(part) in self._keys for part in syntax.walk(node))

    def translate(self, node: ast.expr) -> Node:
        """Whatever comes out is checked against the formula's own values in the sample."""
        root, weights = syntax.linear_filter(node)
        if syntax.key(root) in self._keys:
            return filtered(Lag(self._keys.index(syntax.key(root)), 0), weights)
        if syntax.operator(root) == "C":
            return filtered(self.translate(syntax.arguments(root)[0]), weights)
        observed = self._observed(root)
        if observed is None:
            raise _cannot(root)
        if not observed.ndim or not self.is_simulated(root):  # x.mean() describes the sample
            return filtered(held(np.broadcast_to(observed, self._size)), weights)
        found = self._by_syntax(root)
        if found is None or not self.matches(found, observed):
            found = self._as_filter(root, observed)
        return filtered(found, weights)

    def _observed(self, node: ast.expr) -> Array | None:
        with np.errstate(all="ignore"):
            value = np.asarray(as_number(self._evaluator.evaluate(node, 0)))
        is_number = value.dtype.kind in "biuf" and value.shape in ((), (self._size,))
        return value.astype(float) if is_number else None

    def _in_sample(self, node: Node) -> Array:
        return evaluate([node], self._filled[None])[0, 0]

    def matches(self, node: Node, observed: Array) -> bool:
        known = np.isfinite(observed)
        error = np.abs(self._in_sample(node) - observed)[known]
        return bool((error <= 1e-7 * np.abs(observed[known]).max(initial=0)).all())

    def _by_syntax(self, node: ast.expr) -> Node | None:
        match node:
            case ast.BinOp() if type(node.op) in _FUNCTIONS:
                return self._apply(_FUNCTIONS[type(node.op)], [node.left, node.right])
            case ast.UnaryOp() if type(node.op) in _FUNCTIONS:
                return self._apply(_FUNCTIONS[type(node.op)], [node.operand])
            case ast.BoolOp():
                return fold(_FUNCTIONS[type(node.op)], list(map(self.translate, node.values)))
            case ast.Compare():
                sides = list(map(self.translate, [node.left, *node.comparators]))
                tests = map(partial(self._compare, node), node.ops, sides, sides[1:])
                return fold(np.logical_and, list(tests))
            case ast.Call():
                return self._call(node)
        return None

    def _call(self, node: ast.Call) -> Node | None:
        name = syntax.operator(node) or syntax.method_name(node) or ""
        if name == "logistic":
            given = dict(zip(("z", "gamma"), node.args, strict=False))
            given |= {str(item.arg): item.value for item in node.keywords}
            gamma = float(self._evaluator.evaluate(given["gamma"], 0))
            return self._apply(partial(transforms.logistic, gamma=gamma), [given["z"]])
        function = _FUNCTIONS.get(name) or getattr(np, name, None)
        operands = list(node.args)
        if isinstance(node.func, ast.Attribute) and not syntax.is_from_numpy(node.func):
            operands.insert(0, node.func.value)
        arity = getattr(function, "nin", 3 if name in _FUNCTIONS else None)
        if function is None or node.keywords or arity != len(operands):
            return None
        return self._apply(function, operands)

    def _apply(self, function: Callable[..., Array], operands: list[ast.expr]) -> Node:
        return Apply(function, tuple(map(self.translate, operands)))

    def _compare(self, node: ast.Compare, kind: ast.cmpop, left: Node, right: Node) -> Node:
        ties = np.mean(self._in_sample(left) == self._in_sample(right))
        if type(kind) not in _FUNCTIONS or ties > _MOST_TIES:
            raise NoVarForm(
                f"{syntax.key(node)} turns on exact values, which a simulated series does not take"
            )
        return Apply(_FUNCTIONS[type(kind)], (left, right))

    def _as_filter(self, node: ast.expr, observed: Array) -> Node:
        """Standardising and moving averages, however spelt, show as an exact regression."""
        for part in list(syntax.walk(node))[1:]:
            is_value = isinstance(part, ast.Name | ast.Call | ast.BinOp | ast.Compare)
            if is_value and isinstance(part, ast.expr) and self.is_simulated(part):
                values = self._observed(part)
                if values is not None and values.ndim:
                    return self._filter_of(self.translate(part), node, observed)
        raise _cannot(node)

    def _filter_of(self, operand: Node, node: ast.expr, observed: Array) -> Node:
        known = np.isfinite(observed)
        for length in range(1, min(_LONGEST_FILTER + 1, known.sum() // 2)):
            lags = [self._in_sample(operand.lagged(lag)) for lag in range(length)]
            values = np.nan_to_num(np.array([*lags, np.ones(self._size)]).T[known])
            *weights, constant = np.linalg.lstsq(values, observed[known], rcond=None)[0].tolist()
            largest = max(map(abs, weights))
            kept = {lag: w for lag, w in enumerate(weights) if abs(w) >= 1e-9 * largest}
            found = filtered(operand, kept, constant)
            if self.matches(found, observed):
                return found
        raise _cannot(node)


def _cannot(node: ast.expr) -> NoVarForm:
    return NoVarForm(f"{syntax.key(node)} cannot be recomputed date by date from simulated series")
