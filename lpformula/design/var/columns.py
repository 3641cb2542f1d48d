"""A local projection written on the series of a VAR, so that it can be rebuilt from any draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array

_PLAIN = ("dated", {0: 1.0})


class NoVarForm(Exception):
    """The model cannot be simulated from a VAR. The message says why."""


@dataclass(frozen=True)
class Column:
    """``f(t)``, the sum of ``weight * series(t - lag)``, and how it moves with the horizon."""

    series: int
    weights: dict[int, float]
    form: str = "dated"
    """``"dated"`` is f(t), ``"level"`` f(t+h), ``"ldiff"`` f(t+h) - f(t-1), and ``"cum"`` the sum
    of f(t) to f(t+h)."""
    factor: int | None = None
    """A series whose value at date t multiplies it at every horizon, such as a state's weight."""

    @property
    def is_lagged(self) -> bool:
        return self.form == "dated" and min(self.weights) > 0

    def at(self, paths: Array, dates: Array, horizons: Array | None = None) -> Array:
        """Values as (draw, horizon, date), from ``paths`` as (draw, series, date).

        The horizon axis has length one if the column does not move.
        """
        values = self._unscaled(paths[:, self.series], dates, horizons)
        if self.factor is not None:
            values *= paths[:, None, self.factor].take(dates, axis=-1)
        return values

    def _unscaled(self, series: Array, dates: Array, horizons: Array | None) -> Array:
        if self.form == "dated" or horizons is None:
            return self._filtered(series, dates)[:, None]
        first = dates.min() + min(horizons.min(), 0 if self.form == "level" else -1)
        values = self._filtered(series, np.arange(first, dates.max() + max(horizons.max(), 0) + 1))
        if self.form == "cum":
            values[:, 0] = 0
            values = values.cumsum(axis=-1)
        ahead = values.take(dates + horizons[:, None] - first, axis=-1)
        if self.form != "level":
            ahead -= values[:, None, dates - 1 - first]
        return ahead

    def _filtered(self, series: Array, dates: Array) -> Array:
        terms = (w * series.take(dates - k, axis=-1, mode="clip") for k, w in self.weights.items())
        return sum(terms, np.zeros(()))


@dataclass(frozen=True)
class Regression:
    outcome: Column
    horizon: int
    rows: Array
    """A mask on the calendar."""
    left_out: frozenset[int] = frozenset()
    """The controls that it lacks, numbered with the fixed ones first."""


@dataclass(frozen=True)
class Projection:
    """The regressions of a local projection, as functions of a sample's paths."""

    fixed: Array
    """(control, date): the controls that every draw shares, such as trends and dummies."""
    controls: tuple[Column, ...]
    shocks: tuple[Column, ...]
    instruments: tuple[Column, ...]
    """Empty for least squares."""
    regressions: tuple[Regression, ...]


@dataclass(frozen=True)
class VarForm(Projection):
    series: Array
    """(series, date), NaN where missing."""
    filled: Array
    """The same with its gaps bridged, so that a long difference can cross them."""
    usable: Array
    """The dates in the subset at which the VAR's regressors are known."""
    predictors: tuple[Column, ...]
    """The lags on the right of each equation of the VAR."""
    recursive: str | None = None
    """With ``chol()``, the size of its shocks: ``"unit"`` or ``"sd"``."""

    @property
    def order(self) -> int:
        return max(max(column.weights) for column in self.predictors)

    @property
    def impulses(self) -> list[int]:
        """The series that enter at date t as exogenous regressors, controls first."""
        columns = (*self.controls, *(self.instruments or self.shocks))
        return list(dict.fromkeys(column.series for column in columns if not column.is_lagged))

    @property
    def span(self) -> tuple[int, int]:
        """The first date that any regression reads, and one past the last."""
        rows = np.flatnonzero(self.usable)
        horizons = [0, *(regression.horizon for regression in self.regressions)]
        outcomes = [regression.outcome for regression in self.regressions]
        lags = [lag for column in (*outcomes, *self.shocks) for lag in column.weights]
        deepest = max((max(column.weights) for column in self.controls), default=0)
        first = rows[0] - max(self.order, deepest, max(lags) - min(horizons))
        return max(first, 0), min(rows[-1] + max(horizons) - min(0, *lags) + 1, len(self.usable))


def stack(
    columns: Sequence[Column], paths: Array, dates: Array, horizons: Array | None = None
) -> Array:
    """Several columns as (draw, horizon, column, date)."""
    if not columns:
        return np.zeros((len(paths), 1, 0, len(dates)))
    factors = [column.factor for column in columns if column.factor is not None]
    if len(factors) == len(columns) and all((c.form, c.weights) == _PLAIN for c in columns):
        rows = paths.take(dates, axis=-1)  # far fewer calls than column by column
        return (rows[:, [column.series for column in columns]] * rows[:, factors])[:, None]
    values = [column.at(paths, dates, horizons) for column in columns]
    return np.stack(np.broadcast_arrays(*values), axis=2)


def lag_matrix(columns: Sequence[Column], n_series: int, order: int) -> Array:
    """Each column's weights on the state: all series at lag 1, then at lag 2, and so on."""
    matrix = np.zeros((len(columns), order, n_series))
    for row, column in zip(matrix, columns, strict=True):
        for lag, weight in column.weights.items():
            if lag > 0:
                row[lag - 1, column.series] = weight
    return matrix.reshape(len(columns), order * n_series)
