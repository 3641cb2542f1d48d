"""What the parts of the calibration study share: their settings and the form of their tables."""

import argparse
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

import lpformula as lpf


@dataclass(frozen=True)
class Settings:
    reps: int
    n_jobs: int | None
    seed: int

    def run(self, process: Any, formula: str, *, share: float = 1, **options: Any) -> Any:
        """An experiment on ``share`` of the replications. Some bands are misused on purpose."""
        with warnings.catch_warnings(action="ignore", category=lpf.LPWarning):
            return lpf.simulate.monte_carlo(
                process,
                formula,
                reps=max(2, round(share * self.reps)),
                seed=self.seed,
                n_jobs=self.n_jobs,
                progress=False,
                **options,
            )


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--reps", type=int, default=1000, help="samples for each main cell")
    parser.add_argument("--n-jobs", type=int, help="workers; the results do not depend on it")
    parser.add_argument("--seed", type=int, default=2024)
    return parser


def print_table(title: str, columns: dict[str, dict[str, str]]) -> None:
    """Print cells, given by column and then by row, as a reStructuredText table."""
    rows = list(dict.fromkeys(row for cells in columns.values() for row in cells))
    frame = pd.DataFrame(columns, index=rows).fillna("")
    lines = frame.to_csv(lineterminator="\n").splitlines()
    header = [f".. csv-table:: {title}", "   :header-rows: 1", "   :stub-columns: 1", ""]
    print("\n".join([*header, *(f"   {line}" for line in lines), ""]), flush=True)
