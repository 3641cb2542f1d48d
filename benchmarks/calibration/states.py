"""Coverage and width of the VAR bootstrap with states, weights and nonlinear terms.

The truth is the projection's own limit: the same formula fitted to 400,000 periods. The width is
the median over samples, in units of 3.92 standard deviations of the estimate, at its worst horizon.
"""

import argparse
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import lpformula as lpf

HORIZONS = "h=[0, 1, 2, 4, 8, 12]"
BURN_IN = 150


@dataclass(frozen=True)
class Case:
    """y = root * lag(y) + second * lag(y, 2) + shift + impact * g + terms + noise, by state."""

    formula: str
    periods: int
    roots: tuple[float, float]
    state: str = "none"
    """What moves the parameters: markov, threshold, smooth, own, own-smooth or none."""
    impacts: tuple[float, float] = (1.0, 1.0)
    shift: float = 0.0
    second: float = 0.0
    stay: float = 0.95
    """The persistence of an outside state, and of x."""
    shock: str = "normal"
    """normal, ar, sparse, skewed, garch or instrumented."""
    square: float = 0.0
    positive: float = 0.0
    interaction: float = 0.0
    weighted: bool = False
    noise: float = 0.0
    """Measurement error in y."""
    derive: str = ""


def simulate(case: Case, periods: int, count: int, rng: np.random.Generator) -> dict:
    """Each column as (sample, date)."""
    shape = (periods + BURN_IN, count)
    news, error, other = rng.standard_normal((3, *shape))
    if case.shock == "sparse":
        news *= (rng.random(shape) < 0.15) / 0.15**0.5
    elif case.shock == "skewed":
        news = (rng.chisquare(6, shape) - 6) / 12**0.5
    y, s, g, x, regime = np.zeros((5, *shape))
    regime[1], volatility = rng.integers(2, size=count), np.ones(count)
    w = np.ones(shape)
    for t in range(2, len(y)):
        x[t] = case.stay * x[t - 1] + (1 - case.stay**2) ** 0.5 * other[t]
        regime[t] = np.abs(regime[t - 1] - (rng.random(count) > case.stay))
        high = {
            "none": 0.0,
            "markov": regime[t - 1],
            "threshold": x[t - 1] > 0.3,
            "smooth": 1 / (1 + np.exp(3 * x[t - 1])),
            "own": y[t - 1] > 0,
            "own-smooth": 1 / (1 + np.exp(y[t - 1])),
        }[case.state]
        root, impact = (low + (top - low) * high for low, top in (case.roots, case.impacts))
        if case.shock == "garch":
            volatility = np.sqrt(0.1 + 0.15 * s[t - 1] ** 2 + 0.75 * volatility**2)
        s[t] = volatility * news[t] + 0.5 * (case.shock == "ar") * s[t - 1]
        g[t] = s[t]
        if case.shock == "instrumented":
            g[t] += 0.6 * g[t - 1] + 0.5 * error[t] + 0.5 * rng.standard_normal(count)
        w[t] = np.exp(0.8 * x[t - 1]) if case.weighted else 1
        y[t] = root * y[t - 1] + case.second * (y[t - 1] - y[t - 2]) + case.shift * high
        y[t] += (impact + case.interaction * x[t - 1]) * g[t] + case.square * (s[t] ** 2 - 1)
        y[t] += case.positive * np.maximum(s[t], 0) + volatility * error[t] / w[t] ** 0.25
    y += case.noise * rng.standard_normal(shape)
    found = {"y": y, "s": s, "g": g, "x": x, "F": regime, "w": w}
    return {name: values[BURN_IN:].T for name, values in found.items()}


def fit(case: Case, data: pd.DataFrame, **keys: str) -> lpf.LPResults:
    weights = "w" if case.weighted else None
    res = lpf.lp(case.formula.replace("HORIZONS", HORIZONS), data, weights=weights, **keys).fit(
        progress=False
    )
    return eval(f"res{case.derive}", {"res": res})


def truth(case: Case) -> np.ndarray:
    columns = simulate(case, 2000, 200, np.random.default_rng(0))
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data["run"], data["t"] = np.divmod(np.arange(len(data)), 2000)
    return fit(case, data, entity="run", time="t").params.to_numpy()


def measure(case: Case, samples: int, reps: int, seed: int) -> str:
    true = truth(case)
    columns = simulate(case, case.periods, samples, np.random.default_rng(seed))
    bands, started = [], time.process_time()
    for index in range(samples):
        data = pd.DataFrame({name: values[index] for name, values in columns.items()})
        try:
            res = fit(case, data.assign(t=data.index), time="t")
            default = res.conf_bands()
        except lpf.LPError:
            continue
        try:
            band = res.conf_bands(
                method="bootstrap", scheme="var", reps=reps, seed=index, progress=False
            )
        except lpf.LPError:
            band = default * np.nan
        bands.append([default.to_numpy(), band.to_numpy()])
    estimate, lower, upper = np.array(bands).transpose(3, 1, 0, 2)
    given = ~np.isnan(lower[1, :, 0])
    covers = ((lower <= true + 1e-9) & (true - 1e-9 <= upper))[:, given].mean(axis=1)
    spread = 3.92 * estimate[0].std(axis=0)
    width = np.median((upper - lower)[1, given], axis=0)[spread > 1e-9] / spread[spread > 1e-9]
    return (
        f"{covers[0].min():7.3f} {covers[1].min():7.3f} {covers[1].mean():7.3f} {width.max():6.2f} "
        f"{given.sum():7d} {(~given).sum():7d} {(time.process_time() - started) / samples:7.2f}"
    )


LAGS = "y ~ lp(s, HORIZONS) + lags(y, s, 2)"
TUNING = {
    "markov": Case(f"{LAGS} | state(lag(F))", 200, (0.95, 0.95), "markov", (1, 0.5)),
    "markov-differ": Case(f"{LAGS} | state(lag(F))", 120, (0.97, 0.6), "markov", (1, 0.5)),
    "own": Case(f"{LAGS} | state(lag(y) > 0)", 150, (0.95, 0.95), "own"),
    "own-differ": Case(f"{LAGS} | state(lag(y) > 0)", 200, (0.9, 0.6), "own", (1, 0.5)),
    "smooth": Case(f"{LAGS} | state(lag(logistic(x, gamma=3)))", 150, (0.97, 0.8), "smooth"),
    "square": Case(f"{LAGS} + I(s**2)", 150, (0.9, 0.9), square=0.3, derive=".response(size=2)"),
    "no-lags": Case("y ~ lp(s, HORIZONS)", 150, (0.9, 0.9), shock="ar"),
    "weights": Case(LAGS, 120, (0.95, 0.95), weighted=True),
}
ONE = "y ~ lp(s, HORIZONS) + lag(y)"
MULTIPLIER = "cum(y) ~ lp(cum(g), HORIZONS) + lags(y, g, s, 1) | iv(s) | state(lag(F))"
GROWTH = "ldiff(y) ~ lp(s, HORIZONS) + lags(diff(y), s, 2)"
HELD_OUT = {
    "threshold": Case(
        f"{ONE} | state(lag(x) > 0.3)", 100, (0.97, 0.97), "threshold", (1, 2), stay=0.85
    ),
    "own-persistent": Case(f"{ONE} | state(lag(y) > 0)", 250, (0.97, 0.9), "own", (0.5, 1.5)),
    "own-smooth": Case(
        f"{LAGS} | state(lag(logistic(y, gamma=1)))", 200, (0.9, 0.7), "own-smooth", second=0.3
    ),
    "multiplier": Case(MULTIPLIER, 200, (0.85, 0.7), "markov", (0.5, 1), shock="instrumented"),
    "difference": Case(
        "y ~ lp(s, h=0:8) + lags(y, s, 2) | state(lag(F))",
        300,
        (0.5, 0.95),
        "markov",
        (1, 0.3),
        shift=0.3,
        stay=0.97,
        derive=".state_difference().cumulative()",
    ),
    "sparse": Case(f"{ONE} | state(lag(F))", 200, (0.9, 0.8), "markov", stay=0.9, shock="sparse"),
    "growth": Case(
        f"{GROWTH} | state(lag(F))", 160, (1, 1), "markov", (1, 0.5), second=0.5, shock="garch"
    ),
    "positive": Case(
        f"{ONE} + np.maximum(s, 0)",
        120,
        (0.95, 0.95),
        shock="skewed",
        positive=0.7,
        derive=".response(size=1)",
    ),
    "interaction": Case(
        f"{ONE} + lag(x) + s:lag(x)",
        200,
        (0.9, 0.9),
        interaction=0.5,
        derive=".response(at={'lag(x)': 1})",
    ),
    "weights-noisy": Case(
        "y ~ lp(s, HORIZONS) + lags(y, 'aic', maxlag=4)",
        100,
        (0.9, 0.9),
        stay=0.7,
        weighted=True,
        noise=1,
    ),
    "bare-level": Case("y ~ lp(s, HORIZONS)", 120, (0.95, 0.95)),
    "bare-ldiff": Case("ldiff(y) ~ lp(s, HORIZONS)", 200, (0.95, 0.95), second=0.2, shock="ar"),
}
CASES = TUNING | HELD_OUT

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--reps", type=int, default=199)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lpf.LPWarning)
    print(f"{'':18}default   worst    mean  width samples refused seconds")
    for name in arguments.cases:
        row = measure(CASES[name], arguments.samples, arguments.reps, arguments.seed)
        print(f"{name:18}{row}", flush=True)
