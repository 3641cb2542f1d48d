"""The groups of rows that resampling treats as independent, along one dimension or two."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.estimators.block import Block
from lpformula.inference.responses import Responses

_SPILL = 0.1


@dataclass(frozen=True)
class Units:
    """The units of a second dimension follow those of the first."""

    dimensions: tuple[Groups, ...]
    name: str

    def sums(self, values: Array) -> Array:
        return np.concatenate([groups.sums(values) for groups in self.dimensions], axis=-1)

    def split(self, sums: Array) -> list[Array]:
        return np.split(sums, [groups.count for groups in self.dimensions[:-1]], axis=-1)

    def weights(self, responses: Responses) -> Array:
        """(entry, unit): factors that keep two dimensions from counting their cells twice.

        The dimension with the larger variance enters in full, and the other with what it adds to
        the variance of the cells. Together they have the two-way variance, or the larger one-way
        variance if that is more.
        """
        counts = [groups.count for groups in self.dimensions]
        if len(counts) == 1:
            return np.ones((len(responses.values), counts[0]))
        first, second = self.dimensions
        cells = first.crossed(second)
        variances = np.array([_variances(responses, groups) for groups in (first, second, cells)])
        own = variances[:2]
        shares = np.divide(own - variances[2], own, out=np.zeros_like(own), where=own > 0)
        shares[own.argmax(axis=0), np.arange(own.shape[1])] = 1
        return np.repeat(np.sqrt(np.maximum(shares, 0)).T, counts, axis=1)


def _variances(responses: Responses, groups: Groups) -> Array:
    sums = responses.influence(groups.sums)
    return np.einsum("km,km->k", sums, sums)


def rows_with_influence(blocks: Iterable[Block]) -> Array:
    """An estimated first step, such as the VAR of ``chol()``, has rows of its own."""
    rows = [b.used if b.extra is None else b.used | b.extra.any(axis=(0, 1)) for b in blocks]
    return np.logical_or.reduce(rows)


def periods_spanned(periods: Groups, blocks: Iterable[Block]) -> Array:
    """The periods of the regressions, and of a first step too if it has many more.

    A few more can join the nearest end. Many would cancel there, since influence sums to zero.
    """
    blocks = set(blocks)
    used = np.flatnonzero(periods.sums(np.logical_or.reduce([block.used for block in blocks])))
    if all(block.extra is None for block in blocks):
        return used
    reached = np.flatnonzero(periods.sums(rows_with_influence(blocks)))
    lost_to_leads = min(abs(block.horizon) for block in blocks)
    return reached if len(reached) - len(used) > _SPILL * len(reached) + lost_to_leads else used
