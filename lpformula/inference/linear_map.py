"""A linear map that keeps, for each of its rows, only the coefficients that it reads."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A path reads its own outcome's coefficients alone, so the size grows with the paths."""

    sources: Array
    """(entry, term): the numbers of coefficients."""
    weights: Array
    """(entry, term); 0 where an entry has fewer terms than the others."""

    @classmethod
    def stacked(cls, parts: Iterable[tuple[Array, Array]]) -> "LinearMap":
        """From the coefficients of each run of entries, and its matrix on them."""
        parts = list(parts)
        shape = sum(len(matrix) for _, matrix in parts), max(1, *(len(own) for own, _ in parts))
        sources, weights, start = np.zeros(shape, dtype=np.intp), np.zeros(shape), 0
        for own, matrix in parts:
            cells = slice(start, start := start + len(matrix)), slice(len(own))
            sources[cells], weights[cells] = own, matrix
        return cls(sources, weights)

    def __getitem__(self, entries: Array | slice) -> "LinearMap":
        return LinearMap(self.sources[entries], self.weights[entries])

    def __matmul__(self, values: Array) -> Array:
        return (self.weights * values[self.sources]).sum(axis=1)

    @property
    def support(self) -> Array:
        """The coefficients that any entry reads, in order."""
        return np.unique(self.sources[self.weights != 0])

    def dense(self, columns: Array) -> Array:
        """The matrix on these coefficients, which are in order and include the support."""
        matrix, (entry, term) = np.zeros((len(self.sources), len(columns))), self.weights.nonzero()
        matrix[entry, np.searchsorted(columns, self.sources[entry, term])] = self.weights[
            entry, term
        ]
        return matrix

    def after(self, matrix: Array) -> tuple[Array, Array]:
        """The support, and ``matrix`` times the map on it."""
        columns = self.support
        return columns, matrix @ self.dense(columns)
