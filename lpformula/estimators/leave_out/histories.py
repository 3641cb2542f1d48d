"""Means over the earlier and the later dates of each entity."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups


@dataclass(frozen=True)
class Forward:
    """The map from x to m/(m+1) times x less its mean over m later dates. It is 0 if m is 0."""

    start: Array
    stop: Array
    """Each row's later dates are the rows from ``start`` up to ``stop``."""

    @property
    def count(self) -> Array:
        return self.stop - self.start

    def apply(self, values: Array) -> Array:
        running, count = _running_sums(values), self.count
        later = running.take(self.stop, axis=-1) - running.take(self.start, axis=-1)
        return (count * values - later) / (count + 1)

    def transposed(self, values: Array) -> Array:
        """(column, row): the weight of each x in ``values @ apply(x)``."""
        count, size = self.count, len(self.start) + 1
        shares = values / (count + 1)
        steps = np.empty((len(values), size))
        for step, share in zip(steps, shares, strict=True):
            step[:] = np.bincount(self.start, share, size) - np.bincount(self.stop, share, size)
        return shares * count - np.cumsum(steps, axis=-1)[:, :-1]


class Histories:
    """Rows that are sorted by group, and by date within it. Arrays have the rows last."""

    def __init__(self, groups: Groups, rows: Array) -> None:
        """``rows`` are positions on the grid, where a step within an entity is a period."""
        self.groups = groups
        sizes = np.bincount(groups.codes)
        self._stop = np.cumsum(sizes)[groups.codes]
        self.first = self._stop - sizes[groups.codes]
        self._keys = groups.codes.astype(np.int64) * (int(rows.max()) + 1) + rows

    def forward(self, gap: int) -> Forward:
        """Its later dates are those after t + ``gap``."""
        start = np.searchsorted(self._keys, self._keys + gap, side="right")
        return Forward(np.minimum(start, self._stop), self._stop)

    def ahead(self, periods: int) -> Array:
        """The row that is so many periods later; -1 if there is none."""
        wanted = self._keys + periods
        found = np.minimum(np.searchsorted(self._keys, wanted), self._stop - 1)
        return np.where(self._keys[found] == wanted, found, -1)

    def backward(self, values: Array) -> Array:
        """The values less their mean up to each date, which is free of the group's effect."""
        running, so_far = _running_sums(values), np.arange(len(self.first)) + 1 - self.first
        means = (running[..., 1:] - running.take(self.first, axis=-1)) / so_far
        return np.where(so_far > 1, values - means, 0.0)

    def means(self, values: Array) -> Array:
        return self.groups.sums(values).take(self.groups.codes, axis=-1) / (self._stop - self.first)


def _running_sums(values: Array) -> Array:
    running = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=running[..., 1:])
    return running
