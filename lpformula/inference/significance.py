"""Bands around zero, from the scores under the hypothesis of no response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.inference import distributions
from lpformula.inference.autocorrelation import Kernel
from lpformula.inference.covariance import Covariance
from lpformula.inference.responses import Responses

_CELLS_AT_ONCE = 4_000_000


def with_bartlett(covariance: Covariance, maxlags: Any) -> Covariance:
    """Bartlett with these lags; across entities too if the fit's estimator allows for that."""
    calendar = covariance.calendar
    by_period = covariance.allows_common_errors or covariance.common_shock
    return Kernel(
        name="HAC",
        calendar=calendar,
        use_t=False,
        use_correction=isinstance(covariance, Kernel) and covariance.use_correction,
        by_period=by_period or calendar.n_entities == 1,
        maxlags=maxlags,
    )


def asymptotic_errors(responses: Responses, covariance: Covariance) -> Array:
    return np.sqrt(covariance.variances(responses, responses.values)) * ~responses.fixed


def bootstrap_errors(
    responses: Responses,
    covariance: Covariance,
    block_length: int | None,
    reps: int,
    rng: np.random.Generator,
) -> Array:
    """The standard error of the sum of the demeaned null scores, by the wild block bootstrap."""
    units = covariance.independent_units(responses, block_length)[0]
    sums = _null_sums(responses, units.sums)
    rows = np.array([units.sums(block.used) / block.nobs for block in responses.blocks])
    draws = _signed_sums(sums - responses.values[:, None] * rows, reps, rng)
    return draws.std(axis=0, ddof=1) * ~responses.fixed


def _null_sums(responses: Responses, reduce: Callable[[Array], Array]) -> Array:
    """The null scores by unit. They add up to the estimates, whatever the estimator."""
    influence, slope = responses.influence(reduce), responses.slope(reduce)
    return influence + (responses.values - influence.sum(axis=1))[:, None] * slope


def _signed_sums(sums: Array, reps: int, rng: np.random.Generator) -> Array:
    """(draw, entry): sums with one random sign for each unit, shared by all entries."""
    sums = sums[:, sums.any(axis=0)]
    step = max(_CELLS_AT_ONCE // max(sums.shape[1], 1), 1)
    shapes = [(min(step, reps - start), sums.shape[1]) for start in range(0, reps, step)]
    signs = (2.0 * rng.integers(2, size=shape, dtype=np.int8) - 1 for shape in shapes)
    return np.concatenate([part @ sums.T for part in signs])


def normal_band(responses: Responses, errors: Array, alpha: float, joint: bool) -> Array:
    width = np.zeros_like(errors)
    for path in responses.paths():
        tested = max(int((~responses.fixed[path]).sum()), 1) if joint else 1
        width[path] = errors[path] * distributions.critical_value(alpha / tested)
    return width


def constant_band(responses: Responses, width: Array) -> Array:
    """The width at the first free horizon from 0 on, adjusted only for the number of rows."""
    rows = np.array([block.nobs for block in responses.blocks])
    constant = np.zeros_like(width)
    for path in responses.paths():
        first = np.lexsort((responses.horizons < 0, responses.fixed[path]))[0]
        constant[path] = width[path][first] * np.sqrt(rows[path][first] / rows[path])
    return constant * ~responses.fixed


@dataclass(frozen=True)
class SignFlips:
    scale: Array
    """For each entry, w(h) sqrt(n/(n-k+1)); 0 if it is fixed."""
    observed: Array
    draws: Array
    """(draw, entry), absolute and standardised like ``observed``."""
    units: str

    def pvalue(self, entries: Array | slice) -> float:
        largest = self.draws[:, entries].max(axis=1)
        reached = largest >= self.observed[entries].max() * (1 - 1e-10)
        return (1 + int(reached.sum())) / (len(largest) + 1)

    def band(self, responses: Responses, alpha: float, joint: bool) -> Array:
        """Left exactly when the p-value is at most alpha."""
        reps = len(self.draws)
        beyond = int(np.floor(alpha * (reps + 1) + 1e-9))
        if beyond < 1:
            raise LPError(f"alpha={alpha} needs at least reps={int(np.ceil(1 / alpha))}.")
        width = np.zeros_like(self.scale)
        for path in responses.paths():
            draws = self.draws[:, path].max(axis=1, keepdims=True) if joint else self.draws[:, path]
            width[path] = np.sort(draws, axis=0)[reps - beyond] * self.scale[path] * (1 + 1e-10)
        return width


def sign_flips(
    responses: Responses,
    covariance: Covariance,
    block_length: int | None,
    reps: int,
    rng: np.random.Generator,
) -> SignFlips:
    units, description = covariance.independent_units(responses, block_length)
    sums = _null_sums(responses, units.sums) * ~responses.fixed[:, None]
    spread = np.linalg.norm(sums, axis=1)
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    factor = np.sqrt([b.nobs / (b.nobs - b.n_regressors + 1) for b in responses.blocks])
    draws = np.abs(_signed_sums(sums * inverse[:, None], reps, rng))
    return SignFlips(
        spread * factor, np.abs(responses.values) * inverse / factor, draws, description
    )
