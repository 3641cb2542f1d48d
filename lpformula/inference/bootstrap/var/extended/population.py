"""A process fitted to the user's own time series, with the truth that goes with it."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.var.model import SeriesModel, series_model
from lpformula.design.var.nodes import evaluate
from lpformula.estimators.cholesky import is_deterministic
from lpformula.estimators.least_squares.lag_selection import choose_orders
from lpformula.inference.bootstrap.var.extended.fit import fit_model
from lpformula.inference.bootstrap.var.extended.limit import Limit, batches
from lpformula.inference.bootstrap.var.extended.process import Process
from lpformula.inference.bootstrap.var.extended.projection import Sample, rebuild
from lpformula.inference.bootstrap.var.refit import orthonormal_rows

_DATES_POOLED = 400_000
_FEWEST_DRAWS = 500


def fit_series_process(design: Design) -> "SeriesProcess":
    """The VAR behind any formula for one time series, with its bias removed once.

    It raises ``NoVarForm`` with the reason if there is none.
    """
    model = series_model(design)
    process = fit_model(model, 1)
    return SeriesProcess(model, process, _population(model, process))


@dataclass(frozen=True, eq=False)
class SeriesProcess:
    _model: SeriesModel
    _process: Process
    _population: dict[tuple[int, int], Array]

    def series(self, rng: np.random.Generator) -> dict[str, Array]:
        """One sample, by the key of each simulated root. All else keeps its observed values."""
        values = np.where(np.isnan(self._model.observed), np.nan, self._process.draw(1, rng)[0])
        return dict(zip(self._model.keys, values, strict=True))

    def coefficients(self, outcome: int, horizon: int) -> Array:
        """Those of ``Design.reported``, on the sample's rows and with its chosen lags."""
        return self._population[outcome, horizon].copy()


def _population(model: SeriesModel, process: Process) -> dict[tuple[int, int], Array]:
    design = model.design
    samples = [_sample(design, i, h) for i in range(len(model.outcomes)) for h in design.horizons]
    rebuilt = rebuild(model, samples)
    limit = Limit(rebuilt.form, rebuilt.expand(model.filled[None]))
    count = max(_FEWEST_DRAWS, _DATES_POOLED // design.calendar.size)
    for paths in batches(process, count, np.random.default_rng(1)):
        limit.add(rebuilt.expand(paths))
    coefficients = np.zeros((len(samples), len(design.reported)))
    coefficients[:, rebuilt.reported] = limit.coefficients()
    if design.spec.var_lags is not None:
        impact = np.kron(_impact(model, process, count), np.eye(max(len(model.states), 1)))
        coefficients[:, : len(impact)] = coefficients[:, : len(impact)] @ impact
    return {(s.outcome, s.horizon): row for s, row in zip(samples, coefficients, strict=True)}


def _sample(design: Design, outcome: int, horizon: int) -> Sample:
    orders = choose_orders(design, outcome, horizon, None)
    rows = np.zeros(design.calendar.size, dtype=bool)
    rows[design.problem(outcome, horizon, orders).rows] = True
    return Sample(outcome, horizon, rows, orders)


def _impact(model: SeriesModel, process: Process, count: int) -> Array:
    """The limit of the impact matrix of ``chol()``, as (variable, shock)."""
    design, order = model.design, model.design.spec.var_lags or 0
    columns = list(zip(design.columns, model.columns, strict=True))
    now = list(dict.fromkeys(entry.node for column, entry in columns if column.role == "shock"))
    nodes = [*(node.lagged(lag) for lag in range(1, order + 1) for node in now), *now]
    dates = np.flatnonzero(design.base)
    root = (
        1
        if design.weights is None
        else np.sqrt(design.weights[dates] / design.weights[dates].mean())
    )
    time = [e.node for c, e in columns if c.role == "control" and is_deterministic(design, c.term)]
    fixed = np.vstack([model.in_sample(time), *model.effect_dummies()])[:, dates] * root
    fixed = orthonormal_rows(fixed)
    centre = model.in_sample(nodes, dates) * root @ fixed.T @ fixed
    gram = np.zeros((len(fixed) + len(nodes),) * 2)
    for paths in batches(process, count, np.random.default_rng(1)):
        values = evaluate(nodes, paths, dates) * root - centre
        values = np.concatenate([np.broadcast_to(fixed, (len(paths), *fixed.shape)), values], 1)
        gram += (values @ values.swapaxes(1, 2)).sum(axis=0)
    factor = np.linalg.cholesky(gram / (count * len(dates)))[-len(now) :, -len(now) :]
    return factor if design.spec.size == "sd" else factor / np.diag(factor)
