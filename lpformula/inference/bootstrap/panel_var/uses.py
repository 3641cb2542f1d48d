"""Read each term of a formula as a linear filter of one series."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.values import as_number
from lpformula.design.var.columns import NoVarForm
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Term
from lpformula.inference.bootstrap.panel_var.grid import Grid


@dataclass(frozen=True)
class Use:
    """``exposure`` times the sum of ``weight * lag(root, k)``, moved as ``Column.form`` says."""

    label: str
    root: ast.expr
    weights: dict[int, float]
    form: str = "dated"
    exposure: tuple[ast.expr, ...] = ()
    """Factors that are constant within each entity."""

    @property
    def key(self) -> tuple[str, ...]:
        return syntax.key(self.root), *sorted(map(syntax.key, self.exposure))

    @property
    def is_difference(self) -> bool:
        total = sum(self.weights.values())
        return self.form == "ldiff" or abs(total) < 1e-12 * max(map(abs, self.weights.values()))


class Reader:
    def __init__(self, design: Design, grid: Grid) -> None:
        self._design, self._grid = design, grid
        self._cells: dict[str, Array | None] = {}

    def outcome(self, expression: Expression) -> Use:
        form, root, weights = syntax.outcome_filter(expression.node)
        use = self._split(Use(expression.label, root, weights, form), [root])
        if use is None:
            raise NoVarForm(f"{expression.label} is no linear filter of one numeric series")
        return use

    def term(self, term: Term) -> Use | None:
        """None unless the term is a filter of a series that varies over time."""
        nodes = [factor.node for factor in term.factors]
        if len(nodes) != 1:
            return self._split(Use(term.label, nodes[0], {0: 1.0}), nodes) if nodes else None
        if term.moves:
            return self.outcome(term.factors[0])
        use = Use(term.label, *syntax.linear_filter(nodes[0]))
        return self._split(use, [use.root])

    def cells(self, node: ast.expr) -> Array | None:
        """The values as (date, entity), if they are numbers."""
        key = syntax.key(node)
        if key not in self._cells:
            values = None
            is_plain = syntax.operator(node) != "C" and not syntax.moves_with_horizon(node)
            if is_plain and syntax.variables(node):
                evaluator = self._design.coder.evaluator
                values = as_number(evaluator.evaluate(node, 0))
            is_series = isinstance(values, np.ndarray) and values.shape == self._grid.dates.shape
            self._cells[key] = self._grid.spread(np.asarray(values, float)) if is_series else None
        return self._cells[key]

    def exposure(self, use: Use) -> Array:
        """By entity; 0 where it is unknown."""
        product = np.ones(self._grid.shape[1])
        for node in use.exposure:
            product *= np.nan_to_num(np.fmax.reduce(np.asarray(self.cells(node))))
        return product

    def names(self, node: ast.expr) -> set[str]:
        """The columns in an expression that vary over time."""
        found = (part for part in syntax.walk(node) if isinstance(part, ast.expr))
        table = self._design.table
        return {
            name
            for part in found
            if (name := syntax.column_name(part) or "") in table and not self._is_constant(part)
        }

    def _split(self, use: Use, nodes: list[ast.expr]) -> Use | None:
        factors = [factor for node in nodes for factor in _factors(node)]
        exposure = tuple(factor for factor in factors if self._is_constant(factor))
        if exposure and len(factors) == len(exposure) + 1:
            root, inner = syntax.linear_filter(next(f for f in factors if f not in exposure))
            weights: dict[int, float] = {}
            for lag, weight in use.weights.items():
                for more, factor in inner.items():
                    weights[lag + more] = weights.get(lag + more, 0.0) + weight * factor
            use = replace(use, root=root, weights=weights, exposure=exposure)
        elif len(nodes) > 1:
            return None
        return None if self.cells(use.root) is None or self._is_constant(use.root) else use

    def _is_constant(self, node: ast.expr) -> bool:
        cells = self.cells(node)
        return cells is not None and not (np.fmax.reduce(cells) > np.fmin.reduce(cells)).any()


def _factors(node: ast.expr) -> Iterator[ast.expr]:
    node = syntax.unwrap(node)
    is_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
    sides = [side for side in ast.iter_child_nodes(node) if isinstance(side, ast.expr)]
    if is_product and all(map(syntax.variables, sides)):
        for side in sides:
            yield from _factors(side)
    else:
        yield node
