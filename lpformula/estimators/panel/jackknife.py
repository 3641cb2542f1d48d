"""The split-panel jackknife, which removes the order 1/T bias that entity effects cause."""

from dataclasses import replace

import numpy as np

from lpformula.arrays import Array
from lpformula.design import spells
from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.solver import Solution, prepare, solve, to_block
from lpformula.exceptions import EstimationError, InconsistentEstimatorWarning, LPError, warn

_UNEVEN = 0.3


def jackknife_block(design: Design, problem: Problem, backend: str) -> Block:
    """Twice the estimate, less the mean of the estimates on two halves of each entity's rows.

    The estimate is linear in the outcome, and its loading is the same combination of the three
    loadings. The residuals are those of the full sample at the corrected coefficients.
    """
    prepared = prepare(problem, design)
    full = solve(prepared, backend)
    if not full.resid.any():
        return to_block(design, problem, prepared, full)
    estimable = problem.keep_columns([problem.columns.index(c) for c in prepared.columns])
    coef, loading = 2 * full.coef, 2 * full.loading
    is_early = _in_first_half(design, problem.rows)
    if (
        problem.weights is not None
        and abs(np.average(is_early, weights=problem.weights) - is_early.mean()) > _UNEVEN
    ):
        warn(
            "The jackknife takes the bias in each half of the periods to be twice that in the "
            "whole, but one half has most of the weight. Use steadier weights.",
            InconsistentEstimatorWarning,
        )
    for name, rows in (("first", is_early), ("second", ~is_early)):
        places, half = _fit_half(design, estimable.keep_rows(rows), backend, name)
        coef[places] -= half.coef / 2
        coef[np.setdiff1d(prepared.regressors, places)] = np.nan
        loading[np.ix_(np.array(places), rows)] -= half.loading / 2
    resid = _residuals(prepared, coef)
    corrected = replace(full, coef=coef, loading=loading, resid=resid, net=_net(prepared, full))
    return to_block(design, problem, prepared, corrected)


def _in_first_half(design: Design, rows: Array) -> Array:
    """Whether a row is at or before the median of the rows that share its mean."""
    used = np.zeros(design.calendar.size, dtype=bool)
    used[rows] = True
    group = spells.mean_groups(design, used)[0].codes[rows]
    order, lengths = np.argsort(group, kind="stable"), np.bincount(group)
    place = np.empty(len(rows), dtype=np.intp)
    place[order] = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[group[order]]
    return 2 * place < lengths[group]


def _fit_half(design: Design, half: Problem, backend: str, name: str) -> tuple[list[int], Solution]:
    """The places of the regressors that the half identifies, and its solution."""
    try:
        prepared = prepare(half, design)
        for column in half.columns:
            if column.reported and column not in prepared.columns:
                raise EstimationError(f"{column.name} is collinear with the other regressors.")
        solution = solve(prepared, backend)
    except LPError as error:
        raise EstimationError(
            f"The jackknife cannot estimate the {name} half of the entities' periods on its own. "
            f"{error} Or remove bias_correction=."
        ) from None
    return [half.columns.index(prepared.columns[i]) for i in prepared.regressors], solution


def _residuals(prepared: Problem, coef: Array) -> Array:
    """``coef`` is NaN for a control that a half lacks, such as the dummy of one episode.

    The other controls then differ in meaning between the halves, so all of them are refitted.
    """
    regressors = prepared.values[:, prepared.regressors]
    if not np.isnan(coef).any():
        return prepared.y - regressors @ coef
    reported = np.array([prepared.columns[i].reported for i in prepared.regressors])
    left = prepared.y - regressors[:, reported] @ coef[reported]
    root = prepared.root_weights
    basis = np.linalg.qr(regressors[:, ~reported] * root[:, None])[0]
    return left - basis @ (basis.T @ (left * root)) / root


def _net(prepared: Problem, full: Solution) -> Array:
    if full.net is not None:
        return full.net
    unweighted = full.loading / prepared.root_weights**2
    return unweighted / np.sum(unweighted * full.loading, axis=1, keepdims=True)
