"""The opening table of docs/calibration.rst: the default and the calibrated interval, by design.

Coverage is at the worst horizon. Width is the calibrated band's median at its widest horizon, in
units of 3.92 standard deviations of the default estimator. "Note" is the share of samples whose
summary names the calibrated band. No constant of any method was chosen on these designs.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import leave_out
import numpy as np
import pandas as pd
import states
from joblib import Parallel, delayed

import lpformula as lpf
from lpformula.simulate import VAR, autoregression, noisy_instrument

SUMMARIES = 20


@dataclass(frozen=True)
class Case:
    fit: Callable[[np.random.Generator], lpf.LPResults]
    truth: Callable[[], np.ndarray]


def series(process: VAR, periods: int, rest: str = "lag(y)") -> Case:
    formula = f"y ~ lp(s, h=0:12) + {rest}"
    study = partial(lpf.simulate.monte_carlo, process, formula, reps=2, seed=0)
    return Case(
        lambda rng: lpf.lp(formula, process.sample(periods, seed=rng)).fit(backend="batched"),
        lambda: study().accuracy["truth"].to_numpy(),
    )


def with_states(case: states.Case) -> Case:
    def fit(rng: np.random.Generator) -> lpf.LPResults:
        columns = states.simulate(case, case.periods, 1, rng)
        return states.fit(case, pd.DataFrame({name: x[0] for name, x in columns.items()}))

    return Case(fit, partial(states.truth, case))


def panel(design: leave_out.Panel) -> Case:
    return Case(lambda rng: design.model(rng).fit(backend="batched", progress=False), design.truth)


def common_shock(entities: int, periods: int, root: float, exposed: bool, last: int = 8) -> Case:
    """y = effect + root * lag(y) + exposure * (shock + factor) + noise."""
    effects = "firm, year" if exposed else "firm"

    def fit(rng: np.random.Generator) -> lpf.LPResults:
        length = periods + leave_out.BURN_IN
        exposure = rng.uniform(0, 2, entities) if exposed else np.ones(entities)
        shock, factor = rng.normal(size=(2, length, 1))
        s = shock * exposure
        y = s + 0.5 * factor * exposure + rng.normal(size=s.shape) + rng.normal(0, 0.3, entities)
        for t in range(1, length):
            y[t] += root * y[t - 1]
        year, firm = np.indices((periods, entities)).reshape(2, -1)
        columns = {"y": y[-periods:].ravel(), "s": s[-periods:].ravel(), "year": year, "firm": firm}
        formula = f"y ~ lp(s, h=0:{last}) + lags(y, s, 1) | fe({effects})"
        model = lpf.lp(formula, pd.DataFrame(columns), entity="firm", time="year")
        return model.fit(backend="batched", progress=False)

    return Case(fit, lambda: root ** np.arange(last + 1))


STATE = "y ~ lp(s, HORIZONS) + lags(y, s, 1) | state"
CASES = {
    "series, T=100, root 0.5": series(autoregression(0.5), 100),
    "series, T=100, root 1": series(autoregression(1), 100),
    "series, T=100, root 0.95, sparse shock": series(autoregression(0.95).with_sparse_shock(), 100),
    "series, T=250, weak instrument": series(
        noisy_instrument(noise=5), 250, "lags(y, s, 1) | iv(z)"
    ),
    "outside state, T=200": with_states(
        states.Case(f"{STATE}(lag(F))", 200, (0.9, 0.97), "markov", (1, 1.5))
    ),
    "own state, T=200": with_states(
        states.Case(f"{STATE}(lag(y) > 0)", 200, (0.8, 0.95), "own", (1, 0.7))
    ),
    "300 firms x 20, root 0.9": panel(leave_out.Panel(300, 20, 0.9)),
    "400 firms x 12, ragged, predictable shock": panel(
        leave_out.Panel(400, 12, 0.8, a=0.4, f=-0.1, ragged=True)
    ),
    "18 countries x 50, common factors": panel(
        leave_out.Panel(18, 50, 0.9, common=0.7, effects="firm")
    ),
    "35 countries x 30, autocorrelated shock": panel(
        leave_out.Panel(35, 30, 0.95, a=0.5, common=0.5)
    ),
    "common shock, 40 x 60": common_shock(40, 60, 0.9, exposed=False),
    "common shock times exposure, 100 x 60": common_shock(100, 60, 0.9, exposed=True),
    "300 firms x 15, weak instrument": panel(leave_out.Panel(300, 15, 0.9, relevance=0.05)),
    "60 firms x 25, root 0.95": panel(leave_out.Panel(60, 25, 0.95, common=0.4)),
    "series, T=12500, root 1": series(autoregression(1), 12500),
    "200 firms x 25, no entity effects": series(
        autoregression(0.9).panel(200), 25, "lag(y) | fe(period)"
    ),
    "series, T=100, hump": series(autoregression(0.95, psi=0.4), 100, "lags(y, 2)"),
    "series, T=100, root 0.95, volatile": series(autoregression(0.95).with_volatility(), 100),
    "20 countries x 15": panel(leave_out.Panel(20, 15, 0.9, common=0.4)),
    "common shock times exposure, 100 x 15": common_shock(100, 15, 0.8, exposed=True, last=5),
}


def one_sample(name: str, index: int, method: str, draws: int, truth: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng([zlib.crc32(name.encode()), index])
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = CASES[name].fit(rng)
        default = results.conf_bands(method="sup-t" if "sup-t" in method else "pointwise")
        band = results.conf_bands(method=method, reps=draws, seed=index, progress=False)
        noted = '"calibrated"' in results.summary().as_text() if index < SUMMARIES else np.nan
    warned = any(w.category is lpf.exceptions.UncalibratedWarning for w in caught)
    ends = zip(band["lower"], band["upper"], strict=True)
    sets = band["intervals"] if "intervals" in band else [[pair] for pair in ends]
    covers = [
        any(a <= true <= b for a, b in pieces) for pieces, true in zip(sets, truth, strict=True)
    ]
    plain = (default["lower"] <= truth) & (truth <= default["upper"])
    width = band["upper"] - band["lower"]
    return np.array(np.broadcast_arrays(results.params, plain, covers, width, noted, warned), float)


def measure(name: str, samples: int, method: str, draws: int, n_jobs: int) -> str:
    truth = CASES[name].truth()
    tasks = (delayed(one_sample)(name, i, method, draws, truth) for i in range(samples))
    estimates, plain, covers, width, noted, warned = np.stack(Parallel(n_jobs)(tasks), axis=1)
    rates = [
        x.min(axis=1).mean() if "sup-t" in method else x.mean(axis=0).min() for x in (plain, covers)
    ]
    relative = (np.median(width, axis=0) / (3.92 * estimates.std(axis=0))).max()
    shares = f"{np.nanmean(noted):.2f},{warned.mean():.2f}"
    return f'"{name}",{rates[0]:.3f},{rates[1]:.3f},{relative:.1f},{shares}'


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", type=int, nargs="*", help="positions among the designs")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--method", default="calibrated")
    parser.add_argument("--draws", type=int, default=199)
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    print("Design,Default,Calibrated,Width,Note,Warned")
    for position, name in enumerate(CASES):
        if position in given.only or not given.only:
            print(measure(name, given.samples, given.method, given.draws, given.n_jobs), flush=True)
