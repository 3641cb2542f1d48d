"""Least-squares figures that the posterior is checked against."""

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes.system import Stage, System

_SPARE_ROWS = 3
_NEGLIGIBLE = 1e-8


def has_spare_rows(controls: Array) -> bool:
    return controls.shape[1] >= len(controls) + _SPARE_ROWS


def net_of(controls: Array, values: Array) -> Array:
    """Least-squares residuals; dates come last in both."""
    unit = controls / np.linalg.norm(controls, axis=1, keepdims=True).clip(min=1e-300)
    return values - np.linalg.lstsq(unit.T, values.T, rcond=1e-11)[0].T @ unit


def is_negligible(part: Array, whole: Array) -> bool:
    return bool(np.linalg.norm(part) <= _NEGLIGIBLE * np.linalg.norm(whole))


def exact_response(outcome: Array, shock: Array, controls: Array) -> float | None:
    """The response if the outcome is an exact combination of the shock and these controls."""
    net_outcome, net_shock = net_of(controls, np.array([outcome, shock]))
    if is_negligible(net_outcome, outcome):
        return 0.0
    response = net_outcome @ net_shock / (net_shock @ net_shock)
    exact = is_negligible(net_outcome - response * net_shock, net_outcome)
    return float(f"{response:.12g}") if exact else None


def instrument_surprise(stage: Stage) -> Array:
    """The instrument net of the shrunk controls, which exists however many they are."""
    scaled = stage.controls * stage.control_sd[:, None] / np.sqrt(stage.error_scale)
    _, singular, basis = np.linalg.svd(scaled, full_matrices=False)
    return stage.instrument - (basis @ stage.instrument * singular**2 / (1 + singular**2)) @ basis


def instrument_coefficient(stage: Stage) -> float:
    """Its estimate with the controls shrunk but the coefficient itself left free."""
    surprise = instrument_surprise(stage)
    target = stage.target - stage.control_mean @ stage.controls
    return float(surprise @ target / (surprise @ stage.instrument))


def instrument_autocorrelation(stage: Stage) -> float:
    surprise, adjacent = instrument_surprise(stage), np.diff(stage.dates) == 1
    return float((surprise[1:] * surprise[:-1]) @ adjacent / (surprise @ surprise))


def robust_ratio(system: System) -> float:
    """The HC0 standard error of the 2SLS or OLS response over the classical one without n - k.

    It is NaN when the controls leave too few rows for least squares.
    """
    first, second = system.first, system.second
    if not has_spare_rows(second.controls):
        return np.nan
    shock = first.target[np.isin(first.dates, second.dates)] if first else second.instrument
    y, x, z = net_of(second.controls, np.array([second.target, shock, second.instrument]))
    residual = y * (z @ x) - x * (z @ y)  # times z'x, which cancels and may be zero
    return float(np.sqrt(np.mean((z * residual) ** 2) / np.mean(z**2) / np.mean(residual**2)))
