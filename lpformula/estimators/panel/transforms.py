"""Panel estimators that are least squares on transformed rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.design.problem import Problem
from lpformula.estimators.least_squares.solver import prepare
from lpformula.estimators.method import Method
from lpformula.exceptions import EstimationError

_NEGLIGIBLE = 1e-10
_Transform = Callable[[Design, Problem], Problem]


def _linearmodels(kind: str, transform: _Transform | None, design: Design, problem: Problem) -> Any:
    """linearmodels' unfitted model of an untransformed problem, or None if it has none."""
    from linearmodels import panel

    transformed = problem if transform is None else transform(design, problem)
    if problem.is_iv or transformed.effects:
        return None
    columns = prepare(transformed, design).columns
    weights = None if transformed.weights is None else problem.weights
    index = _panel_index(design, problem.rows)
    values = problem.values[:, [problem.columns.index(column) for column in columns]]
    return getattr(panel, kind)(
        pd.Series(problem.y, index, name=design.spec.outcomes[problem.outcome].label),
        pd.DataFrame(values, index, [column.name for column in columns]),
        weights=None if weights is None else pd.Series(weights, index),
    )


def _differences_by_linearmodels(design: Design, problem: Problem) -> Any:
    # linearmodels would take a difference across a period that no entity has.
    if np.diff(np.unique(design.calendar.periods.codes[problem.rows])).max() > 1:
        return None
    return _linearmodels("FirstDifferenceOLS", _first_differences, design, problem)


def later_of_pairs(design: Design, problem: Problem) -> Array:
    """Places among the problem's rows whose predecessor is the same entity one period earlier."""
    entity = design.calendar.entities.codes[problem.rows]
    later = np.flatnonzero((np.diff(problem.rows) == 1) & (np.diff(entity) == 0)) + 1
    if not len(later):
        raise EstimationError(
            f"At h={problem.horizon} no entity has two usable periods in a row, so there is no "
            "first difference. Remove method=, or use shorter horizons."
        )
    return later


def _first_differences(design: Design, problem: Problem) -> Problem:
    later = later_of_pairs(design, problem)
    data = _stacked(problem)
    weights = problem.weights
    differences = replace(
        _with_data(problem, _cleaned(data[:, later] - data[:, later - 1], data)),
        rows=problem.rows[later],
        weights=None if weights is None else 1 / (1 / weights[later] + 1 / weights[later - 1]),
        effects=_differenced_effects(design, problem, later),
    )
    # The intercept differences to 0, and the intercepts of the states to a sum of 0.
    return differences.keep_columns(
        [i for i, column in enumerate(problem.columns) if column.state or not column.is_intercept]
    )


def _differenced_effects(design: Design, problem: Problem, later: Array) -> tuple[Groups, ...]:
    """Entity effects vanish; the change in an effect of each period is again such an effect."""
    periods = design.calendar.periods.take(problem.rows[later])
    every = np.ones(len(later), dtype=bool)
    kept = []
    for effect, term in zip(problem.effects, design.spec.effects, strict=True):
        if np.array_equal(effect.codes[later], effect.codes[later - 1]):
            continue
        now, before = effect.take(later), effect.take(later - 1)
        if not (now.within(periods, every) and now.within(before, every)):
            raise EstimationError(
                f"The first difference of fe({term.label}) is not an effect. Write it among the "
                "controls as dummies, with C()."
            )
        kept.append(now)
    return tuple(kept)


def _entity_means(design: Design, problem: Problem) -> Problem:
    entities = design.calendar.entities.take(problem.rows)
    data, weights = _stacked(problem), problem.root_weights**2
    return replace(
        _with_data(problem, _cleaned(_means(entities, data, weights), data)),
        rows=problem.rows[np.unique(entities.codes, return_index=True)[1]],
        weights=entities.sums(weights) if np.ptp(weights) else None,
    )


def _quasi_demeaned(design: Design, problem: Problem) -> Problem:
    """Swamy and Arora's variance components, from the within and between regressions."""
    entities = design.calendar.entities.take(problem.rows)
    data, weights = _stacked(problem), problem.root_weights**2
    weights /= weights.mean()
    means = _means(entities, data, weights)
    within = _cleaned(data - means[:, entities.codes], data) * np.sqrt(weights)
    idiosyncratic = _residual_variance(problem, within, entities.count, "rows within entities")
    between = _residual_variance(problem, _cleaned(means, data), 0, "entities")
    if idiosyncratic <= _NEGLIGIBLE**2 * np.mean(problem.y**2):
        return problem
    lengths = np.bincount(entities.codes)
    of_effects = max(0.0, between - idiosyncratic * np.mean(1 / lengths))
    theta = 1 - np.sqrt(idiosyncratic / (lengths * of_effects + idiosyncratic))
    return _with_data(problem, data - (theta * means)[:, entities.codes])


def _residual_variance(problem: Problem, data: Array, absorbed: int, units: str) -> float:
    y, values = data[0], data[1:].T
    norms = np.linalg.norm(values, axis=0)
    values = values / np.where(norms > 0, norms, 1)
    x = fitted = values[:, problem.regressors]
    if problem.is_iv:
        z = values[:, problem.exogenous]
        fitted = z @ np.linalg.lstsq(z, x, rcond=_NEGLIGIBLE)[0]
    coef, _, rank, _ = np.linalg.lstsq(fitted, y, rcond=_NEGLIGIBLE)
    df = len(y) - absorbed - rank
    if df <= 0:
        raise EstimationError(
            f"At h={problem.horizon} there are too few {units} ({len(y) - absorbed}) to estimate "
            "the variance of random effects. Use fewer controls, or fe() without method=."
        )
    return float(np.sum((y - x @ coef) ** 2) / df)


def _stacked(problem: Problem) -> Array:
    return np.vstack([problem.y, problem.values.T])


def _with_data(problem: Problem, data: Array) -> Problem:
    return replace(problem, y=data[0], values=data[1:].T)


def _means(entities: Groups, data: Array, weights: Array) -> Array:
    return entities.sums(data * weights) / entities.sums(weights)


def _cleaned(transformed: Array, original: Array) -> Array:
    """With exact zeros for a variable of which only rounding error is left."""
    is_left = np.abs(transformed).max(axis=1) > 1e-13 * np.abs(original).max(axis=1)
    return transformed * is_left[:, None]


def _panel_index(design: Design, rows: Array) -> pd.MultiIndex:
    """The user's labels, with periods numbered where linearmodels would not take them."""
    index = design.calendar.index(rows)
    dates = index.get_level_values(1)
    if not (pd.api.types.is_numeric_dtype(dates) or isinstance(dates, pd.DatetimeIndex)):
        dates = pd.Index(design.calendar.periods.codes[rows], name=dates.name)
    return pd.MultiIndex.from_arrays([index.get_level_values(0), dates])


FOR_PANELS = {
    "series": "is for panels. Pass entity= and time= to lp().",
    "chol": "would contradict chol(), which identifies its shocks by a least-squares VAR. Leave "
    "out method=, and use | fe(...) for entity effects.",
}
_NO_EFFECTS = dict.fromkeys(
    ("effects", "crossed_effects"),
    "has no fixed effects. Remove fe() from the formula, or remove method= to absorb them. Period "
    "dummies can enter as a control, such as C(year).",
)
_ANY_TERMS = (
    "several_entities pooled_entities no_mean instruments no_instruments states weights "
    "chosen_lags moving nonlinear static unclear_outcome pre_trends biased_pre_trends missing"
)
_ONE_REGRESSION = frozenset({"backends", "regression"})
_INCONSISTENT = (
    "is inconsistent here: the error dated t-1 contains the shock dated t at every h > 0, and is "
    'correlated with a lagged outcome. Use fe(), or method="difference-gmm".'
)
SELECTED_PAIRS = (
    "compares rows t and t-1, and is biased by {}, since the error of t-1 then decides whether row "
    "t is used. Choose the rows by dates or entities, or use fe() without method=."
)

METHODS = (
    Method(
        name="pooled",
        needs=Needs(
            f"{_ANY_TERMS} chol dynamic later_horizons selected",
            refuses={"series": FOR_PANELS["series"], **_NO_EFFECTS},
        ),
        offers=_ONE_REGRESSION | {"first_stage", "anderson_rubin"},
        native=partial(_linearmodels, "PooledOLS", None),
    ),
    Method(
        name="random",
        needs=Needs(
            f"{_ANY_TERMS} later_horizons selected",
            notes={
                "dynamic": "needs effects that are unrelated to the regressors, and a lagged "
                'outcome contains them. Use fe() with method="leave-out", or '
                'method="difference-gmm".'
            },
            refuses=FOR_PANELS | _NO_EFFECTS,
        ),
        offers=_ONE_REGRESSION,
        transform=_quasi_demeaned,
        native=partial(_linearmodels, "RandomEffects", _quasi_demeaned),
    ),
    Method(
        name="between",
        needs=Needs(
            f"{_ANY_TERMS} dynamic later_horizons selected", refuses=FOR_PANELS | _NO_EFFECTS
        ),
        offers=_ONE_REGRESSION,
        covariances=(
            ("cluster", "nonrobust", "HC0", "HC1", "HC2", "HC3"),
            "it has one row for each entity and no dates",
        ),
        note="The between estimator compares entity means. It measures a long-run association "
        "across entities, not the response to a shock at one date.",
        transform=_entity_means,
        native=partial(_linearmodels, "BetweenOLS", _entity_means),
        whole_entities=True,
        row_unit="entity means",
    ),
    Method(
        name="first-difference",
        needs=Needs(
            f"{_ANY_TERMS} effects crossed_effects",
            warns={
                "dynamic": _INCONSISTENT,
                "later_horizons": _INCONSISTENT,
                "selected": SELECTED_PAIRS,
            },
            refuses=FOR_PANELS,
        ),
        offers=_ONE_REGRESSION,
        transform=_first_differences,
        native=_differences_by_linearmodels,
    ),
)
