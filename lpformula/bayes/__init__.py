"""The Bayesian local projection: its prior, its sampler and the checks on both."""

from lpformula.bayes.exceptions import (
    ConvergenceWarning,
    MovingAverageWarning,
    PriorConflictWarning,
)
from lpformula.bayes.prior import Prior

__all__ = ["ConvergenceWarning", "MovingAverageWarning", "Prior", "PriorConflictWarning"]
