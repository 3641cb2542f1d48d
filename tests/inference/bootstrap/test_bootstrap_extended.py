"""The VAR bootstrap with states, weights and nonlinear terms, and the process behind it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import lpformula as lpf
from lpformula.design.var.form import var_form
from lpformula.design.var.model import series_model
from lpformula.exceptions import EstimationError
from lpformula.inference.bootstrap.var.extended.fit import fit_model
from lpformula.inference.bootstrap.var.extended.population import fit_series_process
from lpformula.inference.bootstrap.var.extended.projection import Sample, rebuild
from lpformula.inference.bootstrap.var.process import fit_process
from lpformula.inference.bootstrap.var.statistics import Statistic, implied_coefficients

STATES = "y ~ lp(s, h=0:2) + lag(y) | state(lag(F))"


def simulate(size, roots=(0.7, 0.7), square=0.0, seed=0):
    """The root of y is the second where y was positive. z is an instrument for g."""
    rng = np.random.default_rng(seed)
    s, error, x, noise = rng.standard_normal((4, size))
    y = np.zeros(size)
    for t in range(1, size):
        y[t] = roots[int(y[t - 1] > 0)] * y[t - 1] + s[t] + square * (s[t] ** 2 - 1) + error[t]
    dates = np.arange(size)
    columns = {"y": y, "s": s, "x": x, "g": s + error / 2 + noise / 2, "w": np.exp(x / 2)}
    return pd.DataFrame(columns | {"F": dates // 15 % 2, "era": dates // 50, "t": dates})


@pytest.fixture
def data():
    return simulate(120)


def model_of(formula, data, **options):
    return lpf.lp(formula, data, time="t", **options)


def band(results, **options):
    return results.conf_bands(**{"method": "bootstrap", "scheme": "var", "reps": 39} | options)


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("y ~ lp(s, h=[-2, 0, 3]) + lag(y) + common(trend()) | state(lag(y) > 0.2)", "y s"),
        ("ldiff(y) ~ lp(s, h=0:1) + lag(x) | state(lag(logistic(x + y, gamma=2)))", "y s x"),
        ("cum(y) ~ lp(cum(g), h=0:2) + lags(y, g, 1) | iv(s) | state(lag(F))", "y g s"),
        ("y ~ lp(np.maximum(s, 0), np.minimum(s, 0), h=0:1) + lag(y) | fe(era)", "y s"),
        ("y ~ lp(s, h=0:1) + lag(y) | state(C(1 * (lag(y) > -1) + 1 * (lag(y) > 0)))", "y s"),
        ("y ~ lp(s, h=0:1) + I(s**2) + s:lag(x) + C(F):lag(y) + I(lag(y) > 0)", "y s"),
        (
            "y ~ lp(g, h=0:1) + lag(y) | iv(s + s:lag(y)) | state(lag(y.rolling(3).mean()) > 0)",
            "y g s",
        ),
    ],
)
def test_a_draw_is_refitted_as_the_library_would_fit_it(data, formula, keys):
    data.loc[60, "y"] = np.nan
    design = model_of(formula, data, weights="w")._design
    model = series_model(design)
    assert set(model.keys) == set(keys.split())
    draw = fit_model(model, 1).draw(1, np.random.default_rng(0))
    drawn = data.assign(**dict(zip(model.keys, draw[0], strict=True))).mask(data.isna())
    samples = [
        Sample(0, h, np.isin(data["t"], design.problem(0, h).rows), ()) for h in design.horizons
    ]
    rebuilt, width = rebuild(model, samples), len(design.reported)
    statistic = Statistic.of(rebuilt.form, np.eye(len(samples) * width))
    estimates, errors = (part.reshape(-1, width) for part in statistic(rebuilt.expand(draw)))
    again = model_of(formula, drawn, weights="w")._design
    for place, horizon in enumerate(design.horizons):
        problem = again.problem(0, horizon)
        values, root = problem.values, problem.root_weights[:, None]
        effects = [np.eye(effect.count)[effect.codes] for effect in problem.effects]
        right, exogenous = (
            np.hstack([values[:, chosen], *effects]) * root
            for chosen in (problem.regressors, problem.exogenous)
        )
        fitted = exogenous @ np.linalg.lstsq(exogenous, right, rcond=None)[0]
        fit = sm.OLS(problem.y * root[:, 0], fitted).fit(cov_type="HC3")
        reported = [again.columns.index(column) for column in again.reported]
        np.testing.assert_allclose(estimates[place], fit.params[reported], 1e-6, 1e-9)
        if not problem.is_iv:
            np.testing.assert_allclose(errors[place], fit.bse[reported], 1e-6, 1e-9)


def test_process_recovers_thresholds_and_squares():
    formula = "y ~ lp(s, I(s**2), h=[0, 3]) + lag(y) | state(lag(y) > 0)"
    process = fit_series_process(model_of(formula, simulate(800, (0.2, 0.9), 0.4))._design)
    long = model_of(formula, simulate(30_000, (0.2, 0.9), 0.4, seed=1)).fit()
    for horizon in (0, 3):
        expected = long.params.xs(horizon, level="horizon")
        np.testing.assert_allclose(process.coefficients(0, horizon), expected, atol=0.15)


def test_population_is_the_pooled_regression_on_the_process_own_samples(data):
    process = fit_series_process(model_of("y ~ lp(s, h=0:2)", data, weights="w")._design)
    rng = np.random.default_rng(0)
    draws = [process.series(rng) for _ in range(60)]
    y, s = (np.array([draw[key] for draw in draws]) for key in "ys")
    weights = np.tile(data["w"][:-2], len(draws))
    pooled = sm.WLS(y[:, 2:].ravel(), sm.add_constant(s[:, :-2].ravel()), weights).fit()
    assert abs(process.coefficients(0, 2)[0] - pooled.params[1]) < 3 * pooled.bse[1]


@pytest.mark.parametrize("shock", ["s", "chol(s, y, lags=1), size='sd'"])
def test_linear_process_agrees_with_popes_formula(shock):
    data = simulate(100, (0.85, 0.85), seed=3)
    design = model_of(f"y ~ lp({shock}, h=[0, 6]) + lags(y, s, 1)", data)._design
    regressions = [(0, h, np.isin(data["t"], design.problem(0, h).rows)) for h in (0, 6)]
    form = var_form(design, regressions, set())
    raw, once = (implied_coefficients(form, fit_process(form, times)) for times in (0, 1))
    process = fit_series_process(design)
    found = np.array([process.coefficients(0, h) for h in (0, 6)])
    np.testing.assert_allclose(found, once, atol=0.03)
    assert abs(found[1, 0] - once[1, 0]) < abs(raw[1, 0] - once[1, 0]) / 2


def test_series_keep_their_levels_gaps_and_identities(data):
    data["level"] = 1000 + (5 + data["y"]).cumsum()
    data["growth"] = 100 * data["level"].diff()
    data.loc[70, "s"] = np.nan
    formula = "ldiff(level) ~ lp(s, h=0:2) + lags(growth, 2) | state(lag(F))"
    draw = fit_series_process(model_of(formula, data)._design).series(np.random.default_rng(0))
    assert all((np.isnan(draw[key]) == data[key].isna()).all() for key in ("level", "growth", "s"))
    np.testing.assert_allclose(draw["growth"][1:], 100 * np.diff(draw["level"]), rtol=1e-7)
    assert 1 < np.abs(draw["level"] - data["level"]).max() < 200


def test_a_shock_in_a_square_keeps_its_skew(data):
    data["s"] = np.exp(data["s"])
    design = model_of("y ~ lp(s, I(s**2), h=0) + lag(y)", data)._design
    draw = fit_series_process(design).series(np.random.default_rng(0))["s"]
    assert pd.Series(draw).skew() > 1
    assert not np.allclose(np.sort(draw), np.sort(data["s"]), atol=0.01)


@pytest.mark.parametrize(
    ("formula", "options", "derive"),
    [
        (STATES, {"subset": "t < 40 or t > 50"}, lambda res: res.state_difference().cumulative()),
        ("y ~ lp(s, h=0:2) + I(s**2) + lag(y)", {"weights": "w"}, lambda res: res.response(size=2)),
        ("y + g ~ lp(s, h=0:2) + lags(y, 'aic', maxlag=3) | fe(era)", {}, lambda res: res),
        ("ldiff(y) ~ lp(s, h=-2:2)", {}, lambda res: res),
    ],
)
def test_ordinary_calls_are_quiet_and_wider_than_normal_limits(data, formula, options, derive):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = derive(model_of(formula, data, **options).fit(cov_type="HC3"))
        found = band(results, method="bootstrap-sup-t")
    assert found.attrs["description"].startswith("Extended VAR bootstrap")
    errors = results.bse.to_numpy()
    for reach in (found["estimate"] - found["lower"], found["upper"] - found["estimate"]):
        assert ((reach >= 1.96 * errors) & (reach <= 12 * errors)).all()


def test_long_samples_give_the_normal_interval():
    results = model_of(STATES.replace("lag(F)", "lag(y) > 0"), simulate(1000)).fit(cov_type="HC3")
    found = band(results, reps=199, conservative=False)
    assert "state recomputed" in found.attrs["description"]
    assert ((found["upper"] - found["lower"]) / results.bse).mean() == pytest.approx(3.92, rel=0.1)


def test_units_scale_the_band(data):
    formula = "y ~ lp(s, h=0:2) + lag(y) | state(lag(logistic(zscore(y), gamma=2)))"
    plain = band(model_of(formula, data, weights="w").fit())
    scaled = data.assign(y=1e7 * data["y"] + 1e10, s=1e-4 * data["s"], w=1e6 * data["w"])
    np.testing.assert_allclose(
        band(model_of(formula, scaled, weights="w").fit()), 1e11 * plain, 1e-4
    )


def test_running_sum_is_the_cum_outcome(data):
    summed, direct = (
        model_of(STATES.replace("y ~", f"{y} ~"), data, sample="common").fit()
        for y in ("y", "cum(y)")
    )
    np.testing.assert_allclose(band(summed.cumulative()), band(direct), rtol=1e-6)


def test_workers_change_nothing_and_auto_keeps_its_blocks(data):
    from joblib import parallel_config

    results = model_of(STATES, data).fit()
    with parallel_config(backend="threading"):
        shared = band(results, reps=260, n_jobs=2)
    pd.testing.assert_frame_equal(shared, band(results, reps=260), check_exact=True)
    assert band(results, scheme="auto").attrs["description"].startswith("Block bootstrap")


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("y ~ lp(s, h=1:2) + lag(y) | state(lag(hp(y, 1600)) > 0)", "cannot be recomputed"),
        ("y ~ lp(s, h=1:2) + lag(y) | state(y > 0)", "needs a lag"),
        ("y ~ lp(s, h=1:2) + lag(y) + lead(x, h)", "moves with the horizon"),
        ("y ~ lp(rare, h=1:2) + I(rare > 0) + lag(y)", "exact values"),
        ("y ~ lp(chol(s, y, lags=1), h=1:2) + lags(y, s, 1) | state(lag(F))", "needs a linear VAR"),
        ("y ~ lp(event, h=1:2) + lag(y) | state(lag(event))", "leave its range"),
        ("boom ~ lp(s, h=1:2) + lag(boom) | state(lag(F))", "explosive"),
    ],
)
def test_refusals_name_their_reason(data, formula, reason):
    data["rare"] = data["s"] * (data["x"] > 0.5)
    data["event"] = 1 * (data["x"] > 0)
    data["boom"] = 1.1 ** data["t"] + data["y"]
    with pytest.raises(EstimationError, match=reason):
        band(model_of(formula, data).fit())
