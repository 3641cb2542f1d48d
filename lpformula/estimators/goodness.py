"""How well one regression fits."""

import numpy as np

from lpformula.design.problem import Problem
from lpformula.estimators import least_squares
from lpformula.estimators.block import Block


def goodness_of_fit(problem: Problem, block: Block) -> dict[str, float]:
    """R² and the classical F against a constant, the absorbed effects, or else nothing."""
    within = least_squares.absorb(problem)
    root = within.root_weights
    y = within.y * root
    regressors = within.values[:, within.regressors] * root[:, None]
    lengths = np.linalg.norm(regressors, axis=0)
    regressors = regressors / np.where(lengths > 0, lengths, 1)
    left_over = root - regressors @ np.linalg.lstsq(regressors, root, rcond=1e-10)[0]
    has_constant = not problem.effects and bool(np.abs(left_over).max() < 1e-7 * root.max())
    if has_constant:
        y = y - root * (root @ y) / (root @ root)
    resid = block.resid[block.outcomes.index(problem.outcome), problem.rows] * root
    total, unexplained = y @ y, resid @ resid
    slopes = block.n_regressors - has_constant
    share = unexplained / total if total > 0 else np.nan
    is_testable = not problem.is_iv and share > 0 and slopes > 0
    return {
        "slopes": slopes,
        "rsquared": 1 - share,
        "rsquared_adj": 1 - share * (block.df_resid + slopes) / block.df_resid,
        "fvalue": (1 - share) / share * block.df_resid / slopes if is_testable else np.nan,
    }
