"""How often 5% tests reject a true null, and how often the warnings about them fire.

two-way: the shock and the error each add a component for the entity, the period, both or neither to
noise of the same variance. events: a dummy in 200 periods of noise. comovement: errors by entity
under a common factor, with shocks of the entities' own or a stored common shock times an exposure.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.exceptions import CommonShockWarning, LPWarning

Outcomes = Iterator[tuple[str, str, float]]
DEPENDENCE = {"neither": (0, 0), "entity": (1, 0), "period": (0, 1), "both": (1, 1)}


def panel(y: np.ndarray, s: np.ndarray) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["firm", "year"])
    return pd.DataFrame({"y": y.ravel(), "s": s.ravel()}, index)


def two_way(rng: np.random.Generator, shape: tuple[int, int]) -> Outcomes:
    for name, (by_entity, by_period) in DEPENDENCE.items():
        values = rng.normal(size=(2, *shape)) + by_entity * rng.normal(size=(2, shape[0], 1))
        values += by_period * rng.normal(size=(2, 1, shape[1]))
        result = lpf.lp("y ~ lp(s, h=0)", panel(*values)).fit(
            cov_type="cluster", cov_kwds={"groups": ["firm", "year"]}, backend="batched"
        )
        band = result.conf_bands(method="bootstrap", reps=199, seed=rng)
        null = result.significance_bands(method="bootstrap", reps=199, seed=rng)
        yield name, "bootstrap", not band["lower"][0] < 0 < band["upper"][0]
        yield name, "sign-flip", result.significance_test(reps=199, seed=rng).pvalue <= 0.05
        yield name, "null bootstrap", null["significant"][0]


def events(rng: np.random.Generator, shape: tuple[int, int]) -> Outcomes:
    for count in (2, 3, 4, 5, 10):
        data = pd.DataFrame({"y": rng.normal(size=200), "s": 0.0})
        data.loc[20 + 17 * np.arange(count), "s"] = 1.0
        result = lpf.lp("y ~ lp(s, h=0:9)", data).fit(backend="batched")
        yield f"{count} events", "HAC", (result.pvalues < 0.05).mean()
        yield f"{count} events", "HC3", (result.get_robustcov_results("HC3").pvalues < 0.05).mean()


def comovement(rng: np.random.Generator, shape: tuple[int, int]) -> Outcomes:
    exposure = rng.normal(1, size=(shape[0], 1)) + 0.3 * rng.normal(size=shape)
    shocks = {
        "own": rng.normal(size=shape),
        "own, t(2)": rng.standard_t(2, size=shape),
        "own, random walk": rng.normal(size=shape).cumsum(axis=1),
        "own, staggered": 1.0 * (np.arange(shape[1]) > rng.integers(shape[1], size=(shape[0], 1))),
        "common x exposure": exposure * rng.normal(size=shape[1]),
    }
    for name, shock in shocks.items():
        y = exposure * rng.normal(size=shape[1]) + rng.normal(size=shape)
        model = lpf.lp("y ~ lp(s, h=0:3) | fe(firm, year)", panel(y, shock))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CommonShockWarning)
            result = model.fit(cov_type="cluster", backend="batched")
        yield name, "rejects", result.pvalues[0] < 0.05
        yield name, "warns", bool(caught)


def main() -> None:
    studies = {"two-way": two_way, "events": events, "comovement": comovement}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--entities", type=int, default=35)
    parser.add_argument("--periods", type=int, default=80)
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", LPWarning)
    rng, shape = np.random.default_rng(args.seed), (args.entities, args.periods)
    rows = [row for _ in range(args.reps) for row in studies[args.study](rng, shape)]
    table = pd.DataFrame(rows, columns=["data", "measure", "rate"]).astype({"rate": float})
    print(table.pivot_table("rate", "data", "measure", sort=False).round(3).to_string())


if __name__ == "__main__":
    main()
