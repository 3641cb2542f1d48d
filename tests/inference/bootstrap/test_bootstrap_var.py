"""The VAR bootstrap's parts, each against an independent calculation."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VAR

import lpformula as lpf
from lpformula.design.var.form import var_form
from lpformula.exceptions import SerialCorrelationWarning
from lpformula.inference.bootstrap.var.process import fit_process, pope_bias, spectral_radius
from lpformula.inference.bootstrap.var.refit import nested_runs, refit
from lpformula.inference.bootstrap.var.statistics import implied_coefficients


def form_of(formula, data, **options):
    design = lpf.lp(formula, data, **options)._design
    regressions = [
        (outcome, h, np.isin(np.arange(design.calendar.size), design.problem(outcome, h).rows))
        for h in design.horizons
        for outcome in range(len(design.spec.outcomes))
    ]
    return var_form(design, regressions, set())


def bands(formula, data, fit=None, model=None, **options):
    results = lpf.lp(formula, data, **(model or {})).fit(**(fit or {}))
    return results.conf_bands(**{"method": "bootstrap", "reps": 199, "scheme": "var"} | options)


def test_refit_is_statsmodels_hc3_on_each_horizons_rows(series):
    series.iloc[[40, 41, 90], 0] = np.nan
    formula = "y ~ lp(s, z2, h=[-3, 0, 1, 2, 7]) + lags(y, s, 2) + x + C(g) + trend()"
    form, model = form_of(formula, series), lpf.lp(formula, series)
    for run in nested_runs(form):
        estimates, influence = refit(form, run, form.filled[None])
        for member, h in enumerate(run.horizons):
            design = model.design(int(h))
            fit = sm.OLS(design.endog, design.exog).fit(cov_type="HC3")
            np.testing.assert_allclose(estimates[0, member], fit.params[["s", "z2"]], rtol=1e-7)
            errors = np.linalg.norm(influence[0, member], axis=1)
            np.testing.assert_allclose(errors, fit.bse[["s", "z2"]], rtol=1e-7)


def test_complete_data_need_one_factorisation(series):
    assert len(nested_runs(form_of("y ~ lp(s, h=0:20) + lags(y, 2)", series))) == 1


@pytest.mark.parametrize(("n_trends", "expected"), [(0, 1.2), (1, 2.8), (2, 4.4)])
def test_pope_bias_is_kendalls_for_one_series(n_trends, expected):
    # 2 rho, 1 + 3 rho and 2 + 4 rho, at rho = 0.6.
    bias = pope_bias(np.array([[0.6]]), np.eye(1), np.array([[2.0]]), n_trends)
    assert bias.item() == pytest.approx(-expected)


def test_pope_bias_matches_a_simulated_var():
    slopes, impact = np.array([[0.6, 0.3], [-0.2, 0.5]]), np.array([[1, 0], [0.8, 0.6]])
    rng, paths = np.random.default_rng(0), np.zeros((131, 20_000, 2))
    for t in range(1, len(paths)):
        paths[t] = paths[t - 1] @ slopes.T + rng.normal(size=(20_000, 2)) @ impact.T
    past, now = paths[30:-1].transpose(1, 2, 0), paths[31:].transpose(1, 0, 2)
    past = past - past.mean(axis=-1, keepdims=True)
    estimates = np.linalg.solve(past @ past.swapaxes(1, 2), past @ now).mean(axis=0).T
    expected = pope_bias(slopes, np.eye(2), impact @ impact.T, 1)
    np.testing.assert_allclose(100 * (estimates - slopes), expected, atol=0.25)


def test_correction_stops_at_the_unit_root():
    data = lpf.simulate.autoregression(1).sample(100, seed=1)
    form = form_of("y ~ lp(s, h=0:2) + lags(y, s, 1)", data)
    raw, corrected = (spectral_radius(fit_process(form, times).slopes) for times in (0, 30))
    assert raw < 0.99 and 0.998 < corrected < 1


def test_targets_are_those_of_a_statsmodels_var(series):
    paths = VAR(series[["z", "s", "y"]].to_numpy()).fit(2).irf(5).orth_irfs

    def target(formula):
        form = form_of(formula, series)
        return implied_coefficients(form, fit_process(form, 0))

    z, s, y = paths[:, :, 0].T
    lags = "lags(z, s, y, 2)"
    np.testing.assert_allclose(target(f"y ~ lp(z, h=0:5) + {lags}")[:, 0], y / z[0])
    np.testing.assert_allclose(target(f"ldiff(y) ~ lp(s, h=0:5) + {lags} | iv(z)")[:, 0], y / s[0])
    multiplier = target(f"cum(y) ~ lp(cum(s), h=0:5) + {lags} | iv(z)")[:, 0]
    np.testing.assert_allclose(multiplier, y.cumsum() / s.cumsum())
    second = target(f"y ~ lp(s, h=0:5) + z + {lags}")[:, 0]
    np.testing.assert_allclose(second, paths[:, 2, 1] / paths[0, 1, 1])
    recursive = target(f'y ~ lp(chol(z, s, y), h=0:5, size="sd") + {lags}')
    np.testing.assert_allclose(recursive, paths[:, 2], atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lp(s, h=-3:4) + lags(y, 2) + lag(s) + x + lag(x)",
        "ldiff(y) ~ lp(s, h=0:4) + lags(diff(y), 2)",
        "cum(y) ~ lp(cum(s), h=0:4) + lags(y, s, 1) | iv(z, z2)",
        "y ~ lp(chol(x, s, y, lags=2), h=0:4) + lags(x, s, y, 1)",
    ],
)
def test_long_draws_reproduce_the_target(formula):
    process = lpf.simulate.VAR(0.5 * np.eye(5), np.tri(5), names=["z", "z2", "x", "s", "y"])
    form = form_of(formula, process.sample(3000, seed=0))
    fitted = fit_process(form, 1)
    paths = fitted.draw(30, np.random.default_rng(0))
    target = implied_coefficients(form, fitted)
    if form.recursive:  # back from the recursive shocks to the variables
        impact = np.array([s.weights[0] * fitted.impact[s.series] for s in form.shocks])
        target = target @ np.linalg.inv(impact / np.diag(impact))
    for run in nested_runs(form):
        estimates = refit(form, run, paths)[0]
        slack = 4 * estimates.std(axis=0) / np.sqrt(30) + 0.005
        assert (np.abs(estimates.mean(axis=0) - target[run.members]) < slack).all()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lp(s, h=0:3) + lags(y, s, 1)",
        "y ~ lp(s, h=0:3) + lags(y, s, 1) | iv(z)",
        "y ~ lp(chol(s, y), h=0:3) + lags(s, y, 1)",
        'y ~ lp(chol(s, y), h=0:3, size="sd") + lags(s, y, 1)',
    ],
)
def test_large_samples_give_the_normal_interval_at_every_horizon(formula):
    """One sign or one normal weight for a whole date would fail this at h=0."""
    data = lpf.simulate.feedback_system().sample(1000, seed=3)
    band = bands(formula, data, reps=1499, conservative=False)
    normal = lpf.lp(formula, data).fit(cov_type="HC3").conf_bands()
    widths = [frame["upper"] - frame["lower"] for frame in (band, normal)]
    np.testing.assert_allclose(*widths, rtol=0.09, atol=1e-12)


def test_equivalent_formulas_give_one_band(series):
    series["level"] = series["y"].cumsum()
    expected = bands("cum(y) ~ lp(s, h=0:4) + lags(y, 2)", series)
    stored = bands("cum(y) ~ lp(s, h=0:4) + lags(I(3 * y), 2)", series)
    np.testing.assert_allclose(stored, expected, rtol=1e-6)
    series["growth"] = 100 * series["level"].diff()
    by_operator = bands("ldiff(level) ~ lp(s, h=0:4) + lags(diff(level), 2)", series)
    by_column = bands("ldiff(level) ~ lp(s, h=0:4) + lags(growth, 2)", series)
    np.testing.assert_allclose(by_column, by_operator, rtol=1e-6)
    level = bands("y ~ lp(s, h=0:4) + lags(y, 2)", series)
    np.testing.assert_allclose(bands("ldiff(y) ~ lp(s, h=0:4) + lags(y, 2)", series), level, 1e-6)


def test_units_and_size_scale_the_band(series):
    band = bands("y ~ lp(s, h=0:4) + lags(y, 2) + trend() | iv(z)", series)
    series["y"] = 1e9 * series["y"] + 1e11
    series["z"] *= 1e-8
    scaled = bands("y ~ lp(s, h=0:4, size=-2) + lags(y, 2) + trend() | iv(z)", series)
    np.testing.assert_allclose(scaled[["upper", "lower"]], -2e9 * band[["lower", "upper"]], 1e-6)


def test_running_sum_of_responses_is_the_cum_outcome(series):
    options = {"method": "bootstrap", "scheme": "var", "reps": 199}
    summed, direct = (
        lpf.lp(f"{y} ~ lp(s, h=0:4) + lags(y, 2)", series, sample="common").fit()
        for y in ("y", "cum(y)")
    )
    expected = direct.conf_bands(**options)
    np.testing.assert_allclose(summed.cumulative().conf_bands(**options), expected, rtol=1e-6)


def test_gaps_subset_and_a_one_period_dummy(series):
    series["event"] = np.arange(160) == 135
    series = series.drop(series.index[[50, 51]])
    formula = "ldiff(y) ~ lp(s, h=0:8) + lags(diff(y), 2) + event"
    model = {"subset": np.arange(158) < 140, "sample": "horizon"}
    band = bands(formula, series, model=model)
    normal = lpf.lp(formula.replace(" + event", ""), series, **model).fit(cov_type="HC3")
    assert ((band["upper"] - band["lower"]) / normal.bse).between(3.5, 6).all()


def test_bias_correction_is_not_counted_twice():
    data = lpf.simulate.autoregression(0.95).sample(100, seed=2)
    formula, options = "y ~ lp(s, h=0:12) + lag(y)", {"conservative": False, "reps": 999}
    plain = bands(formula, data, **options)
    corrected = bands(formula, data, {"bias_correction": "matrix"}, **options)
    move = (corrected - plain).mean()
    assert move["estimate"] > 0.04
    assert abs(move["lower"] + move["upper"]) / 2 < move["estimate"] / 2


def test_conservative_band_holds_the_normal_one(series):
    formula = "y ~ lp(s, h=0:6) + lags(y, 2)"
    band, normal = bands(formula, series), lpf.lp(formula, series).fit(cov_type="HC3").conf_bands()
    assert (band["lower"] <= normal["lower"] + 1e-8).all()
    assert (band["upper"] >= normal["upper"] - 1e-8).all()


def test_persistent_shock_without_its_lags_warns():
    data = lpf.simulate.VAR(0.7 * np.eye(2), names=["s", "y"]).sample(200, seed=0)
    with pytest.warns(SerialCorrelationWarning, match="Add its lags"):
        bands("y ~ lp(s, h=0:2) + lag(y)", data)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("y ~ lp(s, h=0:2)", "first lag of the outcome"),
        ("y ~ lp(s, h=0:2) + lag(diff(y))", "first lag of the outcome"),
        ("y ~ lp(s, h=0:2) + lag(y) + I(s**2)", "not linear"),
        ("y ~ lp(s, I(s**2), h=0:2) + lag(y)", "not linear in s"),
        ("y ~ lp(s, h=0:2) + lag(y) + lag(y):x", "not linear"),
        ("y ~ lp(s, h=0:2) + lag(y) + lead(s)", "looks ahead"),
        ("y ~ lp(s, h=0:2) + lag(y) + lead(x, h)", "moves with the horizon"),
        ("cum(y) ~ lp(cum(s), h=0:2) + lag(y)", "looks ahead"),
        ("y ~ lp(s, h=0:2) + lag(y) | iv(z, lag(z))", "not among the controls"),
        ("y ~ lp(s, h=0:2) + lag(y) | state(lag(x) > 0)", "has states"),
        ('y ~ lp(s, h=0:2) + lags(y, "aic", maxlag=2)', "criterion"),
        ("y ~ lp(chol(s, y, lags=3), h=0:2) + lags(s, y, 1)", "too few of the lags"),
        ("y ~ lp(chol(s, y), h=0:2) + lags(s, y, x, 1)", "not among the variables"),
        ("y ~ lp(chol(s, y), h=0:2) + lags(s, y, 1) + C(g)", "missing from the VAR"),
        ("y ~ lp(s, h=0:2) + lags(y, I(y + s), 1)", "exact function"),
    ],
)
def test_formulas_without_a_linear_var_say_why(series, formula, reason):
    if "chol" in formula:
        with pytest.raises(lpf.EstimationError, match=reason):
            bands(formula, series)
    band = bands(formula, series, scheme="auto")
    assert band.attrs["description"].startswith("Block bootstrap")
    assert reason in band.attrs["description"]


@pytest.mark.filterwarnings("ignore::lpformula.exceptions.RedundantColumnWarning")
def test_redundant_columns_change_nothing(series):
    series["stored"] = series["y"].shift()
    band = bands("y ~ lp(s, h=0:3) + lag(y) + stored | iv(z, I(2 * z))", series)
    np.testing.assert_allclose(band, bands("y ~ lp(s, h=0:3) + lag(y) | iv(z)", series))
