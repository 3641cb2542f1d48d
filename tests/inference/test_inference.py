"""Covariances, bands and tests on a time series."""

import itertools

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same, bartlett, complete, influence, lagged, newey_west, ols, standard
from linearmodels.iv.covariance import kernel_optimal_bandwidth
from scipy import stats

import lpformula as lpf
from lpformula import exceptions

FORMULA = "y ~ lp(s, h=0:4) + lags(y, x, 2)"


@pytest.mark.parametrize("backend", ["statsmodels", "batched"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "fit",
    [
        *({"cov_type": name} for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
        {"cov_type": "HC1", "use_t": True},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 0}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 7, "use_correction": True}},
    ],
)
def test_errors_match_statsmodels(series, fit, weighted, backend):
    result = lpf.lp(FORMULA, series, weights="w" if weighted else None).fit(backend=backend, **fit)
    expected = standard(series, 4, weights=series.w if weighted else None, **fit)
    assert result.bse[4] == pytest.approx(expected.bse.s)
    assert result.pvalues[4] == pytest.approx(expected.pvalues.s)
    np.testing.assert_allclose(result.conf_int(0.1).loc[4], expected.conf_int(0.1).loc["s"])
    np.testing.assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert_same(result.get_robustcov_results("EWC").get_robustcov_results(**fit), result)


def test_ewc_by_its_definition(series):
    result = lpf.lp(FORMULA, series).fit(cov_type="EWC")
    fit = standard(series, 4)
    scores, n = influence(fit, "s", fit.resid.index), int(fit.nobs)
    terms = round(0.4 * n ** (2 / 3))
    cosines = [
        scores @ np.cos(np.pi * j * (np.arange(1, n + 1) - 0.5) / n) for j in range(1, terms + 1)
    ]
    error = np.sqrt(2 * np.mean(np.square(cosines)))
    assert result.conf_int().loc[4, 1] == pytest.approx(
        fit.params.s + stats.t.ppf(0.975, terms) * error
    )


@pytest.mark.parametrize("kernel", ["bartlett", "parzen", "quadratic-spectral"])
def test_automatic_bandwidth_matches_linearmodels(series, kernel):
    fit = standard(series, 4)
    lags = kernel_optimal_bandwidth(influence(fit, "s", fit.resid.index), kernel)
    model = lpf.lp(FORMULA, series)
    chosen, fixed = (model.fit(cov_kwds={"kernel": kernel, "maxlags": m}) for m in ("auto", lags))
    assert chosen.bse[4] == pytest.approx(fixed.bse[4])


def test_prewhitening_recovers_a_persistent_long_run_variance():
    from scipy.signal import lfilter

    y, s = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(2, 50_000)))
    model = lpf.lp("y ~ lp(s, h=0)", pd.DataFrame({"y": y, "s": s}))
    truth = np.sqrt((1 + 0.81) / (1 - 0.81) / 50_000)
    assert model.fit(cov_kwds={"prewhite": True}).bse[0] == pytest.approx(truth, rel=0.1)
    assert model.fit().bse[0] < 0.5 * truth


def test_joint_covariance_across_horizons_outcomes_and_rows(series):
    series.loc["1990Q1":"1991Q1", "w"] = np.nan
    model = lpf.lp("w + " + FORMULA, series)
    regressors = pd.concat([series.s, lagged(series, "yx", 2)], axis=1)
    a, b = (
        influence(ols(series[o].shift(-h), regressors), "s", series.index)
        for o, h in (("w", 1), ("y", 3))
    )
    fixed = model.fit(cov_kwds={"maxlags": 3}).cov_params()
    assert fixed.loc[("w", 1), ("y", 3)] == pytest.approx(bartlett(a, b, 3))
    varying = model.fit().cov_params()
    correlation = bartlett(a, b, 5) / np.sqrt(bartlett(a, a, 5) * bartlett(b, b, 5))
    expected = correlation * np.sqrt(bartlett(a, a, 2) * bartlett(b, b, 4))
    assert varying.loc[("w", 1), ("y", 3)] == pytest.approx(expected)
    assert np.linalg.eigvalsh(varying).min() > 0


@pytest.mark.parametrize("tail", ["", " | iv(z, z2)"])
@pytest.mark.parametrize("cov_type", ["HAC", "nonrobust", "HC3", "EWC"])
def test_cumulative_equals_a_summed_outcome_on_common_rows(series, cov_type, tail):
    result = lpf.lp("cum(y) + " + FORMULA + tail, series, sample="common").fit(cov_type=cov_type)
    summed, direct = result.select(outcome="y").cumulative(), result.select(outcome="cum(y)")
    assert_same(summed, direct)
    np.testing.assert_allclose(summed.cov_params(), direct.cov_params())
    method = "sign-flip" if cov_type == "nonrobust" else "asymptotic"
    np.testing.assert_allclose(
        *(r.significance_bands(method=method)["upper"] for r in (summed, direct))
    )


def test_critical_values_of_the_joint_bands(series):
    result = lpf.lp(FORMULA, series).fit()

    def critical(method):
        band = result.conf_bands(0.1, method)
        return ((band["upper"] - band["estimate"]) / result.bse).to_numpy()

    np.testing.assert_allclose(critical("pointwise"), stats.norm.ppf(0.95))
    np.testing.assert_allclose(critical("bonferroni"), stats.norm.ppf(0.99))
    np.testing.assert_allclose(critical("scheffe"), np.sqrt(stats.chi2.ppf(0.9, 5)))
    np.testing.assert_allclose(critical("jorda"), np.sqrt(stats.chi2.ppf(0.9, 5) / 5))
    edge = critical("sup-t") * result.bse.to_numpy()
    normal = stats.multivariate_normal(cov=result.cov_params(), seed=0)
    assert normal.cdf(edge, lower_limit=-edge) == pytest.approx(0.9, abs=0.005)


def null_scores(data, h, instrument):
    """The paper's z y / sum(z s), net of the controls."""
    y, s, z, controls = complete(data.y.shift(-h), data.s, data[instrument], lagged(data, "yx", 2))
    y, s, z = (ols(column, controls).resid for column in (y, s, z))
    return z * y / (z @ s)


@pytest.mark.parametrize(
    ("tail", "instrument"), [("", "s"), (" | iv(z)", "z"), (" | iv(I(-z))", "z")]
)
def test_significance_bands_follow_the_papers_steps(series, tail, instrument):
    result = lpf.lp(FORMULA + tail, series).fit()
    eta = null_scores(series, 3, instrument)

    def error(lags):
        return ols(eta * len(eta), pd.DataFrame(index=eta.index), **newey_west(lags)).bse.const

    assert result.significance_bands()["upper"][3] == pytest.approx(
        error(4) * stats.norm.ppf(0.995)
    )
    single = result.significance_bands(joint=False, maxlags=8)
    assert single["lower"][3] == pytest.approx(-error(8) * stats.norm.ppf(0.975))
    blocks = (eta - eta.mean()).groupby(np.arange(len(eta)) // 8).sum()
    wild = result.significance_bands(method="bootstrap", block_length=8, reps=40_000)
    assert wild["upper"][3] == pytest.approx(
        np.linalg.norm(blocks) * stats.norm.ppf(0.995), rel=0.015
    )


def test_classical_significance_band_uses_the_restricted_residual(series):
    band = lpf.lp("y ~ lp(s, h=0)", series).fit(cov_type="nonrobust").significance_bands()
    expected = np.sqrt(series.y.var() / series.s.var() / (len(series) - 2)) * stats.norm.ppf(0.975)
    assert band["upper"][0] == pytest.approx(expected)


def test_sign_flips_match_full_enumeration(series):
    data = series.assign(s=series.z2[::-1].to_numpy())
    result = lpf.lp(FORMULA, data).fit()
    etas = [null_scores(data, h, "s") for h in range(5)]
    sums = np.array(
        [
            eta.groupby(np.arange(len(eta)) // 14).sum().reindex(range(12), fill_value=0)
            for eta in etas
        ]
    )
    spread = np.linalg.norm(sums, axis=1)
    signs = np.array(list(itertools.product([-1, 1], repeat=12)))
    largest = np.abs(signs @ sums.T / spread).max(axis=1)
    scale = spread * np.sqrt(result.nobs / (result.nobs - 5))
    settings = {"block_length": 14, "reps": 60_000}
    band = result.significance_bands(method="sign-flip", **settings)
    np.testing.assert_allclose(band["upper"], np.quantile(largest, 0.95) * scale, rtol=0.01)
    test = result.significance_test(**settings)
    assert test.statistic == pytest.approx((result.params.abs() / scale).max())
    assert test.pvalue == pytest.approx(np.mean(largest >= test.statistic), abs=0.01)


def test_the_sign_flip_test_rejects_when_the_band_is_left(series):
    result = lpf.lp("I(x + 0.2 * z2) ~ lp(z2, h=0:6)", series).fit()
    pvalue = result.significance_test(seed=3).pvalue
    assert 0.002 < pvalue < 0.49
    for alpha, expected in ((pvalue, True), (pvalue - 0.001, False)):
        assert (
            result.significance_bands(alpha, "sign-flip", seed=3)["significant"].any() == expected
        )


def test_constant_band(series):
    with pytest.warns(exceptions.ConstantBandWarning):
        lpf.lp(FORMULA, series).fit().significance_bands(constant=True)
    result = lpf.lp("y ~ lp(s, h=0:4)", series).fit()
    first = result.significance_bands()["upper"][0]
    np.testing.assert_allclose(
        result.significance_bands(constant=True)["upper"], first * np.sqrt(160 / result.nobs)
    )


def test_wald_and_t_tests(series):
    result = lpf.lp("x + y ~ lp(s, h=-3:4) + lags(y, x, 1)", series).fit(cov_type="HC1")
    b, v = result.params, result.cov_params()
    first, second = ("y", 4), ("y", -2)
    t = (b[first] - b[second] - 0.1) / np.sqrt(
        v.loc[first, first] + v.loc[second, second] - 2 * v.loc[first, second]
    )
    one = result.select(outcome="y")
    assert one.t_test("h4 - h-2 = 0.1").statistic == pytest.approx(t)
    assert result.t_test("y.h4 = y.h-2 + 0.1").pvalue == pytest.approx(2 * stats.norm.sf(abs(t)))
    assert one.wald_test(([0, -1, 0, 0, 0, 0, 0, 1], 0.1)).statistic == pytest.approx(t**2)
    tested = [(o, h) for o in "xy" for h in (-3, -2)]
    chi2 = b[tested] @ np.linalg.solve(v.loc[tested, tested], b[tested])
    for test in (
        result.wald_test(horizons=range(-3, 0)),
        result.wald_test("h-3 = h-2 = 0, h-2 = 0"),
    ):
        assert (test.statistic, test.df_num, test.pvalue) == pytest.approx(
            (chi2, 4, stats.chi2.sf(chi2, 4))
        )


def test_wald_under_ewc_is_hotellings(series):
    result = lpf.lp(FORMULA, series, sample="common").fit(cov_type="EWC", cov_kwds={"terms": 12})
    chi2 = result.params @ np.linalg.solve(result.cov_params(), result.params)
    assert result.wald_test().statistic == pytest.approx(chi2 * 8 / 12 / 5)
    assert result.wald_test().df_denom == 8
    with pytest.raises(lpf.EstimationError, match="rank 3"):
        result.get_robustcov_results("EWC", terms=3).wald_test()


def test_cautions(series):
    with pytest.warns(exceptions.ManyRestrictionsWarning, match="significance_test"):
        lpf.lp("y ~ lp(s, h=0:12)", series).fit().wald_test()
    with pytest.warns(exceptions.SerialCorrelationWarning):
        lpf.lp("cum(y) ~ lp(cum(s), h=0:4) | iv(z)", series).fit(cov_type="HC1")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.conf_int(0.95), "one minus the level"),
        (lambda r: r.conf_bands(method="supt"), "Did you mean 'sup-t'"),
        (lambda r: r.conf_bands(reps=10), "no option 'reps'"),
        (lambda r: r.conf_bands(method="sup-t", seed="a"), "seed"),
        (lambda r: r.conf_bands(method="anderson-rubin"), "iv"),
        (lambda r: r.significance_bands(method="sign-flip", constant=True), "constant"),
        (lambda r: r.significance_bands(method="sign-flip", block_length=150), "blocks"),
        (lambda r: r.significance_bands(0.001, "sign-flip", reps=99), "reps=1000"),
        (lambda r: r.wald_test("h4 = h8"), "h8 was not estimated"),
        (lambda r: r.wald_test("h1 = 0, h1 = 1"), "contradict"),
        (lambda r: r.wald_test([1, 0]), "5 columns"),
        (lambda r: r.significance_test(horizons=[9]), "estimated horizons"),
        (lambda r: r.first_stage, "iv"),
        (lambda r: r.state_difference(), "state"),
        (lambda r: r.uncorrected(), "bias_correction"),
    ],
)
def test_bad_requests(series, call, message):
    with pytest.raises(lpf.LPError, match=message):
        call(lpf.lp(FORMULA, series).fit())


def test_cumulative_needs_consecutive_horizons(series):
    with pytest.raises(lpf.EstimationError, match="consecutive"):
        lpf.lp("y ~ lp(s, h=0:8:2)", series).fit().cumulative()


def test_labelled_restrictions_are_matched_by_label(series):
    result = lpf.lp(FORMULA, series).fit()
    assert result.t_test(pd.Series({3: 1, 0: 0})).statistic == pytest.approx(result.tvalues[3])


def test_a_single_event_warns_under_robust_errors(series):
    model = lpf.lp("y ~ lp(I(1 * (trend() == 50)), h=0:2)", series)
    with pytest.warns(exceptions.ConcentratedShockWarning, match="1992Q2"):
        model.fit()


def test_errors_that_vanish_by_construction_are_refused(series):
    panel = series.assign(unit=np.repeat(range(16), 10), t=np.tile(range(10), 16))
    panel["common"] = np.tile(series.z.iloc[:10], 16)
    model = lpf.lp("y ~ lp(common, h=[0, 8]) | fe(unit)", panel, entity="unit", time="t")
    with pytest.raises(lpf.EstimationError, match="horizon 8 the 2 periods are too few"):
        model.fit()
    short = lpf.lp("y ~ lp(s, h=0)", series, subset=np.arange(160) < 40).fit()
    with pytest.raises(lpf.EstimationError, match="nothing to resample"):
        short.significance_bands(method="bootstrap", block_length=40)


def test_a_common_shock_times_an_exposure_warns_under_entity_clusters(series):
    panel = series.assign(unit=np.repeat(range(32), 5), t=np.tile(range(5), 32))
    panel["common"], panel["exposure"] = (
        np.tile(series.z.iloc[:5], 32),
        np.repeat(series.w.iloc[:32].to_numpy(), 5),
    )
    model = lpf.lp(
        "y ~ lp(I(common * exposure), h=0) | fe(unit, t)", panel, entity="unit", time="t"
    )
    with pytest.warns(exceptions.CommonShockWarning):
        model.fit()
