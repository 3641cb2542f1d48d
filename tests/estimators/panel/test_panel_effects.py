"""Absorbed effects and every covariance, against regressions with dummies on a ragged panel."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.panel import PanelOLS
from numpy.testing import assert_allclose
from panel_data import DummyRegression, dated, dummies, ragged_panel, rows_at

import lpformula as lpf
from lpformula.exceptions import CommonShockWarning, FewClustersWarning

pytestmark = pytest.mark.filterwarnings("ignore::lpformula.exceptions.FewClustersWarning")

DATA = ragged_panel()
EFFECTS = ["", "firm", "year", "firm, year", "firm, sector:year", "firm, year, grade"]
CLUSTERS = {"by firm": ["firm"], "by year": ["year"], "two-way": ["firm", "year"]}


def model(formula, data=DATA, **options):
    return lpf.lp(formula, data, entity="firm", time="year", **options)


def same(rows, *names):
    codes = rows.groupby(list(names)).ngroup().to_numpy()
    return codes[:, None] == codes


def bartlett(rows, lags):
    year = rows.year.to_numpy()
    return np.maximum(1 - abs(year[:, None] - year) / (lags + 1), 0)


def clustered(fit, effects, names):
    rows, scores = fit.rows, fit.loadings[0] * fit.resid
    nested = [e for e in effects.split(", ") if set(e.split(":")) & set(names)]
    n, k = fit.x.shape
    k -= dummies(rows, ", ".join(nested)).shape[1] - 1

    def piece(*names):
        count = rows.groupby(list(names)).ngroups
        return count / (count - 1) * (n - 1) / (n - k) * scores @ same(rows, *names) @ scores

    return piece(*names) if len(names) == 1 else sum(map(piece, names)) - piece(*names)


def beck_katz(fit):
    rows = fit.rows.assign(e=fit.resid)
    e = rows.pivot(index="firm", columns="year", values="e")
    between = pd.DataFrame({i: (e * e.loc[i]).mean(axis=1) for i in e.index}).fillna(0)
    omega = between.loc[rows.firm, rows.firm].to_numpy() * same(rows, "year")
    return fit.loadings[0] @ omega @ fit.loadings[0]


def variances(fit, effects, h):
    rows, (n, k) = fit.rows, fit.x.shape
    scores = fit.loadings[0] * fit.resid
    spare = np.maximum(1 - fit.leverage, 1e-6)
    kernel = bartlett(rows, abs(h) + 1)
    return {
        "nonrobust": fit.resid @ fit.resid / (n - k) * fit.loadings[0] @ fit.loadings[0],
        "HC0": scores @ scores,
        "HC1": scores @ scores * n / (n - k),
        "HC2": np.sum(scores**2 / spare),
        "HC3": np.sum((scores / spare) ** 2),
        "HAC": scores @ (kernel * same(rows, "firm")) @ scores,
        "driscoll-kraay": scores @ kernel @ scores,
        "panel-corrected": beck_katz(fit),
        **{name: clustered(fit, effects, groups) for name, groups in CLUSTERS.items()},
    }


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("iv", [False, True])
@pytest.mark.parametrize("effects", EFFECTS)
def test_matches_dummy_variables(effects, iv, weighted):
    formula = "y ~ lp(s, h=[-3, 2]) + lag(y) + x" + " | iv(z, z2)" * iv
    formula += f" | fe({effects})" * bool(effects)
    projection = model(formula, weights="w" if weighted else None)
    fits = {h: DummyRegression(rows_at(DATA, h), effects, iv, weighted) for h in (-3, 2)}
    expected = pd.DataFrame([variances(fit, effects, h) for h, fit in fits.items()])
    for backend in ["linearmodels", "batched"] + ["statsmodels"] * (not iv):
        result = projection.fit(backend=backend)
        assert_allclose(result.params, [fit.coef[0] for fit in fits.values()])
        assert list(result.nobs) == [len(fit.rows) for fit in fits.values()]
        for name, variance in expected.items():
            cov_kwds = {"groups": CLUSTERS[name]} if name in CLUSTERS else None
            robust = result.get_robustcov_results(
                "cluster" if cov_kwds else name, cov_kwds=cov_kwds
            )
            assert_allclose(robust.bse**2, variance, err_msg=f"{name}, {backend}")
    assert_allclose(result.regression(2).params["s"], fits[2].coef[0])


def test_the_hand_calculations_match_other_libraries():
    rows = rows_at(DATA[DATA.year < 2003], 2)
    fit = DummyRegression(rows, "firm", weighted=True)
    expected = variances(fit, "firm", 2)
    indexed = rows.set_index(["firm", "year"])
    within = PanelOLS(
        indexed.lhs, indexed[["s", "y1", "x", "one"]], weights=indexed.w, entity_effects=True
    )
    clusters = within.fit(cov_type="clustered", cluster_entity=True, group_debias=True)
    kernel = within.fit(
        cov_type="kernel", bandwidth=3, debiased=False, auto_df=False, count_effects=False
    )
    assert_allclose(expected["by firm"], clusters.cov.s.s)
    assert_allclose(expected["driscoll-kraay"], kernel.cov.s.s)
    pooled = DummyRegression(rows, "")
    two_way = sm.OLS(pooled.y, pooled.x).fit(
        cov_type="cluster", cov_kwds={"groups": rows[["firm", "year"]].to_numpy()}
    )
    assert_allclose(variances(pooled, "", 2)["two-way"], two_way.bse[0] ** 2)


@pytest.mark.parametrize("cov_type", ["cluster", "HAC", "driscoll-kraay"])
def test_covariance_across_horizons(cov_type):
    fits = [DummyRegression(rows_at(DATA, h), "firm") for h in (0, 3)]
    rows = pd.concat([fit.rows for fit in fits])
    first, second = (fit.loadings[0] * fit.resid for fit in fits)
    weights = 1 if cov_type == "cluster" else bartlett(rows, 2)
    weights = weights * (1 if cov_type == "driscoll-kraay" else same(rows, "firm"))
    result = model("y ~ lp(s, h=[0, 3]) + lag(y) + x | fe(firm)").fit(
        cov_type=cov_type,
        cov_kwds={"use_correction": False} if cov_type == "cluster" else {"maxlags": 2},
    )
    expected = first @ weights[: len(first), len(first) :] @ second
    assert_allclose(result.cov_params().iloc[0, 1], expected)


def staggered(data):
    """Entities far apart in time, which the grid does not pad to a rectangle."""
    return data.assign(year=data.year + 9 * data.firm)


OPERATORS = {
    "lag(x, 2)": lambda at: at(-2),
    "lead(x, 3)": lambda at: at(3),
    "diff(x, 2)": lambda at: at(0) - at(-2),
    "lag(diff(x))": lambda at: at(-1) - at(-2),
    "lead(x, h)": lambda at: at(2),
    "ldiff(x)": lambda at: at(2) - at(-1),
    "cum(x)": lambda at: at(0) + at(1) + at(2),
    "cum(lag(x))": lambda at: at(-1) + at(0) + at(1),
}


@pytest.mark.parametrize("data", [DATA, staggered(DATA)], ids=["aligned", "staggered"])
@pytest.mark.parametrize("operator", OPERATORS)
def test_operators_stay_within_the_entity_and_follow_the_calendar(operator, data):
    column = OPERATORS[operator](lambda ahead: dated(data, "x", ahead))
    expected = data.assign(column=column, lhs=dated(data, "y", 2)).set_index(["firm", "year"])
    expected = expected[["column", "lhs"]].dropna().sort_index()
    design = model(f"y ~ lp(s, h=2) + {operator}", data).design(2)
    assert list(design.exog.index) == list(expected.index)
    assert_allclose(design.exog[operator], expected.column, atol=1e-12)
    assert_allclose(np.ravel(design.endog), expected.lhs)


def test_the_filter_of_one_entity_ignores_the_others():
    data = DATA[(DATA.year < 2003) & (DATA.firm < 13)]
    formula = "y ~ lp(s, h=0) + hp(z, 100)"
    column = model(formula, data).design(0).exog["hp(z, 100)"]
    changed = model(formula, data.assign(z=data.z + 50 * (data.firm == 4) * data.y)).design(0)
    assert_allclose(changed.exog["hp(z, 100)"].drop(4), column.drop(4))


@pytest.mark.parametrize("backend", ["linearmodels", "batched"])
def test_staggered_entities(backend):
    data = staggered(DATA)
    fit = DummyRegression(rows_at(data, 2), "firm, year")
    result = model("y ~ lp(s, h=2) + lag(y) + x | fe(firm, year)", data).fit(backend=backend)
    assert_allclose(result.params[2], fit.coef[0])
    for name in ("HAC", "driscoll-kraay", "panel-corrected", "HC3"):
        expected = variances(fit, "firm, year", 2)[name]
        assert_allclose(result.get_robustcov_results(name).bse[2] ** 2, expected)


@pytest.mark.parametrize("backend", ["linearmodels", "batched"])
def test_common_shock_with_time_effects(backend):
    with pytest.raises(lpf.EstimationError, match=r"same for all entities.*exposure"):
        model("y ~ lp(common, h=2) | fe(firm, year)").fit(backend=backend)
    formula = "y ~ lp(I(common * exposure), h=2) + lag(y) + x | fe(firm, year)"
    rows = rows_at(DATA, 2).eval("dose = common * exposure")
    expected = DummyRegression(rows, "firm, year", shocks=["dose"]).coef[0]
    assert_allclose(model(formula).fit(backend=backend).params[2], expected)


@pytest.mark.parametrize(
    ("shock", "last_year", "expected"),
    [("s", 2020, "driscoll-kraay"), ("s", 2000, "cluster"), ("common", 2000, "driscoll-kraay")],
)
def test_default_covariance(shock, last_year, expected):
    result = model(f"y ~ lp({shock}, h=1) | fe(firm)", DATA[DATA.year < last_year]).fit()
    assert result.cov_type == expected


def test_a_common_instrument_counts_as_a_common_shock():
    result = model("y ~ lp(s, h=1) | iv(common) | fe(firm)", DATA[DATA.year < 2000]).fit()
    assert result.cov_type == "driscoll-kraay"


def test_warnings_about_clusters():
    with pytest.warns(FewClustersWarning, match="13 clusters apart from singletons"):
        model("y ~ lp(s, h=0) | fe(firm)").fit(cov_type="cluster")
    common = model("y ~ lp(common, h=0) | fe(firm)")
    with pytest.warns(CommonShockWarning):
        common.fit(cov_type="cluster")
    with pytest.warns(FewClustersWarning) as caught:
        common.fit(cov_type="cluster", cov_kwds={"groups": ["firm", "year"]})
    assert CommonShockWarning not in [warning.category for warning in caught]


@pytest.mark.parametrize("spelling", ["Côte 1 ", "Côte\u00a01", "Côte\t1", "Co\u0302te 1"])
def test_two_spellings_of_one_entity_are_refused(spelling):
    names = "Côte " + DATA.firm.rank(method="dense").astype(int).astype(str)
    names.iloc[(names == "Côte 1").to_numpy().argmax()] = spelling
    with pytest.raises(lpf.DataError, match="one spelling"):
        model("y ~ lp(s, h=0:1) | fe(firm)", DATA.assign(firm=names))
