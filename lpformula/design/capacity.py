"""Whether the sample bears the horizons, lags, states and instruments, and if not, what would."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from lpformula.arrays import Array
from lpformula.design import values
from lpformula.design.design import Design
from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.design.problem import Column
from lpformula.exceptions import DataError, EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Spec

_FEWEST_ROWS = 3
_MANY_CELLS = 20_000_000
_NEGLIGIBLE_WEIGHT = 1e-8


def nearest_horizon(horizons: Sequence[int], periods: int) -> int:
    """The first horizon from 0 on, else the last; within the span of the data."""
    nearest = horizons[min(bisect_left(horizons, 0), len(horizons) - 1)]
    return max(-periods, min(nearest, periods))


def check_instruments(spec: Spec, columns: Sequence[Column]) -> None:
    shocks, instruments = (
        sum(column.role == role and not column.state for column in columns)
        for role in ("shock", "instrument")
    )
    if spec.instruments and instruments < shocks:
        raise EstimationError(
            f"Too few instruments: {instruments} for {shocks} shocks. Add instruments, list an "
            "exogenous shock in iv() as its own, or move it to the controls."
        )


def check_lags_early(
    spec: Spec, evaluator: Evaluator, columns: Sequence[Column], selected: Array
) -> None:
    """Refuse hopeless lags and sizes before a large matrix is allocated for them."""
    cells = len(columns) * len(selected)
    if cells < _MANY_CELLS:
        return
    spans, last = evaluator.calendar.spans, max(spec.horizons[-1], 0)
    longest = max(part.lag for part in spec.expressions())
    lost = longest + (last if last < spans.max() else 0)
    absorbed = evaluator.calendar.n_entities if spec.effects else 0
    if longest and np.maximum(spans - lost, 0).sum() <= len(columns):
        raise _too_few_rows(spec, evaluator, columns, selected, 0, absorbed)
    values.check_width("The formula", len(columns), len(selected))


def check_sample(design: Design, needs_rank: bool, bias_horizon: int | None = None) -> None:
    """Check the two ends of the horizons; a Bayesian fit does not need more rows than columns."""
    horizons, periods = design.horizons, design.calendar.n_periods
    nearest = nearest_horizon(horizons, periods)
    ends = {max(horizons[0], -periods), min(bias_horizon or horizons[-1], periods)}
    for outcome in range(len(design.spec.outcomes)):
        for horizon in sorted(ends, key=abs, reverse=True):
            used = _rows(design, outcome, horizon)
            needed = _rows_needed(design, used) if needs_rank else _FEWEST_ROWS
            if np.count_nonzero(used) < needed:
                raise unusable_horizon(design, outcome, horizon, bias_horizon)
            if needs_rank:
                check_states(design, used, horizon)
        if design.sample == "common" and needs_rank:
            y, moving = design.outcome(outcome, nearest), design.moving(nearest)
            shared = np.count_nonzero(design.usable(outcome, nearest, y, moving))
            if shared < _rows_needed(design, _rows(design, outcome, nearest)):
                raise DataError(
                    f'With sample="common" the horizons share only {shared} rows. Use fewer '
                    'horizons, or sample="horizon".'
                )


def _rows(design: Design, outcome: int, horizon: int) -> Array:
    used = design.base_at(horizon) & ~np.isnan(design.outcome(outcome, horizon))
    for known in (*design.lag_rows.values(), *(~np.isnan(design.moving(horizon)))):
        used &= known
    return used


def _rows_needed(design: Design, used: Array) -> int:
    absorbed = max((effect.present(used) for effect in design.effects), default=0)
    return max(_width(design.columns) + absorbed + 1, _FEWEST_ROWS)


def _width(columns: Sequence[Column]) -> int:
    roles = [column.role for column in columns]
    return roles.count("control") + max(roles.count("shock"), roles.count("instrument"))


def unusable_horizon(
    design: Design, outcome: int, horizon: int, bias_horizon: int | None = None
) -> DataError:
    def fails(h: int) -> bool:
        used = _rows(design, outcome, h)
        return bool(np.count_nonzero(used) < _rows_needed(design, used))

    horizon = max(-design.calendar.n_periods, min(horizon, design.calendar.n_periods))
    if fails(0):
        absorbed = max((effect.present(design.selected) for effect in design.effects), default=0)
        evaluator = design.coder.evaluator
        return _too_few_rows(
            design.spec, evaluator, design.columns, design.selected, outcome, absorbed
        )
    sign = 1 if horizon > 0 else -1
    reach = bisect_left(range(abs(horizon)), True, key=lambda h: fails(sign * h)) - 1
    asked = bias_horizon or design.horizons[-1 if horizon > 0 else 0]
    asked = asked if abs(horizon) >= design.calendar.n_periods else horizon
    return DataError(
        f"The sample cannot bear horizon {asked}: {design.spec.outcomes[outcome].label} has "
        f"{np.count_nonzero(_rows(design, outcome, horizon))} usable rows there for "
        f"{_width(design.columns)} regressors{' and the effects' * bool(design.effects)}. The "
        f"{'largest' if sign > 0 else 'earliest'} horizon it can bear is {sign * reach}. Shorten "
        f"{'bias_horizon' if bias_horizon else 'h'}=, or use fewer lags."
    )


def _too_few_rows(
    spec: Spec,
    evaluator: Evaluator,
    columns: Sequence[Column],
    selected: Array,
    outcome: int,
    absorbed: int,
) -> DataError:
    """Too few rows even at horizon 0: blame an empty variable, the lags or the sample."""
    calendar = evaluator.calendar
    known: dict[int, Array] = {0: selected.copy()}
    terms = {column.term for column in columns}
    factors = {spec.outcomes[outcome], *(f for term in terms for f in term.factors), spec.state}
    observed: dict[str, Array] = {}
    for factor in filter(None, factors):
        lag = factor.outer_lag
        node = syntax.arguments(factor.node)[0] if lag else factor.node
        if syntax.key(node) not in observed:
            data = values.uncoded(evaluator.remembered(node, 0))
            observed[syntax.key(node)] = ~values.missing_rows([data], calendar.size)
        present = observed[syntax.key(node)]
        if not present.any():
            return DataError(
                f"{syntax.key(node)} has no values at all. Check the column, and that no lag or "
                f"lead in it is longer than the sample of {calendar.n_periods} periods."
            )
        if lag == 1 and not (present & calendar.shift(present, -1, fill=False)).any():
            return DataError(
                f"{syntax.key(node)} never has values in two periods in a row, so its lag is "
                f"always missing. If it is observed less often than the calendar "
                f"({calendar.frequency}), keep only its dates."
            )
        known[lag] = known.get(lag, True) & calendar.shift(present, -lag, fill=False)

    def lag_of(column: Column) -> int:
        return max((factor.outer_lag for factor in column.term.factors), default=0)

    def bearable(rows: Array, longest: int, lost: int) -> bool:
        width = _width([column for column in columns if lag_of(column) <= longest])
        return bool(np.count_nonzero(rows) - lost > width + absorbed)

    last = spec.horizons[-1]
    used, at_impact, at_last = selected.copy(), -1, -1
    for lag in range(min(max(known), calendar.n_periods) + 1):
        used &= known.get(lag, True)
        trial = used & calendar.shift(known[0], -lag, fill=False)
        if not bearable(trial, lag, 0):
            break
        at_impact = lag
        at_last = lag if bearable(trial, lag, max(last, 0) * calendar.n_entities) else at_last
    if at_impact < 0 or max(known) == 0:
        return DataError(
            f"Only {np.count_nonzero(known[0])} rows are complete, too few for the "
            f"{_width(columns)} regressors{' and the effects' * bool(absorbed)}. Check the missing "
            "values, subset= and the dates, or use fewer controls."
        )
    largest = (
        f"{at_last} with horizons up to {last}" if at_last >= 0 else f"{at_impact}, at horizon 0"
    )
    return DataError(
        f"The sample of {calendar.n_periods} periods cannot bear so many lags: too few rows are "
        f"left for the regressors. The largest lag it can bear is {largest}."
    )


def check_states(design: Design, used: Array, horizon: int) -> None:
    if design.states is None:
        return
    for state, label in enumerate(design.states.labels):
        rows = np.count_nonzero(used & (design.states.weights[state] > _NEGLIGIBLE_WEIGHT))
        width = _width([column for column in design.columns if column.state == state])
        if design.states.is_smooth and (total := design.states.weights[state][used].sum()) < 1:
            raise EstimationError(
                f"The state {label!r} has too few rows: its weights add up to {total:.2g} at "
                f"horizon {horizon}. Centre the variable inside logistic(), as with zscore()."
            )
        if rows <= width:
            raise EstimationError(
                f"The state {label!r} has too few rows: {rows} at horizon {horizon}, for {width} "
                "regressors of its own. Move the threshold, merge states, use fewer lags or "
                "horizons, or put controls in common()."
            )
