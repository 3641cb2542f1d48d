"""Estimates, native results and identities."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from by_hand import assert_same, complete, lagged, newey_west, standard
from linearmodels.iv import IV2SLS

import lpformula as lpf

FORMULA = "y ~ lp(s, h=0:4) + lags(y, x, 2)"


@pytest.mark.parametrize("backend", ["auto", "linearmodels", "batched"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {"cov_type": "kernel", "bandwidth": 4}),
        ({"cov_type": "HC1"}, {"cov_type": "robust", "debiased": True}),
        ({"cov_type": "nonrobust"}, {"cov_type": "unadjusted", "debiased": True}),
        (
            {"cov_kwds": {"kernel": "parzen", "maxlags": 6}},
            {"cov_type": "kernel", "kernel": "parzen", "bandwidth": 6},
        ),
        (
            {"cov_kwds": {"kernel": "quadratic-spectral", "maxlags": 6}},
            {"cov_type": "kernel", "kernel": "qs", "bandwidth": 6},
        ),
    ],
)
def test_2sls_matches_linearmodels(series, ours, theirs, weighted, backend):
    controls = sm.add_constant(lagged(series, "yx", 2))
    *parts, w = complete(series.y.shift(-3), controls, series.s, series[["z", "z2"]], series.w)
    expected = IV2SLS(*parts, weights=w if weighted else None).fit(**theirs)
    model = lpf.lp(FORMULA + " | iv(z, z2)", series, weights="w" if weighted else None)
    result = model.fit(backend=backend, **ours)
    native = result.regression(3)
    assert type(native) is type(expected)
    for found in ((result.params[3], result.bse[3]), (native.params.s, native.std_errors.s)):
        assert found == pytest.approx((expected.params.s, expected.std_errors.s))


@pytest.mark.parametrize(
    "fit",
    [
        {},
        {"cov_type": "HC3"},
        {"cov_kwds": {"kernel": "quadratic-spectral"}},
        {"cov_kwds": {"maxlags": "auto"}},
    ],
)
def test_regression_is_the_statsmodels_result(series, fit):
    result = lpf.lp("x + " + FORMULA, series, weights="w").fit(**fit)
    native = result.regression(4, "y")
    assert isinstance(native.model, sm.WLS)
    assert native.nobs == result.nobs["y", 4]
    assert (native.params.s, native.bse.s) == pytest.approx(
        (result.params["y", 4], result.bse["y", 4])
    )
    with pytest.raises(lpf.LPError, match="outcome="):
        result.regression(4)
    with pytest.raises(lpf.LPError, match="not estimated"):
        result.regression(5, "y")


def test_matches_statsmodels_own_local_projections(series):
    peer = getattr(sm.tsa, "LocalProjections", None)
    if peer is None:
        pytest.skip("This statsmodels has no LocalProjections.")
    expected = peer(series[["s", "y"]].to_numpy(), lags=2, horizons=4).fit()
    model = lpf.lp("y ~ lp(s, h=0:4) + lags(s, y, 2)", series, sample="common")
    result = model.fit(cov_kwds={"maxlags": lambda h: max(h, 2)})
    np.testing.assert_allclose(result.params, expected.irfs[:, 1].ravel())
    np.testing.assert_allclose(result.bse, expected.stderr[:, 1].ravel())


@pytest.mark.parametrize("intercept", ["", " - 1"])
def test_diagnostics_match_statsmodels(series, intercept):
    result = lpf.lp(FORMULA + intercept, series, weights="w").fit(cov_type="nonrobust")
    row, expected = result.diagnostics.loc[3], result.regression(3)
    for name in ("nobs", "rsquared", "rsquared_adj", "fvalue", "f_pvalue"):
        assert row[name] == pytest.approx(getattr(expected, name))
    assert (row["first"], row["last"]) == (series.index[2], series.index[-4])


@pytest.mark.parametrize("backend", ["linearmodels", "batched"])
@pytest.mark.parametrize("tail", ["", " | iv(z, z2)"])
@pytest.mark.parametrize("cov_kwds", [{}, {"maxlags": "auto", "prewhite": True}])
def test_rescaling_a_variable_rescales_the_answer(series, tail, cov_kwds, backend):
    scaled = series.assign(
        y=series.y * 1e9, s=series.s * 1e-7, x=series.x * 1e-12, z=-1e5 * series.z
    )
    plain, other = (
        lpf.lp(FORMULA + tail, d).fit(cov_kwds=cov_kwds, backend=backend) for d in (series, scaled)
    )
    np.testing.assert_allclose(other.params, 1e16 * plain.params, rtol=1e-8)
    np.testing.assert_allclose(other.bse, 1e16 * plain.bse, rtol=1e-8)
    np.testing.assert_allclose(
        other.significance_bands()["upper"], 1e16 * plain.significance_bands()["upper"], rtol=1e-8
    )


@pytest.mark.parametrize("backend", ["statsmodels", "linearmodels", "batched"])
def test_large_levels_do_not_disturb_the_answer(series, backend):
    shifted = series.assign(y=series.y + 1e7, s=series.s + 1e5)
    assert_same(lpf.lp(FORMULA, shifted).fit(backend=backend), lpf.lp(FORMULA, series).fit(), 1e-6)


@pytest.mark.parametrize("tail", ["", " | iv(z)"])
def test_level_and_long_difference_agree_given_the_lagged_level(series, tail):
    result = lpf.lp("ldiff(y) + " + FORMULA + tail, series).fit()
    assert_same(result.select(outcome="y"), result.select(outcome="ldiff(y)"))


@pytest.mark.parametrize("backend", ["statsmodels", "linearmodels", "batched"])
def test_fixed_responses_have_no_error_and_no_count(series, backend):
    result = lpf.lp("y ~ lp(y, h=-2:3) + lags(y, 2)", series).fit(backend=backend)
    assert result.params[:3].tolist() == [0, 0, 1] and result.bse[:3].tolist() == [0, 0, 0]
    assert result.pvalues[:3].isna().all()
    free = lpf.lp("y ~ lp(y, h=1:3) + lags(y, 2)", series).fit()
    for method in ("bonferroni", "scheffe", "sup-t"):
        np.testing.assert_allclose(
            result.conf_bands(method=method)[3:], free.conf_bands(method=method)
        )
    bands = result.significance_bands()
    np.testing.assert_allclose(bands["upper"][3:], free.significance_bands()["upper"])
    assert not bands["significant"][:3].any()
    assert result.wald_test().statistic == pytest.approx(free.wald_test().statistic)


def test_labels_and_order(series):
    result = lpf.lp("y + x ~ lp(z, s, h=[0, 2]) | state(lag(w) > 1)", series).fit()
    frame = result.to_frame()
    expected = "outcome shock state horizon estimate std_err pvalue lower upper nobs"
    assert frame.columns.tolist() == expected.split()
    keys = pd.MultiIndex.from_product(
        [["y", "x"], ["z", "s"], ["not (lag(w) > 1)", "lag(w) > 1"], [0, 2]]
    )
    assert (
        result.params.index.tolist()
        == keys.tolist()
        == list(frame.iloc[:, :4].itertuples(index=False, name=None))
    )
    chosen = result.select(outcome="x", state=True)
    assert chosen.params.index.names == ["shock", "horizon"]
    assert chosen.bse["s", 2] == result.bse["x", "s", "lag(w) > 1", 2]
    with pytest.raises(lpf.LPError, match="Did you mean 'y'"):
        result.select(outcome="yy")


def test_auto_takes_the_libraries_for_small_jobs(series):
    assert lpf.lp(FORMULA, series).fit().backend == "statsmodels"
    assert lpf.lp("y ~ lp(s, h=0:20) + lags(x, 4) | iv(z)", series).fit().backend == "linearmodels"
    assert lpf.lp("y + x + w ~ lp(s, h=0:60) + lags(y, x, 8)", series).fit().backend == "batched"


def test_design_can_be_handed_to_another_estimator(series):
    design = lpf.lp(FORMULA, series).design(3)
    result = sm.OLS(design.endog, design.exog).fit(**newey_west(4))
    assert result.bse.s == pytest.approx(standard(series, 3, **newey_west(4)).bse.s)
    assert design.instruments is None and design.exog.index[0] == series.index[2]


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        ({"cov_type": "HC4"}, "Choose from"),
        ({"cov_kwds": {"maxlag": 4}}, "Did you mean 'maxlags'"),
        ({"cov_type": "HC1", "cov_kwds": {"maxlags": 4}}, "takes none"),
        ({"cov_kwds": {"maxlags": -1}}, "whole number"),
        ({"cov_kwds": {"maxlags": 10**9}}, "0 to 159"),
        ({"cov_kwds": {"maxlags": lambda h: h / 2}}, r"maxlags\(1\)"),
        ({"cov_kwds": {"kernel": "box"}}, "parzen"),
        ({"cov_kwds": {"prewhite": "no"}}, "True or False"),
        ({"cov_type": "EWC", "cov_kwds": {"terms": 500}}, "at most"),
        ({"cov_type": "driscoll-kraay"}, "entity="),
        ({"cov_type": "cluster"}, "groups"),
        ({"maxlags": 4}, "inside cov_kwds"),
        ({"covtype": "HC1"}, "Did you mean 'cov_type'"),
        ({"steps": 2}, "difference-gmm"),
        ({"method": "random"}, "for panels"),
        ({"method": "2sls"}, "contradicts"),
        ({"backend": "numpy"}, "batched"),
    ],
)
def test_bad_fit_options(series, fit, message):
    with pytest.raises(lpf.LPError, match=message):
        lpf.lp(FORMULA, series).fit(**fit)


def test_import_loads_no_heavy_library():
    heavy = "statsmodels linearmodels matplotlib scipy joblib pooch tqdm"
    code = f"import sys, lpformula; print([m for m in {heavy.split()} if m in sys.modules])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
