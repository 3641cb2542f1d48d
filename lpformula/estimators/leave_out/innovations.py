"""The shock's own equation, estimated on forward orthogonal deviations."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.leave_out.algebra import inverse_root, regress
from lpformula.estimators.leave_out.sample import Sample, Series


@dataclass(frozen=True)
class Innovations:
    """The sources net of some of their predictors."""

    resid: Series
    predictors: Series
    errors: Array
    """(source, predictor, row): each row's influence on the slopes."""
    strength: float
    """Cragg and Donald's F for the slopes; NaN if there are none."""

    def influence(self, derivative: Array, source: int) -> Array:
        """Of the slopes, on estimates with this derivative in each row's innovation."""
        return -(derivative @ self.predictors.level.T) @ self.errors[source]


class ShockEquation:
    """Its instruments are the predictors, and their distances from their past means."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._forward = sample.histories.forward(0)
        later = self._forward.count
        self._scale = np.sqrt((later + 1) / np.maximum(later, 1))
        self.backward = sample.histories.backward(sample.predictors.within)
        # A series is expected to be further from its later mean the more dates remain.
        instruments = np.vstack([sample.predictors.level, self.backward]) * np.sqrt(later)
        deviations = self._forward.apply(sample.predictors.within) * self._scale
        _, left, rank = regress(deviations, instruments, sample.weights)
        fitted = deviations - left
        self._explained = (fitted * sample.weights) @ fitted.T / max(rank, 1)
        self._left = (left * sample.weights) @ left.T / max(np.count_nonzero(later), 1)
        self._fitted = fitted * self._scale
        self.moments = self.moments_of(self._fitted)

    def moments_of(self, instruments: Array) -> Array:
        """Weights that turn residuals net of all effects into each row's part in the moments."""
        spread = self._forward.transposed(instruments)
        return self.sample.absorber.residuals(spread) * self.sample.weights

    def fit(self, chosen: Array) -> Innovations:
        """``chosen`` marks the predictors that enter."""
        sources, predictors = self.sample.sources, self.sample.predictors[chosen]
        moments = self.moments[chosen]
        root = inverse_root(moments @ predictors.within.T)
        bread = root.T @ root
        slopes = sources.within @ moments.T @ bread
        resid = Series(
            sources.within - slopes @ predictors.within, sources.level - slopes @ predictors.level
        )
        errors = bread @ self._scores(chosen, resid.within)
        return Innovations(resid, predictors, errors, self._strength(chosen))

    def _scores(self, chosen: Array, resid: Array) -> Array:
        """An entity's sum is that of ``moments * resid``, but each period's mean is zero too."""
        fitted = self._fitted[chosen] * self.sample.weights
        of_effects = self._forward.transposed(fitted) - self.moments[chosen]
        return fitted * self._forward.apply(resid)[:, None] - of_effects * resid[:, None]

    def _strength(self, chosen: Array) -> float:
        root = inverse_root(self._left[np.ix_(chosen, chosen)])
        ratios = np.linalg.eigvalsh(root @ self._explained[np.ix_(chosen, chosen)] @ root.T)
        return float(ratios[0]) if len(ratios) else np.nan
