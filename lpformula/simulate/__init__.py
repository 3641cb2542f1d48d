"""Processes with known responses, and experiments that measure bands against them.

It sits on top: it may import any layer, and none imports it.
"""

from lpformula.simulate.experiment import monte_carlo
from lpformula.simulate.papers import (
    autoregression,
    bivariate_var,
    feedback_system,
    noisy_instrument,
)
from lpformula.simulate.process import VAR
from lpformula.simulate.results import MonteCarloResults

__all__ = [
    "VAR",
    "MonteCarloResults",
    "autoregression",
    "bivariate_var",
    "feedback_system",
    "monte_carlo",
    "noisy_instrument",
]
