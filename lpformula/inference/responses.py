"""Reported responses as a linear map of the estimated coefficients.

A shock's size, a bias correction, a selection, a running sum, a state difference and a smoother all
compose into one matrix. Applying it to the influence gives their inference with no special case.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.block import Block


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
    map: Array
    """(entry, coefficient): the derivative of the values. They equal ``map @ coefficients``
    unless a nonlinear smoother made them."""
    anchor: Array
    """For each entry, the coefficient whose regression sets its rows, bandwidth and df."""
    horizons: Array

    @property
    def n_paths(self) -> int:
        return len(self.values) // len(self.horizons)

    def paths(self) -> Iterator[slice]:
        length = len(self.horizons)
        return (slice(start, start + length) for start in range(0, len(self.values), length))

    @cached_property
    def blocks(self) -> list[Block]:
        """The anchor block of each entry."""
        return [self.coefficients.blocks[i] for i in self.coefficients.block[self.anchor]]

    @cached_property
    def fixed(self) -> Array:
        return np.count_nonzero(self.map[:, ~self.coefficients.fixed], axis=1) == 0

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether each entry is a multiple of its anchor, so that no coefficients are mixed."""
        return np.count_nonzero(self.map) == np.count_nonzero(self.scale)

    @property
    def scale(self) -> Array:
        return self.map[np.arange(len(self.anchor)), self.anchor]

    def take(self, entries: Array | slice, horizons: Array | None = None) -> "Responses":
        return replace(
            self,
            values=self.values[entries],
            map=self.map[entries],
            anchor=self.anchor[entries],
            horizons=self.horizons if horizons is None else horizons,
        )

    def transform(self, matrix: Array, values: Array | None = None) -> "Responses":
        """Apply a square matrix to the entries. A nonlinear map gives its Jacobian and values."""
        mapped = matrix @ self.values if values is None else values
        return replace(self, values=mapped, map=matrix @ self.map)

    def combine(self, of_block: Callable[[Block], Array], weights: Array | None = None) -> Array:
        """The map applied to arrays (outcome, coefficient, m) that are made block by block."""
        weights = self.map if weights is None else weights
        combined = None
        start = 0
        for block in self.coefficients.blocks:
            part = weights[:, start : start + block.coef.size]
            start += block.coef.size
            entries = np.flatnonzero(part.any(axis=1))
            if not len(entries) and combined is not None:
                continue
            values = of_block(block)
            values = np.broadcast_to(values, (*block.coef.shape, values.shape[-1]))
            if combined is None:
                combined = np.zeros((len(weights), values.shape[-1]))
            combined[entries] += part[entries] @ values.reshape(block.coef.size, -1)
        assert combined is not None
        return combined

    @cached_property
    def slope_weights(self) -> Array:
        """Each coefficient's share in an entry's slope.

        Shares in the variance give the restricted regression exactly for one coefficient, for a
        running sum on common rows and for a difference between exclusive states.
        """
        shares = self.map**2 * self.coefficients.unit_variance
        total = shares.sum(axis=1, keepdims=True)
        return np.divide(shares, total, out=shares, where=total > 0)

    def influence(self, reduce: Callable[[Array], Array] = np.asarray) -> Array:
        """(entry, row). ``reduce`` is linear in the rows, such as ``Groups.sums``."""
        return self.combine(lambda block: reduce(block.influence()))

    def slope(self, reduce: Callable[[Array], Array] = np.asarray) -> Array:
        """(entry, row), summing to 1. See ``Block.slope``."""
        return self.combine(lambda block: reduce(block.slope()), self.slope_weights)
