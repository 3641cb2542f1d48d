"""Coverage and width of the panel VAR bootstrap, on designs that did not choose its constants.

y(t) = effect + rho y(t-1) + exposure * (s(t) + delayed s(t-1)) + error, and
s(t) = ar s(t-1) + feedback y(t-1) + news. ``shared`` is the share of a common factor in the
variance of errors and of news, with loadings that differ. Width is the median at the worst horizon,
as a multiple of 3.92 standard deviations of the default estimator.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import lpformula as lpf

BURN_IN = 50
ONE_WAY, TWO_WAY = " | fe(entity)", " | fe(entity, period)"
OWN_LAG, LAGS = "y ~ lp(s, h=H) + lag(y)", "y ~ lp(s, h=H) + lags(y, s, 2)"
GROWTH = "ldiff(y) ~ lp(s, h=H) + lags(diff(y), s, 2)"
PRODUCT = "y ~ lp(I(s * x), h=H) + lag(y)"


@dataclass(frozen=True)
class Panel:
    entities: int
    periods: int
    rho: float
    horizon: int
    formula: str
    shock: str = "own"
    """Or "common", or "exposure" for a common shock times an exposure."""
    shared: float = 0.4
    ar: float = 0.0
    feedback: float = 0.0
    delayed: float = 0.0
    is_ragged: bool = False
    first: int = 0
    has_events: bool = False
    """Whether the news is a dummy that is 1 at about one date in six."""

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        n, length = self.entities, self.periods + BURN_IN

        def noise(shared: float) -> np.ndarray:
            factor = rng.normal(size=(length, 1)) * rng.uniform(0.2, 1.65, n)
            return np.sqrt(shared) * factor + np.sqrt(1 - shared) * rng.normal(size=(length, n))

        news = (
            noise(self.shared) if self.shock == "own" else rng.normal(size=(length, 1)) * np.ones(n)
        )
        news = 1.0 * (news > 1) if self.has_events else news
        z, error, x = news, noise(self.shared) * rng.uniform(0.6, 1.4, n), rng.uniform(0, 2, n)
        if "iv(" in self.formula:
            confounder = rng.normal(size=(length, n))
            news, error = news + confounder, error + confounder / 2
        exposure = x if self.shock == "exposure" else 1
        effect = rng.normal(size=n) * max(1 - self.rho, 0.05)
        y, s = np.zeros((2, length, n))
        state = np.sin(np.arange(length)[:, None] / 3 + rng.uniform(0, 7, n)) > 0
        impact = 1 - 0.5 * state * ("state(" in self.formula)
        for t in range(1, length):
            s[t] = self.ar * s[t - 1] + self.feedback * y[t - 1] + news[t]
            push = exposure * (impact[t] * s[t] + self.delayed * s[t - 1])
            y[t] = effect + self.rho * y[t - 1] + push + error[t]
        period, entity = np.divmod(np.arange(self.periods * n), n)
        columns = {"y": y, "s": s, "z": z, "high": state}
        data = pd.DataFrame({name: values[BURN_IN:].ravel() for name, values in columns.items()})
        data = data.assign(entity=entity, period=period, x=x[entity])
        if not self.is_ragged:
            return data
        starts = rng.integers(self.periods // 3, size=n)
        return data[(period >= starts[entity]) & (rng.random(len(data)) > 0.02)]

    def truth(self) -> np.ndarray:
        y = s = 0.0
        path = [0.0] * -self.first
        for horizon in range(self.horizon + 1):
            last, s = s, self.ar * s + self.feedback * y + (horizon == 0)
            y = self.rho * y + s + self.delayed * last
            path.append(y)
        if self.formula.startswith("cum"):
            return np.cumsum(path)
        return np.outer([1, 0.5] if "state(" in self.formula else [1], path).ravel()


DESIGNS = {
    "18 x 60, root 0.95": Panel(18, 60, 0.95, 10, OWN_LAG + ONE_WAY),
    "300 x 20, exposure, root 0.8": Panel(300, 20, 0.8, 5, PRODUCT + TWO_WAY, "exposure"),
    "35 x 30, root 1, period effects": Panel(35, 30, 1.0, 6, OWN_LAG + TWO_WAY),
    "100 x 40, common, root 0.9": Panel(100, 40, 0.9, 8, OWN_LAG + ONE_WAY, "common"),
    "12 x 35, root 0.98, AR shock": Panel(12, 35, 0.98, 8, LAGS + ONE_WAY, ar=0.6),
    "25 x 45, ldiff, root 1, ragged": Panel(25, 45, 1.0, 8, GROWTH + TWO_WAY, is_ragged=True),
    "10 x 150, root 0.97": Panel(10, 150, 0.97, 10, LAGS + ONE_WAY, shared=0.6, delayed=0.5),
    "100 x 60, exposure, root 1, AR shock, ragged": Panel(
        100, 60, 1.0, 8, PRODUCT + " + lag(s):x" + TWO_WAY, "exposure", ar=0.4, is_ragged=True
    ),
    "20 x 40, iv(), root 0.9": Panel(20, 40, 0.9, 6, OWN_LAG + " | iv(z)" + TWO_WAY),
    "30 x 40, states, root 0.9": Panel(30, 40, 0.9, 6, OWN_LAG + TWO_WAY + " | state(high)"),
    "100 x 25, root 0.85, feedback": Panel(
        100, 25, 0.85, 5, LAGS + TWO_WAY, shared=0, feedback=-0.2
    ),
    "30 x 30, no lags, root 0.8, h from -3": Panel(
        30, 30, 0.8, 5, "y ~ lp(s, h=H)" + TWO_WAY, first=-3
    ),
    "15 x 40, cum, root 0.6": Panel(15, 40, 0.6, 6, "cum(y) ~ lp(s, h=H) + lag(y)" + ONE_WAY),
    "100 x 30, root 1": Panel(100, 30, 1.0, 6, OWN_LAG + TWO_WAY, shared=0),
    "25 x 40, dummy shock, root 0.9": Panel(25, 40, 0.9, 6, OWN_LAG + ONE_WAY, has_events=True),
    "50 x 60, exposure, dummy shock, root 0.9": Panel(
        50, 60, 0.9, 6, PRODUCT + TWO_WAY, "exposure", has_events=True
    ),
}


def measure(panel: Panel, samples: int, draws: int, seed: int) -> dict[str, float]:
    rng, truth = np.random.default_rng(seed), panel.truth()
    formula = panel.formula.replace("h=H", f"h={panel.first}:{panel.horizon}")
    default, bands = [], []
    for _ in range(samples):
        model = lpf.lp(formula, panel.sample(rng), entity="entity", time="period")
        result = model.fit(backend="batched")
        try:
            band = result.conf_bands(
                method="bootstrap", scheme="panel-var", reps=draws, seed=rng, progress=False
            )
        except lpf.LPError:
            continue
        default.append(result.conf_bands(method="pointwise").to_numpy())
        bands.append(band.to_numpy())
    estimates, lower, upper = np.transpose(bands, (2, 0, 1))
    _, usual_lower, usual_upper = np.transpose(default, (2, 0, 1))
    return {
        "default": ((usual_lower <= truth) & (truth <= usual_upper)).mean(axis=0).min(),
        "panel-var": ((lower <= truth) & (truth <= upper)).mean(axis=0).min(),
        "width": (np.median(upper - lower, axis=0) / (3.92 * estimates.std(axis=0))).max(),
        "refused": 1 - len(bands) / samples,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=150)
    parser.add_argument("--draws", type=int, default=39)
    parser.add_argument("--only", default="", help="designs whose name contains this")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for seed, (name, panel) in enumerate(DESIGNS.items()):
        if given.only in name:
            found = measure(panel, given.samples, given.draws, seed)
            print(f"{name:46}", *(f"{key} {value:.3f}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    main()
