"""How many draws to make, and how their t statistics become critical values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpformula import parallel
from lpformula.arrays import Array, Seed

_DRAWS_IN_TASK = 250


@dataclass(frozen=True)
class Draws:
    reps: int
    seed: Seed
    n_jobs: int | None
    progress: bool | None

    def collect(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """``function(count, rng, *arguments)`` for each batch of draws, joined."""
        counts = parallel.chunk_sizes(self.reps, _DRAWS_IN_TASK)
        seeds = parallel.spawn_seeds(self.seed, len(counts))
        tasks = [
            (count, np.random.default_rng(seed), *arguments)
            for count, seed in zip(counts, seeds, strict=True)
        ]
        batches = parallel.run_tasks(
            function, tasks, n_jobs=self.n_jobs, progress=self.progress, label="Bootstrap"
        )
        return np.concatenate(batches)


def upper_quantile(statistics: Array, tail: float) -> Array:
    """The draw, along the first axis, that a new one would exceed with probability ``tail``."""
    rank = len(statistics) - int((len(statistics) + 1) * tail + 1e-9)
    return np.partition(statistics, rank, axis=0)[rank]


def joint_factors(distances: Array, paths: Iterable[Array], alpha: float) -> Array:
    """By how much each entry's interval must stretch for its path to lie inside all of them.

    ``distances`` is (draw, entry), in half-widths from the middle of the pointwise interval.
    """
    factors = np.ones(distances.shape[1])
    for entries in paths:
        if len(entries) > 1:
            factors[entries] = upper_quantile(distances[:, entries].max(axis=1), alpha)
    return np.maximum(factors, 1)
