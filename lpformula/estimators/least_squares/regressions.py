"""One regression for each outcome and horizon."""

from collections.abc import Callable, Sequence
from functools import partial

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import solver
from lpformula.estimators.least_squares.lag_selection import choose_orders
from lpformula.parallel import track

Transform = Callable[[Problem], Problem]
Estimator = Callable[[Problem], Block]


def pose(
    design: Design,
    outcome: int,
    horizon: int,
    transform: Transform | None = None,
    orders: Sequence[int] = (),
) -> Problem:
    problem = design.problem(outcome, horizon, orders or None)
    return problem if transform is None else transform(problem)


def leverage(
    design: Design,
    outcome: int,
    horizon: int,
    transform: Transform | None = None,
    orders: Sequence[int] = (),
) -> Array:
    return solver.leverage(pose(design, outcome, horizon, transform, orders), design)


def estimate_one(
    design: Design,
    outcome: int,
    horizon: int,
    backend: str,
    transform: Transform | None = None,
    estimator: Estimator | None = None,
) -> Block:
    """``transform`` changes the rows first, as panel methods do; ``estimator`` replaces 2SLS."""
    orders = choose_orders(design, outcome, horizon, transform)
    problem = pose(design, outcome, horizon, transform, orders)
    if estimator is None:
        prepared = solver.prepare(problem, design)
        solution = solver.solve(prepared, backend)
        block = solver.to_block(design, problem, prepared, solution)
    else:
        block = estimator(problem)
    block.orders = orders
    block.find_leverage = partial(leverage, design, outcome, horizon, transform, orders)
    return block


def estimate_each(
    design: Design,
    horizons: Sequence[int],
    backend: str,
    transform: Transform | None = None,
    estimator: Estimator | None = None,
    progress: bool | None = None,
) -> list[Block]:
    return [
        estimate_one(design, outcome, horizon, backend, transform, estimator)
        for horizon in track(horizons, len(horizons), "horizons", progress)
        for outcome in range(len(design.spec.outcomes))
    ]
