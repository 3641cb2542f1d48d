"""Confidence bands of the form estimate ± critical value times standard error."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpformula import budget, options
from lpformula.arrays import Array, Seed
from lpformula.inference import distributions
from lpformula.inference.bands.band import Band, Limits
from lpformula.inference.bootstrap.draws import batch_sizes
from lpformula.inference.fitted import Fitted

_Joint = Callable[[Fitted, slice, int, float], Array | float]
"""The critical values of one path, given how many of its horizons are free, and alpha."""


def _symmetric(name: str, joint: _Joint | None, fitted: Fitted, alpha: float) -> Limits:
    responses, critical = fitted.responses, distributions.critical_value(alpha, fitted.df)
    for path in responses.paths():
        if joint and (count := int(np.count_nonzero(~responses.fixed[path]))):
            critical[path] = joint(fitted, path, count, alpha)
    width = critical * fitted.errors
    return Limits(responses.values, responses.values - width, responses.values + width, name)


def _bonferroni(fitted: Fitted, path: slice, count: int, alpha: float) -> Array:
    return distributions.critical_value(alpha / count, fitted.df[path])


def _scheffe(fitted: Fitted, path: slice, count: int, alpha: float) -> float:
    return np.sqrt(distributions.wald_quantile(alpha, count, fitted.df[path].min()))


def _jorda(fitted: Fitted, path: slice, count: int, alpha: float) -> float:
    return _scheffe(fitted, path, count, alpha) / np.sqrt(count)


def sup_t(fitted: Fitted, alpha: float, *, reps: int = 50_000, seed: Seed = 0) -> Limits:
    reps, rng = budget.draws("reps", reps, 100), options.random_generator(seed)

    def joint(fitted: Fitted, path: slice, count: int, alpha: float) -> Array:
        free = ~fitted.responses.fixed[path]
        matrix = fitted.covariance.matrix(fitted.responses.take(path))[np.ix_(free, free)]
        # The same pointwise level under each entry's t, within the bounds that theory gives.
        simulated = distributions.two_sided_pvalue(_largest_t(matrix, alpha, reps, rng))
        level = float(np.clip(simulated, alpha / count, alpha))
        return distributions.critical_value(level, fitted.df[path])

    return _symmetric("sup-t", joint, fitted, alpha)


def _largest_t(matrix: Array, alpha: float, reps: int, rng: np.random.Generator) -> float:
    deviations = np.sqrt(np.diag(matrix))
    deviations[deviations == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(deviations, deviations))
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
    root /= np.maximum(np.linalg.norm(root, axis=0), 1e-12)
    batches = (rng.standard_normal((count, len(root))) for count in batch_sizes(reps, len(root)))
    largest = np.concatenate([np.abs(draws @ root).max(axis=1) for draws in batches])
    return float(np.quantile(largest, 1 - alpha))


BANDS = (
    Band("pointwise", "confidence band", partial(_symmetric, "pointwise", None)),
    Band("sup-t", "sup-t band", sup_t),
    Band("bonferroni", "Bonferroni band", partial(_symmetric, "bonferroni", _bonferroni)),
    Band("scheffe", "Scheffé band", partial(_symmetric, "scheffe", _scheffe)),
    Band("jorda", "Jordà band", partial(_symmetric, "jorda", _jorda)),
)
