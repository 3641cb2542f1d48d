"""Responses made from other responses: running sums, differences and nonlinear effects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.design import nonlinear
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import solver
from lpformula.exceptions import EstimationError
from lpformula.formula.spec import Expression
from lpformula.inference.linear_map import LinearMap
from lpformula.inference.responses import Responses


def cumulate(responses: Responses) -> Responses:
    horizons = responses.horizons
    if horizons[0] < 0 or (np.diff(horizons) != 1).any():
        raise EstimationError(
            "A running sum needs consecutive horizons from 0 or later, such as h=0:12. For "
            "pre-trends in levels, use ldiff() of the level as the outcome."
        )
    summing = np.tril(np.ones((len(horizons), len(horizons))))
    return responses.transform(repeat(summing))


def difference(responses: Responses, first: Array, second: Array) -> Responses:
    kept, taken = responses.take(first), responses.take(second)
    blocks, parts = responses.coefficients.block, []
    for path in kept.paths():
        columns = np.union1d(kept.map[path].support, taken.map[path].support)
        matrix = kept.map[path].dense(columns) - taken.map[path].dense(columns)
        # What the states share, such as a Cholesky impact at h=0, cancels exactly.
        for row, left, right in zip(matrix, kept.anchor[path], taken.anchor[path], strict=True):
            block = responses.coefficients.blocks[blocks[left]]
            if block.extra is not None and _cancels(responses, block, left, right):
                row[blocks[columns] == blocks[left]] = 0.0
        parts.append((columns, matrix))
    return replace(kept, values=kept.values - taken.values, map=LinearMap.stacked(parts))


def _cancels(responses: Responses, block: Any, left: int, right: int) -> bool:
    outcome = block.outcomes.index(responses.coefficients.outcome[left])
    if block.resid[outcome].any():
        return False
    one, other = (block.extra[outcome, responses.coefficients.column[i]] for i in (left, right))
    return bool(np.allclose(one, other, rtol=1e-9, atol=0))


def respond(
    design: Design, responses: Responses, doses: Mapping[Expression, float], at: Mapping[str, Any]
) -> Responses:
    """Each entry as the change in its regression's fit, averaged over the rows of its state."""
    coefficients, reported = responses.coefficients, design.reported
    moves = any(column.term.moves for column in reported)
    changes = cache(lambda shock, h: nonlinear.changes(design, shock, doses[shock], at, h))
    mapped = np.zeros((len(responses.values), len(reported)))
    for row, anchor, block in zip(mapped, responses.anchor, responses.blocks, strict=True):
        own = reported[coefficients.column[anchor]]
        weights = np.ones(block.nobs) if block.weights is None else block.weights[block.used]
        if design.states is not None and own.state is not None:
            weights = weights * design.states.weights[own.state, block.used]
        mean = {
            column: float(np.average(change[block.used], weights=weights))
            for column, change in changes(own.term.factors[0], block.horizon * moves).items()
            if column.state in (None, own.state)
        }
        for column in _not_estimable(design, block, coefficients.outcome[anchor], mean):
            raise EstimationError(
                f"The response needs {column.name}, which is collinear or undefined at "
                f"horizon {block.horizon} for these values. Change the term, size= or at=."
            )
        for column in (column for column in mean if column.name not in block.dropped):
            row[reported.index(column)] = mean[column]
    first = responses.anchor - coefficients.column[responses.anchor]
    return responses.with_map(LinearMap(first[:, None] + np.arange(len(reported)), mapped))


def _not_estimable(
    design: Design, block: Block, outcome: int, change: Mapping[Column, float]
) -> list[Column]:
    """A dropped column does no harm if it changes as the combination of others that it equals."""
    undefined = [column for column in change if np.isnan(change[column])]
    if undefined or not any(column.name in block.dropped for column in change):
        return undefined
    problem = design.problem(outcome, block.horizon, block.orders or None)
    problem = solver.absorb(problem.keep_rows(block.used[problem.rows]))
    lengths = np.linalg.norm(problem.values, axis=0)
    lengths[lengths == 0] = 1.0
    scaled, moves = (
        problem.values / lengths,
        [change.get(c, 0.0) for c in problem.columns] / lengths,
    )
    lost = [i for i in problem.regressors if problem.columns[i].name in block.dropped]
    kept = [i for i in problem.regressors if i not in lost]
    shares = np.linalg.lstsq(scaled[:, kept], scaled[:, lost], rcond=None)[0]
    misses = np.abs(moves[lost] - moves[kept] @ shares) > 1e-6 * np.abs(moves).max()
    return [problem.columns[i] for i, is_missed in zip(lost, misses, strict=True) if is_missed]
