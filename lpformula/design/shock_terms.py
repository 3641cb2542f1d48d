"""Which terms contain a shock, however either is spelt."""

import ast
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.exceptions import InconsistentEstimatorWarning, warn
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec, Term


def dated_parts(
    evaluator: Evaluator, term: Term, horizon: int, reach: int | None = None
) -> Iterator[tuple[ast.expr, int]]:
    """``reach`` is how far ``cum()`` and ``ldiff()`` look ahead, if not to the horizon."""
    amount = partial(evaluator.amount, horizon=horizon)
    for factor in term.factors:
        dated = syntax.dated_parts(factor.node, 0, horizon if reach is None else reach, amount)
        yield from ((part, lag) for part, lag in dated if isinstance(part, ast.expr))


def multiple(part: ast.expr, shock: Expression) -> float:
    """c if the part is c times the shock, as ``r - lag(r)`` is once ``diff(r)``; else 0."""
    (root, own), (other, weights) = _filter(shock.node), _filter(part)
    if root != other or own.keys() != weights.keys() or not own:
        return 0.0
    ratios = [weights[lag] / own[lag] for lag in own]
    return ratios[0] if np.allclose(ratios, ratios[0]) else 0.0


def _filter(node: ast.expr) -> tuple[str, dict[int, float]]:
    root, weights = syntax.linear_filter(node)
    if isinstance(root, ast.BinOp) and isinstance(root.op, ast.Add | ast.Sub):
        (name, left), (other, right) = _filter(root.left), _filter(root.right)
        if name == other:
            total: dict[int, float] = {}
            for side, sign in ((left, 1), (right, 1 if isinstance(root.op, ast.Add) else -1)):
                for lag, k in ((lag, k) for lag in side for k in weights):
                    total[lag + k] = total.get(lag + k, 0.0) + sign * side[lag] * weights[k]
            return name, {lag: weight for lag, weight in total.items() if weight}
    return syntax.plain_text(root), {lag: weight for lag, weight in weights.items() if weight}


def holds(evaluator: Evaluator, spec: Spec, term: Term, shock: Expression) -> bool:
    """Whether the term has the shock at its own date, as written or through its variables."""
    own_names = syntax.variables(shock.node)
    if own_names and own_names.isdisjoint(variables(term)):
        return False
    horizons = spec.horizons_within(evaluator.calendar.n_periods)
    for horizon in horizons if term.moves or shock.moves else horizons[:1]:
        parts = list(dated_parts(evaluator, term, horizon))
        if any(lag == 0 and multiple(part, shock) for part, lag in parts):
            return True
        own = _variable_dates(dated_parts(evaluator, Term((shock,)), horizon, reach=0))
        dates = _variable_dates(iter(parts))
        if own and own.keys() <= dates.keys():
            is_within = all(own[name] <= dates[name] for name in own)
            if is_within or all(min(own[name]) == min(dates[name]) for name in own):
                return True
    return False


def variables(term: Term) -> set[str]:
    return {name for factor in term.factors for name in syntax.variables(factor.node)}


def _variable_dates(parts: Iterator[tuple[ast.expr, int]]) -> dict[str, set[int]]:
    dates: dict[str, set[int]] = {}
    for part, lag in parts:
        if (name := syntax.column_name(part)) is not None:
            dates.setdefault(name, set()).add(lag)
    return dates


def endogenous_controls(evaluator: Evaluator, spec: Spec, terms: Sequence[Term]) -> list[Term]:
    """Those of the controls that hold an instrumented shock, and so need instruments too."""
    listed = {term.identity for term in spec.instruments}
    shocks = [shock for shock in spec.shocks if listed and frozenset([shock.key]) not in listed]
    return [
        term
        for term in terms
        if term.identity not in listed and any(holds(evaluator, spec, term, s) for s in shocks)
    ]


def has_instrument(spec: Spec, term: Term) -> bool:
    """Whether an instrument is built like the term, as ``z:m`` is like ``s:m``."""
    others = variables(term) - variables(Term(spec.shocks))
    return any(
        others < variables(each)
        and (
            len(each.factors) > 1
            or not syntax.column_name(syntax.linear_filter(each.factors[0].node)[0])
        )
        for each in spec.instruments
    )


def warn_of_exogenous(terms: Sequence[Term]) -> None:
    warn(
        f"{', '.join(term.label for term in terms)} holds a shock that iv() instruments, but "
        "counts as exogenous, which biases the response. Give it an instrument that is built the "
        "same way, as iv(z, z:m) for s:m, or list it as a shock, as in lp(s, I(s * m), h=...).",
        InconsistentEstimatorWarning,
    )
