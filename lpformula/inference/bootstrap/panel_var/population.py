"""The coefficients of a local projection in an endless sample from the panel VAR."""

import numpy as np

from lpformula.arrays import Array
from lpformula.inference.bootstrap.panel_var.dynamics import Dynamics, propagate
from lpformula.inference.bootstrap.panel_var.filters import Paths
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.grid import NEGLIGIBLE

_MEMORY = 300
NEAR = 2
"""Responses up to this horizon are known, whichever the formula asks for."""


class Population:
    """Moments are sums over the responses to each innovation, so those serve as observations.

    Every state gets the same coefficients. ``extra`` is (lag, series, impulse): what the impulses
    add to later innovations.
    """

    def __init__(self, form: PanelForm, dynamics: Dynamics, extra: Array | None = None) -> None:
        self._form, size = form, len(form.cells)
        leads = [-min(c.weights) for c in (*form.outcomes, *form.columns.values())]
        self._start = max(NEAR, *form.design.horizons) + max(0, *leads) + 1
        sizes, vectors = np.linalg.eigh(dynamics.covariance)
        paths = np.zeros((2 * self._start + _MEMORY, size, size, 1))
        news = vectors * np.sqrt(np.maximum(sizes, 0))
        paths[self._start, :, :, 0] = dynamics.impact @ news
        if extra is not None:
            paths[self._start : self._start + len(extra), :, :, 0] += extra @ news[form.impulses]
        self._paths = Paths(propagate(dynamics.slopes, paths))
        self._dates, self._units = np.divmod(np.arange((self._start + _MEMORY) * size), size)

    def coefficients(self, outcome: int, horizon: int) -> Array:
        """In the order of ``Design.reported``."""
        design = self._form.design
        regressors, fitted, terms = self._regressors(horizon)
        y = self._paths.at(self._form.outcomes[outcome], horizon, self._dates, self._units)[:, 0]
        lengths = np.maximum(np.linalg.norm(regressors, axis=0), NEGLIGIBLE**2)
        values = np.linalg.lstsq(fitted / lengths, y, rcond=NEGLIGIBLE)[0] / lengths
        return values[[terms.index((column.role, column.term)) for column in design.reported]]

    def surprise(self) -> float:
        """The least share of news at date t in an impulse's variance, given the controls."""
        columns = self._form.design.columns
        role = "instrument" if self._form.design.spec.instruments else "shock"
        impulses, controls = (
            self._values([i for i in self._form.columns if columns[i].role == each], 0)
            for each in (role, "control")
        )
        net = impulses - _projection(controls, impulses)
        total = (net**2).sum(axis=0)
        is_present = total > NEGLIGIBLE * (impulses**2).sum(axis=0)
        shares = (net[self._dates == self._start] ** 2).sum(axis=0)[is_present] / total[is_present]
        return float(shares.min(initial=1.0))

    def _regressors(self, horizon: int) -> tuple[Array, Array, list[object]]:
        columns = self._form.design.columns
        places = {(columns[i].role, columns[i].term): i for i in self._form.columns}
        terms = [term for term in places if term[0] != "instrument"]
        regressors = fitted = self._values([places[term] for term in terms], horizon)
        if len(terms) < len(places):
            exogenous = [i for term, i in places.items() if term[0] != "shock"]
            fitted = _projection(self._values(exogenous, horizon), regressors)
        return regressors, fitted, list(terms)

    def _values(self, places: list[int], horizon: int) -> Array:
        columns = [self._form.columns[i] for i in places]
        values = [self._paths.at(c, horizon, self._dates, self._units) for c in columns]
        return np.hstack([np.zeros((len(self._dates), 0)), *values])


def _projection(given: Array, values: Array) -> Array:
    given = given / np.maximum(np.linalg.norm(given, axis=0), NEGLIGIBLE**2)
    return given @ np.linalg.lstsq(given, values, rcond=NEGLIGIBLE)[0]
