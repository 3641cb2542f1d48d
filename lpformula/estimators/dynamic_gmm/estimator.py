"""Arellano-Bond and Blundell-Bond GMM, for panels with many entities and few periods."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.dynamic_gmm.instruments import (
    InstrumentRules,
    Instruments,
    data_variables,
)
from lpformula.estimators.dynamic_gmm.solution import Solution, Step, orthonormal_basis
from lpformula.estimators.least_squares import solver
from lpformula.estimators.method import Job, Method
from lpformula.estimators.native.models import without_redundant
from lpformula.estimators.panel.transforms import FOR_PANELS, SELECTED_PAIRS, later_of_pairs
from lpformula.exceptions import EstimationError, LPError, ManyInstrumentsWarning, warn

_NOTE = (
    "Instruments: lags of the outcome from t-2 back. Other regressors count as strictly exogenous "
    "at h=0, unless named in predetermined= or endogenous=, and are instrumented by their values "
    "at t-1 at h > 0. See diagnostics for the Hansen and serial-correlation tests."
)
_MOST_DUMMIES = 1000
_FEWER = "Pass collapse=True, or a smaller gmm_lags= such as 3."


def gmm_block(
    design: Design,
    problem: Problem,
    system: bool,
    *,
    steps: int = 1,
    gmm_lags: int | tuple[int, int] | None = None,
    collapse: bool = False,
    predetermined: str | Iterable[str] = (),
    endogenous: str | Iterable[str] = (),
    exogenous_levels: bool = False,
) -> Block:
    """One outcome at one horizon. Its influence is meant to be summed by entity."""
    if not options.is_whole(steps) or steps not in (1, 2):
        raise LPError(f"steps must be 1 or 2, not {steps!r}.")
    rules = InstrumentRules(
        system,
        *_lag_range(gmm_lags, design.calendar.n_periods),
        options.flag("collapse", collapse),
        _named_variables(design, "predetermined", predetermined),
        _named_variables(design, "endogenous", endogenous),
        options.flag("exogenous_levels", exogenous_levels),
    )
    _check(problem, rules)
    estimable = _estimable(design, problem, rules.system)
    solution = _solve(design, estimable, rules)
    step = _final_step(solution, steps, problem.horizon)
    return replace(
        _to_block(design, estimable, solution, step),
        dropped=solver.dropped_names(_with_entity_effects(design, problem), estimable),
        statistics=_statistics(design, estimable, solution, step),
    )


def _lag_range(gmm_lags: Any, periods: int) -> tuple[int, int]:
    if gmm_lags is None:
        return 0, periods
    if not isinstance(gmm_lags, tuple | list):
        return 0, options.whole("gmm_lags", gmm_lags, 2)
    if len(gmm_lags) != 2:
        raise LPError(f"gmm_lags is the last lag, or (first, last), not {gmm_lags!r}.")
    first = options.whole("The first of gmm_lags", gmm_lags[0], 2)
    return first, options.whole("The last of gmm_lags", gmm_lags[1], first)


def _named_variables(design: Design, option: str, names: Any) -> frozenset[str]:
    factors = [factor for column in design.columns for factor in column.term.factors]
    known = sorted(data_variables(design, *factors))
    names = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    for name in names:
        if name not in known:
            raise LPError(
                f"{option}= names columns of the data that are on the right of the formula, not "
                f"{name!r}.{options.suggestion(name, known)} Choose from {options.listing(known)}."
            )
    return frozenset(names)


def _check(problem: Problem, rules: InstrumentRules) -> None:
    if rules.exogenous_levels and not rules.system:
        raise LPError('exogenous_levels= goes with method="system-gmm". Remove it.')
    for column in (problem.columns[i] for i in problem.exogenous):
        if column.term.moves:
            raise EstimationError(
                f"{column.name} moves with the horizon, so its lags are no valid instruments for "
                "dynamic GMM. Remove it or, if it is the shock, instrument it with iv()."
            )


def _estimable(design: Design, problem: Problem, system: bool) -> Problem:
    """The problem in levels, on the rows that enter a moment and without redundant columns."""
    later = later_of_pairs(design, problem)
    if not system:
        problem = problem.keep_rows(np.union1d(later, later - 1))
    kept = without_redundant(_with_entity_effects(design, problem), design)
    return replace(kept, effects=problem.effects)


def _with_entity_effects(design: Design, problem: Problem) -> Problem:
    entities = design.calendar.entities.take(problem.rows)
    return replace(problem, effects=(entities, *problem.effects))


def _solve(design: Design, problem: Problem, rules: InstrumentRules) -> Solution:
    entities = design.calendar.entities.take(problem.rows)
    later = later_of_pairs(design, problem)
    root = problem.root_weights
    if not np.allclose(root, (entities.sums(root) / np.bincount(entities.codes))[entities.codes]):
        raise EstimationError("Dynamic GMM needs weights that are constant within each entity.")
    dummies = _dummies(design, problem, later, rules.system)
    data = np.vstack([problem.y, problem.values[:, problem.regressors].T, dummies.T])
    if not rules.system:
        # The moments do not change, and the residuals lose the entity effects.
        entities.subtract(data, entities.sums(data) / np.bincount(entities.codes))
    data *= root
    instruments = Instruments(design, problem, later, rules).matrix(dummies)
    z, _ = orthonormal_basis(instruments * root[:, None])
    x = data[1:].T
    if orthonormal_basis(z.T @ x)[0].shape[1] < x.shape[1]:
        raise EstimationError(
            f"At h={problem.horizon} the {z.shape[1]} instruments do not identify the "
            f"{x.shape[1]} coefficients. Use a larger gmm_lags=, fewer lags or shorter horizons."
        )
    return Solution(data[0], x, z, entities)


def _dummies(design: Design, problem: Problem, later: Array, system: bool) -> Array:
    """Independent dummies of the effects that vary within entities; in levels also a constant."""
    columns = [np.ones((len(problem.rows), 1))]
    for effect, term in zip(problem.effects, design.spec.effects, strict=True):
        if np.array_equal(effect.codes[later], effect.codes[later - 1]):
            continue
        if effect.count > _MOST_DUMMIES:
            raise EstimationError(
                f"Dynamic GMM estimates fe({term.label}) with dummies, and {effect.count:,} are "
                f"too many. Use an effect with at most {_MOST_DUMMIES:,} levels."
            )
        columns.append(np.eye(effect.count)[effect.codes])
    dummies = np.hstack(columns)
    _, independent = orthonormal_basis(dummies if system else dummies[later] - dummies[later - 1])
    return dummies[:, independent]


def _fits_exactly(solution: Solution) -> bool:
    first, scales = solution.first, np.linalg.norm(solution.x, axis=0)
    return solver.snap_exact_fit(solution.y, first.resid.copy(), first.coef.copy(), scales)


def _final_step(solution: Solution, steps: int, horizon: int) -> Step:
    if _fits_exactly(solution):
        return solution.first
    moments, entities = solution.z.shape[1], solution.entities.count
    if steps == 1:
        if moments >= entities:
            warn(
                f"There are at least as many instruments as entities ({entities}), which draws "
                f"GMM towards the bias of least squares and leaves no Hansen test. {_FEWER}",
                ManyInstrumentsWarning,
            )
        return solution.first
    if solution.second is None:
        raise EstimationError(
            f"At h={horizon} the weight matrix of the second step is singular: {moments} "
            f"instruments for {entities} entities, or a period that few entities have. {_FEWER} "
            "Or use steps=1."
        )
    return solution.second


def _to_block(design: Design, problem: Problem, solution: Solution, step: Step) -> Block:
    """The two-step influence, like Windmeijer's variance, is built on first-step residuals."""
    root, first = problem.root_weights, solution.first
    width = len(problem.regressors)
    coef, resid = step.coef.copy(), first.resid.copy()
    solver.snap_exact_fit(solution.y, resid, coef, np.linalg.norm(solution.x, axis=0))
    bread = first.gain[:width] @ first.gain.T
    net = bread @ solution.x.T / np.diag(bread)[:, None] / root

    def block_for(gain: Array) -> Block:
        loading = gain[:width] @ solution.z.T * root
        on_rows = solver.Solution(coef[:width], loading, resid / root, net)
        return solver.to_block(design, problem, problem, on_rows)

    extra = None if step is first else block_for(solution.indirect_gain(step)).influence()
    return replace(block_for(step.gain), extra=extra, n_regressors=len(coef))


def _statistics(design: Design, problem: Problem, solution: Solution, step: Step) -> dict[str, Any]:
    """The differenced error is a moving average of order h + 1: only higher orders refute it."""
    from scipy.special import chdtrc, ndtr

    later = later_of_pairs(design, problem)
    moments, coefficients = solution.z.shape[1], solution.x.shape[1]
    exact = _fits_exactly(solution)
    hansen = np.nan if exact else solution.hansen()
    statistics = {
        "differences": len(later),
        "instruments": moments,
        "hansen": hansen,
        "hansen_df": moments - coefficients,
        "hansen_pvalue": float(chdtrc(moments - coefficients, hansen)),
    }
    ends = np.full(design.calendar.size, -1)
    ends[problem.rows[later]] = later
    for name, order in (("ar1", 1), ("ar_h2", problem.horizon + 2)):
        before = design.calendar.shift(ends, -order, fill=-1)[problem.rows[later]]
        now, before = later[before >= 0], before[before >= 0]
        statistic = np.nan if exact else solution.serial_correlation(step, now, before)
        statistics |= {name: statistic, f"{name}_pvalue": float(2 * ndtr(-abs(statistic)))}
    return statistics


def _estimate(system: bool, job: Job) -> list[Block]:
    return job.each(partial(gmm_block, job.design, system=system, **job.options))


METHODS = tuple(
    Method(
        name=name,
        needs=Needs(
            "several_entities effects pooled_entities crossed_effects no_mean instruments "
            "no_instruments states weights chosen_lags moving nonlinear dynamic static "
            "unclear_outcome later_horizons biased_pre_trends missing",
            warns={"selected": SELECTED_PAIRS},
            refuses={
                **FOR_PANELS,
                "pre_trends": "has no valid instruments at {}: lags of the outcome are related to "
                "the error of a past outcome. Test pre-trends with fe() alone.",
            },
        ),
        estimate=partial(_estimate, system),
        options=options.keywords_of(gmm_block),
        covariances=(("cluster",), "its moments are sums over each entity"),
        note=_NOTE,
        whole_entities=True,
        large_sample=True,
        removes_entity_bias=True,
    )
    for name, system in (("difference-gmm", False), ("system-gmm", True))
)
