"""Warnings of the Bayesian model."""

from lpformula.exceptions import LPWarning


class PriorConflictWarning(LPWarning):
    """The units of the data, or the sign of the instrument, contradict the prior."""


class ConvergenceWarning(LPWarning):
    """The chains disagree, or hold too few effective draws for steady intervals."""


class MovingAverageWarning(LPWarning):
    """The moving-average likelihood is inconsistent at horizons above zero."""
