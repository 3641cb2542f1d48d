"""Recursively identified shocks.

The variables enter each regression at date t with coefficients b, and the response to shock j is
b'd, where d is column j of the Cholesky factor of a VAR's residual covariance. Its influence has
two parts: that of b, and that of d.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Column, Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import solver
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Term
from lpformula.formula.terms import INTERCEPT


@dataclass(frozen=True)
class Impact:
    matrix: Array
    """(variable, shock), lower triangular."""
    influence: Array
    """(variable, shock, grid row)."""
    deviations: Array
    """The standard deviation of each shock."""


def estimate_impact(design: Design) -> Impact:
    """From a linear VAR with the formula's deterministic terms and effects, on the subset."""
    rows, weights, resid, df_resid = _var_residuals(design)
    covariance = (resid * weights) @ resid.T / df_resid
    scale = np.sqrt(np.diag(covariance))
    if not scale.all() or np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-12:
        raise EstimationError(
            "The variables in chol() are collinear given their lags, so they have no Cholesky "
            "factor. Remove one of them."
        )
    factor = np.linalg.cholesky(covariance)
    shocks = np.linalg.solve(factor, resid)
    # A change S in the covariance moves the factor by L tril(L^-1 S L^-T), with a halved diagonal.
    products = shocks[:, None] * shocks * weights / df_resid
    products -= products.sum(axis=-1, keepdims=True) * weights / weights.sum()
    share = np.tril(np.ones_like(factor), -1)
    deviations = np.diag(factor).copy()
    if design.spec.size == "sd":
        share += np.eye(len(factor)) / 2
    change = np.einsum("ik,kjn->ijn", factor, products * share[..., None])
    if design.spec.size != "sd":
        factor, change = factor / deviations, change / deviations[:, None]
    return Impact(factor, solver.on_grid(design, rows, change), deviations)


def is_deterministic(design: Design, term: Term) -> bool:
    """The intercept, trends, and functions of the time columns alone."""
    table, scope = design.table, design.coder.evaluator.scope
    constants = {name for name, value in scope.items() if name not in table and np.isscalar(value)}
    time = {*table.time_names, *constants}
    return not term.moves and all(syntax.variables(f.node) <= time for f in term.factors)


def note(design: Design) -> str:
    """Names the controls that are neither deterministic nor lags of the VAR's variables."""
    if design.spec.var_lags is None:
        return ""
    own = {shock.key for shock in design.spec.shocks}

    def is_own_lag(term: Term) -> bool:
        first, *others = term.factors
        return (
            not others
            and first.outer_lag > 0
            and syntax.key(syntax.arguments(first.node)[0]) in own
        )

    stochastic = (term for term in design.spec.controls if not is_deterministic(design, term))
    left_out = ", ".join([term.label for term in stochastic if not is_own_lag(term)][:8])
    return left_out and (
        f"The VAR that identifies the shocks of chol() leaves out {left_out}: it has only its own "
        "lags, the intercept, trends and functions of the time columns."
    )


def _var_residuals(design: Design) -> tuple[Array, Array, Array, int]:
    spec, calendar = design.spec, design.calendar
    series = np.array([design.coder.evaluator.number(shock) for shock in spec.shocks])
    order = min(spec.var_lags or 0, calendar.n_periods)
    complete = ~np.isnan(series).any(axis=0)
    usable = design.selected & complete
    for lag in range(1, order + 1):
        usable &= calendar.shift(complete, -lag, fill=False)
    deterministic = [
        column
        for term in spec.controls
        if is_deterministic(design, term)
        for column in design.coder.values(term, "control", 0)
    ]
    for column in deterministic:
        usable &= ~np.isnan(column)
    rows = np.flatnonzero(usable)
    needed = len(deterministic) + (order + 1) * len(series)
    if len(rows) <= needed:
        largest = (
            np.count_nonzero(complete & design.selected) - len(deterministic) - len(series) - 1
        ) // (len(series) + calendar.n_entities)
        raise EstimationError(
            f"The VAR of chol() has {len(rows)} rows, too few for {spec.var_lags} lags of "
            f"{len(series)} variables. Use lags={max(largest, 0)} at most."
        )
    lagged = [column for lag in range(1, order + 1) for column in calendar.shift(series, -lag)]
    values = np.array([*deterministic, *lagged]).reshape(-1, calendar.size)[:, rows].T
    problem = Problem(
        0, 0, rows, series[0, rows], values, (Column("", "control", INTERCEPT),) * values.shape[1],
        None if design.weights is None else design.weights[rows],
        tuple(effect.take(rows) for effect in design.effects),
    )  # fmt: skip
    resid, rank = solver.net_of(problem, series[:, rows])
    weights = problem.root_weights**2
    return rows, weights / weights.mean(), resid, len(rows) - rank


def orthogonalise(design: Design, block: Block, impact: Impact) -> Block:
    """The block with responses to the recursive shocks in place of its coefficients."""
    states = 1 if design.states is None else len(design.states.labels)
    outcomes, width = block.coef.shape
    shocks = len(impact.matrix) * states
    rotation = np.eye(width)
    rotation[:shocks, :shocks] = np.kron(impact.matrix.T, np.eye(states))
    by_variable = block.coef[:, :shocks].reshape(outcomes, -1, states)
    extra = np.zeros((outcomes, width, len(block.used)))
    of_impact = np.einsum("ovs,vjn->ojsn", by_variable, impact.influence)
    extra[:, :shocks] = of_impact.reshape(outcomes, shocks, -1)
    if block.extra is not None:
        extra += np.einsum("pq,oqn->opn", rotation, block.extra)
    return replace(
        block, coef=block.coef @ rotation.T, loading=rotation @ block.loading, net=None, extra=extra
    )
