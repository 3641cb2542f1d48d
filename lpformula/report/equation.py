"""The estimated equation, with the date of every variable."""

import ast
import copy
from collections.abc import Container, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpformula.design.design import Design
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec, Term


class _Date(NamedTuple):
    """``t``, plus the shifts that depend on the horizon, plus a number of periods."""

    moving: str = ""
    offset: int = 0

    def shifted(self, amount: ast.expr | int, sign: int = 1) -> "_Date":
        value = amount if isinstance(amount, int) else syntax.literal(amount)
        if isinstance(value, int):
            return _Date(self.moving, self.offset + sign * value)
        assert isinstance(amount, ast.expr)
        text = ast.unparse(amount).replace(" ", "")
        text = text if isinstance(amount, ast.Name) else f"({text})"
        return _Date(f"{self.moving}{'+' if sign > 0 else '-'}{text}", self.offset)

    def __str__(self) -> str:
        return f"t{self.moving}{self.offset:+d}" if self.offset else f"t{self.moving}"


_AHEAD = ast.Name(syntax.HORIZON)
_NOW = _Date()


class _AtImpact(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(0) if node.id == syntax.HORIZON else node


class _Dating(ast.NodeTransformer):
    """Replaces the time operators by dates on the columns that they hold.

    ``at_impact`` sets h to 0, as in the first term of a sum over the horizons.
    """

    def __init__(self, columns: Container[str], date: _Date, at_impact: bool = False) -> None:
        self.columns, self.date, self.at_impact = columns, date, at_impact

    def at(self, node: ast.expr, date: _Date, at_impact: bool = False) -> ast.expr:
        return _Dating(self.columns, date, self.at_impact or at_impact).visit(copy.deepcopy(node))

    def _shifted(self, amount: ast.expr, sign: int = 1) -> _Date:
        if not self.at_impact:
            return self.date.shifted(amount, sign)
        amount = _AtImpact().visit(copy.deepcopy(amount))
        if any(isinstance(part, ast.Name) for part in ast.walk(amount)):
            return self.date.shifted(amount, sign)
        return self.date.shifted(int(eval(ast.unparse(amount), {})), sign)

    def visit_Name(self, node: ast.AST) -> ast.AST:
        name = syntax.column_name(node) or ""
        return ast.Name(f"{name}({self.date})") if name in self.columns else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, date = syntax.operator(node), self.date
        if syntax.column_name(node) is not None:
            return self.visit_Name(node)
        if syntax.unwrap(node) is not node:
            return self.visit(syntax.unwrap(node))
        if name == "trend":
            if syntax.literal(node.args[0]) == 1:
                return ast.Name("t" if date == _NOW else f"({date})")
            return ast.Name(ast.unparse(node) + ("" if date == _NOW else f"({date})"))
        if name in ("lag", "lead"):
            return self.at(node.args[0], self._shifted(node.args[1], 1 if name == "lead" else -1))
        if name == "diff":
            return self._difference(node.args[0], date, self._shifted(node.args[1], -1))
        if name == "ldiff":
            return self._difference(node.args[0], self._shifted(_AHEAD), date.shifted(-1))
        if name == "cum":
            return self._sum(node.args[0])
        if name == "lags":
            orders = ast.literal_eval(node.args[-1])
            lagged = [self.at(x, date.shifted(-k)) for x in node.args[:-1] for k in orders]
            return ast.List(lagged)
        function = node.func if name else self.visit(node.func)
        return ast.Call(function, [*map(self.visit, node.args)], [*map(self.visit, node.keywords)])

    def _sum(self, node: ast.expr) -> ast.expr:
        """An operand that moves with the horizon is summed over horizons, any other over dates."""
        first = self.at(node, self.date, at_impact=True)
        if self.at_impact:
            return first
        last = self.at(
            node, self.date if syntax.moves_with_horizon(node) else self._shifted(_AHEAD)
        )
        return ast.BinOp(ast.BinOp(first, ast.Add(), ast.Name("...")), ast.Add(), last)

    def _difference(self, node: ast.expr, later: _Date, earlier: _Date) -> ast.expr:
        return ast.BinOp(self.at(node, later), ast.Sub(), self.at(node, earlier))


def equation_rows(design: Design) -> list[tuple[str, str]]:
    """(name, text) for each part of the regression at horizon h."""
    spec, columns = design.spec, _columns(design)
    shocks = " + ".join(
        f"b{number if len(spec.shocks) > 1 else ''}(h) {_factor(shock.node, columns)}"
        for number, shock in enumerate(spec.shocks, 1)
    )
    in_use = {column.term for column in design.columns}  # effects absorb the intercept
    controls = [term for term in spec.controls if term in in_use]
    shared = [term for term in controls if term.common and spec.state is not None]
    right = [shocks, *["controls"] * bool(controls), *["effects"] * bool(spec.effects)]
    equations = [f"{_outcome(y, columns)} = {' + '.join(right)} + error" for y in spec.outcomes]
    rows = [
        *(("" if number else "Equation", text) for number, text in enumerate(equations)),
        ("Controls", _terms([term for term in controls if term not in shared], spec, columns)),
        ("Instruments", _terms(spec.instruments, spec, columns)),
        ("Effects", ", ".join(term.label for term in spec.effects)),
        ("State", _state(spec, columns)),
        ("All states", _terms(shared, spec, columns)),
        ("Identified", _identification(spec)),
        ("Subset", design.subset.text),
    ]
    return [(name, text) for name, text in rows if text]


def _columns(design: Design) -> set[str]:
    """The names that have a value for each date: columns of the data, and the caller's series."""
    names = {name for e in design.spec.expressions() for name in syntax.variables(e.node)}
    scope, rows = design.coder.evaluator.scope, len(design.table.frame)
    return {
        name
        for name in names
        if name in design.table
        or (isinstance(scope.get(name), pd.Series | np.ndarray) and np.size(scope[name]) >= rows)
    }


def _dated(node: ast.expr, columns: Container[str], date: _Date = _NOW) -> ast.expr:
    return _Dating(columns, date).at(node, date)


def _outcome(outcome: Expression, columns: Container[str]) -> str:
    date = _NOW if outcome.moves else _NOW.shifted(_AHEAD)
    return ast.unparse(_dated(outcome.node, columns, date))


def _factor(node: ast.expr, columns: Container[str]) -> str:
    dated = _dated(node, columns)
    is_whole = isinstance(dated, ast.Name | ast.Call | ast.List | ast.Subscript | ast.Attribute)
    return ast.unparse(dated) if is_whole else f"[{ast.unparse(dated)}]"


def _terms(terms: Sequence[Term], spec: Spec, columns: Container[str]) -> str:
    return ", ".join(_runs(terms, spec, columns))


def _runs(terms: Sequence[Term], spec: Spec, columns: Container[str]) -> Iterator[str]:
    """One text for each term, and one for each run of consecutive lags of a series."""

    def run_key(numbered: tuple[int, Term]) -> object:
        place, term = numbered
        if len(term.factors) != 1:
            return place
        (factor,) = term.factors
        series = syntax.arguments(factor.node)[0] if factor.outer_lag else factor.node
        return syntax.key(series), factor.outer_lag - place, [c for c, _ in term.chosen_lags]

    for _, numbered in groupby(enumerate(terms), run_key):
        run = [term for _, term in numbered]
        texts = [
            " * ".join(_factor(factor.node, columns) for factor in term.factors) or "intercept"
            for term in (run if len(run) < 3 else (run[0], run[-1]))
        ]
        criteria = {spec.lag_choices[choice].criterion.upper() for choice, _ in run[0].chosen_lags}
        chosen = f" (as many as {', '.join(sorted(criteria))} chooses)" if criteria else ""
        yield (", " if len(run) < 3 else "..").join(texts) + chosen


def _state(spec: Spec, columns: Container[str]) -> str:
    if spec.state is None:
        return ""
    state = ast.unparse(_dated(spec.state.node, columns))
    return f"{state}; each state has its own coefficients"


def _identification(spec: Spec) -> str:
    if spec.var_lags is None:
        return ""
    return (
        f"recursively, in the order {', '.join(shock.label for shock in spec.shocks)}: a response "
        f"is b(h) times a column of the Cholesky factor of a VAR({spec.var_lags})"
    )
