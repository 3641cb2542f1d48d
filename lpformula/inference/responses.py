"""Reported responses as a linear map of the estimated coefficients.

A shock's size, a bias correction, a selection, a running sum, a state difference and a smoother all
compose into one map. Applying it to the influence gives their inference with no special case.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.block import Block
from lpformula.inference.linear_map import LinearMap

_CELLS_AT_ONCE = 4_000_000
OfBlock = Callable[[Block, slice], Array]
"""For some outcomes of a block: an array (outcome, coefficient, m), or (coefficient, m)."""


class Coefficients:
    """The coefficients of all blocks, numbered by block, then outcome, then coefficient."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.values = np.concatenate([block.coef.ravel() for block in blocks])
        self.fixed = np.concatenate([block.fixed.ravel() for block in blocks])
        width = blocks[0].coef.shape[1]
        self.block = np.repeat(np.arange(len(blocks)), [block.coef.size for block in blocks])
        self.horizon = np.array([block.horizon for block in blocks])[self.block]
        self.outcome = np.repeat([o for block in blocks for o in block.outcomes], width)
        self.column = np.arange(len(self.values)) % width
        """Its place in ``Design.reported``."""
        self.place = np.concatenate([np.arange(block.coef.size) // width for block in blocks])
        """The place of its outcome among those of its block."""

    @cached_property
    def position(self) -> dict[tuple[int, int, int], int]:
        """The number of each (outcome, column, horizon)."""
        keys = zip(self.outcome.tolist(), self.column.tolist(), self.horizon.tolist(), strict=True)
        return {key: i for i, key in enumerate(keys)}

    @cached_property
    def unit_variance(self) -> Array:
        return np.concatenate([np.tile(b.unit_variance, len(b.outcomes)) for b in self.blocks])


@dataclass(frozen=True, eq=False)
class Responses:
    """Entries run by path, then by horizon; every path has the same horizons."""

    coefficients: Coefficients
    values: Array
    map: LinearMap
    """The derivative of the values. They equal ``map @ coefficients``
    unless a nonlinear smoother made them."""
    anchor: Array
    """For each entry, the coefficient whose regression sets its rows, bandwidth and df."""
    horizons: Array

    @classmethod
    def multiples(
        cls, coefficients: Coefficients, anchor: Array, scale: Array, horizons: Array
    ) -> "Responses":
        values = coefficients.values[anchor] * scale + 0.0
        return cls(
            coefficients, values, LinearMap(anchor[:, None], scale[:, None]), anchor, horizons
        )

    @classmethod
    def of_block(cls, block: Block) -> "Responses":
        """Each coefficient as a path of one horizon."""
        size, horizons = block.coef.size, np.array([block.horizon])
        return cls.multiples(Coefficients([block]), np.arange(size), np.ones(size), horizons)

    @property
    def n_paths(self) -> int:
        return len(self.values) // len(self.horizons)

    def paths(self) -> Iterator[slice]:
        length = len(self.horizons)
        return (slice(start, start + length) for start in range(0, len(self.values), length))

    def runs(self) -> Iterator[slice]:
        """Whole paths, as many at a time as keep their influence small."""
        length = len(self.horizons)
        step = length * max(_CELLS_AT_ONCE // (length * len(self.coefficients.blocks[0].used)), 1)
        return (slice(start, start + step) for start in range(0, len(self.values), step))

    @cached_property
    def blocks(self) -> list[Block]:
        """The anchor block of each entry."""
        return [self.coefficients.blocks[i] for i in self.coefficients.block[self.anchor]]

    @cached_property
    def fixed(self) -> Array:
        return ~(self.map.weights * ~self.coefficients.fixed[self.map.sources]).any(axis=1)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether each entry is a multiple of its anchor, so that no coefficients are mixed."""
        return np.count_nonzero(self.map.weights) == np.count_nonzero(self.scale)

    @cached_property
    def scale(self) -> Array:
        return (self.map.weights * (self.map.sources == self.anchor[:, None])).sum(axis=1)

    def take(self, entries: Array | slice) -> "Responses":
        return replace(
            self,
            values=self.values[entries],
            map=self.map[entries],
            anchor=self.anchor[entries],
        )

    def transform(self, matrices: Iterable[Array], values: Array | None = None) -> "Responses":
        """Apply a square matrix to each path. A nonlinear map gives its Jacobians and values."""
        pairs = list(zip(self.paths(), matrices, strict=False))
        if values is None:
            values = np.concatenate([matrix @ self.values[path] for path, matrix in pairs])
        mapped = LinearMap.stacked(self.map[path].after(matrix) for path, matrix in pairs)
        return replace(self, values=values, map=mapped)

    def scaled(self, factors: Array) -> "Responses":
        mapped = LinearMap(self.map.sources, self.map.weights * factors[:, None])
        return replace(self, values=self.values * factors, map=mapped)

    def with_map(self, mapped: LinearMap) -> "Responses":
        return replace(self, values=mapped @ self.coefficients.values, map=mapped)

    def by_block(self, numbers: Array, of_block: OfBlock) -> Iterator[tuple[Block, Array, Array]]:
        """For each block of these coefficients: their places in ``numbers``, and their arrays."""
        coefficients, order = self.coefficients, np.argsort(numbers, kind="stable")
        cuts = np.flatnonzero(np.diff(coefficients.block[numbers[order]])) + 1
        for own in np.split(order, cuts) if len(order) else ():
            block = coefficients.blocks[coefficients.block[numbers[own[0]]]]
            places, columns = coefficients.place[numbers[own]], coefficients.column[numbers[own]]
            values = of_block(block, slice(places[0], places[-1] + 1))
            yield (
                block,
                own,
                values[columns] if values.ndim == 2 else values[places - places[0], columns],
            )

    def combine(self, of_block: OfBlock, weights: Array | None = None) -> Array:
        """The map, or other weights on its terms, applied to arrays made block by block."""
        weights = self.map.weights if weights is None else weights
        is_read = weights != 0
        is_read[0, 0] = True  # so that even a map of zeros shows the length of the arrays
        entry, term = is_read.nonzero()
        combined = None
        for _, own, values in self.by_block(self.map.sources[entry, term], of_block):
            if combined is None:
                combined = np.zeros((len(weights), values.shape[-1]))
            values *= weights[entry[own], term[own], None]
            if len(set(entry[own].tolist())) == len(own):
                combined[entry[own]] += values
            else:
                for target, row in zip(entry[own], values, strict=True):
                    combined[target] += row
        assert combined is not None
        return combined

    @cached_property
    def slope_weights(self) -> Array:
        """Each term's share in an entry's slope.

        Shares in the variance give the restricted regression exactly for one coefficient, for a
        running sum on common rows and for a difference between exclusive states.
        """
        shares = self.map.weights**2 * self.coefficients.unit_variance[self.map.sources]
        total = shares.sum(axis=1, keepdims=True)
        return np.divide(shares, total, out=shares, where=total > 0)

    def influence(self, reduce: Callable[[Array], Array] = np.asarray) -> Array:
        """(entry, row). ``reduce`` is linear in the rows, such as ``Groups.sums``."""
        return self.combine(lambda block, outcomes: reduce(block.influence(outcomes)))

    def slope(self, reduce: Callable[[Array], Array] = np.asarray) -> Array:
        """(entry, row), summing to 1. See ``Block.slope``."""
        return self.combine(lambda block, _: reduce(block.slope()), self.slope_weights)
