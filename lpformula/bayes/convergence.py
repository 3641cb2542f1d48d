"""Rank-normalised split R-hat and bulk effective sample size, for draws of shape (chain, draw).

Both are NaN for draws that do not vary.
"""

import numpy as np

from lpformula.arrays import Array


def r_hat(draws: Array) -> float:
    """The larger of the statistics for the draws and for their distance from the median."""
    if np.ptp(draws) == 0:
        return np.nan
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    ratios = [np.divide(*_variances(_normal_scores(values))) for values in (halves, folded)]
    return float(np.sqrt(max(ratios)))


def effective_size(draws: Array) -> float:
    """Draws divided by their autocorrelation time, summed by Geyer's monotone rule."""
    if np.ptp(draws) == 0:
        return np.nan
    scores = _normal_scores(_split(draws))
    length = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    pooled, within = _variances(scores)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1.0
    pairs = correlation[: length - length % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri

    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[which]
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)).reshape(draws.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """The variance estimated from all chains together, and the mean variance within one."""
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return within * (length - 1) / length + chains.mean(axis=1).var(ddof=1), within
