"""Pooled, random-effects, between and first-difference fits, and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import panel
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from panel_data import DummyRegression, dated, ragged_panel, rows_at

import lpformula as lpf
from lpformula.exceptions import InconsistentEstimatorWarning, RedundantColumnWarning

pytestmark = pytest.mark.filterwarnings(
    "error::lpformula.LPWarning",
    "ignore:There are only (7|8|13) (clusters|periods)",  # few enough to lay out by hand
    'ignore:method="first-difference" is inconsistent here',
)

DATA = ragged_panel()
FORMULA = "y ~ lp(s, h=[0, 2]) + lag(y) + x"
MODELS = {
    "pooled": panel.PooledOLS,
    "random": panel.RandomEffects,
    "between": panel.BetweenOLS,
    "first-difference": panel.FirstDifferenceOLS,
}


def model(formula=FORMULA, data=DATA, **options):
    return lpf.lp(formula, data, entity="firm", time="year", **options)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("method", MODELS)
def test_matches_linearmodels(method, weights):
    data = DATA[DATA.year < 2003]
    result = model(data=data, weights=weights).fit(method=method, cov_type="nonrobust")
    for h in (0, 2):
        rows = rows_at(data, h).set_index(["firm", "year"])
        names = ["s", "y1", "x"] + ["one"] * (method != "first-difference")
        expected = MODELS[method](rows.lhs, rows[names], weights=weights and rows.w).fit()
        assert_allclose(result.params[h], expected.params["s"])
        assert_allclose(result.bse[h], expected.std_errors["s"])
        assert result.nobs[h] == expected.nobs
        regression = result.regression(h)
        assert isinstance(regression.model, MODELS[method])
        assert_allclose(regression.params["s"], result.params[h])


@pytest.mark.parametrize("weights", [None, "w"])
def test_random_effects_with_a_variance_of_effects(weights):
    rows = DATA.sort_values(["firm", "year"]).set_index(["firm", "year"]).assign(one=1.0)
    names = ["z", "exposure", "one"]
    expected = panel.RandomEffects(rows.y, rows[names], weights=weights and rows.w).fit()
    assert expected.theta.theta.median() > 0.5
    result = model("y ~ lp(z, h=0) + exposure", weights=weights).fit(method="random")
    assert_allclose(result.params[0], expected.params["z"])


def test_random_effects_with_the_shock_as_its_own_instrument():
    plain = model("y ~ lp(z, h=1) + x").fit(method="random")
    instrumented = model("y ~ lp(z, h=1) + x | iv(I(2 * z))").fit(method="random")
    assert_allclose(instrumented.to_frame().std_err, plain.to_frame().std_err)
    assert_allclose(instrumented.params, plain.params)


def test_between_with_instruments():
    means = rows_at(DATA, 2).groupby("firm").mean()
    expected = IV2SLS(means.lhs, means[["one", "y1", "x"]], means.s, means[["z", "z2"]]).fit()
    result = model(FORMULA + " | iv(z, z2)").fit(method="between", cov_type="HC0")
    assert_allclose([result.params[2], result.bse[2]], [expected.params.s, expected.std_errors.s])


@pytest.mark.parametrize("iv", [False, True])
@pytest.mark.parametrize("effects", ["firm", "firm, year", "sector:year"])
def test_differences_follow_the_calendar(effects, iv):
    rows = rows_at(DATA, 2)
    levels = DummyRegression(rows, effects, iv)
    later = np.flatnonzero(~np.isnan(dated(rows, "s", -1)))
    z = np.hstack([rows[["z", "z2"]], levels.x[:, 1:]]) if iv else levels.x
    y, x, z = (values[later] - values[later - 1] for values in (levels.y, levels.x, z))
    expected = np.linalg.pinv(z @ np.linalg.pinv(z, 1e-9) @ x, 1e-9)[0] @ y
    formula = f"{FORMULA} | fe({effects})" + " | iv(z, z2)" * iv
    result = model(formula).fit(method="first-difference")
    assert result.nobs[2] == len(later)
    assert_allclose([result.params[2], result.regression(2).params["s"]], expected)


def test_differences_warn_because_they_miss_the_response():
    process = lpf.simulate.autoregression(0.5, 1.0)
    data = process.panel(400).sample(30, seed=0)
    with pytest.warns(InconsistentEstimatorWarning):
        result = lpf.lp("y ~ lp(s, h=1)", data).fit(method="first-difference")
    impact, later = np.asarray(process.response("y", "s", 1))
    assert result.params[1] < later - 0.4 * impact


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA + " | fe(firm)", {"method": "random"}, "no fixed effects"),
        (FORMULA + " | fe(year)", {"method": "pooled"}, "no fixed effects"),
        (FORMULA + " | fe(grade)", {"method": "first-difference"}, r"fe\(grade\) is not an effect"),
        (FORMULA + " + C(year)", {"method": "random"}, "too few entities"),
        (FORMULA, {"method": "between", "cov_type": "driscoll-kraay"}, "between"),
        (FORMULA + " | fe(year)", {"bias_correction": "jackknife"}, "entity effects"),
        (
            "y ~ lp(I(s * (year > 2014)), h=0) | fe(firm)",
            {"bias_correction": "jackknife"},
            "first half",
        ),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(lpf.EstimationError, match=message):
        model(formula).fit(**options)


@pytest.mark.parametrize("method", [*MODELS, "difference-gmm"])
def test_a_time_series_is_refused(method, series):
    with pytest.raises(lpf.LPError, match="panel"):
        lpf.lp("y ~ lp(s, h=1) + lag(y)", series).fit(method=method)


def split_panel(rows, *arguments):
    """The corrected coefficients on s, lag(y) and x, their loadings, and the full fit."""
    full = DummyRegression(rows, *arguments)
    early = (rows.year <= rows.groupby("firm").year.transform("median")).to_numpy()
    loadings = 2 * full.loadings[:3]
    for half in (early, ~early):
        loadings[:, half] -= DummyRegression(rows[half], *arguments).loadings[:3] / 2
    return loadings @ full.y, loadings, full


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("iv", [False, True])
@pytest.mark.parametrize("effects", ["firm", "firm, year"])
def test_jackknife_by_hand(effects, iv, weighted):
    rows = rows_at(DATA, 2)
    coef, loadings, full = split_panel(rows, effects, iv, weighted)
    left, dummies = full.y - full.x[:, :3] @ coef, full.x[:, 3:]
    resid = left - dummies @ np.linalg.lstsq(dummies, left, rcond=None)[0]
    variance = (pd.Series(loadings[0] * resid).groupby(rows.firm).sum() ** 2).sum()
    formula = f"{FORMULA} | fe({effects})" + " | iv(z, z2)" * iv
    result = model(formula, weights="w" if weighted else None).fit(
        bias_correction="jackknife", cov_type="cluster", cov_kwds={"use_correction": False}
    )
    assert_allclose([result.params[2], result.bse[2] ** 2], [coef[0], variance])


def test_jackknife_with_controls_that_one_half_lacks():
    options = {"bias_correction": "jackknife", "cov_type": "HC0"}
    absorbed = model(FORMULA + " | fe(firm, year)").fit(**options)
    with pytest.warns(RedundantColumnWarning, match="2004"):
        as_dummies = model(FORMULA + " + C(year) | fe(firm)").fit(**options)
    assert_allclose(as_dummies.params, absorbed.params)
    assert_allclose(as_dummies.bse, absorbed.bse, rtol=0.02)


def test_jackknife_keeps_a_fixed_response_in_each_state():
    formula = "y ~ lp(y, h=1) + lag(y) | fe(firm) | state(lag(x) > 0)"
    frame = model(formula).fit(bias_correction="jackknife").to_frame()
    assert frame.query("horizon == 0")[["estimate", "std_err"]].to_numpy().tolist() == [[1, 0]] * 2
    assert (frame.query("horizon == 1").std_err > 0).all()


def test_jackknife_with_states_combines_the_fits_of_the_halves():
    data = DATA.query("firm < 13 and 1994 <= year <= 2002").fillna(0)
    data = data[data.groupby("firm").year.transform("size") == 9]
    formula = "y ~ lp(s, h=[1]) | fe(firm) | state(z2 > 0)"
    early, late = (
        model(formula, data, subset=s).fit().params for s in ("year < 1998", "year >= 1998")
    )
    corrected = model(formula, data).fit(bias_correction="jackknife")
    assert_allclose(corrected.params, 2 * corrected.uncorrected().params - (early + late) / 2)


@pytest.mark.parametrize("more", ["", "+ x"])
def test_pooled_refuses_effects_whatever_the_var_of_chol_leaves_out(more):
    with pytest.raises(lpf.EstimationError, match="has no fixed effects"):
        model(f"y ~ lp(chol(s, y), h=1) + lags(s, y, 1) {more} | fe(firm)").fit(method="pooled")
