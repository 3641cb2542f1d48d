"""Coverage of FGLS, system GMM, Anderson-Rubin sets and smoothers, for h = 0..12 at 95%."""

import argparse
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.simulate import VAR, autoregression, monte_carlo, noisy_instrument


@dataclass(frozen=True)
class Case:
    label: str
    process: VAR
    formula: str
    periods: int
    options: dict[str, Any] = field(default_factory=dict)


def two_instruments(noise: float) -> VAR:
    """``noisy_instrument`` with a second, independent measurement of the shock."""
    single = noisy_instrument(noise)
    impact = np.pad(single.impact, (0, 1))
    impact[3, [0, 4]] = 1, noise
    coefs = np.pad(single.coefs[0], (0, 1))
    return VAR(coefs, impact, names=["y", "s", "z", "z2"], shocks={"s": 0})


def very_endogenous() -> VAR:
    """A first-stage F near 3 at T=250, and errors of the two stages with correlation 0.98."""
    impact = [[0.045, 1.5, 0.2], [0.09, 1, 0], [1, 0, 0]]
    return VAR(noisy_instrument().coefs, impact, names=["y", "s", "z"], shocks={"s": 0})


def cases() -> dict[str, list[Case]]:
    ols, iv = "y ~ lp(s, h=0:12) + lags(y, s, 1)", "y ~ lp(s, h=0:12) + lags(y, s, 1) | iv({})"
    estimators = {
        "OLS": {},
        "Lusompa": {"method": "fgls"},
        "Breitung-Brueggemann": {"method": "fgls", "variant": "breitung-brueggemann"},
    }
    sets = {"conf_bands": ["pointwise", "anderson-rubin"]}
    smoothers = {
        "none": None,
        "spline": {},
        "quartic, efficient": {"method": "polynomial", "degree": 4},
        "quartic, diagonal": {"method": "polynomial", "degree": 4, "weighting": "diagonal"},
    }
    return {
        "fgls": [
            Case(
                f"{name}, rho {rho}",
                autoregression(rho),
                ols,
                periods,
                {"fit": {"cov_type": "HC1", **fit}},
            )
            for rho, periods in ((0.5, 100), (0.95, 100), (0.95, 250))
            for name, fit in estimators.items()
        ],
        "gmm": [
            Case(name, two_instruments(1), iv.format("z, z2"), periods, {"fit": fit})
            for periods in (100, 500)
            for name, fit in (("2SLS", {}), ("GMM", {"method": "gmm"}))
        ],
        "anderson-rubin": [
            Case("one instrument", noisy_instrument(8), iv.format("z"), 250, sets),
            Case("two instruments", two_instruments(8), iv.format("z, z2"), 250, sets),
            Case("one, very endogenous", very_endogenous(), iv.format("z"), 250, sets),
        ],
        "smoothing": [
            Case(name, autoregression(0.7), ols, 100, {"smooth": smooth})
            for name, smooth in smoothers.items()
        ],
    }


def measure(case: Case, reps: int, seed: int, n_jobs: int) -> list[dict[str, Any]]:
    study = monte_carlo(
        case.process,
        case.formula,
        periods=case.periods,
        reps=reps,
        seed=seed,
        n_jobs=n_jobs,
        progress=False,
        **case.options,
    )
    return [
        {
            "case": case.label,
            "T": case.periods,
            "band": band,
            "worst coverage": rates["coverage"].min(),
            "mean coverage": rates["coverage"].mean(),
            "median width": rates["median_width"].median(),
            "median error": (study.estimates - study.accuracy["truth"]).abs().median().mean(),
        }
        for band, rates in study.bands.groupby(level=0, sort=False)
    ]


def main() -> None:
    groups = cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(groups))
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lpf.LPWarning)
    for name in [args.only] if args.only else groups:
        rows = [row for c in groups[name] for row in measure(c, args.reps, args.seed, args.n_jobs)]
        print(name, pd.DataFrame(rows).round(3).to_string(index=False), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
