"""Coverage of the Bayesian 90% interval where the prior or the error variance matters.

Each cell is the average posterior median / the coverage / the average width.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.arrays import Array
from lpformula.parallel import run_tasks

HORIZONS = [0, 1, 2, 3, 4]
SHOWN = [0, 2, 4]


def with_random_walks(count: int, seed: int) -> pd.DataFrame:
    """65 periods, with series that carry no information."""
    walks = np.random.default_rng([seed, 1]).standard_normal((count, 65)).cumsum(axis=1)
    data = lpf.simulate.noisy_instrument().sample(65, seed=seed)
    return data.assign(**{f"w{i}": walk for i, walk in enumerate(walks)})


def heteroskedastic(seed: int) -> pd.DataFrame:
    """y is measured with an error that is large when the instrument is."""
    data = lpf.simulate.noisy_instrument().sample(200, seed=seed)
    noise = np.random.default_rng([seed, 1]).standard_normal(200)
    return data.assign(y=data["y"] + data["z"] * noise)


def replicate(seed: int) -> dict[str, Array]:
    plain = lpf.simulate.noisy_instrument().sample(200, seed=seed)
    forty, eighty = with_random_walks(8, seed), with_random_walks(18, seed)
    cases = {  # data, lags, prior, rescale
        "65 periods, 40 controls": (forty, 4, None, False),
        "  tightness=0.2": (forty, 4, lpf.Prior(tightness=0.2), False),
        "65 periods, 80 controls": (eighty, 4, None, False),
        "200 periods, smoothing=0.25": (plain, 1, lpf.Prior(smoothing=0.25), False),
        "200 periods, heteroskedastic": (heteroskedastic(seed), 1, None, False),
        "  rescale=True": (heteroskedastic(seed), 1, None, True),
    }
    bands = {}
    for name, (data, lags, prior, rescale) in cases.items():
        series = ", ".join(data.columns.drop("z"))
        horizons = HORIZONS if prior and prior.smoothing else SHOWN
        model = lpf.lp(f"y ~ lp(s, h={horizons}) + lags({series}, {lags}) | iv(z)", data)
        with warnings.catch_warnings(action="ignore"):
            results = model.fit_bayes(
                "white", 500, 100, 1, prior, seed, rescale=rescale, progress=False
            )
        bands[name] = results.conf_bands(0.1).loc[SHOWN].to_numpy()
    return bands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=None)
    arguments = parser.parse_args()
    tasks = [(seed,) for seed in range(arguments.reps)]
    done = run_tasks(replicate, tasks, n_jobs=arguments.n_jobs, progress=None, label="Samples")
    truth = np.asarray(lpf.simulate.noisy_instrument().response("y", "s", max(SHOWN)))[SHOWN]
    table = pd.DataFrame(
        columns=[f"h={h} (true {b:.3f})" for h, b in zip(SHOWN, truth, strict=True)]
    )
    for name in done[0]:
        estimate, lower, upper = np.moveaxis(np.array([bands[name] for bands in done]), -1, 0)
        figures = np.mean([estimate, (lower <= truth) & (truth <= upper), upper - lower], axis=1)
        table.loc[name] = ["{:.3f} / {:.2f} / {:.2f}".format(*cell) for cell in figures.T]
    print(table.to_string())


if __name__ == "__main__":
    main()
