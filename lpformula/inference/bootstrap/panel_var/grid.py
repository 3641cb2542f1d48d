"""A panel as a rectangle of (date, entity), and the series that entities have in common."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar

NEGLIGIBLE = 1e-10
"""A share of a variance that is rounding error."""
_SAME = 1e-5
"""The relative misfit that single-precision storage can explain."""


@dataclass(frozen=True)
class Grid:
    dates: Array
    entities: Array
    """With ``dates``, the cell of each row of the calendar."""
    shape: tuple[int, int]

    @classmethod
    def of(cls, calendar: Calendar) -> "Grid":
        shape = (calendar.n_periods, calendar.n_entities)
        return cls(calendar.periods.codes, calendar.entities.codes, shape)

    def spread(self, values: Array) -> Array:
        cells = np.full(self.shape, np.nan)
        cells[self.dates, self.entities] = values
        return cells

    def at(self, cells: Array, rows: Array | slice = slice(None)) -> Array:
        """From (..., date, entity) to (..., row)."""
        return cells[..., self.dates[rows], self.entities[rows]]


def lagged(cells: Array, lag: int, fill: float = np.nan) -> Array:
    """(..., date, entity), moved ``lag`` dates on."""
    moved = np.full_like(cells, fill)
    moved[..., lag:, :] = cells[..., : max(cells.shape[-2] - lag, 0), :]
    return moved


def proportion(values: Array, other: Array) -> float:
    """The number that turns ``other`` into ``values`` where both are known, or 0."""
    both = ~np.isnan(values + other)
    values, other = values[both], other[both]
    if np.count_nonzero(other) < 3:
        return 0.0
    scale = float(values @ other / (other @ other))
    return scale * bool(np.linalg.norm(values - scale * other) <= _SAME * np.linalg.norm(values))


def common_factor(cells: Array) -> tuple[Array, Array] | None:
    """A path and each entity's exposure, if the series is their product. Gaps stay NaN."""
    known, values = 1.0 * ~np.isnan(cells), np.nan_to_num(cells)
    exposure = np.zeros(cells.shape[1])
    exposure[np.count_nonzero(values, axis=0).argmax()] = 1
    reached = 0
    # Entities that never meet the first are reached through those that overlap with both.
    while np.count_nonzero(exposure) > reached:
        reached = int(np.count_nonzero(exposure))
        path = _ratio(values @ exposure, known @ exposure**2)
        exposure = _ratio(path @ values, path**2 @ known)
    misfit = np.linalg.norm(values - known * np.outer(path, exposure))
    if reached < 2 or misfit > _SAME * np.linalg.norm(values):
        return None
    size = np.sqrt(np.mean(exposure**2))
    return np.where(known @ exposure**2 > 0, path * size, np.nan), exposure / size


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
