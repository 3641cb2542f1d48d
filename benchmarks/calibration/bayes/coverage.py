"""Bias and coverage of the Bayesian local projections, on a process with a noisy instrument.

Each cell is the average posterior mean / the coverage of the 90% interval / its average width.
The second table has one long sample, where only inconsistency is left.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.arrays import Array
from lpformula.bayes import ConvergenceWarning, MovingAverageWarning
from lpformula.parallel import run_tasks

HORIZONS = [0, 2, 6]
TWO_STAGES = f"y ~ lp(s, h={HORIZONS}) + lags(y, s, 1) | iv(z)"
ONE_STAGE = f"y ~ lp(z, h={HORIZONS}) + lags(y, s, 1)"
METHODS = {
    "2SLS, HC0": (TWO_STAGES, None),
    "white, two stages": (TWO_STAGES, "white"),
    "white, one stage": (ONE_STAGE, "white"),
    "MA, two stages": (TWO_STAGES, "ma"),
    "MA, one stage": (ONE_STAGE, "ma"),
}


def fit(data: pd.DataFrame, formula: str, errors: str | None, seed: int) -> Array:
    """Estimates, lower ends, upper ends and first-stage coefficients, each by horizon."""
    model, missing = lpf.lp(formula, data), np.full(len(HORIZONS), np.nan)
    if errors is None:
        frame = model.fit(cov_type="HC0").to_frame(0.1)
        return np.array([frame["estimate"], frame["lower"], frame["upper"], missing])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", MovingAverageWarning)
        results = model.fit_bayes(errors, 500, 100, chains=1, seed=seed, progress=False)
    pi = results.first_stage["mean"] if formula == TWO_STAGES else missing
    return np.array([results.draws.mean(), *results.conf_int(0.1).to_numpy().T, pi])


def replicate(periods: int, seed: int) -> Array:
    data = lpf.simulate.noisy_instrument().sample(periods, seed=seed)
    return np.array([fit(data, *method, seed) for method in METHODS.values()])


def print_table(title: str, replications: Array) -> None:
    truth = np.asarray(lpf.simulate.noisy_instrument().response("y", "s", max(HORIZONS)))[HORIZONS]
    estimate, lower, upper, pi = np.moveaxis(replications, 2, 0)
    figures = np.array([estimate, (lower <= truth) & (truth <= upper), upper - lower]).mean(axis=1)
    table = pd.DataFrame(index=list(METHODS))
    for i, h in enumerate(HORIZONS):
        cells = ["{:.3f} / {:.2f} / {:.2f}".format(*cell) for cell in figures[..., i].T]
        table[f"h={h} (true {truth[i]:.3f})"] = cells
    table["first stage, h=2"] = pi.mean(axis=0)[:, 1].round(3)
    print(title, table.to_string(na_rep=""), "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=None)
    arguments = parser.parse_args()
    tasks = [(200, seed) for seed in range(arguments.reps)]
    short = run_tasks(replicate, tasks, n_jobs=arguments.n_jobs, progress=None, label="Samples")
    print_table(f"200 periods, {arguments.reps} samples", np.array(short))
    print_table("20,000 periods, one sample", np.array([replicate(20_000, 0)]))


if __name__ == "__main__":
    main()
