"""The standard deviation of a shock, for ``size="sd"``."""

import numpy as np

from lpformula.design.design import Design
from lpformula.estimators.least_squares import solver


def shock_deviation(design: Design, shock: int, horizon: int) -> float:
    """The standard error of the regression of the shock on the controls and effects.

    It uses all rows where the regressors are known, whatever the outcome, and pools the states, so
    that all paths of a shock share one dose. Terms that contain a shock are left out.
    """
    moving = design.moving(horizon)
    known = np.logical_and.reduce(
        [design.base_at(horizon), *design.lag_rows.values(), *~np.isnan(moving)]
    )
    values = design.coder.evaluator.number(design.spec.shocks[shock], horizon)
    problem = design.problem_on(known, 0, horizon, values, moving)
    controls = [i for i in problem.where("control") if not problem.columns[i].reported]
    resid, rank = solver.net_of(problem.keep_columns(controls), problem.y[None])
    weights = problem.root_weights**2
    return float(np.sqrt(resid[0] ** 2 @ weights / weights.mean() / (len(weights) - rank)))
