"""Time lpformula against its peers, after checking that they give the same numbers.

Needs ``pip install fastlp-py tsecon`` (Python 3.12) and statsmodels 0.15. Every job runs on one
thread, from the formula and the DataFrame to the standard errors.
"""

import argparse
import os
import time
from collections.abc import Callable

import numpy as np
from jobs import JOBS, Job
from threadpoolctl import threadpool_limits


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def disagreement(job: Job) -> float:
    """The largest gap as a share of the largest number. The runs also serve as the warm-up."""
    ours, theirs = job.ours(), job.theirs()
    if not theirs.size:
        return np.nan
    gap = float((np.abs(ours - theirs).max(axis=-1) / np.abs(theirs).max(axis=-1)).max())
    if not gap <= job.tolerance:
        raise SystemExit(f"{job.title}: lpformula and {job.peer} differ by {gap:.1e}.")
    return gap


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--repeats", type=int, default=5, help="runs of each; the median counts")
    arguments = parser.parse_args()
    for variable in ("OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[variable] = "1"

    print(f"{'Job':33}{'Peer':18}{'Gap':>7}{'Peer s':>9}{'Ours s':>9}{'Ratio':>7}{'Target':>8}")
    for name in arguments.jobs:
        job = JOBS[name]()
        with threadpool_limits(1):
            gap = disagreement(job)
            runs = [(seconds(job.theirs), seconds(job.ours)) for _ in range(arguments.repeats)]
        theirs, ours = np.median(runs, axis=0)
        print(
            f"{job.title:33}{job.peer:18}{gap:7.0e}{theirs:9.4f}{ours:9.4f}{theirs / ours:7.1f}"
            f"{job.target:8g}{'' if theirs / ours >= job.target else '  missed'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
