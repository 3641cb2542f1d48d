"""regression(h) and the goodness of fit. Only a fit that ignores a common shock may warn."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.panel import PanelOLS
from numpy.testing import assert_allclose

import lpformula as lpf

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
KEYS = {"entity": "id", "time": "t"}
COVARIANCES = {
    "nonrobust": ("nonrobust", {}),
    "HC1": ("HC1", {}),
    "HC3": ("HC3", {}),
    "HAC": ("HAC", {"maxlags": 6}),
    "prewhitened": ("HAC", {"prewhite": True}),
    "EWC": ("EWC", {}),
    "Driscoll-Kraay": ("driscoll-kraay", {"kernel": "parzen", "maxlags": "auto"}),
    "Beck-Katz": ("panel-corrected", {}),
    "entities": ("cluster", {}),
    "periods": ("cluster", {"groups": "t"}),
    "two-way": ("cluster", {"groups": ["id", "t"]}),
}


@pytest.fixture(scope="module")
def panel():
    """Unbalanced. The shock and the error both have parts common to a period and to an entity."""
    rng = np.random.default_rng(3)
    firm, t = np.indices((35, 55)).reshape(2, -1)

    def draw():
        return rng.normal(size=55)[t] + rng.normal(size=35)[firm] + rng.normal(size=len(t))

    z, x = draw(), draw()
    s = z + 0.3 * draw()
    data = pd.DataFrame({"id": firm, "t": t, "z": z, "x": x, "s": s, "y": s + x + 2 * draw()})
    data[["a", "b"]] = rng.integers(4, size=(len(t), 2))
    return data.assign(w=rng.uniform(0.5, 2, len(t))).query("t < 55 - id")


def errors(native):
    return native.std_errors if hasattr(native, "std_errors") else native.bse


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(
    "tail, method",
    [
        ("| fe(id)", None),
        ("| fe(id, a, b)", None),
        ("| iv(z) | fe(id)", None),
        ("", "random"),
        ("| iv(z)", "random"),
        ("", "first-difference"),
    ],
)
def test_panel_errors_are_near_the_fits(panel, tail, method, covariance):
    model = lpf.lp(f"y ~ lp(s, h=0) + x {tail}", panel, weights="w", **KEYS)
    with warnings.catch_warnings(action="ignore", category=lpf.exceptions.CommonShockWarning):
        result = model.fit(method, *COVARIANCES[covariance])
    native = result.regression(0)
    assert_allclose(native.params["s"], result.params[0])
    assert_allclose(errors(native)["s"], result.bse[0], rtol=0.1)


def test_controls_get_driscoll_kraay_errors_too(panel):
    model = lpf.lp("y ~ lp(s, h=0) + x | fe(id, a, b)", panel, **KEYS)
    native = model.fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 2}).regression(0)
    settings = {"time": panel["t"].to_numpy(), "maxlags": 2, "use_correction": False}
    dummies = sm.OLS.from_formula("y ~ s + x + C(id) + C(a) + C(b)", panel)
    expected = dummies.fit(cov_type="hac-groupsum", cov_kwds=settings)
    assert_allclose(native.bse, expected.bse[["x", "s"]], rtol=1e-6)
    assert_allclose(native.fvalue, expected.f_test("s = 0, x = 0").fvalue, rtol=1e-6)
    assert "driscoll-kraay" in str(native.summary())


@pytest.mark.parametrize("tail", ["| iv(z) | fe(id)", "| fe(id)"])
def test_linearmodels_results_stay_whole(panel, tail):
    result = lpf.lp(f"y ~ lp(s, h=0) {tail}", panel, **KEYS).fit(cov_type="EWC")
    native = pickle.loads(pickle.dumps(result.regression(0)))
    joint = native.f_statistic if "iv" in tail else native.f_statistic_robust
    assert_allclose(joint.stat, result.tvalues[0] ** 2)
    assert f"{result.bse[0]:.4f}" in str(native.summary)
    if "iv" in tail:
        assert native.first_stage.diagnostics["f.stat"].iloc[0] > 10


def test_an_outcome_that_is_zero_by_construction(panel):
    model = lpf.lp("ldiff(y) ~ lp(s, h=-1:0)", panel, **KEYS)
    assert model.fit("random").regression(-1).params["s"] == 0


def test_between_follows_clusters_of_entities():
    data = lpf.simulate.autoregression(0.5).panel(120).sample(5, seed=0).reset_index()
    data["group"] = data["entity"] // 3
    model = lpf.lp("y ~ lp(s, h=0)", data, entity="entity", time="period")
    native = model.fit("between", "cluster", {"groups": "group"}).regression(0)
    means = data.groupby("entity").mean()
    expected = sm.OLS.from_formula("y ~ s", means).fit(
        "pinv", "cluster", {"groups": means["group"]}
    )
    assert_allclose(native.std_errors, expected.bse)


def test_the_librarys_own_errors_are_kept_where_it_has_the_estimator(panel):
    result = lpf.lp("y ~ lp(s, h=0) | fe(id)", panel, **KEYS).fit(cov_type="driscoll-kraay")
    data = panel.set_index(["id", "t"])
    expected = PanelOLS(data["y"], data[["s"]], entity_effects=True).fit(
        cov_type="kernel", bandwidth=1, debiased=False, auto_df=False, count_effects=False
    )
    assert_allclose(result.regression(0).std_errors, expected.std_errors)
    assert "Driscoll-Kraay" in str(result.regression(0).summary)


@pytest.mark.parametrize("backend", ["statsmodels", "batched"])
@pytest.mark.parametrize("covariance", ["HC3", "HAC", "prewhitened", "EWC"])
def test_series_errors_and_pvalues_equal_the_fits(series, covariance, backend):
    model = lpf.lp("x + y ~ lp(s, h=0:1) + lag(y)", series)
    result = model.fit(None, *COVARIANCES[covariance], backend=backend).select("y")
    native = result.regression(1)
    assert_allclose([native.bse["s"], native.pvalues["s"]], [result.bse[1], result.pvalues[1]])


@pytest.mark.parametrize("kernel", ["parzen", "quadratic-spectral"])
def test_a_regression_with_a_kernel_can_be_pickled(series, kernel):
    result = lpf.lp("y ~ lp(s, h=0:1)", series).fit(cov_kwds={"kernel": kernel})
    assert_allclose(pickle.loads(pickle.dumps(result.regression(1))).bse["s"], result.bse[1])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("method", ["random", "between", "pooled", "first-difference"])
def test_fit_ignores_the_outcomes_level_and_f_is_t_squared(panel, method, weights):
    warnings.simplefilter("ignore", lpf.exceptions.CommonShockWarning)  # F needs classical errors
    low, high = (
        lpf.lp(f"{y} ~ lp(s, h=0)", panel, weights=weights, **KEYS).fit(method, "nonrobust")
        for y in ("y", "I(y + 100)")
    )
    names = ["rsquared", "rsquared_adj", "fvalue"]
    assert_allclose(high.diagnostics[names], low.diagnostics[names], rtol=1e-6)
    assert_allclose(low.diagnostics["fvalue"], low.tvalues**2)
    balanced = panel.query("t < 20") if method == "random" else panel
    result = lpf.lp("y ~ lp(s, h=0)", balanced, weights=weights, **KEYS).fit(method, "nonrobust")
    assert_allclose(result.diagnostics["rsquared"], result.regression(0).rsquared)
