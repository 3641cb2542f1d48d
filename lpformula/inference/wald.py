"""Wald tests of linear restrictions on the responses."""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.exceptions import EstimationError, ManyRestrictionsWarning, warn
from lpformula.inference import distributions
from lpformula.inference.covariance.autocorrelation import Cosine, Kernel
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.sandwich import Clustered
from lpformula.inference.linear_map import LinearMap
from lpformula.inference.responses import Responses
from lpformula.inference.suitability.concentration import count_without_singletons

_SINGULAR = 1e-11
_PIECES_PER_RESTRICTION = 10


@dataclass(frozen=True)
class Wald:
    statistic: float
    """Chi-square if ``df_denom`` is infinite, else F."""
    pvalue: float
    df_num: int
    df_denom: float


def contrast_df(responses: Responses, covariance: Covariance, matrix: Array) -> Array:
    """For each restriction, the fewest degrees of freedom among the entries that it uses."""
    return np.where(matrix != 0, covariance.reference_df(responses), np.inf).min(axis=1)


def contrasts(responses: Responses, matrix: Array) -> Responses:
    """Combinations of the entries, each anchored at the last one that it uses."""
    last = matrix.shape[1] - 1 - (matrix != 0)[:, ::-1].argmax(axis=1)
    mapped = LinearMap.stacked([responses.map.after(matrix * ~responses.fixed)])
    return replace(responses.take(last), values=matrix @ responses.values, map=mapped)


def is_indefinite(variance: Array) -> bool:
    eigenvalues = np.linalg.eigvalsh(variance / np.outer(*[_deviations(variance)] * 2))
    return bool(eigenvalues[0] < -_SINGULAR * eigenvalues[-1])


def _deviations(variance: Array) -> Array:
    return np.sqrt(np.maximum(np.abs(np.diag(variance)), np.finfo(float).tiny))


def wald_test(
    responses: Responses, covariance: Covariance, joint: Array, matrix: Array, target: Array
) -> Wald:
    """``joint`` is the responses' covariance. Restrictions on fixed entries alone are left out."""
    free = matrix[:, ~responses.fixed]
    testable = free.any(axis=1)
    if not testable.any():
        raise EstimationError("These responses are fixed by construction, so there is no test.")
    matrix, target = matrix[testable], target[testable]
    count = int(np.linalg.matrix_rank(free[testable]))
    left_over = target - matrix @ (responses.values * responses.fixed)
    if np.linalg.matrix_rank(np.column_stack([free[testable], left_over])) > count:
        raise EstimationError(
            "The restrictions contradict each other or a fixed response. Remove one."
        )
    variance = matrix @ joint @ matrix.T
    scale = _deviations(variance)
    eigenvalues, vectors = np.linalg.eigh(variance / np.outer(scale, scale))
    rank = int(np.count_nonzero(eigenvalues > _SINGULAR * eigenvalues[-1]))
    if is_indefinite(variance):
        raise EstimationError(
            "The covariance of these restrictions is not positive definite, as can happen with "
            "two-way clusters and Beck-Katz. Test fewer horizons, or use t_test() or "
            "significance_test()."
        )
    if rank < count:
        raise EstimationError(
            f"The covariance has rank {rank}, too low for {count} restrictions: there are too few "
            "clusters, periods or cosine terms, or the path is smoothed. Test fewer horizons, or "
            "use significance_test()."
        )
    distance = vectors[:, -count:].T @ ((matrix @ responses.values - target) / scale)
    statistic = float(distance**2 @ (1 / eigenvalues[-count:]))
    df = float(contrast_df(responses, covariance, matrix).min())
    if isinstance(covariance, Cosine) and np.isfinite(df):
        # Hotelling's T-squared: the cosines are df independent normal vectors.
        statistic, df = statistic * (df - count + 1) / df, df - count + 1
    else:
        _warn_if_many(responses, covariance, np.count_nonzero(matrix, axis=0) > 0, count)
    pvalue = distributions.wald_pvalue(statistic, count, df)
    return Wald(statistic / count if np.isfinite(df) else statistic, pvalue, count, df)


def _warn_if_many(responses: Responses, covariance: Covariance, tested: Array, count: int) -> None:
    """The test is too liberal unless the covariance rests on many independent pieces."""
    blocks = {block for block, used in zip(responses.blocks, tested, strict=True) if used}
    pieces = float(min(block.nobs for block in blocks))
    if isinstance(covariance, Clustered):
        pieces = min(
            count_without_singletons(groups, block, covariance.effects)
            for groups in covariance.groups
            for block in blocks
        )
    elif isinstance(covariance, Cosine):
        pieces = min(map(covariance.n_terms, blocks))
    elif isinstance(covariance, Kernel):
        if covariance.by_period:
            pieces = min(len(covariance.used_periods(block)) for block in blocks)
        # A Bartlett window of L lags has about 1.5 n / (L + 1) degrees of freedom.
        pieces *= min(1.5 / (covariance.bandwidths(responses).max() + 1), 1)
    if count > 1 and pieces < _PIECES_PER_RESTRICTION * count:
        warn(
            f"This Wald test has {count} restrictions, and its covariance rests on about "
            f"{pieces:.0f} independent pieces, so it rejects a true null too often. Use "
            "significance_test(horizons=...), or test fewer horizons.",
            ManyRestrictionsWarning,
        )
