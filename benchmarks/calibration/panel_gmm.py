"""Dynamic GMM beyond impact: bias, coverage and the size of its tests as entities are added.

The process is that of panel_bias.py, with few periods. Intervals are 95% and tests 5%.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from panel_bias import accuracy, draw

import lpformula as lpf

FITS: dict[str, dict[str, Any]] = {
    "fixed effects": {"backend": "batched"},
    "difference, 1 step": {"method": "difference-gmm"},
    "difference, 2 steps": {"method": "difference-gmm", "steps": 2},
    "system, 2 steps": {"method": "system-gmm", "steps": 2},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, nargs="+", default=[200, 1000])
    parser.add_argument("--periods", type=int, default=10)
    parser.add_argument("--rho", type=float, default=0.5)
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    frames = []
    for entities in args.entities:
        for _ in range(args.reps):
            data = draw(rng, entities, args.periods, args.rho)
            model = lpf.lp("y ~ lp(s, h=[0, 1, 3]) + lags(y, 1) | fe(firm)", data)
            for name, options in FITS.items():
                result = model.fit(**options)
                frame = result.to_frame().assign(entities=entities, estimator=name)
                for test in ("hansen", "ar_h2") if "method" in options else ():
                    pvalues = result.diagnostics[f"{test}_pvalue"].to_numpy()
                    frame[test] = np.where(np.isnan(pvalues), np.nan, pvalues < 0.05)
                frames.append(frame)
    by = ["entities", "estimator"]
    rejections = pd.concat(frames).groupby([*by, "horizon"])[["hansen", "ar_h2"]].mean()
    print(accuracy(frames, args.rho, by).join(rejections).round(3).to_string())


if __name__ == "__main__":
    main()
