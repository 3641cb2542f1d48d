"""CPU time and mixing of the Bayesian sampler on one core, as medians over several data sets.

ESS is the effective sample size for each kept draw. Times include the warm-up and the checks.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.bayes import MovingAverageWarning

CASES = [  # errors, horizons, chains
    ("white", "0:20", 1),
    ("white", "0:20", 2),
    ("ma", "[2]", 1),
    ("ma", "[6]", 1),
    ("ma", "[20]", 1),
    ("ma", "[48]", 1),
]
DRAWS = 2000


def measure(errors: str, horizons: str, chains: int, seed: int) -> dict[str, float]:
    data = lpf.simulate.noisy_instrument().sample(200, seed=seed)
    model = lpf.lp(f"y ~ lp(s, h={horizons}) + lags(y, s, 1) | iv(z)", data)
    start = time.process_time()
    results = model.fit_bayes(errors, DRAWS, chains=chains, seed=seed, progress=False)
    seconds, checks, kept = time.process_time() - start, results.diagnostics, chains * DRAWS
    return {
        "seconds": seconds,
        "per 1,000 draws": 1000 * seconds / (kept * len(checks)),
        "lowest ESS, response": checks["ess"].min() / kept,
        "first stage": checks["first_stage_ess"].min() / kept,
        "acceptance": checks["acceptance"].mean() if errors == "ma" else np.nan,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5)
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", MovingAverageWarning)
    measure("white", "[0]", 1, 0)  # pays for the imports
    rows = [pd.DataFrame([measure(*case, s) for s in range(samples)]).median() for case in CASES]
    index = pd.MultiIndex.from_tuples(CASES, names=["errors", "h", "chains"])
    print(pd.DataFrame(rows, index=index).round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
