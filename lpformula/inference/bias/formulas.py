"""Herbst and Johannsen's corrections for the small-sample bias of least squares.

Both say that the estimates have mean (I - M) theta, because removing a mean (and the controls) lets
the shocks of other dates into each regression. The correction is the inverse of I - M.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.design import spells
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.partialled import Partialled, net_of, span
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec

_LARGEST_BIAS = 0.9
"""As a share of the response. Beyond it the inverse multiplies noise more than tenfold."""
_NEAR_ONE_SPELL = 0.1


def matrix_correction(design: Design, blocks: Sequence[Block], fixed: Array, outcome: int) -> Array:
    """The matrix that takes one outcome's estimates to corrected ones.

    ``blocks`` has any negative horizons, then all of 0..H. Negative horizons feed no other, since
    their true response is zero.
    """
    horizons = np.array([block.horizon for block in blocks])
    ahead, reach = horizons >= 0, horizons[-1] - min(horizons[0], 0)
    row = (
        _summed_bias
        if _sums_increments(design.spec, design.spec.outcomes[outcome])
        else _level_bias
    )
    bias = np.zeros((len(blocks), len(blocks)))
    for i, block in enumerate(blocks):
        periods = _periods(design, block)
        if periods <= 1:
            raise _too_long("matrix", horizons[-1], periods)
        by_distance = _pair_shares(design, block, reach)
        if by_distance is None:
            by_distance = np.maximum(1 - np.arange(reach + 1) / periods, 0) / (periods - 1)
        bias[i, ahead] = row(block.horizon, horizons[ahead], by_distance)
    return _inverse("matrix", design, blocks, bias, fixed)


def recursive_correction(
    design: Design, blocks: Sequence[Block], fixed: Array, outcome: int
) -> Array:
    first = sum(block.horizon < 0 for block in blocks)
    bias = np.zeros((len(blocks), len(blocks)))
    bias[first:, first:] = _recursive_bias(design, blocks[first:], outcome)
    return np.tril(_inverse("recursive", design, blocks, bias, fixed))


def _inverse(
    name: str, design: Design, blocks: Sequence[Block], bias: Array, fixed: Array
) -> Array:
    bias[fixed] = 0
    if np.abs(np.linalg.eigvals(bias)).max() > _LARGEST_BIAS:
        raise _too_long(name, blocks[-1].horizon, _periods(design, blocks[-1]))
    correction = np.linalg.inv(np.eye(len(blocks)) - bias)
    correction[fixed] = np.eye(len(blocks))[fixed]
    return correction


def _pair_shares(design: Design, block: Block, reach: int) -> Array | None:
    """By distance j: how much of the shock of t+j enters row t when its group's mean is removed.

    It is the sum over groups of their pairs of rows j apart over their rows, divided by the rows
    less the groups. None if that is near what one unbroken spell for each entity gives, which the
    authors' formulas assume.
    """
    calendar, used = design.calendar, block.used
    groups, lengths = spells.mean_groups(design, used)[0], calendar.entities.sums(used)
    starts = np.count_nonzero(used & ~calendar.shift(used, -1, fill=False))
    if block.weights is None and starts == groups.present(used) == np.count_nonzero(lengths):
        return None
    weights = 1.0 * used if block.weights is None else block.weights
    shares = weights / np.maximum(groups.sums(weights), 1e-300)[groups.codes]
    pairs = np.zeros(reach + 1)
    for j in range(1, min(reach, calendar.n_periods) + 1):
        is_together = calendar.shift(groups.codes, j, fill=-1) == groups.codes
        pairs[j] = (shares * is_together) @ calendar.shift(weights, j, fill=0)
    pairs /= weights @ (1 - shares)
    sizes, counts = np.unique(lengths[lengths > 0], return_counts=True)
    unbroken = (
        np.maximum(1 - np.arange(reach + 1)[:, None] / sizes, 0) @ counts / (counts @ (sizes - 1))
    )
    return (
        None
        if np.abs(pairs - unbroken)[1:].sum() <= _NEAR_ONE_SPELL * unbroken[1:].sum()
        else pairs
    )


def _too_long(method: str, last: int, periods: float) -> EstimationError:
    return EstimationError(
        f'bias_correction="{method}" breaks down with horizons up to {last} on {periods:.0f} '
        "periods: the implied bias is nearly as large as the response. Shorten h= or bias_horizon=."
    )


def _periods(design: Design, block: Block) -> float:
    return block.nobs / design.calendar.entities.present(block.used)


def _level_bias(horizon: int, sources: Array, by_distance: Array) -> Array:
    distance = np.abs(horizon - sources)
    return (distance > 0) * by_distance[distance]


def _summed_bias(horizon: int, sources: Array, by_distance: Array) -> Array:
    """The bias of a sum of one-period outcomes is the sum of their biases."""
    dates, sign = (range(horizon + 1), 1) if horizon >= 0 else (range(horizon + 1, 0), -1)
    on_increments = sum((_level_bias(date, sources, by_distance) for date in dates), 0.0 * sources)
    return -sign * np.diff(on_increments, append=0)


def _sums_increments(spec: Spec, outcome: Expression) -> bool:
    """True for cum() and ldiff(), unless the controls turn a long difference into a level."""
    form, root, weights = syntax.outcome_filter(outcome.node)
    if form != "ldiff":
        return outcome.moves
    filters = [
        syntax.linear_filter(t.factors[0].node) for t in spec.controls if len(t.factors) == 1
    ]
    own = [found for node, found in filters if syntax.key(node) == syntax.key(root)]
    base = {lag + 1: weight for lag, weight in weights.items()}
    lags = sorted(set(base).union(*own))
    table = np.array([[found.get(lag, 0.0) for found in (base, *own)] for lag in lags])
    return span(table).shape[1] > span(table[:, 1:]).shape[1]


def _recursive_bias(design: Design, blocks: Sequence[Block], outcome: int) -> Array:
    """The authors divide by N - h. That is a horizon's rows only if each horizon loses one."""
    impact, last = blocks[0], blocks[-1].horizon
    periods = np.array([_periods(design, block) for block in blocks])
    shares = [_pair_shares(design, block, last) for block in blocks]
    if periods.min() <= 1 or (shares[0] is None and periods[0] - last <= 1):
        raise _too_long("recursive", last, periods[0])
    factors = np.append(0, 1 + _control_traces(design, impact, outcome, last))
    bias = np.zeros((last + 1, last + 1))
    for h, (block, pairs) in enumerate(zip(blocks, shares, strict=True)):
        weights = 1 / periods[h] if pairs is None else pairs * _for_ends(design, block, last)
        bias[h, : h + 1] = (factors * weights)[h::-1]
    return bias


def _for_ends(design: Design, block: Block, last: int) -> Array:
    """Turns an unbroken group's (1 - j/n) / (n - 1) into the 1/n of the recursion."""
    groups = spells.mean_groups(design, block.used)[0].take(np.flatnonzero(block.used))
    dates = pd.Series(design.calendar.periods.codes[block.used]).groupby(groups.codes)
    length = (dates.max() - dates.min() + 1).mean()
    return (1 - groups.count / block.nobs) / np.maximum(1 - np.arange(last + 1) / length, 0.5)


def _control_traces(design: Design, impact: Block, outcome: int, last: int) -> Array:
    """tr(inv(S0) Sj) for j = 1..last.

    In a panel a control matters as far as the shock that moves it is in other rows' errors: the
    trace shrinks by 1/N if each entity has its own shock, and is that of the period means if all
    share one.
    """
    calendar = design.calendar
    regression = Partialled.of_block(design, impact, outcome)
    constant = span(regression.problem.root_weights[:, None])
    controls = regression.on_grid(span(net_of(constant, regression.controls), 1.0))
    if not len(controls):
        return np.zeros(last)
    shared = _shared_part(design, impact)
    by_period = calendar.periods.sums(controls)
    n_entities = calendar.entities.present(impact.used)
    traces = np.zeros(last)
    for j in range(1, last + 1):
        own = np.vdot(controls, calendar.shift(controls, j, fill=0))
        across = np.vdot(by_period[:, j:], by_period[:, :-j])
        pairs = np.count_nonzero(impact.used & calendar.shift(impact.used, j, fill=False))
        if pairs > n_entities:
            to_covariances = (impact.nobs - n_entities) / (pairs - n_entities)
            traces[j - 1] = ((1 - shared) * own + shared * across) * to_covariances / n_entities
    return traces


def _shared_part(design: Design, block: Block) -> float:
    """The correlation between two entities' shocks in one period, net of the controls."""
    periods = design.calendar.periods
    squares = periods.sums(block.loading**2)
    most = squares @ np.maximum(periods.sums(block.used) - 1, 0)
    if not most.all():
        return 0.0
    products = np.sum(periods.sums(block.loading) ** 2 - squares, axis=1)
    return float(np.clip(np.mean(products / most), 0, 1))
