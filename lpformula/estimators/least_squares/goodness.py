"""How well one regression fits."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import solver
from lpformula.estimators.least_squares.regressions import Transform


def goodness_of_fit(raw: Problem, transform: Transform | None, block: Block) -> dict[str, float]:
    """R² and the classical F against a constant, the absorbed effects, or else nothing."""
    problem = raw if transform is None else transform(raw)
    within = solver.absorb(problem)
    root = within.root_weights
    y = within.y * root
    constant = None if problem.effects else _constant(raw, problem)
    if constant is not None:
        y = y - constant * (constant @ y) / (constant @ constant)
    resid = block.resid[block.outcomes.index(problem.outcome), problem.rows] * root
    total, unexplained = y @ y, resid @ resid
    slopes = block.n_regressors - (constant is not None)
    share = unexplained / total if total > 0 else np.nan
    is_testable = not problem.is_iv and share > 0 and slopes > 0
    return {
        "slopes": slopes,
        "rsquared": 1 - share,
        "rsquared_adj": 1 - share * (block.df_resid + slopes) / block.df_resid,
        "fvalue": (1 - share) / share * block.df_resid / slopes if is_testable else np.nan,
    }


def _constant(raw: Problem, problem: Problem) -> Array | None:
    """The model's constant on the weighted rows of ``problem``, if it has one.

    Quasi-demeaning makes it vary between entities. Differencing removes it, but turns a trend
    into one.
    """
    root = problem.root_weights
    is_transformed = problem is not raw and problem.columns == raw.columns
    if is_transformed and (shares := _shares_of_one(raw)) is not None:
        constant = problem.values[:, problem.regressors] @ shares
        if np.abs(constant).max() > 1e-7:
            return constant * root
    return None if _shares_of_one(problem) is None else root


def _shares_of_one(problem: Problem) -> Array | None:
    """The combination of the regressors that is 1 on every row, if there is one."""
    root = problem.root_weights
    regressors = problem.values[:, problem.regressors] * root[:, None]
    lengths = np.linalg.norm(regressors, axis=0)
    lengths[lengths == 0] = 1
    shares = np.linalg.lstsq(regressors / lengths, root, rcond=1e-10)[0] / lengths
    return shares if np.abs(root - regressors @ shares).max() < 1e-7 * root.max() else None
