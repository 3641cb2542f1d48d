"""Confidence bands of the form estimate ± critical value times standard error."""

import numpy as np

from lpformula.arrays import Array
from lpformula.inference import distributions
from lpformula.inference.bootstrap.draws import batch_sizes
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.responses import Responses

JOINT_METHODS = ("sup-t", "bonferroni", "scheffe", "jorda")


def critical_values(
    responses: Responses,
    covariance: Covariance,
    alpha: float,
    method: str,
    reps: int,
    rng: np.random.Generator,
) -> Array:
    """One for each entry. A joint band covers the free horizons of one path."""
    df = covariance.reference_df(responses)
    critical = distributions.critical_value(alpha, df)
    for path in responses.paths() if method in JOINT_METHODS else ():
        free = ~responses.fixed[path]
        count = int(free.sum())
        if count == 0:
            continue
        if method == "bonferroni":
            critical[path] = distributions.critical_value(alpha / count, df[path])
        elif method == "sup-t":
            matrix = covariance.matrix(responses.take(path))[np.ix_(free, free)]
            # The same pointwise level under each entry's t, within the bounds that theory gives.
            simulated = distributions.two_sided_pvalue(_sup_t(matrix, alpha, reps, rng))
            level = float(np.clip(simulated, alpha / count, alpha))
            critical[path] = distributions.critical_value(level, df[path])
        else:
            quantile = distributions.wald_quantile(alpha, count, df[path].min())
            critical[path] = np.sqrt(quantile / count if method == "jorda" else quantile)
    return critical


def _sup_t(matrix: Array, alpha: float, reps: int, rng: np.random.Generator) -> float:
    deviations = np.sqrt(np.diag(matrix))
    deviations[deviations == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(deviations, deviations))
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
    root /= np.maximum(np.linalg.norm(root, axis=0), 1e-12)
    batches = (rng.standard_normal((count, len(root))) for count in batch_sizes(reps, len(root)))
    largest = np.concatenate([np.abs(draws @ root).max(axis=1) for draws in batches])
    return float(np.quantile(largest, 1 - alpha))
