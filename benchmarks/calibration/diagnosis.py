"""Whether check_coverage() tells, from one sample, how often the default interval really covers."""

import argparse
import warnings

import numpy as np
from calibrated import CASES, Case, common_shock, panel, series
from leave_out import Panel

import lpformula as lpf
from lpformula.simulate import autoregression

DESIGNS = {
    "series, T=1000, root 0.5": series(autoregression(0.5), 1000),
    "40 firms x 150, root 0.3": panel(Panel(40, 150, 0.3)),
    "series, T=100, root 1": CASES["series, T=100, root 1"],
    "18 countries x 50, common factors": CASES["18 countries x 50, common factors"],
    "common shock times exposure, 60 x 40": common_shock(60, 40, 0.9, exposed=True),
    "200 firms x 15, root 0.9": panel(Panel(200, 15, 0.9)),
}


def measure(case: Case, samples: int, checked: int, reps: int) -> str:
    rng, truth, covers, checks = np.random.default_rng(0), case.truth(), [], []
    for index in range(samples):
        results = case.fit(rng)
        band = results.conf_bands()
        covers.append((band["lower"] <= truth) & (truth <= band["upper"]))
        if index < checked:
            checks.append(lpf.check_coverage(results, "pointwise", reps=reps, progress=False))
    found = [check.joint["worst_coverage"].min() for check in checks]
    failed = sum("too little" in check.verdict for check in checks)
    spread = f"{np.median(found):.2f} ({min(found):.2f} to {max(found):.2f})"
    return f"{np.mean(covers, axis=0).min():.2f},{spread},{failed} of {checked}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--checked", type=int, default=5)
    parser.add_argument("--reps", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore", lpf.exceptions.CommonShockWarning)
    print("Design,True coverage,Checked: median (range),Called too little")
    for name, case in DESIGNS.items():
        print(f'"{name}",{measure(case, given.samples, given.checked, given.reps)}', flush=True)
