"""Wald statistics whose covariance rests on few independent pieces.

A kernel covariance of demeaned scores is too small on average, and noisy. Matching its mean and
variance to a Wishart's turns the statistic into Hotelling's T-squared. With kernel weights w(j) on
n rows, the mean is 1 - sum w(j) (1 - |j|/n) / n, and the df are n / sum w(j)^2 (1 - |j|/n).
"""

from dataclasses import dataclass

import numpy as np

from lpformula.estimators.block import Block
from lpformula.inference.covariance.autocorrelation import Kernel
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.kernels import kernel_weights
from lpformula.inference.responses import Responses


@dataclass(frozen=True)
class Hotelling:
    df: float
    mean: float = 1.0
    """Of the estimated covariance, as a share of the true one."""

    def supports(self, count: int) -> bool:
        return self.df >= count

    def critical_value(self, alpha: float, count: int) -> float:
        from scipy.special import fdtri

        return float(fdtri(count, self.df - count + 1, 1 - alpha) / self._to_f(count))

    def pvalue(self, statistic: float, count: int) -> float:
        from scipy.special import fdtrc

        if count == 0 or not self.supports(count):
            return np.nan
        return float(fdtrc(count, self.df - count + 1, statistic * self._to_f(count)))

    def _to_f(self, count: int) -> float:
        return self.mean * (self.df - count + 1) / (self.df * count)


def references(responses: Responses, covariance: Covariance) -> list[Hotelling]:
    """One for each entry."""
    if not isinstance(covariance, Kernel):
        return [Hotelling(covariance.degrees_of_freedom(block)) for block in responses.blocks]
    pairs = zip(responses.blocks, covariance.bandwidths(responses).tolist(), strict=True)
    return [_of_kernel(covariance, block, lags) for block, lags in pairs]


def _of_kernel(covariance: Kernel, block: Block, lags: int) -> Hotelling:
    periods = len(covariance.used_periods(block))
    rows = periods if covariance.by_period else block.nobs
    weights = kernel_weights(covariance.kernel, lags, periods)
    pairs = 2 * (1 - np.arange(len(weights)) / periods)
    pairs[0] = 1
    return Hotelling(float(rows / (pairs @ weights**2)), float(1 - pairs @ weights / rows))
