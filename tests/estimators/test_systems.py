"""Recursive shocks, lag selection and nonlinear responses."""

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same, lagged, newey_west, ols
from statsmodels.tsa.api import VAR

import lpformula as lpf

RECURSIVE = "z + s + y ~ lp(chol(z, s, y), h=0:3{}) + lags(z, s, y, 2)"


@pytest.mark.parametrize("backend", ["statsmodels", "batched"])
def test_one_sd_impact_is_the_cholesky_factor_of_a_var(series, backend):
    result = lpf.lp(RECURSIVE.format(", size='sd'"), series).fit(backend=backend)
    factor = np.linalg.cholesky(VAR(series[["z", "s", "y"]].to_numpy()).fit(2).sigma_u)
    np.testing.assert_allclose(result.params.xs(0, level="horizon"), factor.ravel())
    assert list(result.shock_size.values()) == pytest.approx(np.diag(factor))
    assert (result.bse.xs(0, level="horizon") > 0).tolist() == (factor != 0).ravel().tolist()


def test_a_unit_shock_at_impact_is_a_regression_on_the_earlier_variables(series):
    result = lpf.lp(RECURSIVE.format(""), series, weights="w").fit(cov_type="HC0")
    direct = lpf.lp("y ~ lp(s, h=0) + z + lags(z, s, y, 2)", series, weights="w").fit(
        cov_type="HC0"
    )
    assert result.params["y", "s", 0] == pytest.approx(direct.params[0])
    assert result.bse["y", "s", 0] == pytest.approx(direct.bse[0])
    assert result.params["s", "s", 0] == 1 and np.isnan(result.pvalues["s", "s", 0])


@pytest.mark.parametrize(
    ("size", "cov_type"), [("1", "HC0"), ("'sd'", "HC0"), ("'sd'", "nonrobust")]
)
def test_cholesky_errors_match_the_spread_of_the_estimates(size, cov_type):
    transition, impact = np.array([[0.5, 0.1], [0.3, 0.8]]), np.array([[1, 0], [0.8, 0.5]])
    shocks = np.random.default_rng(2).normal(size=(400, 200, 2)) @ impact.T
    for t in range(1, len(shocks)):
        shocks[t] += shocks[t - 1] @ transition.T
    formula = f"b ~ lp(chol(a, b, lags=1), h=0:1, size={size})"
    fits = [
        lpf.lp(formula, pd.DataFrame(shocks[:, i], columns=["a", "b"])).fit(cov_type=cov_type)
        for i in range(200)
    ]
    estimates = pd.DataFrame([fit.params["a"].to_numpy() for fit in fits])
    errors = pd.DataFrame([fit.bse["a"].to_numpy() for fit in fits])
    truth = [0.8, 0.3 + 0.8 * 0.8]
    np.testing.assert_allclose(errors.mean(), estimates.std(), rtol=0.15)
    assert ((estimates - truth).abs() < 1.96 * errors).mean().between(0.9, 0.99).all()


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_lag_orders_minimise_the_criterion_on_equal_rows(series, criterion):
    data = series.assign(v=series.y + 0.5 * series.x.shift(3))
    result = lpf.lp(f"y + v ~ lp(s, h=0:3) + lags(y, x, '{criterion}', maxlag=5)", data).fit()

    def score(outcome, h, order):
        regressors = pd.concat([data.s, lagged(data, "yx", order)], axis=1)
        fit = ols(data[outcome].shift(-h).iloc[5:], regressors.iloc[5:])
        return fit.info_criteria(criterion, dk_params=1)

    orders = result.diagnostics["lags"]
    assert orders.nunique() > 1
    for (outcome, h), order in orders.items():
        assert order == min(range(1, 6), key=lambda p: score(outcome, h, p))
        fixed = lpf.lp(f"{outcome} ~ lp(s, h=[{h}]) + lags(y, x, {order})", data).fit()
        assert result.bse[outcome, h] == pytest.approx(fixed.bse[h])
        assert result.regression(h, outcome).nobs == fixed.nobs[h]


def test_each_lags_term_gets_its_own_order(series):
    data = series.assign(v=series.s + 2 * series.x.shift(3) + 2 * series.z.shift(1) + series.w)
    formula = "v ~ lp(s, h=0) + lags(x, 'bic', maxlag=4) + lags(z, 'bic', maxlag=4)"
    assert lpf.lp(formula, data).fit().diagnostics.loc[0, ["lags", "lags_2"]].tolist() == [3, 1]


def test_equation_4_in_closed_form(series):
    result = lpf.lp("y ~ lp(s, h=0:2) + x + I(s**2):x", series).fit()
    fit = ols(
        series.y.shift(-2), series[["s", "x"]].assign(f=series.s**2 * series.x), **newey_west(3)
    )
    for at, x in (({"s": 0.5, "x": 2}, 2), ({"s": 0.5}, series.x.iloc[:-2].mean())):
        expected = fit.t_test([0, 3, 0, (3**2 + 2 * 3 * 0.5) * x])
        response = result.response(size=3, at=at)
        assert (response.params[2], response.bse[2]) == pytest.approx(
            (expected.effect.item(), expected.sd.item())
        )


def test_responses_recover_a_known_asymmetry():
    s, x, noise = np.random.default_rng(3).normal(size=(3, 5000))
    data = pd.DataFrame({"s": s, "x": x, "z": s})
    data["y"] = s + 2 * np.maximum(s, 0) + 0.5 * s * data.x.shift(1) + noise
    for formula in (
        "y ~ lp(s, h=0) + np.maximum(s, 0) + s:lag(x)",
        "y ~ lp(s, h=0) + I(s * (s > 0)) + s:lag(x)",
        "y ~ lp(s, np.maximum(s, 0), h=0) + s:lag(x) | iv(z, np.abs(z), z:lag(x))",
    ):
        result = lpf.lp(formula, data).fit()
        found = [result.response(size, {"lag(x)": 2}).params[0] for size in (1, -1)]
        assert found == pytest.approx([4, -2], abs=0.12)


def test_response_by_category_and_through_a_spline(series):
    result = lpf.lp("y ~ lp(s, h=0:1) + g + s:g", series).fit()
    alone = lpf.lp("y ~ lp(s, h=0:1)", series, subset="g == 'b'").fit()
    np.testing.assert_allclose(result.response(at={"g": "b"}).params, alone.params)
    spline = lpf.lp("y ~ lp(s, h=0) + bs(s, df=3):x", series).fit().response(1, {"s": 0.5, "x": 1})
    low = series.s.min()
    cubic = "y ~ lp(s, h=0) + I(s - low):x + I((s - low)**2):x + I((s - low)**3):x"
    assert_same(
        spline, lpf.lp(cubic, series, eval_env={"low": low}).fit().response(1, {"s": 0.5, "x": 1})
    )


def test_a_linear_response_scales_and_a_wrong_name_is_refused(series):
    result = lpf.lp("y ~ lp(s, h=0:2, size=2) + x", series).fit()
    assert_same(result.response(size=-1), lpf.lp("y ~ lp(s, h=0:2, size=-1) + x", series).fit())
    with pytest.raises(lpf.LPError, match="linear"):
        result.response(at={"x": 1})
    with pytest.raises(lpf.LPError, match=r"depends on 'lag\(x, 1\)', 's'"):
        lpf.lp("y ~ lp(s, h=0:2) + s:lag(x)", series).fit().response(at={"x": 1})


@pytest.mark.parametrize(
    "centred", ["I(x - x.mean())", "I((x - np.mean(x)) / x.std())", "zscore(x)"]
)
def test_sample_statistics_stay_put_when_a_variable_is_set(series, centred):
    written, plain = (
        lpf.lp(f"y ~ lp(s, h=0:1) + x + s:{term}", series).fit() for term in (centred, "x")
    )
    assert_same(written.response(at={"x": 4}), plain.response(at={"x": 4}))


@pytest.mark.parametrize(
    ("formula", "at", "message"),
    [
        ("y ~ lp(s, h=0) + s:hp(x, 1600)", {"x": 1}, "other rows"),
        ("y ~ lp(s, h=0) + s:x.rolling(4).mean()", {"x": 1}, "other rows"),
        ("y ~ lp(lag(s), h=0) + lag(I(s**2))", {}, "same way"),
    ],
)
def test_response_refuses_what_it_cannot_set(series, formula, at, message):
    with pytest.raises(lpf.EstimationError, match=message):
        lpf.lp(formula, series).fit().response(2, at)


def test_the_var_keeps_a_break_dated_by_the_callers_constant(series):
    data = series.assign(t=range(160), y=series.y + 9 * (np.arange(160) > 80))
    formula = "y ~ lp(chol(s, y), h=0) + lags(s, y, 1) + I(t > {})"
    named, literal = (
        lpf.lp(formula.format(b), data, time="t", eval_env={"b": 80}) for b in ("b", 80)
    )
    assert_same(named.fit(), literal.fit())
