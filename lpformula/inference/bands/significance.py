"""Bands around zero, from the scores under the hypothesis of no response."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.inference import distributions
from lpformula.inference.bootstrap.draws import batch_sizes
from lpformula.inference.covariance.autocorrelation import Kernel
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.units import Units
from lpformula.inference.responses import Responses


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
    units = covariance.independent_units(responses, block_length)
    rows = np.array([units.sums(block.used) / block.nobs for block in responses.blocks])
    sums = _null_sums(responses, units) - responses.values[:, None] * rows
    total, squares = np.zeros((2, len(sums)))
    for draws in _signed_sums(sums * units.weights(responses), reps, rng):
        total += draws.sum(axis=0)
        squares += (draws**2).sum(axis=0)
    return np.sqrt((squares - total**2 / reps) / (reps - 1)) * ~responses.fixed


def _null_sums(responses: Responses, units: Units) -> Array:
    """The null scores by unit. Along a dimension they add up to the estimates."""
    influence, slope = responses.influence(units.sums), responses.slope(units.sums)
    total = units.split(influence)[0].sum(axis=1)
    return influence + (responses.values - total)[:, None] * slope


def _signed_sums(sums: Array, reps: int, rng: np.random.Generator) -> Iterator[Array]:
    """Batches of (draw, entry): sums with one random sign for each unit, shared by all entries."""
    sums = sums[:, sums.any(axis=0)]
    for count in batch_sizes(reps, max(sums.shape)):
        yield (2.0 * rng.integers(2, size=(count, sums.shape[1]), dtype=np.int8) - 1) @ sums.T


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
    sums: Array
    """(entry, unit), of length 1."""
    units: str
    reps: int
    rng: np.random.Generator

    def _draws(self) -> Iterator[Array]:
        return map(np.abs, _signed_sums(self.sums, self.reps, self.rng))

    def pvalue(self, entries: Array | slice) -> float:
        observed = self.observed[entries].max() * (1 - 1e-10)
        reached = sum(int((d[:, entries].max(axis=1) >= observed).sum()) for d in self._draws())
        return (1 + reached) / (self.reps + 1)

    def band(self, responses: Responses, alpha: float, joint: bool) -> Array:
        """Left exactly when the p-value is at most alpha."""
        beyond = int(np.floor(alpha * (self.reps + 1) + 1e-9))
        if beyond < 1:
            raise LPError(f"alpha={alpha} needs at least reps={int(np.ceil(1 / alpha))}.")
        together = len(responses.horizons) if joint else 1
        largest = np.empty((0, len(self.scale) // together))
        for draws in self._draws():
            largest = np.vstack([largest, draws.reshape(len(draws), -1, together).max(axis=2)])
            if len(largest) > 2 * beyond:
                largest = np.partition(largest, -beyond, axis=0)[-beyond:]
        critical = np.partition(largest, -beyond, axis=0)[-beyond]
        return np.repeat(critical, together) * self.scale * (1 + 1e-10)


def sign_flips(
    responses: Responses,
    covariance: Covariance,
    block_length: int | None,
    reps: int,
    rng: np.random.Generator,
) -> SignFlips:
    units = covariance.independent_units(responses, block_length)
    sums = _null_sums(responses, units) * units.weights(responses) * ~responses.fixed[:, None]
    spread = np.linalg.norm(sums, axis=1)
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    factor = np.sqrt([b.nobs / (b.nobs - b.n_regressors + 1) for b in responses.blocks])
    observed = np.abs(responses.values) * inverse / factor
    return SignFlips(spread * factor, observed, sums * inverse[:, None], units.name, reps, rng)
