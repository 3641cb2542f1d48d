"""Coverage of 95% intervals under each panel covariance, by who shares the shock.

y(t) = 0.5 y(t-1) + s(t) + effect + exposure f(t) + noise. The factor f is common to all entities,
whose exposures are normal with mean 1 and variance 1. The shock is each entity's own, common to
all, or a common one times the exposure. The fit has two-way effects unless the shock is common.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.exceptions import LPWarning

RHO, BURN = 0.5, 20
COVARIANCES: dict[str, tuple[str, dict[str, Any]]] = {
    "by entity": ("cluster", {}),
    "two-way": ("cluster", {"groups": ["firm", "year"]}),
    "driscoll-kraay": ("driscoll-kraay", {}),
    "panel-corrected": ("panel-corrected", {}),
    "HAC": ("HAC", {}),
}


def draw(rng: np.random.Generator, shock: str, entities: int, periods: int) -> pd.DataFrame:
    own, noise = rng.normal(size=(2, entities, periods + BURN))
    common, factor = rng.normal(size=(2, periods + BURN))
    effect, exposure = rng.normal([[[0]], [[1]]], size=(2, entities, 1))
    s = {"own": own, "common": common + 0 * own, "exposure": common * exposure}[shock]
    y = s + effect + exposure * factor + noise
    for t in range(1, periods + BURN):
        y[:, t] += RHO * y[:, t - 1]
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["firm", "year"])
    return pd.DataFrame({"y": y[:, BURN:].ravel(), "s": s[:, BURN:].ravel()}, index)


def coverage(rng: np.random.Generator, shock: str, args: argparse.Namespace) -> dict[str, float]:
    effects = "firm" if shock == "common" else "firm, year"
    formula = f"y ~ lp(s, h=[{args.horizon}]) + lags(y, 1) | fe({effects})"
    covered = dict.fromkeys(COVARIANCES, 0.0)
    for _ in range(args.reps):
        result = lpf.lp(formula, draw(rng, shock, args.entities, args.periods)).fit(
            backend="batched"
        )
        for name, (cov_type, cov_kwds) in COVARIANCES.items():
            lower, upper = (
                result.get_robustcov_results(cov_type, cov_kwds=cov_kwds).conf_int().iloc[0]
            )
            covered[name] += (lower <= RHO**args.horizon <= upper) / args.reps
    return covered


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, default=50)
    parser.add_argument("--periods", type=int, default=40)
    parser.add_argument("--horizon", type=int, default=0)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", LPWarning)
    rng = np.random.default_rng(args.seed)
    table = {shock: coverage(rng, shock, args) for shock in ("own", "common", "exposure")}
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main()
