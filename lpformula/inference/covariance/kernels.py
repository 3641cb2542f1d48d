"""Long-run covariances of series on the calendar.

Series are (column, entity, period), with zeros where a period is unused, so that products are
paired by calendar distance and never across entities.
"""

import numpy as np

from lpformula.arrays import Array

KERNELS = ("bartlett", "parzen", "quadratic-spectral")
_LARGEST_ROOT = 0.97  # Andrews and Monahan's bound on the prewhitening filter
# Newey and West (1994): the kernel's order, its constant, and the exponent of the pilot lag.
_PLUG_IN = {
    "bartlett": (1, 1.1447, 2 / 9),
    "parzen": (2, 2.6614, 4 / 25),
    "quadratic-spectral": (2, 1.3221, 2 / 25),
}


def kernel_weights(kernel: str, lags: int, length: int) -> Array:
    """The weights of distances 0, 1, ..., for a series of ``length`` periods."""
    if kernel == "quadratic-spectral" and lags > 0:
        x = 6 * np.pi / 5 * np.arange(1, length) / lags
        return np.append(1.0, 3 / x**2 * (np.sin(x) / x - np.cos(x)))
    x = np.arange(min(lags + 1, length)) / (lags + 1)
    if kernel == "parzen":
        return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    return 1 - x


def long_run(series: Array, kernel: str, lags: int, full: bool) -> Array:
    """The kernel-weighted sum of products: the whole matrix, or only its diagonal."""
    length = series.shape[-1]
    if kernel == "bartlett" and lags < length:
        # Two dates j apart share lags + 1 - j windows, which is the Bartlett weight.
        left = right = _window_sums(series, lags + 1) / np.sqrt(lags + 1)
    else:
        left, right = series, _smooth(series, kernel_weights(kernel, lags, length))
    left, right = left.reshape(len(series), -1), right.reshape(len(series), -1)
    return left @ right.T if full else np.einsum("kt,kt->k", left, right)


def _window_sums(series: Array, width: int) -> Array:
    length = series.shape[-1]
    running = np.cumsum(series, axis=-1)
    sums = np.empty((*series.shape[:-1], length + width - 1))
    sums[..., :length], sums[..., length:] = running, running[..., -1:]
    sums[..., width:] -= running[..., :-1]
    return sums


def _smooth(series: Array, weights: Array) -> Array:
    length = series.shape[-1]
    size = 1 << (length + len(weights)).bit_length()
    circular = np.zeros(size)
    circular[: len(weights)] = weights
    circular[size - len(weights) + 1 :] = weights[:0:-1]
    return np.fft.irfft(np.fft.rfft(series, size) * np.fft.rfft(circular), size)[..., :length]


def _autocovariance(series: Array, lag: int) -> Array:
    return np.einsum("knt,knt->k", series[..., lag:], series[..., : series.shape[-1] - lag])


def prewhiten(series: Array) -> Array:
    """Filter each column by its own AR(1), scaled so that its sum is unchanged."""
    variance = _autocovariance(series, 0)
    root = _autocovariance(series, 1) / np.where(variance > 0, variance, 1.0)
    root = np.clip(root, -_LARGEST_ROOT, _LARGEST_ROOT)[:, None, None]
    padded = np.pad(series, ((0, 0), (0, 0), (1, 1)))
    return (padded[..., 1:] - root * padded[..., :-1]) / (1 - root)


def automatic_lags(series: Array, kernel: str, periods: int) -> Array:
    """Newey and West's (1994) plug-in bandwidth for each column, rounded up."""
    order, constant, exponent = _PLUG_IN[kernel]
    pilot = min(int(np.ceil(4 * (periods / 100) ** exponent)), series.shape[-1] - 1)
    products = np.array([_autocovariance(series, lag) for lag in range(pilot + 1)])
    level = 2 * products.sum(axis=0) - products[0]
    curvature = 2 * np.arange(pilot + 1) ** order @ products
    ratio = np.divide(
        curvature, level, out=np.zeros_like(level), where=np.abs(level) > 1e-9 * products[0]
    )
    lags = constant * (ratio**2 * periods) ** (1 / (2 * order + 1))
    return np.minimum(np.ceil(lags), periods - 1).astype(int)


def cosine_projections(series: Array, terms: int) -> Array:
    """Projections of (column, period) whose sum of squares is the EWC variance."""
    from scipy.fft import dct

    return dct(series, axis=-1)[..., 1 : terms + 1] / np.sqrt(2 * terms)
