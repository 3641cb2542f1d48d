"""Time and peak memory of the panel job as the rows grow, each size in a fresh process (Linux).

The peak is that of the whole process: Python, the imports, the data and the fit. A machine's speed
drifts, so the sizes take turns, and each turn fits the same number of rows in total.
"""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import mean

import numpy as np
from jobs import fit_panel, panel_data
from peers import seconds


def measure(rows: int, missing: float, fits: int) -> tuple[float, float]:
    """Seconds for each fit after the first, and gigabytes."""
    fit = partial(fit_panel, panel_data(rows // 100, missing))
    fit()
    elapsed = mean(seconds(fit) for _ in range(fits))
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--missing", type=float, default=0.0, help="share of rows deleted")
    parser.add_argument("--turns", type=int, default=5, help="the median counts")
    arguments = parser.parse_args()

    sizes = arguments.rows
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        turns = [
            [pool.submit(measure, n, arguments.missing, max(sizes) // n).result() for n in sizes]
            for _ in range(arguments.turns)
        ]
    medians = np.median(turns, axis=0)
    print(f"{'Rows':>12}{'Seconds':>9}{'Ratio':>7}{'Peak GB':>9}{'Ratio':>7}")
    for rows, (elapsed, peak), ratios in zip(sizes, medians, medians / medians[0], strict=True):
        print(f"{rows:12,}{elapsed:9.2f}{ratios[0]:7.1f}{peak:9.2f}{ratios[1]:7.1f}")


if __name__ == "__main__":
    main()
