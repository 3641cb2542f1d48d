"""The Bayesian local projection: its prior, its sampler and the checks on both.

It imports ``design`` and the least-squares helpers of ``estimators``, and knows no labels.
"""

from lpformula.bayes.exceptions import (
    ConvergenceWarning,
    MovingAverageWarning,
    PriorConflictWarning,
)
from lpformula.bayes.prior import Prior

__all__ = ["ConvergenceWarning", "MovingAverageWarning", "Prior", "PriorConflictWarning"]
