"""Sums over groups of rows, and their way back to the rows."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array


@dataclass(frozen=True, eq=False)
class Groups:
    """A label in ``0..count-1`` for each row of the grid. Arrays have the rows last.

    On a rectangular grid, entities and periods are the axes of a reshape; ``axis`` then says which
    (-2 or -1), and no index is needed.
    """

    codes: Array
    count: int
    axis: int | None = None

    def _rectangle(self, values: Array) -> Array:
        shape = (self.count, -1) if self.axis == -2 else (-1, self.count)
        return values.reshape(*values.shape[:-1], *shape)

    def sums(self, values: Array) -> Array:
        if self.axis is None:
            return _bin_sums(self.codes, values, self.count)
        grid = self._rectangle(values)
        if values.dtype == bool:
            return np.count_nonzero(grid, axis=-1 if self.axis == -2 else -2).astype(float)
        if self.axis == -2:
            return grid @ np.ones(grid.shape[-1])
        return np.ones(grid.shape[-2]) @ grid

    def sums_at(self, rows: Array, values: Array) -> Array:
        """Sums of values that are given for ``rows`` alone."""
        return _bin_sums(self.codes[rows], values, self.count)

    def subtract(self, values: Array, by_group: Array) -> None:
        """Take each group's number from its rows, in place."""
        if self.axis is None or not values.flags.c_contiguous:
            values -= by_group[..., self.codes]
        else:
            grid = self._rectangle(values)
            grid -= by_group[..., None] if self.axis == -2 else by_group[..., None, :]

    def present(self, used: Array) -> int:
        """How many groups have a used row."""
        if self.axis is None:
            return int(np.count_nonzero(self.sums(used)))
        return int(np.count_nonzero(self._rectangle(used).any(axis=-1 if self.axis == -2 else -2)))

    def take(self, rows: Array) -> "Groups":
        return from_labels(self.codes[rows])

    def crossed(self, other: "Groups") -> "Groups":
        return from_labels(self.codes.astype(np.int64) * other.count + other.codes)

    def within(self, other: "Groups", used: Array) -> bool:
        """Whether each group's used rows lie in one group of ``other``."""
        if self.axis is not None and other.axis is not None:
            return self.axis == other.axis
        own, outer = self.codes[used], other.codes[used]
        owner = np.zeros(self.count, dtype=outer.dtype)
        owner[own] = outer
        return bool(np.array_equal(owner[own], outer))


def from_labels(labels: Array) -> Groups:
    """Groups from non-negative integers, numbered in their order and without holes."""
    if len(labels) and labels.max() < 4 * len(labels):
        seen = np.bincount(labels) > 0
        return Groups((np.cumsum(seen) - 1)[labels], int(seen.sum()))
    distinct, codes = np.unique(labels, return_inverse=True)
    return Groups(codes, len(distinct))


def _bin_sums(codes: Array, values: Array, count: int) -> Array:
    sums = np.empty((*values.shape[:-1], count))
    for index in np.ndindex(values.shape[:-1]):
        sums[index] = np.bincount(codes, values[index], count)
    return sums
