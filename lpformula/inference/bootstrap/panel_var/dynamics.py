"""The coefficients of the panel VAR, with their bias removed."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm
from lpformula.inference.bootstrap.panel_var.bias import Bias, overlaps
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.grid import NEGLIGIBLE, lagged
from lpformula.inference.bootstrap.panel_var.predictors import (
    dependence,
    order_and_rows,
    predictors,
)
from lpformula.inference.bootstrap.panel_var.series import OWN
from lpformula.inference.bootstrap.panel_var.within import Within

_MOST_GROWTH = 1e4
_MOST_STEPS = 200
_SETTLED = 1e-5


@dataclass(frozen=True)
class Dynamics:
    slopes: Array
    """(series, state): the coefficients on all series at lag 1, then at lag 2, and so on."""
    impact: Array
    """(series, innovation), with a unit diagonal. Each block responds to those before it."""
    covariance: Array
    """Of the innovations, 0 between blocks."""
    rows: Array
    """The rows of the calendar on which every equation was fitted."""

    @property
    def order(self) -> int:
        return self.slopes.shape[1] // len(self.slopes)


def propagate(slopes: Array, paths: Array) -> Array:
    """Turn innovations (date, series, ...) into the paths that follow from rest, in place."""
    size = len(slopes)
    order = slopes.shape[1] // size
    oldest_first = slopes.reshape(size, order, size)[:, ::-1].reshape(size, -1)
    flat = paths.reshape(len(paths), size, -1)
    for date in range(1, len(paths)):
        depth = min(date, order)
        past = flat[date - depth : date].reshape(depth * size, -1)
        flat[date] += oldest_first[:, -depth * size :] @ past
    return flat.reshape(paths.shape)


def fit_dynamics(form: PanelForm) -> Dynamics:
    design, size = form.design, len(form.cells)
    order, rows = order_and_rows(form)
    within = Within(rows, design.effects, form.fixed, design.weights)
    values = [form.grid.at(lagged(form.cells, lag), rows) for lag in range(order + 1)]
    net = within.remove((np.concatenate(values) * within.root).T)
    now, past, gram = net[:, :size], net[:, size:], net.T @ net
    floor = NEGLIGIBLE * gram.diagonal().max()
    inverses = [
        allowed.T @ _inverse(allowed @ gram[size:, size:] @ allowed.T, floor) @ allowed
        for allowed in predictors(form, rows, net)
    ]
    residuals = now - past @ (_inverse(gram[size:, size:], floor) @ gram[size:, :size])
    impact = _impact(form, residuals, floor)
    bias = Bias(
        overlaps(form, rows, within),
        np.array([dependence(form, rows, each) for each in residuals.T]),
        len(rows) / len(np.unique(form.grid.entities[rows])),
    )
    slopes = _corrected(_Equations(gram, np.array(inverses), impact), bias)
    innovations = np.linalg.solve(impact, (now - past @ slopes.T).T)
    covariance = np.zeros((size, size))
    for block in form.blocks:
        covariance[np.ix_(block, block)] = innovations[block] @ innovations[block].T / len(rows)
    return Dynamics(slopes, impact, covariance, rows)


def _inverse(gram: Array, floor: float) -> Array:
    """Directions that the effects absorb have rounding error for a variance."""
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > floor
    return vectors[:, kept] / sizes[kept] @ vectors[:, kept].T


def _impact(form: PanelForm, residuals: Array, floor: float) -> Array:
    impact, innovations, earlier = np.eye(len(form.cells)), residuals.copy(), list[int]()
    for block in form.blocks:
        for series in block:
            causes = [j for j in earlier if form.kinds[series] in (OWN, form.kinds[j])]
            given = innovations[:, causes]
            impact[series, causes] = (
                _inverse(given.T @ given, floor) @ given.T @ residuals[:, series]
            )
            innovations[:, series] -= given @ impact[series, causes]
        earlier += block
    return impact


@dataclass(frozen=True)
class _Equations:
    gram: Array
    """Of the series, then their lags."""
    inverses: Array
    """By equation: the inverse of the lags' part of ``gram``, on the lags that it may use."""
    impact: Array

    def solve(self, shortfall: Array | float) -> Array:
        """The slopes at which the products of lags and residuals are minus ``shortfall``.

        What an impulse's omitted lags explain by chance reaches the later series through the
        impact, and is no part of their dynamics.
        """
        size = len(self.impact)
        products = self.gram[size:, :size] + shortfall
        slopes = np.einsum("jab,bj->ja", self.inverses, products)
        chance = (products - self.gram[size:, size:] @ slopes.T) @ (self.impact - np.eye(size)).T
        return slopes - np.einsum("jab,bj->ja", self.inverses, chance)

    def squares(self, slopes: Array) -> Array:
        both = np.hstack([np.eye(len(slopes)), -slopes])
        return both @ self.gram @ both.T


def _corrected(equations: _Equations, bias: Bias) -> Array:
    """Indirect inference on the normal equations, whose expectation needs no simulation.

    The steps rise from least squares to the nearest solution. Near a unit root there may be none,
    and they stop just above it.
    """
    slopes = equations.solve(0.0)
    radius = np.abs(_roots(slopes)).max()
    if radius > _MOST_GROWTH ** (1 / bias.length):
        raise NoVarForm(f"its VAR is explosive, with a root of {radius:.3f}")
    limit = max(radius, 1) + min(0.1 / bias.length, 0.005)
    for _ in range(_MOST_STEPS):
        shortfall = bias.of_demeaning(slopes, equations.squares(slopes))
        last, slopes = slopes, _towards(slopes, equations.solve(shortfall), limit)
        if np.abs(slopes - last).max() < _SETTLED:
            break
    shortfall += bias.of_ratio(slopes, equations.squares(slopes), _roots(slopes))
    return _towards(slopes, equations.solve(shortfall), limit)


def _towards(slopes: Array, goal: Array, limit: float) -> Array:
    """As far as no root passes the limit."""
    if np.abs(_roots(goal)).max() <= limit:
        return goal
    step = goal - slopes
    for half in 0.5 ** np.arange(1, 11):
        if np.abs(_roots(slopes + half * step)).max() <= limit:
            slopes = slopes + half * step
    return slopes


def _roots(slopes: Array) -> Array:
    size, n_states = slopes.shape
    return np.linalg.eigvals(np.vstack([slopes, np.eye(n_states - size, n_states)]))
