"""Whether default BLAS threads slow a fit down while other programs keep the other cores busy."""

import argparse
import os
import subprocess
import sys
from statistics import median

from jobs import JOBS
from peers import seconds

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def time_in_new_process(job: str, repeats: int, threads: dict[str, str]) -> float:
    kept = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    command = [sys.executable, __file__, "--here", "--jobs", job, "--repeats", str(repeats)]
    return float(subprocess.check_output(command, env=kept | threads))


def compare(jobs: list[str], repeats: int) -> None:
    spin = [sys.executable, "-c", "while True: pass"]
    spinners = [subprocess.Popen(spin) for _ in range((os.cpu_count() or 2) - 1)]
    try:
        print(f"{'Job':12}{'One thread s':>14}{'Default s':>11}{'Ratio':>7}")
        for job in jobs:
            one = time_in_new_process(job, repeats, dict.fromkeys(THREAD_VARIABLES, "1"))
            default = time_in_new_process(job, repeats, {})
            print(f"{job:12}{one:14.4f}{default:11.4f}{default / one:7.2f}", flush=True)
    finally:
        for spinner in spinners:
            spinner.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = ["outcomes", "balanced", "bootstrap"]
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=defaults)
    parser.add_argument("--repeats", type=int, default=9, help="runs; the median counts")
    parser.add_argument("--here", action="store_true", help="time the first job in this process")
    arguments = parser.parse_args()
    if arguments.here:
        ours = JOBS[arguments.jobs[0]]().ours
        ours()
        print(median(seconds(ours) for _ in range(arguments.repeats)))
    else:
        compare(arguments.jobs, arguments.repeats)


if __name__ == "__main__":
    main()
