"""The formula's columns, made from simulated paths."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import Column


class Paths:
    """Paths (date, series, unit, draw) that are 0 before their first date."""

    def __init__(self, paths: Array) -> None:
        n_dates, size, self._n_units, n_draws = paths.shape
        self._levels = np.zeros((size, n_dates + 1, self._n_units, n_draws))
        self._levels[:, 1:] = paths.swapaxes(0, 1)
        self._sums: dict[int, Array] = {}

    def at(self, column: Column, horizon: int, dates: Array, units: Array) -> Array:
        """(row, draw), for the rows with these dates and units."""
        levels = self._levels[column.series]
        if column.form == "cum":
            if column.series not in self._sums:
                self._sums[column.series] = levels.cumsum(axis=0)
            levels = self._sums[column.series]
        ends = {0 if column.form == "dated" else horizon: 1.0}
        if column.form in ("ldiff", "cum"):
            ends[-1] = ends.get(-1, 0.0) - 1
        flat, total = levels.reshape(-1, levels.shape[-1]), None
        for end, sign in ends.items():
            for lag, weight in column.weights.items():
                moved = np.clip(dates + end - lag + 1, 0, len(levels) - 1)
                values = flat.take(moved * self._n_units + units, axis=0)
                values *= sign * weight
                total = values if total is None else np.add(total, values, out=total)
        assert total is not None
        return total
