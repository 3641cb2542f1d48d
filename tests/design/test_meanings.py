"""Formulas and queries that mean what their authors mean, or are refused."""

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same, ols

import lpformula as lpf
from lpformula.exceptions import AmbiguousFormulaWarning, InconsistentEstimatorWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
BASE = "y ~ lp(s, h=0:3) + lag(y)"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("lag(x, 1:3)", "lags(x, 3)"),
        ("lag(x, 0:4:2):w", "x:w + lag(x, 2):w + lag(x, 4):w"),
        ("lead(x, 0:1)", "x + lead(x)"),
        ("diff(x, 2:3)", "diff(x, 2) + diff(x, 3)"),
    ],
)
def test_a_range_of_shifts_is_each_of_them(series, written, meant):
    assert_same(*(lpf.lp(f"{BASE} + {terms}", series).fit() for terms in (written, meant)))


@pytest.mark.parametrize(
    "formula",
    [
        f"{BASE} + I(lag(x, 1:3) * w)",
        f"{BASE} + lag(x, k=1:3)",
        f"{BASE} + I(lead(x, 1:h))",
        f"{BASE} + x.shift(1:2)",
        f"{BASE} + trend(1:2)",
        f"{BASE} + lags(x, 'aic', maxlag=2:4)",
        f"{BASE} + hp(x, 1:1600)",
        "lag(y, 1:2) ~ lp(s, h=2)",
        "y ~ lp(s, h=2, size=1:2)",
        "y ~ lp(chol(s, y, lags=1:2), h=2)",
    ],
)
def test_a_range_is_never_one_number(series, formula):
    with pytest.raises(lpf.FormulaError, match="not a range"):
        lpf.lp(formula, series)


@pytest.mark.parametrize(
    ("tail", "fix"),
    [
        ("| fe(g[trend()])", r"C\(firm\):x"),
        ("| fe(w[x])", r"C\(firm\):x"),
        ("| fe(w[[x]])", r"C\(firm\):x"),
        ("+ l(x, 2)", r"lags\(x, 4\)"),
        ("+ TimeEffects", r"fe\(firm, year\)"),
        ("+ factor(g)", r"C\(x\)"),
        ("+ mixed", "no column of numbers"),
    ],
)
def test_the_dialects_of_other_programs(series, tail, fix):
    with pytest.raises(lpf.FormulaError, match=fix):
        lpf.lp(f"{BASE} {tail}", series, eval_env={"mixed": series[["x", "g"]]})


@pytest.mark.parametrize(
    "query",
    ["g == @g", "g in @listed", "x > @x", "x > @w.median() & g != @g", "@lag(x) > 0", "x > @h"],
)
def test_an_at_sign_names_the_callers_variable(series, query):
    variables = {"g": "b", "listed": ["a", "c"], "x": 0.3, "w": series.w - 1, "lag": np.sin, "h": 0}
    rows = series.eval(query, local_dict=variables, engine="python")
    found = lpf.lp(BASE, series, subset=query, eval_env=variables)
    assert_same(found.fit(), lpf.lp(BASE, series, subset=rows).fit())


@pytest.mark.parametrize(("query", "cause"), [("x > @x", "there is none"), ("g = 'a'", "==")])
def test_bad_queries(series, query, cause):
    with pytest.raises(lpf.FormulaError, match=cause):
        lpf.lp(BASE, series, subset=query, eval_env={})


@pytest.mark.parametrize("backend", ["statsmodels", "batched"])
@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("cum(war) == 0", lambda d, h: d.war.rolling(h + 1).sum().shift(-h) == 0),
        ("lead(war, h) == 0 and x > -1", lambda d, h: (d.war.shift(-h) == 0) & (d.x > -1)),
        ("n + h < 120", lambda d, h: d.n + h < 120),
        ("war.shift(-h) == 0", lambda d, h: d.war.shift(-h) == 0),
        ("abs(ldiff(x)) < 2", lambda d, h: (d.x.shift(-h) - d.x.shift()).abs() < 2),
    ],
)
def test_a_subset_moves_with_the_horizon(series, query, rows, backend):
    data = series.assign(n=np.arange(160), war=1 * (np.arange(160) % 13 == 4))
    options = {"subset": query, "eval_env": {}}
    found = lpf.lp(BASE, data, **options).fit(backend=backend)
    for h in range(4):
        regressors = pd.concat([data.s, data.y.shift()], axis=1)
        expected = ols(data.y.shift(-h).where(rows(data, h)), regressors)
        assert (found.params[h], found.nobs[h]) == pytest.approx(
            (expected.params["s"], expected.nobs)
        )
    shared = np.logical_and.reduce([rows(data, h) for h in range(4)])
    common = lpf.lp(BASE, data, sample="common", **options).fit(backend=backend)
    assert_same(common, lpf.lp(BASE, data, sample="common", subset=shared).fit())


@pytest.mark.parametrize(
    ("tail", "subset"), [("+ lags(x, h)", None), ("+ I(h * x)", None), ("", "x + h > 1")]
)
def test_a_variable_called_h_does_not_pass_for_the_horizon(series, tail, subset):
    with pytest.warns(AmbiguousFormulaWarning, match="your variable h = 2"):
        lpf.lp(f"{BASE} {tail}", series, subset=subset, eval_env={"h": 2})
    for formula in (f"y ~ lp(s, h=[h]) {tail}", "y ~ lp(s, h=0:h) + lead(x, h)"):
        lpf.lp(formula, series, subset=subset if "[" in formula else None, eval_env={"h": 2})


@pytest.mark.parametrize(
    ("shock", "square"),
    [
        ("s", "I(sum(s**k for k in (2,)))"),
        ("s", "I(lags(s, 0:0)**2)"),
        ("s", "I(lead(s, h)**2)"),
        ("s", "I(cum(s)**2)"),
        ("s", "s.apply(lambda v: v * v)"),
        ("s", "I((lag(s) + diff(s))**2)"),
        ("s", "I((lead(s) - lead(diff(s)))**2)"),
        ("diff(r)", "I((r - r.shift())**2)"),
        ("I(r - lag(r))", "I(diff(r)**2)"),
        ("I(s / 4)", "I(s**2 / 16)"),
    ],
)
def test_a_response_includes_every_spelling_of_the_shock(series, shock, square):
    data = series.assign(r=series.s.cumsum())
    s = data.s.iloc[1:-1] / (4 if "/ 4" in shock else 1)
    b, f = ols(data.y[s.index], pd.DataFrame({"b": s, "f": s**2})).params[["b", "f"]]
    result = lpf.lp(f"y ~ lp({shock}, h=0) + {square}", data, subset=data.index.isin(s.index)).fit()
    assert result.response(size=3).params[0] == pytest.approx(3 * b + 9 * f)


def test_a_term_that_holds_the_shock_at_one_horizon_only(series):
    result = lpf.lp("y ~ lp(s, h=0:1) + I(lead(s, h)**2)", series).fit()
    assert result.response(size=2).params[1] == pytest.approx(2 * result.params[1])


@pytest.mark.parametrize("term", ["lead(diff(s))", "x.apply(lambda s: s**2)", "lags(diff(s), 2)"])
def test_terms_that_do_not_hold_the_shock(series, term):
    result = lpf.lp(f"y ~ lp(diff(s), h=0:1) + {term}", series).fit()
    np.testing.assert_allclose(result.response(size=2).params, 2 * result.params)


def test_a_dropped_term_matters_only_where_the_response_needs_it(series):
    data = series.assign(twin=series.x)
    with pytest.warns(lpf.exceptions.RedundantColumnWarning):
        result = lpf.lp("y ~ lp(s, h=0:1) + s:x + s:twin", data).fit()
    plain = lpf.lp("y ~ lp(s, h=0:1) + s:x", data).fit()
    assert_same(result.response(at={"x": 2, "twin": 2}), plain.response(at={"x": 2}))
    with pytest.raises(lpf.EstimationError, match="collinear"):
        result.response(at={"x": 2, "twin": 0})


@pytest.mark.parametrize("at", [{"x": "high"}, {"g": "z"}, {"g": 1}, {"x": [1]}])
def test_bad_values_in_at(series, at):
    with pytest.raises(lpf.LPError, match="must be"):
        lpf.lp("y ~ lp(s, h=0) + s:x + s:g", series).fit().response(at=at)


@pytest.mark.parametrize("backend", ["linearmodels", "batched"])
@pytest.mark.parametrize("tail", ["", "| state(lag(w) > 1.2)"])
@pytest.mark.parametrize(
    ("term", "as_shock", "instrument"),
    [
        ("s:x", "I(s * x)", "z:x"),
        ("I(s**2)", "I(s**2)", "I(z**2)"),
        ("s:C(x > 0)", "I(s * (x > 0))", "z:C(x > 0)"),
    ],
)
def test_a_control_with_an_instrumented_shock_is_instrumented(
    series, term, as_shock, instrument, tail, backend
):
    rest = f"+ x | iv(z, {instrument}) {tail}"
    found = lpf.lp(f"y ~ lp(s, h=0:2) + {term} {rest}", series).fit(backend=backend)
    listed = lpf.lp(f"y ~ lp(s, {as_shock}, h=0:2) {rest}", series).fit()
    assert_same(found, listed.select(shock="s"))
    assert_same(found.response(size=2), listed.response(size=2))
    assert "also enters through" in found.summary().as_text()


@pytest.mark.parametrize("instruments", ["z", "z, z2"])
def test_such_a_control_warns_without_an_instrument_of_its_own(series, instruments):
    with pytest.warns(InconsistentEstimatorWarning, match="counts as exogenous"):
        lpf.lp(f"y ~ lp(s, h=0) + s:x | iv({instruments})", series)
    lpf.lp(f"y ~ lp(s, w, h=0) + s:x + lags(w, 2) | iv(s, {instruments})", series)


def test_nested_sums_and_differences_cost_no_more_than_their_depth(series):
    summed = lpf.lp(
        "cum(" * 12 + "y" + ")" * 12 + " ~ lp(s, h=0:30)", series, sample="common"
    ).fit()
    plain = lpf.lp("y ~ lp(s, h=0:30)", series, sample="common").fit().params.to_numpy()
    for _ in range(12):
        plain = plain.cumsum()
    np.testing.assert_allclose(summed.params, plain, rtol=1e-6)
    assert (
        lpf.lp("diff(" * 35 + "lead(y, h)" + ")" * 35 + " ~ lp(s, h=1)", series).fit().nobs[0]
        == 125
    )


@pytest.mark.parametrize(
    "term",
    ["C(a):C(b):C(c)", "I(lags(lags(lags(x, 50), 50), 50))", "bs(x, df=10**7)", "cr(x, 10**6)"],
)
def test_too_many_columns_are_refused_at_once(series, term):
    data = series.assign(
        **{name: np.arange(160) % k for name, k in zip("abc", (41, 43, 47), strict=True)}
    )
    with pytest.raises(lpf.DataError, match="columns, and the limit is 20,000"):
        lpf.lp(f"{BASE} + {term}", data)


@pytest.mark.parametrize(
    "given", [{"maxlags": lambda h: 1 / h}, {"kernel": np.array(["qs", "qs"])}]
)
def test_bad_kernel_options(series, given):
    with pytest.raises(lpf.LPError, match=next(iter(given))):
        lpf.lp(BASE, series).fit(cov_kwds=given)


@pytest.mark.parametrize(
    "term",
    ["step.str.replace('bp', '').astype(float)", "step.map({'25bp': 25, '50bp': 50, '0bp': 0})"],
)
def test_text_may_be_turned_into_numbers_in_the_formula(series, term):
    steps = 25 * (np.arange(160) % 3)
    data = series.assign(step=[f"{step}bp" for step in steps], number=steps)
    assert_same(*(lpf.lp(f"{BASE} + {each}", data).fit() for each in (term, "number")))
    with pytest.warns(lpf.exceptions.AmbiguousDataWarning):
        lpf.lp(f"{BASE} + step.str.strip()", data)


def test_the_callers_variable_comes_before_an_unnamed_index(series):
    found = lpf.lp(f"{BASE} + index", series, eval_env={"index": series.x})
    assert_same(found.fit(), lpf.lp(f"{BASE} + x", series).fit())
