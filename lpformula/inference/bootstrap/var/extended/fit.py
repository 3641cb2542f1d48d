"""Fit the VAR behind a formula by least squares, and remove its bias by simulation."""

from dataclasses import replace

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.model import SeriesModel
from lpformula.design.var.nodes import Node, evaluate, is_affine, nudged
from lpformula.estimators.least_squares.lag_selection import choose_orders
from lpformula.inference.bootstrap.var.extended.equations import (
    Equations,
    System,
    lay_out,
    slot_weights,
)
from lpformula.inference.bootstrap.var.extended.process import (
    Innovations,
    Process,
    Stage,
    visits_states,
)
from lpformula.inference.bootstrap.var.extended.stability import Stability
from lpformula.inference.bootstrap.var.process import count_trends
from lpformula.inference.bootstrap.var.refit import TINY

_BIAS_DRAWS = 100
_FEWEST_BIAS_DRAWS = 10


def fit_model(model: SeriesModel, corrections: float) -> Process:
    """Least squares, less ``corrections`` times its bias as far as stability allows."""
    design = model.design
    nearest = min(design.horizons, key=lambda horizon: (horizon < 0, abs(horizon - 1)))
    chosen = [choose_orders(design, i, nearest, None) for i in range(len(model.outcomes))]
    system = lay_out(model, tuple(map(max, zip(*chosen, strict=True))))
    fitter = _Fitter(model, system)
    stability = Stability(fitter.process(fitter.estimates), system.dates)
    start = stability.damped(fitter.estimates)
    bias = fitter.bias(fitter.process(start))
    return fitter.process(stability.moved(start, -corrections * bias))


class _Fitter:
    """Coefficients are one vector, by stage, then series, then regressor."""

    def __init__(self, model: SeriesModel, system: System) -> None:
        self._model, self._system = model, system
        self._weights = slot_weights(model.states, model.filled[None], system.dates)[0]
        self._stages = [self._blank(equations) for equations in system.stages]
        self._sample = [self._data(i, model.filled[None]) for i in range(len(self._stages))]
        residuals = np.full(model.filled.shape[::-1], np.nan)
        estimates = []
        for stage, data in zip(self._stages, self._sample, strict=True):
            left, right = (self._net(values[0]) for values in data)
            basis, triangle = np.linalg.qr(right.T)
            estimates.append(np.linalg.solve(triangle, (left @ basis).T).T.ravel())
            free = 1 - (basis**2).sum(axis=1) - (system.fixed**2).sum(axis=0)
            own = (left - left @ basis @ basis.T) / np.sqrt(np.maximum(free, TINY))
            residuals[system.dates[:, None], stage.series] = (own - own.mean(axis=1)[:, None]).T
        self.estimates = np.concatenate(estimates)
        self._innovations = Innovations(
            residuals, self._signs(), self._held_states().argmax(axis=0)
        )

    def _blank(self, equations: Equations) -> Stage:
        nodes = list(dict.fromkeys(node for _, node in equations.regressors))
        slots = np.array([slot for slot, _ in equations.regressors], int)
        places = np.array([nodes.index(node) for _, node in equations.regressors], int)
        values, weights = self._model.in_sample(nodes, self._system.dates), self._weights[slots]
        room = np.where(list(map(is_affine, nodes)), np.inf, np.ptp(values, axis=1) / 2)
        bounds = np.array([values.min(axis=1) - room, values.max(axis=1) + room])
        centres = (values[places] * weights).sum(axis=1) / weights.sum(axis=1)
        # An intercept is not centred.
        centres *= [bool(nodes[place].reads) or np.ptp(values[place]) > 0 for place in places]
        return Stage(
            equations.series, nodes, bounds, slots, places, centres, np.empty(0), np.empty(0)
        )

    def _data(self, index: int, paths: Array) -> tuple[Array, Array]:
        """The two sides of a stage's equations, as (draw, variable, date)."""
        stage, dates = self._stages[index], self._system.dates
        values = np.clip(evaluate(stage.nodes, paths, dates), *stage.bounds[..., None])
        right = values[:, stage.places] - stage.centres[:, None]
        right *= slot_weights(self._model.states, paths, dates)[:, stage.slots]
        return evaluate(self._system.stages[index].targets, paths, dates), right

    def _net(self, values: Array) -> Array:
        return values - values @ self._system.fixed.T @ self._system.fixed

    def _held_states(self) -> Array:
        model = self._model
        is_held = model.states and not model.has_simulated_state
        return model.in_sample(model.states) if is_held else np.ones((1, model.filled.shape[1]))

    def _signs(self) -> Array:
        """Each impulse has its own, and the other series share one."""
        signs = np.zeros(len(self._model.keys), int)
        nodes = [*(node for stage in self._stages for node in stage.nodes), *self._model.states]
        for index, stage in enumerate(self._stages):
            is_impulse = index < self._system.n_impulses
            if not (is_impulse and any(self._bends(node, stage.series[0]) for node in nodes)):
                signs[stage.series] = 1 + index
        return signs

    def _bends(self, node: Node, series: int) -> bool:
        """Whether it is nonlinear in the series at date t."""
        if is_affine(node) or (series, 0) not in node.reads:
            return False
        filled, dates = self._model.filled, self._system.dates
        low, middle, high = (nudged(node, filled, dates, (series, 0), by) for by in (-1, 0, 1))
        return not np.abs(high + low - 2 * middle).max() <= 1e-8 * np.abs(high - low).max()

    def process(self, coefficients: Array) -> Process:
        design, stages = self._model.design, []
        for stage, (left, right) in zip(self._stages, self._sample, strict=True):
            own, coefficients = np.split(coefficients, [len(stage.series) * len(stage.slots)])
            own = own.reshape(len(stage.series), len(stage.slots))
            stages.append(
                replace(stage, coefficients=own, drift=self._drift((left - own @ right)[0]))
            )
        rows, horizons = np.flatnonzero(design.base), (0, *design.horizons)
        start, last = max(rows[0] + min(horizons), 1), rows[-1] + max(horizons)
        dates = np.arange(start, min(last + 1, design.calendar.size))
        return Process(
            stages,
            self._model.states,
            self._system.differenced,
            self._innovations,
            self._model.filled,
            dates,
        )

    def _drift(self, unexplained: Array) -> Array:
        """Outside the VAR's rows it follows each state's own intercept and trend."""
        dates, states = self._system.dates, self._held_states()
        explained = unexplained - self._net(unexplained)
        time = (np.arange(states.shape[1]) - dates.mean()) / np.ptp(dates)
        degrees = np.arange(min(count_trends(self._system.fixed, dates), 2))
        smooth = (states[:, None] * time ** degrees[:, None]).reshape(-1, len(time))
        drift = np.linalg.lstsq(smooth[:, dates].T, explained.T, rcond=None)[0].T @ smooth
        drift[:, dates] = explained
        return drift

    def bias(self, process: Process) -> Array:
        """The mean estimate less the one from all draws pooled, whose noise it shares."""
        paths = process.draw(_BIAS_DRAWS, np.random.default_rng(0))
        paths = paths[np.isfinite(paths).all(axis=(1, 2))]
        weights = slot_weights(process.states, paths, self._system.dates)
        width = max(len(stage.slots) for stage in self._stages) // max(len(process.states), 1)
        is_usable = visits_states(weights, self._weights, width)
        if is_usable.sum() < _FEWEST_BIAS_DRAWS:
            return np.zeros_like(self.estimates)
        bias = []
        for index in range(len(self._stages)):
            sides = self._data(index, paths)
            gram, cross = _moments(*(self._net(side[is_usable]) for side in sides))
            # Intercepts of each draw's own would leave the pooled fit biased too.
            means = (side.mean(axis=0) for side in sides)
            net = (side - mean + self._net(mean) for side, mean in zip(sides, means, strict=True))
            pooled = np.linalg.solve(*(moment.sum(axis=0) for moment in _moments(*net)))
            bias.append((np.linalg.solve(gram, cross).mean(axis=0) - pooled).T.ravel())
        return np.concatenate(bias)


def _moments(left: Array, right: Array) -> tuple[Array, Array]:
    gram = right @ right.swapaxes(1, 2)
    return gram + TINY * np.diag(np.diag(gram.mean(axis=0))), right @ left.swapaxes(1, 2)
