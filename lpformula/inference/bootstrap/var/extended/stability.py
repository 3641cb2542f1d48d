"""Keep the VAR from exploding in any state, when it is fitted and when its bias is removed."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.nodes import Node, nudged
from lpformula.inference.bootstrap.var.extended.equations import slot_weights
from lpformula.inference.bootstrap.var.extended.process import Process
from lpformula.inference.bootstrap.var.process import MOST_GROWTH, largest_share, spectral_radius

_STEP = 0.01
_UNIT_ROOT = 1 + 1e-6


class Stability:
    """The roots of the VAR, made linear at the sample, where each state has its largest weight.

    Coefficients are one vector, by stage, then series, then regressor.
    """

    def __init__(self, process: Process, dates: Array) -> None:
        weights = slot_weights(process.states, process.observed[None], dates)[0]
        self._corners = weights.T[weights.argmax(axis=1)[bool(process.states) :]]
        self._mean, self._process = weights.mean(axis=1), process
        self._shape = (len(process.observed), max(process.order, 1) + 1, len(process.observed))
        slopes, slots = [], []
        for stage in process.stages:
            own = np.array([self._slope(node, dates) for node in stage.nodes])
            for series in stage.series:
                for slot, place in zip(stage.slots, stage.places, strict=True):
                    slopes.append(np.zeros(self._shape))
                    slopes[-1][series] = own[place]
                    slots.append(slot)
        self._slopes, self._slots = np.reshape(slopes, (-1, *self._shape)), np.array(slots, int)
        self._is_lag = self._slopes[:, :, 1:].any(axis=(1, 2, 3))
        self._is_lag &= ~self._slopes[:, :, 0].any(axis=(1, 2))

    def _slope(self, node: Node, dates: Array) -> Array:
        """The mean derivative by (lag, series)."""
        observed, slope = self._process.observed, np.zeros(self._shape[1:])
        for series, lag in node.reads:
            high, low = (nudged(node, observed, dates, (series, lag), by) for by in (_STEP, -_STEP))
            change = np.nan_to_num(high - low).mean()
            slope[lag, series] = change / (2 * _STEP * observed[series].std())
        return slope

    def _radius(self, coefficients: Array, weights: Array) -> float:
        slopes = np.tensordot(coefficients * weights[self._slots], self._slopes, 1)
        slopes[self._process.differenced, 1, self._process.differenced] += 1
        lags = slopes[:, 1:].reshape(len(slopes), -1)
        return spectral_radius(np.linalg.solve(np.eye(len(slopes)) - slopes[:, 0], lags))

    def damped(self, coefficients: Array) -> Array:
        """With the lags of an explosive state scaled down to a unit root."""
        radius = self._radius(coefficients, self._mean)
        if radius > MOST_GROWTH ** (1 / len(self._process.dates)):
            raise NoVarForm(f"its VAR is explosive, with a root of {radius:.3f}")
        for slot, corner in enumerate(self._corners, 1):
            own = coefficients * (self._is_lag & np.isin(self._slots, (0, slot)))
            rest = coefficients - own
            coefficients = rest + own * self._share(rest, own, [(corner, _UNIT_ROOT)])
        return coefficients

    def moved(self, coefficients: Array, step: Array) -> Array:
        """Each state's lags go as far along the step as they can, and the rest as far as all."""
        shares = []
        for slot in range(len(self._mean)):
            own = step * (self._is_lag & (self._slots == slot))
            limits = [(c, max(_UNIT_ROOT, self._radius(coefficients, c))) for c in self._corners]
            shares.append(self._share(coefficients, own, limits))
            coefficients = coefficients + shares[-1] * own
        return coefficients + min(shares) * step * ~self._is_lag

    def _share(self, start: Array, step: Array, limits: list[tuple[Array, float]]) -> float:
        def is_allowed(share: float) -> bool:
            return all(self._radius(start + share * step, at) <= most for at, most in limits)

        return largest_share(is_allowed)
