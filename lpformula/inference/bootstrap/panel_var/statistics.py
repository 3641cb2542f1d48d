"""Draws of a local projection's estimates and errors, with the signs of its shocks redrawn."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm
from lpformula.inference.bootstrap.panel_var.dynamics import Dynamics, fit_dynamics, propagate
from lpformula.inference.bootstrap.panel_var.filters import Paths
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.innovations import Innovations
from lpformula.inference.bootstrap.panel_var.population import NEAR, Population
from lpformula.inference.bootstrap.panel_var.refit import CommonShocks, OwnShocks, Refit
from lpformula.inference.bootstrap.panel_var.series import OWN
from lpformula.inference.bootstrap.panel_var.states import state_effects
from lpformula.inference.responses import Coefficients

_CELLS_IN_CACHE = 20_000
_LEAST_SURPRISE = 0.2


@dataclass(frozen=True)
class Experiment:
    """The observed sample, had each date's shocks come with the other sign or the same."""

    dynamics: Dynamics
    impulses: Array
    """(lag, date, series, unit): what each date's shocks added to the series then, and later."""
    refits: list[tuple[Refit, Array]]
    """Each with the numbers of its coefficients."""
    weights: Array
    """(entry, coefficient)."""
    truth: Array
    """The coefficients that the VAR implies."""
    peaks: Array
    """For each, the largest in size that its path reaches by that horizon."""

    def added(self, signs: Array) -> Array:
        """(date, series, unit, draw): the change in the series, for signs (date, draw)."""
        changes = (signs - 1)[:, None, None]
        added = self.impulses[0, ..., None] * changes
        for lag, impulses in enumerate(self.impulses[1:], 1):
            added[lag:] += impulses[:-lag, ..., None] * changes[:-lag]
        return propagate(self.dynamics.slopes, added)

    def __call__(self, signs: Array) -> tuple[Array, Array]:
        """For signs (date, draw): the coefficients and the entries' errors, by draw."""
        paths = Paths(self.added(signs))
        estimates = np.zeros((signs.shape[1], len(self.truth)))
        influence = np.zeros((*estimates.shape, len(signs)))
        for refit, numbers in self.refits:
            estimates[:, numbers], influence[:, numbers] = refit(paths)
        if np.count_nonzero(self.weights, axis=1).max() > 1:
            return estimates, np.linalg.norm(self.weights @ influence, axis=-1)
        return estimates, np.linalg.norm(influence, axis=-1) @ np.abs(self.weights).T


def draw(count: int, rng: np.random.Generator, experiment: Experiment) -> Array:
    """By draw: the coefficients, then the entries' errors."""
    _, n_dates, _, n_units = experiment.impulses.shape
    signs = 2.0 * rng.integers(2, size=(count, n_dates)) - 1
    at_once = max(4, _CELLS_IN_CACHE // (n_dates * n_units))
    parts = np.split(signs, range(at_once, count, at_once))
    return np.vstack([np.hstack(experiment(part.T)) for part in parts])


def set_up(form: PanelForm, coefficients: Coefficients, kept: Array, weights: Array) -> Experiment:
    """``kept`` numbers the coefficients of ``weights``. It holds whole regressions."""
    dynamics = fit_dynamics(form)
    population = Population(form, dynamics)
    if population.surprise() < _LEAST_SURPRISE:
        raise NoVarForm("the shock is very persistent and the controls lack its lags")
    news = _news(form, Innovations(form, dynamics))
    impulses = np.einsum("sj,jtu->tsu", dynamics.impact[:, form.impulses], news)[None]
    by_state: dict[int | None, Population] = {}
    # Under common shocks the bias is smaller, and states by entity would undo the cheap draws.
    if form.design.states is not None and not form.is_common:
        shares = np.nan_to_num([form.grid.spread(each) for each in form.design.states.weights])
        extra = state_effects(form, dynamics, news, shares)
        by_state = {k: Population(form, dynamics, each) for k, each in enumerate(extra)}
        later = np.einsum("klsj,ktu,jtu->ltsu", extra, shares, news)
        impulses = np.concatenate([impulses + later[:1], later[1:]])

    @cache
    def implied(outcome: int, horizon: int) -> Array:
        values = population.coefficients(outcome, horizon)
        for state, own in by_state.items():
            is_own = [column.state == state for column in form.design.reported]
            values[is_own] = own.coefficients(outcome, horizon)[is_own]
        return values

    kind = CommonShocks if form.is_common else OwnShocks
    refits: list[tuple[Refit, Array]] = []
    truth, peaks = np.zeros((2, len(kept)))
    for index in np.unique(coefficients.block[kept]):
        block = coefficients.blocks[index]
        numbers = np.flatnonzero(coefficients.block[kept] == index).reshape(-1, block.coef.shape[1])
        outcomes = coefficients.outcome[kept[numbers[:, 0]]].tolist()
        refits.append((kind(form, block, outcomes), numbers))
        so_far = {block.horizon, *range(max(block.horizon, NEAR) + 1)}
        for outcome, own in zip(outcomes, numbers, strict=True):
            truth[own] = implied(outcome, block.horizon)
            peaks[own] = np.abs([implied(outcome, h) for h in so_far]).max(axis=0)
    return Experiment(dynamics, np.ascontiguousarray(impulses), refits, weights, truth, peaks)


def _news(form: PanelForm, innovations: Innovations) -> Array:
    """The impulses' innovations as (impulse, date, unit)."""
    kinds, news = form.kinds[form.impulses], []
    for series, kind in zip(form.impulses, kinds, strict=True):
        if kind == OWN:
            # An entity's mean shock is a shock too, as far as chance explains it. Held fixed, it
            # would give a persistent outcome a trend.
            residuals = innovations.own(series, np.flatnonzero(form.design.base))
            news.append(residuals.net + residuals.noise * residuals.means)
        else:
            exposure = np.unique(kinds) == kind if form.is_common else form.exposures[kind]
            news.append(innovations.common(series) * exposure)
    return np.array(news)
