"""Why a regression cannot identify a shock, and what to do about it."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.exceptions import EstimationError


def unidentified_shock(
    design: Design, problem: Problem, triangle: Array, kept: list[int], shock: int, tolerance: float
) -> EstimationError:
    """``triangle`` has the scaled columns, in which a length up to ``tolerance`` is nothing."""
    name, values = problem.columns[shock].name, problem.values[:, shock]
    where = f"on the rows of horizon {problem.horizon}"
    if np.ptp(values) <= tolerance * np.abs(values).max():
        return EstimationError(
            f"The shock {name} is constant {where}. Check the column, subset= and the horizons."
        )
    if problem.effects and np.linalg.norm(triangle[:, shock]) <= tolerance:
        on_grid, used = np.zeros(design.calendar.size), np.zeros(design.calendar.size, dtype=bool)
        on_grid[problem.rows], used[problem.rows] = values, True
        if design.calendar.is_common(on_grid, used):
            return EstimationError(
                f"The shock {name} is the same for all entities in each period, so the time "
                "effects absorb it. Remove the time effects, or interact the shock with an "
                "exposure that differs between entities: lp(I(shock * exposure), h=...), with "
                "errors clustered by entity and period."
            )
        return EstimationError(
            f"The shock {name} is absorbed by the fixed effects {where}: it does not vary within "
            "them. Remove an effect from fe(), or use a shock that varies within its groups."
        )
    earlier = [i for i in kept if i < shock]
    shares = np.linalg.lstsq(triangle[:, earlier], triangle[:, shock], rcond=None)[0]
    culprits = [
        problem.columns[i].name
        for i, s in zip(earlier, shares, strict=True)
        if abs(s) > max(1e-6, 1e3 * tolerance)
    ]
    return EstimationError(
        f"The shock {name} is collinear with the other regressors ({', '.join(culprits[:6])}) "
        f"{where}, so its response is not identified. Remove one of them; a shock that is also a "
        "control must be lagged there."
    )
