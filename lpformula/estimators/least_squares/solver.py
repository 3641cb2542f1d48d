"""One regression by OLS, WLS or 2SLS, with each row's influence."""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.design import capacity
from lpformula.design.design import Design
from lpformula.design.problem import Column, Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import backends
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.estimators.least_squares.precision import rounding_errors
from lpformula.estimators.least_squares.unidentified import unidentified_shock
from lpformula.exceptions import EstimationError

COLLINEAR = 1e-10
"""A column is redundant if this share of its length, or less, is left net of earlier ones."""
_CLEAR_OF_ROUNDING = 1e-3
_EXACT_FIT = 1e-9
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Solution:
    """Over the regressors and rows of a prepared problem."""

    coef: Array
    loading: Array
    """(regressor, row), weights included."""
    resid: Array
    net: Array | None
    """(regressor, row); None without instruments."""


def absorb(problem: Problem) -> Problem:
    if not problem.effects:
        return problem
    absorber = Absorber(problem.effects, problem.root_weights**2)
    within = absorber.residuals(np.vstack([problem.values.T, problem.y]))
    absorbed = problem.absorbed + absorber.rank
    return replace(problem, y=within[-1], values=within[:-1].T, effects=(), absorbed=absorbed)


def prepare(problem: Problem, design: Design) -> Problem:
    """Absorb the effects and drop redundant columns. A shock is never dropped: that is an error."""
    if len(problem.rows) == 0:
        raise capacity.unusable_horizon(design, problem.outcome, problem.horizon)
    root = problem.root_weights[:, None]
    lengths = np.linalg.norm(problem.values * root, axis=0)
    within = absorb(problem)
    lengths = np.where(lengths > 0, lengths, 1)
    triangle = qr_triangle(within.values * root / lengths)
    noise = np.zeros(len(lengths))
    if np.abs(triangle.diagonal()).min() < _CLEAR_OF_ROUNDING:
        sample = problem.columns, problem.values.T, problem.rows, problem.weights
        noise = rounding_errors(design, *sample) / lengths
    regressors = independent_columns(triangle, problem.regressors, noise)
    instruments = []
    if problem.is_iv:
        exogenous = independent_columns(triangle, problem.exogenous, noise)
        instruments = [i for i in problem.where("instrument") if i in exogenous]
    shocks = problem.where("shock")
    width = len(regressors) + max(len(instruments) - len(shocks), 0)
    if design.states is not None:
        used = np.zeros(design.calendar.size, dtype=bool)
        used[problem.rows] = True
        if len(problem.rows) > design.calendar.n_entities:  # not a regression on entity means
            capacity.check_states(design, used, problem.horizon)
    if len(problem.rows) <= width + within.absorbed:
        raise EstimationError(
            f"At horizon {problem.horizon} there are {len(problem.rows)} rows for {width} "
            f"regressors and {within.absorbed} effects. Shorten h=, or use fewer controls."
        )
    for i in shocks:
        if i not in regressors:
            raise unidentified_shock(
                design, problem, triangle, regressors, i, max(COLLINEAR, noise[i])
            )
    if problem.is_iv and len(instruments) < len(shocks):
        lost = [
            problem.columns[i].name for i in problem.where("instrument") if i not in instruments
        ]
        raise EstimationError(
            f"Too few instruments at horizon {problem.horizon}: {', '.join(lost)} is constant or "
            "collinear with the controls, effects or other instruments. Add an instrument, or "
            "remove it from the controls."
        )
    kept = regressors + instruments
    return within if len(kept) == len(problem.columns) else within.keep_columns(kept)


def qr_triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(
    scaled: Array, candidates: list[int], noise: Array | None = None
) -> list[int]:
    """The candidates that are not combinations of earlier ones. Columns have length 1 at most.

    ``noise`` is the length of each column's rounding error.
    """
    kept = [i for i in candidates if np.abs(scaled[:, i]).max() > COLLINEAR / len(scaled)]
    while kept:
        triangle = qr_triangle(scaled[:, kept])
        is_small = np.abs(triangle.diagonal()) <= COLLINEAR
        if noise is not None and noise.any():
            # A column of the inverse combines the columns so far into a remainder of length 1.
            sound = int(np.append(is_small, True).argmax())
            errors = np.linalg.inv(triangle[:sound, :sound]) * noise[kept[:sound], None]
            is_small[:sound] = np.linalg.norm(errors, axis=0) >= 1
        if not is_small.any():
            return kept[: len(is_small)]
        del kept[is_small.argmax()]
    return kept


def net_of(problem: Problem, series: Array) -> tuple[Array, int]:
    """``series`` (m, row) net of all the problem's columns and effects, and the rank of those."""
    root, width = problem.root_weights, len(problem.columns)
    stacked = np.vstack([problem.values.T, series])
    lengths = np.linalg.norm(stacked[:width] * root, axis=1)
    absorbed = problem.absorbed
    if problem.effects:
        absorber = Absorber(problem.effects, root**2)
        stacked, absorbed = absorber.residuals(stacked), absorbed + absorber.rank
    scaled = (stacked[:width] * root).T / np.where(lengths > 0, lengths, 1)
    kept = independent_columns(scaled, list(range(width)))
    basis, weighted = np.linalg.qr(scaled[:, kept])[0], stacked[width:] * root
    return (weighted - weighted @ basis @ basis.T) / root, len(kept) + absorbed


def solve(problem: Problem, backend: str) -> Solution:
    """``problem`` is prepared. The backend gives the estimates, and QR their influence."""
    root = problem.root_weights[:, None]
    regressors = problem.values[:, problem.regressors]
    lengths = np.linalg.norm(regressors * root, axis=0)
    basis, triangle = np.linalg.qr(_first_stage_fit(problem) / lengths)
    if np.abs(np.diag(triangle)).min() <= COLLINEAR:
        raise EstimationError(
            f"The instruments are uncorrelated with a shock at horizon {problem.horizon}, given "
            "the controls. Each shock needs a relevant instrument of its own."
        )
    inverse = np.linalg.inv(triangle) / lengths[:, None]
    loading = inverse @ (basis * root).T
    if backend == "batched":
        coef = inverse @ (basis.T @ (problem.y * root[:, 0]))
    else:
        coef = backends.estimate(problem, backend)
    resid = problem.y - regressors @ coef
    # The residuals of a very close fit are rounding errors of the solver unless refined.
    if resid @ resid < 1e-10 * (problem.y @ problem.y):
        coef = coef + loading @ resid
        resid = problem.y - regressors @ coef
        snap_exact_fit(problem.y, resid, coef, np.linalg.norm(regressors, axis=0))
    net = None
    if problem.is_iv:
        bread = inverse @ inverse.T
        net = (bread / np.diag(bread)[:, None]) @ regressors.T
    return Solution(coef, loading, resid, net)


def _first_stage_fit(problem: Problem) -> Array:
    """The regressors times the root weights, with the shocks replaced by their fitted values."""
    root = problem.root_weights[:, None]
    fitted = problem.values[:, problem.regressors] * root
    if problem.is_iv:
        basis = np.linalg.qr(problem.values[:, problem.exogenous] * root)[0]
        shocks = problem.where("shock")
        fitted[:, shocks] = basis @ (basis.T @ fitted[:, shocks])
    return fitted


def snap_exact_fit(y: Array, resid: Array, coef: Array, scales: Array) -> bool:
    """Clear the rounding errors of a fit that is exact by construction, in place.

    ``scales`` are the lengths of the regressors that ``coef`` multiplies.
    """
    tolerance = _EXACT_FIT * np.linalg.norm(y - y.mean()) + _ROUNDING * np.linalg.norm(y)
    if np.linalg.norm(resid) > tolerance:
        return False
    resid[:] = 0.0
    whole = np.round(coef) + 0.0
    is_zero = np.abs(coef) * scales <= 1e-7 * np.linalg.norm(y)
    is_whole = (whole != 0) & (np.abs(coef - whole) <= 1e-7)
    coef[:] = np.where(is_zero, 0.0, np.where(is_whole, whole, coef))
    return True


def leverage(problem: Problem, design: Design) -> Array:
    """The diagonal of the hat matrix on the grid, effects included; under IV, of the fits."""
    basis = np.linalg.qr(_first_stage_fit(prepare(problem, design)))[0]
    values = np.einsum("nk,nk->n", basis, basis)
    if problem.effects:
        values += Absorber(problem.effects, problem.root_weights**2).leverage()
    return on_grid(design, problem.rows, values)


def on_grid(design: Design, rows: Array, values: Array) -> Array:
    placed = np.zeros((*values.shape[:-1], design.calendar.size), dtype=values.dtype)
    placed[..., rows] = values
    return placed


def dropped_names(before: Problem, after: Problem) -> tuple[str, ...]:
    """Redundant columns to tell the user about; an intercept gives way to effects silently."""
    if len(before.columns) == len(after.columns):
        return ()
    kept = {(column.name, column.role) for column in after.columns}
    lost = (column for column in before.columns if (column.name, column.role) not in kept)
    return tuple(column.name for column in lost if not (column.is_intercept and before.effects))


def to_block(design: Design, problem: Problem, prepared: Problem, solution: Solution) -> Block:
    """A reported control that was dropped has coefficient 0 and no influence."""
    places = {(column.name, column.role): i for i, column in enumerate(prepared.columns)}
    reported: list[Column] = design.reported
    found = np.array([places.get((column.name, column.role), -1) for column in reported])

    def pick(values: Array) -> Array:
        picked = values[found]
        picked[found < 0] = 0.0
        return picked

    rows = prepared.rows
    return Block(
        horizon=problem.horizon,
        outcomes=(problem.outcome,),
        used=on_grid(design, rows, np.ones(len(rows), dtype=bool)),
        coef=pick(solution.coef)[None],
        loading=on_grid(design, rows, pick(solution.loading)),
        resid=on_grid(design, rows, solution.resid[None]),
        n_regressors=len(prepared.regressors),
        absorbed=prepared.absorbed,
        weights=None if prepared.weights is None else on_grid(design, rows, prepared.weights),
        net=None if solution.net is None else on_grid(design, rows, pick(solution.net)),
        dropped=dropped_names(problem, prepared),
    )
