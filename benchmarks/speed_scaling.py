"""Time and peak memory of the panel job as the rows grow, each size in a fresh process (Linux).

The peak is that of the whole process: Python, the imports, the data and the fit.
"""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median

from speed import seconds
from speed_jobs import fit_panel, panel_data


def measure(rows: int, missing: float, repeats: int) -> tuple[float, float]:
    """Seconds and gigabytes."""
    fit_panel(panel_data(500, missing))
    fit = partial(fit_panel, panel_data(rows // 100, missing))
    elapsed = median(seconds(fit) for _ in range(repeats))
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--missing", type=float, default=0.0, help="share of rows deleted")
    parser.add_argument("--repeats", type=int, default=3, help="fits; the median counts")
    arguments = parser.parse_args()

    print(f"{'Rows':>12}{'Seconds':>9}{'Ratio':>7}{'Peak GB':>9}{'Ratio':>7}")
    first = None
    for rows in arguments.rows:
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            elapsed, peak = pool.submit(
                measure, rows, arguments.missing, arguments.repeats
            ).result()
        first = first or (elapsed, peak)
        print(f"{rows:12,}{elapsed:9.2f}{elapsed / first[0]:7.1f}{peak:9.2f}{peak / first[1]:7.1f}")


if __name__ == "__main__":
    main()
