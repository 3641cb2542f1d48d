"""The bias that entity effects cause in a panel projection, and the jackknife's correction.

y(t) = rho y(t-1) + s(t) + effect + noise, with independent standard normal shocks, effects and
noise. The response at h is rho^h. Intervals are 95%, clustered by entity. The pre-trend test is a
5% Wald test of h=-4..-1 in a projection without controls; there is no pre-trend.
"""

import argparse

import numpy as np
import pandas as pd

import lpformula as lpf

FITS = {"fixed effects": None, "jackknife": "jackknife"}


def draw(rng: np.random.Generator, entities: int, periods: int, rho: float) -> pd.DataFrame:
    s, noise = rng.normal(size=(2, entities, periods))
    effect = rng.normal(size=entities)
    y = np.empty_like(s)
    last = effect / (1 - rho) + rng.normal(size=entities) * np.sqrt(2 / (1 - rho**2))
    for t in range(periods):
        y[:, t] = last = rho * last + s[:, t] + effect + noise[:, t]
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["firm", "year"])
    return pd.DataFrame({"y": y.ravel(), "s": s.ravel()}, index)


def accuracy(frames: list[pd.DataFrame], rho: float, by: list[str]) -> pd.DataFrame:
    """Bias, spread, mean standard error and coverage, from the stacked ``to_frame()`` of fits."""
    fits = pd.concat(frames)
    truth = rho**fits.horizon
    fits["error"] = fits.estimate - truth
    fits["covers"] = (fits.lower <= truth) & (truth <= fits.upper)
    return fits.groupby([*by, "horizon"], sort=False).agg(
        bias=("error", "mean"),
        sd=("error", "std"),
        std_err=("std_err", "mean"),
        coverage=("covers", "mean"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, default=50)
    parser.add_argument("--periods", type=int, default=40)
    parser.add_argument("--rho", type=float, default=0.8)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    frames, rejections = [], dict.fromkeys(FITS, 0)
    for _ in range(args.reps):
        data = draw(rng, args.entities, args.periods, args.rho)
        model = lpf.lp("y ~ lp(s, h=0:8:2) + lags(y, 1) | fe(firm)", data)
        before = lpf.lp("y ~ lp(s, h=-4:-1) | fe(firm)", data)
        for name, correction in FITS.items():
            result, leads = (
                each.fit(cov_type="cluster", bias_correction=correction, backend="batched")
                for each in (model, before)
            )
            rejections[name] += leads.wald_test().pvalue < 0.05
            frames.append(result.to_frame().assign(estimator=name))
    print(accuracy(frames, args.rho, ["estimator"]).round(3).to_string())
    for name, count in rejections.items():
        print(f"false pre-trends, {name}: {count / args.reps:.3f}")


if __name__ == "__main__":
    main()
