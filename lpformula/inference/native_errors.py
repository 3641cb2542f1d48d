"""The fit's covariance for every coefficient of one regression, as its native result needs it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import solver
from lpformula.estimators.native.covariance import NativeCovariance
from lpformula.exceptions import NegativeVarianceWarning
from lpformula.inference.covariance.autocorrelation import Kernel
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.sandwich import Clustered
from lpformula.inference.responses import Responses


def native_covariance(
    design: Design, covariance: Covariance, entry: Responses, block: Block, problem: Problem
) -> NativeCovariance:
    """``block`` solves ``problem``, which is the regression behind the one response ``entry``."""
    with warnings.catch_warnings(action="ignore", category=NegativeVarianceWarning):
        matrix = covariance.matrix(_all_coefficients(design, block, problem))
    details: dict[str, Any] = {}
    if isinstance(covariance, Kernel) and covariance.by_period and not covariance.prewhite:
        details = {"kernel": covariance.kernel, "lags": int(covariance.bandwidths(entry)[0])}
    df, use_t = covariance.degrees_of_freedom(block), covariance.use_t
    return NativeCovariance(
        covariance.name, matrix, df, use_t, covariance.use_correction, **details
    )


def dependent_groups(covariance: Covariance, rows: Array) -> Array | None:
    """(row, dimension): the clusters that come nearest to the covariance, if any do."""
    calendar = covariance.calendar
    if isinstance(covariance, Clustered):
        return np.column_stack([groups.take(rows).codes for groups in covariance.groups])
    if calendar.is_panel and (covariance.allows_common_errors or isinstance(covariance, Kernel)):
        groups = calendar.periods if covariance.allows_common_errors else calendar.entities
        found = groups.take(rows)
        return found.codes[:, None] if found.count > 1 else None
    return None


def _all_coefficients(design: Design, block: Block, problem: Problem) -> Responses:
    """The fit keeps the influence of the shocks alone, so the regression is solved again."""
    solution = solver.solve(solver.prepare(problem, design), "batched")
    whole = replace(
        block,
        outcomes=(problem.outcome,),
        coef=solution.coef[None],
        loading=solver.on_grid(design, problem.rows, solution.loading),
        resid=block.resid[[block.outcomes.index(problem.outcome)]],
        net=None,
        extra=None,
    )
    return Responses.of_block(whole)
