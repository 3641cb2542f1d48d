"""Lag orders by an information criterion, with every candidate on the same rows."""

from collections.abc import Callable
from itertools import product
from math import prod

import numpy as np

from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.estimators.least_squares import solver
from lpformula.exceptions import EstimationError

_MOST_CANDIDATES = 2_000
_EXACT_FIT = 1e-20


def choose_orders(
    design: Design, outcome: int, horizon: int, transform: Callable[[Problem], Problem] | None
) -> tuple[int, ...]:
    """The best of orders 1..maxlag. Under IV the criterion judges the reduced form."""
    choices = design.spec.lag_choices
    if not choices:
        return ()
    if len({choice.criterion for choice in choices}) > 1:
        raise EstimationError("Lag orders are chosen jointly, so use one criterion for all.")
    if prod(choice.maxlag for choice in choices) > _MOST_CANDIDATES:
        raise EstimationError(
            f"There are more than {_MOST_CANDIDATES:,} combinations of lag orders. List the "
            "variables in one lags() so that they share an order, or lower maxlag."
        )
    longest = design.problem(outcome, horizon)
    longest = longest if transform is None else transform(longest)
    # All candidates are regressions within this triangle, whatever the number of rows.
    root = longest.root_weights[:, None]
    lengths = np.linalg.norm(np.column_stack([longest.values, longest.y]) * root, axis=0)
    within = solver.absorb(longest)
    scaled = np.column_stack([within.values, within.y]) * root / np.where(lengths > 0, lengths, 1)
    triangle = solver.qr_triangle(scaled)

    def score(orders: tuple[int, ...]) -> float:
        allowed = [i for i in longest.exogenous if longest.columns[i].enters_with(orders)]
        kept = solver.independent_columns(triangle, allowed)
        basis = np.linalg.qr(triangle[:, kept])[0]
        resid = triangle[:, -1] - basis @ (basis.T @ triangle[:, -1])
        ssr = max(resid @ resid, _EXACT_FIT)
        return _criterion(choices[0].criterion, ssr, len(longest.rows), len(kept) + within.absorbed)

    return min(product(*(range(1, choice.maxlag + 1) for choice in choices)), key=score)


def _criterion(name: str, ssr: float, rows: int, regressors: int) -> float:
    fit = rows * np.log(ssr / rows)
    if name == "bic":
        return fit + regressors * np.log(rows)
    if name == "aic":
        return fit + 2 * regressors
    # Hurvich and Tsai count the error variance among the parameters.
    spare = rows - regressors - 2
    return fit + 2 * (regressors + 1) * rows / spare if spare > 0 else np.inf
