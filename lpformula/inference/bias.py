"""Herbst and Johannsen's corrections for the small-sample bias of least squares.

Both say that the estimates have mean (I - M) theta, because removing a mean (and the controls) lets
the shocks of other dates into each regression. The correction is the inverse of I - M.
"""

from collections.abc import Sequence

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.estimators.partialled import Partialled, net_of, span
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec

_LARGEST_BIAS = 0.9
"""As a share of the response. Beyond it the inverse multiplies noise more than tenfold."""


def check(design: Design, method: str) -> tuple[str, ...]:
    """Refuse a model that the correction does not cover; return notes for the summary."""
    reason = _obstacle(design)
    if reason:
        raise EstimationError(f'bias_correction="{method}" {reason}')
    spec = design.spec
    is_dynamic = [spec.controls_for_lagged(outcome) for outcome in spec.outcomes]
    if method == "matrix" and any(is_dynamic):
        return (
            'bias_correction="matrix" is derived without controls. With lags of the outcome it '
            'overcorrects short horizons: bias_correction="recursive" allows for them.',
        )
    static_levels = (not (d or o.moves) for d, o in zip(is_dynamic, spec.outcomes, strict=True))
    if method == "recursive" and any(static_levels):
        return (
            'bias_correction="recursive" is derived for controls that hold the past of the '
            'outcome. Add its lags, or use bias_correction="matrix".',
        )
    return ()


def _obstacle(design: Design) -> str | None:
    if design.states is not None:
        return "is not derived for state(): remove the state or the correction."
    if design.moving_columns:
        name = design.columns[design.moving_columns[0]].name
        return (
            f"needs the same regressors at every horizon, but {name} moves with h. For a "
            "multiplier, correct the two responses in a model of their own."
        )
    if any(column.role != "shock" for column in design.reported):
        return "is derived for a model that is linear in the shock: remove its other terms."
    if design.calendar.n_entities > 1 and not design.has_entity_effects:
        return "removes the bias that entity effects cause: add them with fe(), or do without it."
    if not design.effects and not any(column.is_intercept for column in design.columns):
        return "removes the bias that estimating a mean causes, but the formula has no intercept."
    for outcome in design.spec.outcomes:
        operators = {syntax.operator(part) for part in syntax.walk(outcome.node)}
        if outcome.moves and not operators & {"ldiff", "cum"}:
            return f"cannot tell how {outcome.label} moves with h: write it with ldiff() or cum()."
    return None


def correction_matrix(
    design: Design, method: str, blocks: Sequence[Block], fixed: Array, outcome: int | None = None
) -> Array:
    """The matrix that takes one outcome's estimates to corrected ones.

    ``blocks`` has any negative horizons, then all of 0..H. Negative horizons feed no other, since
    their true response is zero. ``outcome`` is needed only if the blocks hold several.
    """
    if outcome is None:
        (outcome,) = blocks[0].outcomes
    horizons = np.array([block.horizon for block in blocks])
    ahead = horizons >= 0
    bias = np.zeros((len(blocks), len(blocks)))
    if not ahead.any():
        return np.eye(len(blocks))
    if method == "recursive":
        bias[np.ix_(ahead, ahead)] = _recursive_bias(design, blocks[int(ahead.argmax()) :], outcome)
    else:
        summed = _sums_increments(design.spec, design.spec.outcomes[outcome])
        row = _summed_bias if summed else _level_bias
        bias[:, ahead] = [row(b.horizon, horizons[ahead], _periods(design, b)) for b in blocks]
    bias[fixed] = 0
    if np.abs(np.linalg.eigvals(bias)).max() > _LARGEST_BIAS:
        raise _too_long(method, horizons[-1], _periods(design, blocks[-1]))
    correction = np.linalg.inv(np.eye(len(blocks)) - bias)
    correction[fixed] = np.eye(len(blocks))[fixed]
    return np.tril(correction) if method == "recursive" else correction


def _too_long(method: str, last: int, periods: float) -> EstimationError:
    return EstimationError(
        f'bias_correction="{method}" breaks down with horizons up to {last} on {periods:.0f} '
        "periods: the implied bias is nearly as large as the response. Shorten h= or bias_horizon=."
    )


def _periods(design: Design, block: Block) -> float:
    return block.nobs / design.calendar.entities.present(block.used)


def _level_bias(horizon: int, sources: Array, periods: float) -> Array:
    distance = np.abs(horizon - sources)
    if periods <= 1:
        raise _too_long("matrix", sources[-1], periods)
    return (distance > 0) * np.maximum(1 - distance / periods, 0) / (periods - 1)


def _summed_bias(horizon: int, sources: Array, periods: float) -> Array:
    """The bias of a sum of one-period outcomes is the sum of their biases."""
    dates, sign = (range(horizon + 1), 1) if horizon >= 0 else (range(horizon + 1, 0), -1)
    on_increments = sum((_level_bias(date, sources, periods) for date in dates), 0.0 * sources)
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
    if min(periods[0] - last, periods.min()) <= 1:
        raise _too_long("recursive", last, periods[0])
    by_distance = np.append(0, 1 + _control_traces(design, impact, outcome, last))
    horizons = np.arange(last + 1)
    distance = np.maximum(horizons[:, None] - horizons, 0)
    return by_distance[distance] / periods[:, None]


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
