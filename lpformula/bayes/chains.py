"""Chains for every outcome and horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from lpformula import budget, options, parallel
from lpformula.arrays import Seed
from lpformula.bayes.projection import Projection
from lpformula.bayes.system import Draws

_FEWEST_DRAWS = 10


@dataclass(frozen=True)
class Chains:
    count: int
    draws: int
    warmup: int

    def run(
        self,
        paths: Sequence[Sequence[Projection]],
        smoothing: float | None,
        seed: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> list[Draws]:
        """Draws by outcome, then horizon. ``paths`` has each outcome's projections."""
        entries = [projection for path in paths for projection in path]
        seeds = parallel.spawn_seeds(seed, len(entries))
        if smoothing is None:
            return self._sample(entries, seeds, n_jobs, progress)
        length = len(paths[0])
        steps: list[list[Draws]] = []
        for step in parallel.track(range(length), length, "Sampling", progress):
            now = entries[step::length]
            if step:
                before = zip(now, entries[step - 1 :: length], steps[-1], strict=True)
                now = [_smoothed(*three, smoothing) for three in before]
            steps.append(self._sample(now, seeds[step::length], n_jobs, progress=False))
        return [draws for path in zip(*steps, strict=True) for draws in path]

    def _sample(
        self,
        entries: Sequence[Projection],
        seeds: Sequence[np.random.SeedSequence],
        n_jobs: int | None,
        progress: bool | None,
    ) -> list[Draws]:
        from lpformula.bayes.sampler import run_chain  # loads SciPy

        tasks = [
            (entry.sampled, self.draws, self.warmup, chain_seed)
            for entry, seed in zip(entries, seeds, strict=True)
            for chain_seed in seed.spawn(self.count)
        ]
        done = parallel.run_tasks(
            run_chain, tasks, n_jobs=n_jobs, progress=progress, label="Sampling"
        )
        return [
            _joined(done[i * self.count : (i + 1) * self.count], entry.exact)
            for i, entry in enumerate(entries)
        ]


def checked_chains(chains: int, draws: int, warmup: int, responses: int) -> Chains:
    count = options.whole("chains", chains, 1)
    budget.check("chains", count, f"chains={count}", "Lower chains=.")
    draws = budget.draws("draws", draws, _FEWEST_DRAWS, width=count * responses)
    warmup = budget.draws("warmup", warmup, 0)
    request = f"chains={count} with draws={draws} and warmup={warmup}"
    budget.check("draws", count * (draws + warmup), request, "Lower one of them.")
    return Chains(count, draws, warmup)


def _joined(chains: Sequence[Draws], exact: float | None) -> Draws:
    draws = Draws(*(np.array([getattr(c, field.name) for c in chains]) for field in fields(Draws)))
    return draws if exact is None else replace(draws, beta=np.full_like(draws.beta, exact))


def _smoothed(entry: Projection, before: Projection, draws: Draws, smoothing: float) -> Projection:
    drift = (smoothing * entry.natural_size) ** 2 * (entry.horizon - before.horizon)
    mean, sd = float(draws.beta.mean()), float(np.sqrt(draws.beta.var() + drift))
    return replace(entry, system=replace(entry.system, response_mean=mean, response_sd=sd))
