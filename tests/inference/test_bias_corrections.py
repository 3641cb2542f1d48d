import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf


def equation_nine(nobs):
    h = np.arange(len(nobs))
    n = np.asarray(nobs, dtype=float)[:, None]
    m = (1 - np.abs(h[:, None] - h) / n) / (n - 1) * (h[:, None] != h)
    return np.linalg.inv(np.eye(len(h)) - m)


@pytest.mark.parametrize("instruments", ["", " | iv(z, z2)"])
def test_matrix_is_equation_nine_for_estimates_and_covariance(series, instruments):
    model = lpf.lp("y ~ lp(s, h=0:6)" + instruments, series)
    plain, corrected = (
        model.fit(cov_type="HC0"),
        model.fit(cov_type="HC0", bias_correction="matrix"),
    )
    matrix = equation_nine(plain.nobs)
    assert_allclose(corrected.params, matrix @ plain.params)
    assert_allclose(corrected.cov_params(), matrix @ plain.cov_params().to_numpy() @ matrix.T)


def test_recursive_is_the_recursion(series):
    model = lpf.lp("y ~ lp(s, h=0:6) + lags(y, x, 1)", series)
    theta = model.fit().params.to_numpy(copy=True)
    w = series[["y", "x"]].to_numpy()[:-1]
    w, n = w - w.mean(axis=0), len(w)
    s = [w[: n - j].T @ w[j:] / (n - j - 1) for j in range(7)]
    for h in range(1, 7):
        for j in range(1, h + 1):
            theta[h] += (1 + np.trace(np.linalg.solve(s[0], s[j]))) * theta[h - j] / (n - h)
    assert_allclose(model.fit(bias_correction="recursive").params, theta)


@pytest.mark.parametrize("method", ["matrix", "recursive"])
def test_each_outcome_is_corrected_as_if_alone(series, method):
    def params(outcomes):
        model = lpf.lp(f"{outcomes} ~ lp(s, h=0:5) + lags(x, 2)", series)
        return model.fit(bias_correction=method, backend="batched").params.to_numpy()

    assert_allclose(params("y + cum(y)"), np.append(params("y"), params("cum(y)")))


def test_a_running_sum_is_corrected_through_its_increments(series):
    def params(outcome):
        model = lpf.lp(f"{outcome} ~ lp(s, h=0:6)", series, sample="common")
        return model.fit(bias_correction="matrix").params

    assert_allclose(params("cum(y)"), params("y").cumsum())
    assert_allclose(params("ldiff(y)"), params("diff(y)").cumsum())


@pytest.mark.parametrize("method", ["matrix", "recursive"])
def test_level_and_long_difference_agree_given_the_lagged_level(series, method):
    level, change = (
        lpf.lp(f"{outcome} ~ lp(s, h=0:6) + lags(y, 2)", series).fit(bias_correction=method).params
        for outcome in ("y", "ldiff(y)")
    )
    assert_allclose(level, change)


@pytest.mark.parametrize("method", ["matrix", "recursive"])
@pytest.mark.filterwarnings('ignore:bias_correction="recursive" leaves negative horizons')
def test_fixed_entries_stay_and_pre_trends_feed_nothing(series, method):
    wide, narrow = (
        lpf.lp(f"y ~ lp(y, h={h}) + lag(y)", series).fit(bias_correction=method)
        for h in ("-3:5", "0:5")
    )
    assert (wide.params[0], wide.params[-1], wide.bse[0], wide.bse[-1]) == (1, 0, 0, 0)
    assert_allclose(wide.params.loc[0:], narrow.params)


def test_entities_that_repeat_one_series_get_its_correction(series):
    copies = dict.fromkeys("abc", series)
    panel = pd.concat(copies, names=["entity", "date"])
    formula = "y ~ lp(s, h=0:6) + lags(y, 2)"
    for method in ("matrix", "recursive"):
        pooled = lpf.lp(formula + " | fe(entity)", panel).fit(bias_correction=method)
        assert_allclose(pooled.params, lpf.lp(formula, series).fit(bias_correction=method).params)


@pytest.mark.parametrize(
    ("formula", "method", "rho"),
    [("ldiff(y) ~ lp(s, h=0:6)", "matrix", 1), ("y ~ lp(s, h=0:6) + lag(y)", "recursive", 0.8)],
)
def test_the_bias_of_a_wide_panel_is_removed(formula, method, rho):
    process = lpf.simulate.autoregression(rho)
    model = lpf.lp(formula + " | fe(entity)", process.panel(3000).sample(50, seed=1))
    truth = process.response("y", "s", 6)[6]
    before, after = (model.fit(bias_correction=m).params[6] - truth for m in (None, method))
    assert before < -0.06
    assert abs(after) < abs(before) / 3


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lp(s, h=0:4) | state(lag(x) > 0)", "state"),
        ("cum(y) ~ lp(cum(s), h=0:4) | iv(z)", "moves with h"),
        ("y ~ lp(s, h=0:4) - 1", "no intercept"),
        ("y ~ lp(s, h=0:4) + I(s**2)", "linear in the shock"),
    ],
)
def test_models_outside_the_derivation_are_refused(series, formula, message):
    with pytest.raises(lpf.EstimationError, match=message):
        lpf.lp(formula, series).fit(bias_correction="matrix")


def test_horizons_that_leave_too_few_rows_are_refused(series):
    with pytest.raises(lpf.EstimationError, match="breaks down"):
        lpf.lp("y ~ lp(s, h=0:130)", series, sample="common").fit(bias_correction="matrix")


def test_recursive_without_controls_corrects_for_the_mean_alone(series):
    model = lpf.lp("ldiff(y) ~ lp(s, h=0:1)", series)
    plain = model.fit()
    expected = plain.params + np.array([0, plain.params[0] / (plain.nobs[0] - 1)])
    assert_allclose(model.fit(bias_correction="recursive").params, expected)


def test_recursive_does_not_overcorrect_when_the_outcome_outlasts_the_shock():
    process, estimates = lpf.simulate.autoregression(0.9), []
    for seed in range(200):
        data = process.sample(70, seed=seed)
        model = lpf.lp("y ~ lp(s, h=0:20) + lag(y)", data, subset=data.index <= 40)
        results = model.fit(bias_correction="recursive", cov_type="HC0", backend="batched")
        estimates.append(results.params[20])
    assert np.mean(estimates) == pytest.approx(0.9**20, abs=0.12)  # dividing by N - h gives 0.44
