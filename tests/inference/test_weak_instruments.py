import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz

import lpformula as lpf
from lpformula.inference.bands.anderson_rubin import _accepted, _Moments

ENDS = ["lower", "upper"]
TWO = "y ~ lp(s, h=0:2) + x | iv(z, z2)"


def at_horizon(data, h):
    return data.assign(y=data["y"].shift(-h), const=1.0).dropna()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("nonrobust", {}),
        ("HC0", {"cov_type": "HC1"}),
        ("HC3", {"cov_type": "HC3"}),
        ("HAC", {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": True}}),
    ],
)
def test_first_stage_matches_statsmodels(series, ours, theirs, weighted):
    found = lpf.lp(TWO, series, weights="w" if weighted else None).fit(cov_type=ours).first_stage
    data = at_horizon(series, 2)
    root = np.sqrt(data["w"].to_numpy()) if weighted else np.ones(len(data))
    s, exog = data["s"] * root, data[["const", "x", "z", "z2"]].mul(root, axis=0)
    stage, short = sm.OLS(s, exog).fit(**theirs), sm.OLS(s, exog[["const", "x"]]).fit()
    coef, cov = stage.params.to_numpy()[2:], stage.cov_params().to_numpy()[2:, 2:]
    gram = np.linalg.inv(stage.normalized_cov_params.to_numpy()[2:, 2:])
    expected = [
        coef @ np.linalg.solve(cov, coef) / 2,
        coef @ gram @ coef / np.trace(cov @ gram),
        1 - stage.ssr / short.ssr,
    ]
    assert_allclose(found.loc[2, ["f_stat", "effective_f", "partial_r2"]].astype(float), expected)


def test_overidentification_is_hansen_or_sargan(series):
    data = at_horizon(series, 2)
    parts = data["y"], data[["const", "x"]], data["s"], data[["z", "z2"]]
    hansen = IVGMM(*parts, weight_type="kernel", bandwidth=3).fit().j_stat
    for cov_type, test in (("HAC", hansen), ("nonrobust", IV2SLS(*parts).fit().sargan)):
        found = lpf.lp(TWO, series).fit(cov_type=cov_type).first_stage.loc[2]
        assert_allclose([found["overid_stat"], found["overid_pvalue"]], [test.stat, test.pval])


def test_two_shocks_get_the_conditional_f(series):
    data = at_horizon(series.assign(q=series["z2"] + series["w"] + series["x"]), 0)
    found = lpf.lp("y ~ lp(s, q, h=0) | iv(z, z2, x)", data).fit(cov_type="nonrobust").first_stage
    left = IV2SLS(data["s"], data["const"], data["q"], data[["z", "z2", "x"]]).fit().resids
    plain_f = sm.OLS(left, data[["const", "z", "z2", "x"]]).fit().fvalue
    assert_allclose(found["f_stat"].iloc[0], plain_f * 3 / 2)


def test_each_state_gets_the_first_stage_of_its_own_rows(series):
    found = lpf.lp(TWO + " | state(w > 1)", series).fit().first_stage
    alone = lpf.lp(TWO, series, subset="w > 1").fit().first_stage
    assert_allclose(found["partial_r2"].iloc[3:], alone["partial_r2"])


def test_a_state_difference_has_the_weaker_first_stage(series):
    data = series.assign(z=series.z.where(series.x > 0, series.z.to_numpy()[::-1]))
    results = lpf.lp("y ~ lp(s, h=0:1) | iv(z) | state(x > 0)", data).fit()
    weak, strong = (results.select(state=s).first_stage["effective_f"] for s in (False, True))
    assert (weak < strong).all()
    assert_allclose(results.state_difference().first_stage["effective_f"], weak)


def test_a_shock_that_instruments_itself_has_an_infinite_f(series):
    found = lpf.lp("cum(y) ~ lp(cum(s), h=0:1) | iv(s)", series).fit().first_stage
    assert np.isinf(found["f_stat"]).tolist() == [True, False]


def anderson_rubin(data, value, instruments, controls, lags):
    net = (
        data[["y", "s", *instruments]]
        - data[controls].to_numpy()
        @ np.linalg.lstsq(data[controls], data[["y", "s", *instruments]], rcond=None)[0]
    )
    scores = net[instruments].mul(net["y"] - value * net["s"], axis=0).to_numpy()
    variance = sm.stats.sandwich_covariance.S_hac_simple(scores - scores.mean(axis=0), lags)
    return scores.sum(axis=0) @ np.linalg.solve(variance, scores.sum(axis=0))


@pytest.mark.parametrize("size", [1, -0.5])
@pytest.mark.parametrize("instruments", [["z"], ["z", "z2"]])
def test_the_test_statistic_is_critical_at_each_end(series, instruments, size):
    formula = f"y ~ lp(s, h=0:2, size={size}) + x | iv({', '.join(instruments)})"
    bands = lpf.lp(formula, series).fit().conf_bands(alpha=0.1, method="anderson-rubin")
    assert (bands["lower"] < bands["upper"]).all()
    kernel, q = np.maximum(1 - toeplitz(np.arange(158)) / 4, 0), len(instruments)
    df, mean = 158**2 / np.sum(kernel**2), 1 - kernel.mean()
    critical = stats.f.isf(0.1, q, df - q + 1) * q * df / (df - q + 1) / mean
    for end in bands.loc[2, ["lower", "upper"]]:
        found = anderson_rubin(at_horizon(series, 2), end / size, instruments, ["const", "x"], 3)
        assert_allclose(found, critical)


@pytest.mark.parametrize("instruments", ["z", "z, z2"])
def test_irrelevant_instruments_give_unbounded_sets(series, instruments):
    noise = np.random.default_rng(0).normal(size=(2, len(series)))
    results = lpf.lp(
        f"y ~ lp(s, h=0:2) | iv({instruments})", series.assign(z=noise[0], z2=noise[1])
    )
    bands = results.fit().conf_bands(method="anderson-rubin")
    assert np.isneginf(bands["lower"]).all() and np.isposinf(bands["upper"]).all()


def test_sets_in_two_pieces_and_empty_sets():
    def accepted(sums, variance):
        return _accepted(_Moments(np.array(sums), np.array(variance)), 1.0)

    # x^2 <= 1 + 5x + 7x^2 outside the roots -1/2 and -1/3.
    pieces = accepted([[0], [1]], [[[1]], [[5]], [[7]]])
    assert_allclose(pieces, [(-np.inf, -1 / 2), (-1 / 3, np.inf)])
    assert accepted([[0, 2], [1, 0]], [np.eye(2), np.zeros((2, 2)), np.zeros((2, 2))]) == []


@pytest.mark.parametrize(
    "options",
    [{"cov_kwds": {"maxlags": "auto", "prewhite": True}}, {"cov_type": "HC3"}, {"cov_type": "EWC"}],
)
def test_strong_instruments_give_the_usual_interval(options):
    data = lpf.simulate.noisy_instrument(0.2).sample(4000, seed=0)
    results = lpf.lp("y ~ lp(s, h=0:3) + lags(y, s, 1) | iv(z)", data).fit(**options)
    for found in (results, results.cumulative()):
        gap = found.conf_bands(method="anderson-rubin")[ENDS] - found.conf_bands()[ENDS]
        assert (gap.abs().max(axis=1) < 0.2 * found.bse).all()


def test_a_running_sum_equals_the_summed_outcome(series):
    def fit(outcome):
        model = lpf.lp(f"{outcome} ~ lp(s, h=0:4) + x | iv(z)", series, sample="common")
        return model.fit()

    summed, direct = (
        r.conf_bands(method="anderson-rubin") for r in (fit("y").cumulative(), fit("cum(y)"))
    )
    assert_allclose(summed[["lower", "upper"]], direct[["lower", "upper"]])


def test_maps_that_have_no_such_test_are_refused(series):
    with pytest.raises(lpf.EstimationError, match="one regression at a time"):
        lpf.lp(TWO, series).fit().cumulative().conf_bands(method="anderson-rubin")
