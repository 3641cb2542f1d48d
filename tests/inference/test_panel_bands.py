"""Bands and joint tests on panels, with every panel estimator."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_data import DummyRegression, ragged_panel, rows_at

import lpformula as lpf
from lpformula.exceptions import (
    CommonShockWarning,
    FewClustersWarning,
    InconsistentEstimatorWarning,
    ManyRestrictionsWarning,
)

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")

FORMULA = "y ~ lp(s, h=0:2) + lag(y)"
FITS = {
    "clusters": (" | fe(firm, year)", {}),
    "driscoll-kraay": (" | fe(firm)", {"cov_type": "driscoll-kraay"}),
    "two-way": (" | fe(firm)", {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}),
    "within entity": (" | fe(firm)", {"cov_type": "HAC"}),
    "beck-katz": (" | fe(firm)", {"cov_type": "panel-corrected"}),
    "iv": (" | iv(z) | fe(firm)", {}),
    "jackknife": (" | fe(firm)", {"bias_correction": "jackknife"}),
    "jackknife iv": (" | iv(z) | fe(firm)", {"bias_correction": "jackknife"}),
    "random": ("", {"method": "random"}),
    "first-difference": ("", {"method": "first-difference"}),
    "difference-gmm": ("", {"method": "difference-gmm", "collapse": True}),
    "system-gmm": ("", {"method": "system-gmm", "steps": 2, "gmm_lags": 2, "collapse": True}),
}


def simulate(entities=80, periods=40, anticipation=0.0):
    """The shock moves the outcome for two periods and, if anticipated, two periods before."""
    z, hidden, noise = np.random.default_rng(3).normal(size=(3, entities, periods))
    s = z + hidden
    y = s + 0.5 * np.roll(s, 1, axis=1) + anticipation * np.roll(s, -2, axis=1) + noise
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["firm", "year"])
    data = pd.DataFrame({"y": y.ravel(), "s": s.ravel(), "z": z.ravel()}, index)
    return data.sample(frac=0.95, random_state=0)


@pytest.fixture(scope="module", params=FITS)
def result(request):
    parts, options = FITS[request.param]
    model = lpf.lp(FORMULA + parts, simulate())
    if request.param != "first-difference":
        return model.fit(**options)
    with pytest.warns(InconsistentEstimatorWarning):
        return model.fit(**options)


def width(bands):
    return bands.upper - bands.lower


def test_joint_bands_are_ordered(result):
    methods = ["pointwise", "sup-t", "bonferroni", "scheffe"]
    seeds = {"sup-t": {"seed": 0}}
    widths = [width(result.conf_bands(method=m, **seeds.get(m, {}))) for m in methods]
    assert (np.array(widths[1:]) > 0.98 * np.array(widths[:-1])).all()
    assert (widths[1] > 1.05 * widths[0]).all()


def test_bootstrap_bands_are_near_the_asymptotic_ones_in_a_large_panel(result):
    pointwise, joint = (
        result.conf_bands(method=method, reps=499, seed=0)
        for method in ("bootstrap", "bootstrap-sup-t")
    )
    ratio = width(pointwise) / width(result.conf_bands())
    assert ratio.between(0.7, 1.7).all()
    assert ((pointwise.lower < result.params) & (result.params < pointwise.upper)).all()
    assert (width(joint) > width(pointwise)).all()


@pytest.mark.parametrize("method", ["asymptotic", "bootstrap", "sign-flip"])
def test_significance_bands_find_the_impact(result, method):
    seed = {} if method == "asymptotic" else {"seed": 0}
    bands = result.significance_bands(method=method, **seed)
    assert bands.significant[0]
    assert_allclose(bands.lower, -bands.upper)


def test_joint_tests_reject_no_response(result):
    assert result.significance_test(seed=0).pvalue < 0.02
    has_few_periods = result.cov_type == "driscoll-kraay"
    with pytest.warns(ManyRestrictionsWarning) if has_few_periods else nullcontext():
        assert result.wald_test().pvalue < 1e-6
    assert_allclose(result.cumulative().bse[2] ** 2, result.cov_params().sum().sum(), rtol=0.25)


def dependent(shape, by_entity, by_period):
    """No response. The shock and the error each have components of these sizes."""
    rng = np.random.default_rng(5)
    values = rng.normal(size=(2, *shape)) + by_entity * rng.normal(size=(2, shape[0], 1))
    y, s = values + by_period * rng.normal(size=(2, 1, shape[1]))
    index = pd.MultiIndex.from_product(map(range, shape), names=["firm", "year"])
    return pd.DataFrame({"y": y.ravel(), "s": s.ravel()}, index)


def two_way_error(data):
    x, y = data.s - data.s.mean(), data.y - data.y.mean()
    scores = x * (y - x * (x @ y) / (x @ x)) / (x @ x)
    one_way = sum((scores.groupby(level=key).sum() ** 2).sum() for key in ("firm", "year"))
    return np.sqrt(one_way - scores @ scores)


def resampled_errors(result, **options):
    """The standard errors that four 95% bands imply."""
    bands = [result.conf_bands(method=m, **options) for m in ("bootstrap", "bootstrap-sup-t")]
    bands += [result.significance_bands(method=m, **options) for m in ("bootstrap", "sign-flip")]
    return np.array([width(band)[0] for band in bands]) / (2 * 1.96)


TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}


@pytest.mark.parametrize("shape", [(60, 90), (90, 60)])
@pytest.mark.parametrize("sizes", [(1, 0), (0, 1), (1, 1), (0, 0)])
def test_resampling_has_the_two_way_variance(shape, sizes):
    data = dependent(shape, *sizes)
    result = lpf.lp("y ~ lp(s, h=0)", data).fit(**TWO_WAY)
    assert_allclose(resampled_errors(result), two_way_error(data), rtol=0.18)


def test_blocks_of_periods_keep_the_other_dimension():
    data = dependent((60, 90), 1, 0)
    result = lpf.lp("y ~ lp(s, h=0)", data).fit(**TWO_WAY)
    assert_allclose(resampled_errors(result, block_length=2), two_way_error(data), rtol=0.18)
    band = result.conf_bands(method="bootstrap", scheme="block")
    assert_allclose(width(band) / (2 * 1.96), two_way_error(data), rtol=0.25)


def test_a_common_shock_adds_the_periods_to_clusters_by_entity():
    data = dependent((60, 90), 0, 1)
    data["s"] = data.s.groupby(level="year").transform("first")
    with pytest.warns(CommonShockWarning):
        result = lpf.lp("y ~ lp(s, h=0)", data).fit(cov_type="cluster")
    assert_allclose(resampled_errors(result), two_way_error(data), rtol=0.18)


def test_anderson_rubin_with_a_strong_instrument():
    result = lpf.lp(FORMULA + " | iv(z) | fe(firm, year)", simulate()).fit()
    bands = result.conf_bands(method="anderson-rubin")
    assert_allclose(width(bands), width(result.conf_bands()), rtol=0.1)


@pytest.mark.parametrize("outcome", ["y", "ldiff(y)"])
def test_pre_trends(outcome):
    def pvalue(anticipation):
        data = simulate(anticipation=anticipation)
        model = lpf.lp(f"{outcome} ~ lp(s, h=-4:2) | fe(firm, year)", data)
        result = model.fit(bias_correction="jackknife")
        assert (result.bse[-1] == 0) == (outcome == "ldiff(y)")
        return result.wald_test(horizons=range(-4, 0)).pvalue

    assert pvalue(0.0) > 0.05
    assert pvalue(0.15) < 1e-4


def test_pre_trend_statistic_by_hand():
    data = ragged_panel()
    fits = [DummyRegression(rows_at(data, h), "firm") for h in (-3, -2)]
    sums = pd.DataFrame(
        [pd.Series(fit.loadings[0] * fit.resid).groupby(fit.rows.firm).sum() for fit in fits]
    ).fillna(0)
    coef = np.array([fit.coef[0] for fit in fits])
    formula = "y ~ lp(s, h=-3:1) + lag(y) + x | fe(firm)"
    with pytest.warns(FewClustersWarning, match="13 clusters"):
        result = lpf.lp(formula, data, entity="firm", time="year").fit(
            cov_type="cluster", cov_kwds={"use_correction": False}, use_t=False
        )
    expected = coef @ np.linalg.solve(sums @ sums.T, coef)
    with (
        pytest.warns(ManyRestrictionsWarning, match="13 independent"),
        pytest.warns(lpf.exceptions.InconsistentEstimatorWarning, match="entity effects"),
    ):
        assert_allclose(result.wald_test(horizons=[-3, -2, -1]).statistic, expected)
