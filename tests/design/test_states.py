import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same, newey_west, ols

import lpformula as lpf

FORMULA = "y ~ lp(s, h=0:3) + lags(y, 1)"


@pytest.fixture
def regimes():
    """The response is 2 when lag(u) > 0, and -1 otherwise."""
    u, s, noise = np.random.default_rng(1).normal(size=(3, 3000))
    data = pd.DataFrame({"u": u, "s": s})
    return data.assign(y=np.where(data.u.shift(1) > 0, 2, -1) * s + noise)


@pytest.mark.parametrize(
    ("state", "high", "low"),
    [
        ("lag(u) > 0", "lag(u) > 0", "not (lag(u) > 0)"),
        ("lag(u <= 0)", "not lag(u <= 0)", "lag(u <= 0)"),
        ("lag(logistic(u, gamma=40))", "high lag(u)", "low lag(u)"),
        ("np.where(lag(u) > 0, 'boom', 'slump')", "boom", "slump"),
    ],
)
def test_labels_say_which_state_is_which(regimes, state, high, low):
    result = lpf.lp(f"y ~ lp(s, h=0:1) | state({state})", regimes).fit()
    assert (result.params[high, 0], result.params[low, 0]) == pytest.approx((2, -1), abs=0.1)
    assert result.nobs[high, 0] == len(regimes) - 1
    gap = result.state_difference(high, low)
    assert gap.params[0] == pytest.approx(3, abs=0.15)
    assert gap.significance_test().pvalue < 0.001 < gap.significance_test([1]).pvalue


@pytest.mark.parametrize("backend", ["auto", "batched"])
@pytest.mark.parametrize(
    "formula", [FORMULA, FORMULA + " | iv(z, z2)", "cum(y) ~ lp(cum(s), h=0:3) | iv(z)"]
)
def test_exclusive_states_equal_separate_samples(series, formula, backend):
    result = lpf.lp(formula + " | state(lag(g))", series, weights="w").fit(backend=backend)
    for level in "abc":
        alone = lpf.lp(formula, series, subset=f"lag(g) == '{level}'", weights="w").fit()
        np.testing.assert_allclose(result.params[level], alone.params)
        np.testing.assert_allclose(result.bse[level], alone.bse)


@pytest.mark.parametrize("cov_type", ["HAC", "HC3", "nonrobust"])
def test_difference_is_the_interaction_coefficient(series, cov_type):
    model = lpf.lp(FORMULA + " + common(1, x, trend()) | state(lag(logistic(z, gamma=2)))", series)
    gap = model.fit(cov_type=cov_type).state_difference()
    weight, lagged = 1 / (1 + np.exp(2 * series.z.shift(1))), series.y.shift(1)
    regressors = series[["s", "x"]].assign(
        gap=weight * series.s, a=lagged, b=weight * lagged, t=range(160)
    )
    expected = ols(
        series.y.shift(-3),
        regressors,
        **(newey_west(4) if cov_type == "HAC" else {"cov_type": cov_type}),
    )
    assert (gap.params[3], gap.bse[3]) == pytest.approx((expected.params.gap, expected.bse.gap))


def test_the_null_of_a_difference_is_equal_responses_not_zero_ones(series):
    data = series.assign(f=(series.x.shift(1) > 0) * 1.0)
    gap = lpf.lp(FORMULA + " | state(f)", data).fit().state_difference()
    direct = lpf.lp("y ~ lp(I(f * s), h=0:3) + s + f * lag(y)", data).fit()
    assert_same(gap, direct)
    for method in ("asymptotic", "sign-flip"):
        np.testing.assert_allclose(
            *(r.significance_bands(method=method)["upper"] for r in (gap, direct))
        )


def test_a_state_with_too_few_rows_is_named(series):
    with pytest.raises(lpf.EstimationError, match=r"state 'lag\(x\) > 2.5' has too few rows"):
        lpf.lp(FORMULA + " | state(lag(x) > 2.5)", series).fit()


def test_recursive_shocks_share_their_impact_between_states(series):
    formula = "s + y ~ lp(chol(s, y), h=0:3) + lags(s, y, 1) | state(lag(x) > 0)"
    gap = lpf.lp(formula, series).fit().state_difference()
    impact = gap.to_frame().query("horizon == 0")
    assert (impact["estimate"] == 0).all() and (impact["std_err"] == 0).all()
    assert gap.significance_test().df_num == 12


def test_a_response_that_is_pegged_in_one_state_is_fixed_there(series):
    data = series.assign(rate=np.where(series.x > 0, 0.25, series.y))
    result = lpf.lp("rate ~ lp(s, h=0:1) | state(x > 0)", data).fit()
    assert (result.params["x > 0", 0], result.bse["x > 0", 0]) == (0, 0)
    assert result.significance_test().df_num == 3
