"""Coverage and width of ``fit(method="leave-out")`` in simulated panels.

    python benchmarks/calibration/leave_out.py GROUP [--reps 1000] [--only 0 2]

Coverage is that of 95% intervals at the worst horizon. Width is the median over samples, as a
multiple of 3.92 standard deviations of the within estimator: its mean over the horizons, and its
largest. The constants of the method were chosen on the group "tuning" alone.
"""

import argparse
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

import lpformula as lpf

BURN_IN = 60
WITHIN_REPS = 150


@dataclass(frozen=True)
class Panel:
    """s(t) = a s(t-1) + f y(t-1) + e(t) and y(t) = root y(t-1) + s(t) + v(t), plus effects."""

    entities: int
    periods: int
    root: float
    a: float = 0.0
    f: float = 0.0
    controls: str = "lags(y, s, 1)"
    outcome: str = "y"
    effects: str = "firm, year"
    shock: str = "normal"
    """Or "dummy", "event" (one for each firm) or "staggered" (on from then)."""
    common: float = 0.0
    """The deviation of a common part in the shock and in the error."""
    ragged: bool = False
    weighted: bool = False
    states: bool = False
    relevance: float = 0.0
    """With ``iv(z)``: the correlation of z and the shock, which also moves with the error."""
    at_rest: bool = True
    """Whether firms start from their long-run means, or from zero in the first period."""
    first: int = 0

    def __str__(self) -> str:
        given = (f for f in fields(self)[3:] if getattr(self, f.name) != f.default)
        details = "".join(f", {f.name}={getattr(self, f.name)}" for f in given)
        return f"{self.entities} x {self.periods}, root {self.root}{details}"

    @property
    def horizons(self) -> np.ndarray:
        return np.arange(self.first, min(self.periods // 2 - 1, 8) + 1)

    @property
    def transition(self) -> np.ndarray:
        return np.array([[self.root + self.f, self.a], [self.f, self.a]])

    def truth(self) -> np.ndarray:
        powers = (np.linalg.matrix_power(self.transition, max(h, 0)) for h in self.horizons)
        path = np.array([power[0].sum() for power in powers]) * (self.horizons >= 0)
        if self.shock == "staggered" or self.outcome == "cum(y)":
            path = path.cumsum()
        return np.tile(path, 1 + self.states)

    def impulses(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        if self.shock == "dummy":
            return 1.0 * (rng.random(shape) < rng.uniform(0.02, 0.2, shape[1]))
        if self.shock in ("event", "staggered"):
            since = np.arange(-shape[0], 0)[:, None] + self.periods
            since = since - rng.integers(1, 1.5 * self.periods, shape[1])
            return 1.0 * (since == 0 if self.shock == "event" else since >= 0)
        return rng.normal(size=shape) + self.common * rng.normal(size=(shape[0], 1))

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        shape = (self.periods + BURN_IN * self.at_rest, self.entities)
        e, v = self.impulses(rng, shape), rng.normal(size=shape)
        loadings = rng.normal(1, 1, self.entities)
        v += self.common * rng.normal(size=(shape[0], 1)) * loadings
        z = e
        if self.relevance:
            e = self.relevance * z + np.sqrt(1 - self.relevance**2) * v
        own_s, own_y = rng.normal(0, 0.5, (2, self.entities))
        own_s *= self.shock == "normal"
        drift = np.array([own_y + own_s, own_s])
        state = np.linalg.solve(np.eye(2) - self.transition, drift) if self.root < 1 else drift
        state, transition, paths = state * self.at_rest, self.transition, np.empty((2, *shape))
        for t, news in enumerate(np.stack([e + v, e], axis=1) + drift):
            paths[:, t] = state = transition @ state + news
        year, firm = np.indices((self.periods, self.entities))
        columns = {"y": paths[0], "s": paths[1], "z": z, "year": year, "firm": firm}
        columns["w"] = np.exp(rng.normal(0, 0.7, self.entities) + rng.normal(0, 0.2, shape))
        data = pd.DataFrame({name: x[-self.periods :].ravel() for name, x in columns.items()})
        if self.ragged:
            enters, leaves = rng.integers(0, self.periods // 4 + 1, (2, self.entities))
            kept = (year >= enters) & (year < self.periods - leaves)
            data = data[(kept & (rng.random(kept.shape) > 0.03)).ravel()]
        return data

    def model(self, rng: np.random.Generator) -> lpf.LocalProjection:
        formula = f"{self.outcome} ~ lp(s, h={self.first}:{self.horizons[-1]})"
        formula += f" + {self.controls}" * bool(self.controls) + f" | fe({self.effects})"
        formula += " | iv(z)" * bool(self.relevance) + " | state(lag(diff(y)) > 0)" * self.states
        weights = "w" if self.weighted else None
        return lpf.lp(formula, self.sample(rng), entity="firm", time="year", weights=weights)


GROUPS = {
    "tuning": [
        Panel(200, 10, 0.97),
        Panel(250, 10, 0.95),
        Panel(300, 20, 0.97, effects="firm", controls=""),
        Panel(300, 15, 0.85, a=0.5),
        Panel(200, 10, 0.9, f=-0.2),
        Panel(200, 12, 0.9, f=-0.05),
        Panel(200, 12, 0.9, common=0.6, effects="firm"),
    ],
    "firms": [
        Panel(220, 10, 0.96),
        Panel(250, 18, 0.97, effects="firm", controls=""),
        Panel(2000, 10, 0.5, outcome="ldiff(y)"),
        Panel(400, 14, 0.9, ragged=True, weighted=True, controls="lags(y, s, 2)"),
        Panel(500, 12, 0.97, a=0.4),
        Panel(200, 30, 0.7, a=0.7, ragged=True, effects="firm", controls="lags(y, 1)"),
        Panel(600, 10, 0.6, f=0.15),
        Panel(300, 18, 0.97, f=-0.15, ragged=True),
        Panel(200, 25, 0.8, a=0.3, f=-0.3, effects="firm"),
    ],
    "options": [
        Panel(300, 12, 0.9, states=True),
        Panel(300, 12, 0.8, f=-0.2, at_rest=False, outcome="cum(y)"),
        Panel(300, 12, 0.9, relevance=0.5),
        Panel(300, 12, 0.9, shock="dummy"),
        Panel(300, 12, 0.9, shock="event"),
        Panel(300, 12, 1.0),
    ],
    "pre-trends": [
        Panel(300, 12, 0.9, first=-4, controls="", outcome="ldiff(y)"),
        Panel(300, 12, 0.9, first=-4, a=0.5, f=-0.2),
    ],
    "few": [
        Panel(40, 12, 0.9),
        Panel(40, 30, 0.9, a=0.5, common=0.6),
        Panel(40, 20, 0.9, f=-0.2),
        Panel(100, 12, 0.9, f=-0.2),
        Panel(100, 20, 0.95, a=0.5, common=0.6, effects="firm"),
    ],
    "limits": [
        Panel(300, 12, 0.97, f=-0.03),
        Panel(300, 12, 0.9, f=0.07),
        Panel(300, 12, 0.95, at_rest=False),
        Panel(300, 12, 0.9, shock="staggered"),
        Panel(300, 12, 0.9, relevance=0.04),
    ],
}


def measure(panel: Panel, reps: int, predictable: bool | None) -> str:
    rng, truth = np.random.default_rng(zlib.crc32(str(panel).encode())), panel.truth()
    bands, within, tally = [], [], Counter[str]()
    for rep in range(reps):
        model = panel.model(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = model.fit(method="leave-out", predictable=predictable, progress=False)
            tally["warned"] += bool(caught)
            if rep < WITHIN_REPS:
                within.append(model.fit(backend="batched", progress=False).params.to_numpy())
        bands.append(result.conf_int().to_numpy().T)
        tally[result.diagnostics["form"].iloc[0]] += 1
        if panel.first < 0:
            test = result.wald_test(horizons=list(range(panel.first, 0)))
            tally["pre-trend rejected"] += test.pvalue < 0.05
    lower, upper = np.moveaxis(bands, 1, 0)
    free = (upper > lower).all(axis=0)
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=0)[free]
    width = np.median(upper - lower, axis=0)[free] / (3.92 * np.std(within, axis=0)[free])
    shares = ", ".join(f"{name} {count / reps:.3f}" for name, count in sorted(tally.items()))
    return f"{covered.min():.3f} | {width.mean():.1f} | {width.max():.1f} | {shares}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--only", type=int, nargs="+", help="positions in the group")
    parser.add_argument("--predictable", action=argparse.BooleanOptionalAction)
    arguments = parser.parse_args()
    print("Design | coverage | mean width | largest width | shares of samples")
    for i, panel in enumerate(GROUPS[arguments.group]):
        if arguments.only is None or i in arguments.only:
            print(panel, "|", measure(panel, arguments.reps, arguments.predictable), flush=True)
