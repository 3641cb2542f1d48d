"""Which expressions of a formula are simulated, so that the others can be computed from them."""

import ast
from collections.abc import Iterable

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.form import data_names, evaluate_root, is_series
from lpformula.formula import syntax
from lpformula.formula.spec import Expression


def simulated_roots(design: Design) -> dict[str, Array]:
    """The values of each, by its key: outcomes, shocks, instruments and lagged controls."""
    spec = design.spec
    impulses = [*spec.shocks, *(f for term in spec.instruments for f in _leading(term.factors))]
    candidates = [
        *((_root(outcome), "outcome") for outcome in spec.outcomes),
        *((_root(impulse), "impulse") for impulse in impulses),
        *((root, "control") for root in _lagged_controls(design)),
    ]
    parts = [syntax.key(part) for each in spec.expressions() for part in syntax.walk(each.node)]
    candidates = [(_source(design, root, parts), role) for root, role in candidates]
    shocks = {syntax.key(root) for root, role in candidates if role == "impulse"}
    roots: dict[str, ast.expr] = {}
    for root, role in sorted(candidates, key=lambda pair: len(list(syntax.walk(pair[0])))):
        if _is_derived(design, root, role, set(roots), shocks):
            continue
        if is_series(design, root):
            roots[syntax.key(root)] = root
        elif role != "control":
            raise NoVarForm(f"{syntax.key(root)} is no numeric series")
    return {key: np.asarray(evaluate_root(design, root), float) for key, root in roots.items()}


def _leading(factors: tuple[Expression, ...]) -> list[Expression]:
    """The factors of a product that carry its news: those of the latest date."""
    lags = [min(syntax.linear_filter(factor.node)[1]) for factor in factors]
    return [factor for factor, lag in zip(factors, lags, strict=True) if lag == min(lags)]


def _root(expression: Expression) -> ast.expr:
    root = syntax.outcome_filter(expression.node)[1]
    if syntax.moves_with_horizon(root):
        raise NoVarForm(f"{expression.label} is no linear filter of one series")
    return root


def _lagged_controls(design: Design) -> Iterable[ast.expr]:
    """Dummies and the state's own weight are left out: no linear equation keeps their range."""
    state = design.spec.state and syntax.key(syntax.linear_filter(design.spec.state.node)[0])
    for term in design.spec.controls:
        if len(term.factors) == 1 and not term.moves:
            root, weights = syntax.linear_filter(term.factors[0].node)
            if min(weights) > 0 and syntax.key(root) != state and is_series(design, root):
                values = np.asarray(evaluate_root(design, root), float)
                if len(np.unique(values[~np.isnan(values)])) > 2:
                    yield root


def _source(design: Design, root: ast.expr, parts: list[str]) -> ast.expr:
    """``s`` for ``np.maximum(s, 0)`` if the formula uses ``s`` in another way too."""
    inside = list(syntax.walk(root))
    keys, names = list(map(syntax.key, inside)), data_names(design, root)
    for part, key in zip(inside[1:], keys[1:], strict=True):
        is_shared = parts.count(key) > parts.count(keys[0]) * keys.count(key)
        if not is_shared or not isinstance(part, ast.Name | ast.Call | ast.BinOp):
            continue
        if names and data_names(design, part) == names and is_series(design, part):
            return _source(design, syntax.linear_filter(part)[0], parts)
    return root


def _is_derived(
    design: Design, root: ast.expr, role: str, roots: set[str], shocks: set[str]
) -> bool:
    """Whether recomputing it from ``roots`` moves it as much as simulating it would."""
    dated = [(syntax.key(part), lag) for part, lag in syntax.dated_parts(root)]
    if not any(key in roots for key, _ in dated):
        return False
    others = _other_names(design, root, roots)
    if not others or role != "impulse":
        return not others
    now = {key for key, lag in dated if lag <= 0}
    return bool(now & roots & shocks) or (bool(now & roots) and not now & others)


def _other_names(design: Design, node: ast.AST, roots: set[str]) -> set[str]:
    if syntax.key(node) in roots:
        return set()
    if syntax.column_name(node) in design.table:
        return {syntax.key(node)}
    return set().union(*(_other_names(design, part, roots) for part in syntax.operands(node)))
