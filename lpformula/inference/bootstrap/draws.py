"""How many draws to make, and how their t statistics become critical values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lpformula import parallel
from lpformula.arrays import Array, Seed

T = TypeVar("T")

_DRAWS_IN_TASK = 250
_CELLS_AT_ONCE = 4_000_000


def batch_sizes(count: int, width: int) -> list[int]:
    """Parts of ``count`` things of ``width`` numbers each, so that memory stays bounded."""
    step = max(_CELLS_AT_ONCE // width, 1)
    return [min(step, count - start) for start in range(0, count, step)]


@dataclass(frozen=True)
class Draws:
    reps: int
    seed: Seed
    n_jobs: int | None
    progress: bool | None

    @cached_property
    def _tasks(self) -> list[tuple[int, Any]]:
        counts = parallel.chunk_sizes(self.reps, _DRAWS_IN_TASK)
        return list(zip(counts, parallel.spawn_seeds(self.seed, len(counts)), strict=True))

    def each(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """``function(count, rng, *arguments)`` for each batch. Every call draws alike."""
        tasks = [(count, np.random.default_rng(seed), *arguments) for count, seed in self._tasks]
        return parallel.run_tasks(
            function, tasks, n_jobs=self.n_jobs, progress=self.progress, label="Bootstrap"
        )

    def collect(self, function: Callable[..., Array], *arguments: Any) -> Array:
        return np.concatenate(self.each(function, *arguments))


def upper_quantile(statistics: Array, tail: float) -> Array:
    """The draw, along the first axis, that a new one would exceed with probability ``tail``."""
    rank = len(statistics) - int((len(statistics) + 1) * tail + 1e-9)
    return np.partition(statistics, rank, axis=0)[rank]


def reaches(
    pointwise: Callable[[slice], tuple[Array, Array]], paths: Array, alpha: float, reps: int
) -> tuple[Array, Array]:
    """Pointwise reaches, and by how much each must stretch for its path to lie inside all.

    ``paths`` labels the entries that a band covers together, in rising order. For a few entries at
    a time, ``pointwise`` gives the reach (side, entry), and each draw's distance (draw, entry) in
    half-widths from the middle of the interval.
    """
    reach, factors = np.empty((2, len(paths))), np.ones(len(paths))
    start, farthest = 0, np.zeros(reps)
    for count in batch_sizes(len(paths), reps):
        reach[:, start : start + count], distances = pointwise(slice(start, start + count))
        for entry, distance in enumerate(distances.T, start):
            farthest = np.maximum(farthest, distance)
            if entry + 1 == len(paths) or paths[entry + 1] != paths[entry]:
                own = paths == paths[entry]
                if own.sum() > 1:
                    factors[own] = upper_quantile(farthest, alpha)
                farthest = np.zeros(reps)
        start += count
    return reach, np.maximum(factors, 1)
