"""Check bands on many samples, wherever the samples come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import budget
from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.interface import LPResults
from lpformula.parallel import collected_warnings, run_tasks
from lpformula.simulate.band_checks import BandCheck
from lpformula.simulate.results import MonteCarloResults

_REPS_PER_TASK = 10
_Seeds = list[np.random.SeedSequence]


@dataclass(frozen=True)
class Replications:
    draw: Callable[[np.random.Generator], tuple[LPResults, Array | None]]
    """The results of one sample, and their truth if it is not the same in all."""
    bands: dict[str, BandCheck]

    def measure(
        self, title: str, truth: pd.Series, seeds: _Seeds, n_jobs: int | None, progress: bool | None
    ) -> tuple[MonteCarloResults, dict[Any, str]]:
        """With a message for each kind of warning that the samples gave."""
        budget.draws("reps", len(seeds), 2, width=len(truth) * (1 + 3 * len(self.bands)))
        tasks = [
            (seeds[i : i + _REPS_PER_TASK], truth) for i in range(0, len(seeds), _REPS_PER_TASK)
        ]
        # Held until the last task ends, since threads share the warning filters.
        with collected_warnings():
            done = run_tasks(self._run, tasks, n_jobs=n_jobs, progress=progress, label="samples")
        estimates, verdicts, warned = zip(*done, strict=True)
        by_band = dict(zip(self.bands, np.concatenate(verdicts).transpose(1, 2, 0, 3), strict=True))
        alphas = {label: band.settings["alpha"] for label, band in self.bands.items()}
        study = MonteCarloResults(title, truth, np.concatenate(estimates), by_band, alphas)
        return study, {kind: text for found in warned for kind, text in found.items()}

    def _run(self, seeds: _Seeds, truth: pd.Series) -> tuple[Array, Array, dict[Any, str]]:
        with collected_warnings() as caught:
            estimates, verdicts = zip(*(self._replicate(s, truth) for s in seeds), strict=True)
        return np.array(estimates), np.array(verdicts), caught

    def _replicate(self, seed: np.random.SeedSequence, target: pd.Series) -> tuple[Array, Array]:
        rng = np.random.default_rng(seed)
        try:
            results, own = self.draw(rng)
            if not results.params.index.equals(target.index):
                raise LPError("The samples give different states. Use a condition in state().")
            truth, band_seed = target.to_numpy() if own is None else own, int(rng.integers(2**63))
            verdicts = [band.verdicts(results, truth, band_seed) for band in self.bands.values()]
        except LPError as error:
            error.add_note(f"This arose in simulated sample {seed.spawn_key[-1]}.")
            raise
        return results.params.to_numpy(), np.array(verdicts)
