"""Responses made from other responses: running sums, differences and nonlinear effects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.design import nonlinear
from lpformula.design.design import Design
from lpformula.exceptions import EstimationError
from lpformula.formula.spec import Expression
from lpformula.inference.responses import Responses


def cumulate(responses: Responses) -> Responses:
    horizons = responses.horizons
    if horizons[0] < 0 or (np.diff(horizons) != 1).any():
        raise EstimationError(
            "A running sum needs consecutive horizons from 0 or later, such as h=0:12. For "
            "pre-trends in levels, use ldiff() of the level as the outcome."
        )
    summing = np.tril(np.ones((len(horizons), len(horizons))))
    return responses.transform(np.kron(np.eye(responses.n_paths), summing))


def difference(responses: Responses, first: Array, second: Array) -> Responses:
    kept, taken = responses.take(first), responses.take(second)
    mapped = kept.map - taken.map
    # What the states share, such as a Cholesky impact at h=0, cancels exactly.
    for row, left, right in zip(mapped, kept.anchor, taken.anchor, strict=True):
        block = responses.coefficients.blocks[responses.coefficients.block[left]]
        if block.extra is not None and _cancels(responses, block, left, right):
            row[responses.coefficients.block == responses.coefficients.block[left]] = 0.0
    return replace(kept, values=kept.values - taken.values, map=mapped)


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
    changes = {shock: nonlinear.changes(design, shock, dose, at) for shock, dose in doses.items()}
    mapped = np.zeros_like(responses.map)
    for row, anchor, block in zip(mapped, responses.anchor, responses.blocks, strict=True):
        own = reported[coefficients.column[anchor]]
        weights = np.ones(block.nobs) if block.weights is None else block.weights[block.used]
        if design.states is not None and own.state is not None:
            weights = weights * design.states.weights[own.state, block.used]
        for column, change in changes[own.term.factors[0]].items():
            if column.state not in (None, own.state):
                continue
            position = anchor - coefficients.column[anchor] + reported.index(column)
            if column.name in block.dropped or np.isnan(change[block.used]).any():
                raise EstimationError(
                    f"The response needs {column.name}, which is collinear or undefined at "
                    f"horizon {block.horizon} for these values. Change the term, size= or at=."
                )
            row[position] = np.average(change[block.used], weights=weights)
    return replace(responses, values=mapped @ coefficients.values, map=mapped)
