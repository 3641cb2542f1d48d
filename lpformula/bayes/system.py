"""The model for one outcome at one horizon, as arrays.

    first stage     x(t)   = pi z(t)      + g'w(t)     + e(t)
    second stage    y(t+h) = beta pi z(t) + gamma'w(t) + u(t)

u is a filter C applied to eta(t) = rho e(t) + v(t), where v is independent of e. White errors have
u = eta. Moving-average errors have u(t) = eta(t+h) + phi_1 eta(t+h-1) + ... + phi_h eta(t).
With one stage there is no x, pi is 1 and rho is 0.
"""

from dataclasses import dataclass, field

import numpy as np

from lpformula.arrays import Array


@dataclass(frozen=True)
class Stage:
    """One equation: its data, with dates last, and the prior of its nuisance parameters."""

    dates: Array
    target: Array
    instrument: Array
    controls: Array
    control_mean: Array
    control_sd: Array
    error_scale: float
    """This equation's entry in the scale matrix of the inverse-Wishart prior."""

    @property
    def columns(self) -> Array:
        return np.vstack([self.controls, self.instrument, self.target])


@dataclass(frozen=True)
class System:
    """Both equations. Every date of the second is a date of the first."""

    first: Stage | None
    second: Stage
    response_mean: float
    response_sd: float
    bounds: tuple[float, float]
    wishart_df: float
    ma_mean: Array = field(default_factory=lambda: np.empty(0))
    """The prior mean of phi; empty for white errors."""
    ma_sd: Array = field(default_factory=lambda: np.empty(0))


@dataclass(slots=True)
class State:
    """Where a chain stands."""

    beta: float
    pi: float
    rho: float
    g: Array
    gamma: Array
    first_variance: float
    """The variance of e."""
    variance: float
    """The variance of v."""
    phi: Array
    unseen: Array
    """e on the dates that a moving average reaches but the first stage lacks."""


@dataclass(frozen=True)
class Draws:
    """Kept draws, on the last axis; several chains are stacked on an axis in front."""

    beta: Array
    pi: Array
    phi: Array
    acceptance: Array
    """The share of moves of phi that were accepted; NaN without them."""
