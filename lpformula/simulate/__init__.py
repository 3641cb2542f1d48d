"""Processes whose responses are known, and Monte Carlo experiments on them."""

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
