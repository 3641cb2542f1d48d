"""Draws from a VAR whose coefficients depend on the state, and which may have nonlinear terms."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.nodes import Lag, Node

_SPARE_ROWS = 10


@dataclass(frozen=True)
class Stage:
    """Equations that share their regressors, each a state's weight times a centred node."""

    series: list[int]
    nodes: list[Node]
    bounds: Array
    """(side, node): a nonlinear term is not extrapolated far, which could make a draw explode."""
    slots: Array
    places: Array
    """For each regressor, its node."""
    centres: Array
    coefficients: Array
    """(series, regressor)."""
    drift: Array
    """(series, date): the part that the shared regressors explain."""

    def by_slot(self, n_slots: int) -> Array:
        """Slopes as (slot, series, node), and last the intercept that centres the nodes."""
        slopes = np.zeros((n_slots, len(self.series), len(self.nodes) + 1))
        slopes[self.slots, :, self.places] = self.coefficients.T
        np.add.at(slopes[..., -1], self.slots, -(self.coefficients * self.centres).T)
        return slopes


@dataclass(frozen=True)
class Innovations:
    values: Array
    """(date, series), NaN where the VAR has no residual."""
    signs: Array
    """For each series, which of a date's random signs it takes; 0 for none."""
    strata: Array
    """For each date a label, shared by the dates whose residuals it may borrow."""

    def draw(self, dates: Array, count: int, rng: np.random.Generator) -> Array:
        """As (date, series, draw).

        Signs leave a square as it is and make a skewed shock symmetric. So where the model is
        nonlinear in a shock, that shock gets no sign and all dates are resampled.
        """
        is_known = ~np.isnan(self.values[:, 0])
        donors = np.repeat(dates[:, None], count, axis=1)
        borrows = ~is_known[dates] | (not self.signs.all())
        for stratum in np.unique(self.strata[dates[borrows]]):
            pool = np.flatnonzero(is_known & (self.strata == stratum))
            own = borrows & (self.strata[dates] == stratum)
            donors[own] = rng.choice(
                pool if len(pool) else np.flatnonzero(is_known), (own.sum(), count)
            )
        signs = 2.0 * rng.integers(2, size=(len(dates), self.signs.max() + 1, count)) - 1
        signs[:, 0] = 1
        return self.values[donors].swapaxes(1, 2) * signs[:, self.signs]


@dataclass(frozen=True)
class Process:
    stages: list[Stage]
    states: list[Node]
    differenced: list[int]
    innovations: Innovations
    observed: Array
    """(series, date) without gaps. A draw starts from these, and keeps them outside ``dates``."""
    dates: Array

    @property
    def order(self) -> int:
        nodes = [node for stage in self.stages for node in stage.nodes]
        return max((lag for node in nodes for _, lag in node.reads), default=0)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Samples as (draw, series, date)."""
        paths = np.repeat(self.observed.T[:, :, None], count, axis=2)
        paths[self.dates] = self.innovations.draw(self.dates, count, rng)
        for stage in self.stages:
            paths[self.dates[:, None], stage.series] += stage.drift.T[self.dates, :, None]
        steps = [_Step(stage, self.states, paths.shape) for stage in self.stages if stage.nodes]
        with np.errstate(all="ignore"):
            for date in self.dates.tolist():
                for series in self.differenced:
                    paths[date, series] += paths[date - 1, series]
                for step in steps:
                    step(paths, date)
        return np.ascontiguousarray(paths.transpose(2, 1, 0))


class _Step:
    """Adds what one stage's regressors explain to paths (date, series, draw).

    It runs once for each date, so its time goes by the number of calls to NumPy.
    """

    def __init__(self, stage: Stage, states: list[Node], shape: tuple[int, ...]) -> None:
        size, n_series, count = shape
        slopes = stage.by_slot(len(states) + 1)
        if states:  # the weights sum to 1, so the first is not needed
            slopes = np.concatenate([slopes[:1] + slopes[1], slopes[2:] - slopes[1]])
        self._states = states[1:] if slopes[1:].any() else []
        lags = {i: node for i, node in enumerate(stage.nodes) if isinstance(node, Lag)}
        others = [i for i in range(len(stage.nodes)) if i not in lags]
        self._slopes = np.ascontiguousarray(slopes[..., [*lags, *others, -1]])
        self._others = [(stage.nodes[i], stage.bounds[0, i], stage.bounds[1, i]) for i in others]
        dates = np.maximum(np.arange(size)[:, None] - [node.lag for node in lags.values()], 0)
        self._cells = (dates * n_series + [node.series for node in lags.values()]).astype(int)
        self._values = np.ones((len(stage.nodes) + 1, count))
        self._series = list(enumerate(stage.series))

    def __call__(self, paths: Array, date: int) -> None:
        def read(series: int, lag: int) -> Array:
            return paths[max(date - lag, 0), series]

        values, n_lags = self._values, self._cells.shape[1]
        values[:n_lags] = paths.reshape(-1, paths.shape[-1])[self._cells[date]]
        for index, (node, low, high) in enumerate(self._others, n_lags):
            value = node.value(read, date)
            values[index] = value if high == np.inf else np.minimum(np.maximum(value, low), high)
        parts = self._slopes @ values
        total = parts[0]
        for slot, state in enumerate(self._states, 1):
            total += state.value(read, date) * parts[slot]
        for row, series in self._series:
            paths[date, series] += total[row]


def visits_states(weights: Array, observed: Array, n_regressors: int) -> Array:
    """Whether each draw, with weights (draw, state, date), has enough rows in every state."""
    least = np.minimum(observed.sum(axis=-1) * 0.75, n_regressors + _SPARE_ROWS)
    return (weights.sum(axis=-1) >= least).all(axis=-1)
