"""The jobs that peers.py times: for each, lpformula and a peer on the same specification."""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import lpformula as lpf
from lpformula.arrays import Array

PANEL_FORMULA = "y ~ lp(s, h=0:12) + lags(y, s, 4) | fe(firm, year)"
ROWS = {"common": "common rows", "horizon": "own rows"}


@dataclass(frozen=True)
class Job:
    """``ours`` and ``theirs`` return the same numbers, up to ``tolerance`` of the largest."""

    title: str
    peer: str
    target: float
    ours: Callable[[], Array]
    theirs: Callable[[], Array]
    tolerance: float = 1e-8


def var_data(periods: int, series: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    slopes = 0.5 * np.eye(series) + 0.3 / series
    values = rng.standard_normal((periods, series))
    for t in range(1, periods):
        values[t] += slopes @ values[t - 1]
    return pd.DataFrame(values, columns=[f"y{i}" for i in range(series)])


def panel_data(entities: int, missing: float = 0.0, periods: int = 100) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    s, y = rng.standard_normal((2, periods, entities))
    y += s + rng.standard_normal(entities) + rng.standard_normal((periods, 1))
    for t in range(1, periods):
        y[t] += 0.5 * y[t - 1]
    firm, year = np.divmod(np.arange(entities * periods), periods)
    data = pd.DataFrame({"firm": firm, "year": year, "y": y.T.ravel(), "s": s.T.ravel()})
    if missing:
        return data[rng.random(len(data)) >= missing].reset_index(drop=True)
    return data


def fit_panel(data: pd.DataFrame, sample: str = "horizon") -> Array:
    model = lpf.lp(PANEL_FORMULA, data, entity="firm", time="year", sample=sample)
    fit = model.fit(cov_type="cluster")
    return np.array([fit.params, fit.bse])


def many_outcomes(sample: str) -> Job:
    from statsmodels.tsa.api import LocalProjections

    data = var_data(500, 5)
    formula = f"{' + '.join(data)} ~ lp(y0, h=0:48) + lags({', '.join(data)}, 12)"
    # statsmodels has only the common sample, which is also the last horizon's own.
    compared = slice(None) if sample == "common" else slice(48, None, 49)

    def ours() -> Array:
        model = lpf.lp(formula, data, sample=sample)
        fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": lambda h: max(h, 2)})
        return np.array([fit.params, fit.bse])[:, compared]

    def theirs() -> Array:
        fit = LocalProjections(data, shock_idx=0, lags=12, horizons=48).fit()
        return np.array([fit.irfs[..., 0].T.ravel(), fit.stderr[..., 0].T.ravel()])[:, compared]

    return Job(f"5 outcomes, {ROWS[sample]}", "statsmodels", 25, ours, theirs)


def one_outcome(backend: str) -> Job:
    import tsecon

    data = var_data(500, 2)

    def ours() -> Array:
        options = {"maxlags": lambda h: h + 4, "use_correction": True}
        model = lpf.lp("y1 ~ lp(y0, h=0:48) + lags(y1, 4)", data)
        fit = model.fit(cov_type="HAC", cov_kwds=options, backend=backend)
        return np.array([fit.params, fit.bse])

    def theirs() -> Array:
        y, shock = data["y1"].to_numpy(), data["y0"].to_numpy()
        fit = tsecon.lp(y, shock, horizons=48, n_lag_controls=4, se="hac")
        return np.array([fit["irf"], fit["se"]])

    return Job(f"1 outcome, {backend} backend", "tsecon", 1, ours, theirs)


def panel(missing: float, sample: str) -> Job:
    from fastlp import LocalProjection

    data = panel_data(10_000, missing)

    def theirs() -> Array:
        rows = "common" if sample == "common" else "per_horizon"
        model = LocalProjection(
            horizons=12, sample=rows, retain_residuals=False, singleton_policy="keep"
        )
        fit = model.fit(
            data,
            outcome="y",
            shock="s",
            outcome_lags=4,
            shock_lags=4,
            unit="firm",
            time="year",
            fixed_effects=["firm", "year"],
            cluster="firm",
        )
        shock = list(fit.feature_names_in_).index("s")
        return np.array([fit.coef_[:, shock], fit.stderr_[:, shock]])

    title = f"Panel, {missing:.0%} missing, {ROWS[sample]}"
    return Job(title, "fastlp", 2, lambda: fit_panel(data, sample), theirs)


def bootstrap() -> Job:
    data = var_data(200, 3)

    def ours() -> Array:
        fit = lpf.lp("y1 ~ lp(y0, h=0:20) + lags(y0, y1, y2, 4)", data).fit(cov_type="HC3")
        bands = fit.conf_bands(method="bootstrap", reps=1000, seed=0, n_jobs=1, progress=False)
        return (bands["upper"] - bands["lower"]).to_numpy()

    def theirs() -> Array:
        return _statsmodels_bootstrap(data.to_numpy(), lags=4, horizon=20, draws=1000)

    # The draws differ, so the widths of the bands agree only up to simulation error.
    return Job("VAR bootstrap, 1,000 draws", "statsmodels loop", 20, ours, theirs, tolerance=0.2)


def _statsmodels_bootstrap(values: Array, lags: int, horizon: int, draws: int) -> Array:
    """Widths of 95% percentile-t bands for the response of series 1 to series 0."""
    from statsmodels.api import OLS
    from statsmodels.tsa.api import VAR
    from statsmodels.tsa.tsatools import lagmat

    def project(sample: Array) -> Array:
        y, n = sample[lags:, 1], len(sample) - lags
        x = np.column_stack([sample[lags:, 0], lagmat(sample, lags, trim="both"), np.ones(n)])
        fits = [OLS(y[h:], x[: n - h]).fit(cov_type="HC3") for h in range(horizon + 1)]
        return np.array([[fit.params[0], fit.bse[0]] for fit in fits]).T

    rng = np.random.default_rng(0)
    var = VAR(values).fit(lags)
    truth = var.ma_rep(horizon)[:, 1] @ var.sigma_u[0] / var.sigma_u[0, 0]
    slopes = np.hstack(var.coefs[::-1])
    pivots = []
    for _ in range(draws):
        start = rng.integers(len(values) - lags + 1)
        errors = var.intercept + var.resid * rng.standard_normal((len(var.resid), 1))
        sample = np.vstack([values[start : start + lags], errors])
        for t in range(lags, len(sample)):
            sample[t] += slopes @ sample[t - lags : t].ravel()
        estimates, std_errors = project(sample)
        pivots.append((estimates - truth) / std_errors)
    lower, upper = np.quantile(pivots, [0.025, 0.975], axis=0)
    return (upper - lower) * project(values)[1]


def start_up() -> Job:
    def run(module: str) -> Array:
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return np.empty(0)

    return Job("Import", "pandas", 0.5, lambda: run("lpformula"), lambda: run("pandas"))


JOBS: dict[str, Callable[[], Job]] = {
    "outcomes": lambda: many_outcomes("common"),
    "outcomes-own": lambda: many_outcomes("horizon"),
    "single": lambda: one_outcome("batched"),
    "single-auto": lambda: one_outcome("auto"),
    "balanced": lambda: panel(0.0, "common"),
    "unbalanced": lambda: panel(0.05, "common"),
    "balanced-own": lambda: panel(0.0, "horizon"),
    "unbalanced-own": lambda: panel(0.05, "horizon"),
    "bootstrap": bootstrap,
    "import": start_up,
}
