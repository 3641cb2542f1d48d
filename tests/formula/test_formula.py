import numpy as np
import pandas as pd
import patsy
import pytest
from by_hand import assert_same, newey_west, ols

import lpformula as lpf
from lpformula.exceptions import AmbiguousFormulaWarning, InvalidValueWarning


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("0:3", [0, 1, 2, 3]),
        ("3", [0, 1, 2, 3]),
        ("0", [0]),
        ("0:8:4", [0, 4, 8]),
        ("[8, 0, 4]", [0, 4, 8]),
        ("[0:2]", [0, 1, 2]),
        ("-2:1", [-2, -1, 0, 1]),
        ("0:H", [0, 1, 2]),
        ("1:H + 1", [1, 2, 3]),
        ("range(H)", [0, 1]),
        ("np.arange(1, 3)", [1, 2]),
    ],
)
def test_horizon_forms(series, written, expected):
    model = lpf.lp(f"y ~ lp(s, h={written})", series, eval_env={"H": 2})
    assert model.fit().params.index.tolist() == expected


@pytest.mark.parametrize(
    ("term", "build"),
    [
        ("lag(x)", lambda d: d.x.shift(1)),
        ("lag(x, k=3)", lambda d: d.x.shift(3)),
        ("lead(x, 2)", lambda d: d.x.shift(-2)),
        ("lead(x, h)", lambda d: d.x.shift(-3)),
        ("lead(x, h - 1)", lambda d: d.x.shift(-2)),
        ("diff(x, 4)", lambda d: d.x.diff(4)),
        ("lag(diff(np.log(w)), 2)", lambda d: np.log(d.w).diff().shift(2)),
        ("diff(lead(x, h))", lambda d: d.x.diff().shift(-3)),
        ("cum(x)", lambda d: d.x.rolling(4).sum().shift(-3)),
        ("cum(ldiff(x))", lambda d: d.x.rolling(4).sum().shift(-3) - 4 * d.x.shift(1)),
        ("I(ldiff(x) / lag(w))", lambda d: (d.x.shift(-3) - d.x.shift(1)) / d.w.shift(1)),
        ("lags(x, 3).mean(axis=1, skipna=False)", lambda d: d.x.rolling(3).mean().shift(1)),
        ("x.rolling(3).mean()", lambda d: d.x.rolling(3).mean()),
        ("x.shift(2)", lambda d: d.x.shift(2)),
        ("center(lag(x))", lambda d: d.x.shift(1) - d.x.shift(1).mean()),
        ("zscore(lag(x))", lambda d: (d.x.shift(1) - d.x.shift(1).mean()) / d.x.shift(1).std()),
        ("logistic(x, gamma=2)", lambda d: 1 / (1 + np.exp(2 * d.x))),
        ("I((lag(x) > 0) * w)", lambda d: ((d.x > 0) * 1.0).shift(1) * d.w),
        ("np.where(lag(x) > 0, w, 0)", lambda d: ((d.x > 0) * 1.0).shift(1) * d.w),
        ("(lag(x) > 0).astype(int)", lambda d: ((d.x > 0) * 1.0).shift(1)),
        ("I(1 * lag(x).gt(0))", lambda d: ((d.x > 0) * 1.0).shift(1)),
        ("I(1 * (-1 < lag(x) < 1))", lambda d: (d.x.between(-1, 1) * 1.0).shift(1)),
        ("I(1 * ((x > 0) | (w > 1)))", lambda d: ((d.x > 0) | (d.w > 1)) * 1.0),
        ("I(1 * (g in ['a', 'b']))", lambda d: (d.g != "c") * 1.0),
        ("lag(x).fillna(0)", lambda d: d.x.shift(1).fillna(0)),
        ("x.apply(lambda v: v**2)", lambda d: d.x**2),
        (
            "g.map({'a': 1, 'b': 5, 'c': 2}).astype(float)",
            lambda d: d.g.map({"a": 1, "b": 5, "c": 2}),
        ),
        ("trend()", lambda d: pd.Series(np.arange(1.0, len(d) + 1), d.index)),
    ],
)
def test_operators_match_pandas(series, term, build):
    exog = lpf.lp(f"y ~ lp(s, h=0:3) + {term}", series).design(3).exog
    expected = build(series).iloc[:-3].dropna()
    assert exog.index.equals(expected.index)
    np.testing.assert_allclose(exog.iloc[:, 1], expected, atol=1e-12)


def test_hp_matches_statsmodels_and_ignores_leading_blanks(series):
    from statsmodels.tsa.filters.hp_filter import hpfilter

    exog = lpf.lp("y ~ lp(s, h=0) + hp(lag(y, 2), 1600)", series).design(0).exog
    np.testing.assert_allclose(exog.iloc[:, 1], hpfilter(series.y.shift(2).dropna())[0], atol=1e-9)


@pytest.mark.parametrize(
    "controls",
    [
        "C(g)",
        "g - 1",
        "0 + x",
        "x * g",
        "x:g",
        "(x + w + z) ** 2",
        "x * w - x",
        "g / x",
        "C(g, Treatment('b')) + C(g):w",
        "C(g, Sum) * I(x > 0)",
        "C(g, levels=['c', 'b', 'a'])",
        "bs(x, df=4)",
        "bs(x, df=3):g",
        "cr(x, df=3) - 1",
        "standardize(x) + np.log(w) + I(x**2)",
    ],
)
def test_controls_match_patsy(series, controls):
    exog = lpf.lp(f"y ~ lp(s, h=0) + {controls}", series).design(0).exog.drop(columns="s")
    expected = patsy.dmatrix(controls, series.astype({"g": object}), return_type="dataframe")
    expected.columns = expected.columns.str.replace(" ", "")
    exog.columns = exog.columns.str.replace(" ", "")
    assert sorted(exog.columns) == sorted(expected.columns)
    np.testing.assert_allclose(exog[expected.columns], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("controls", "names"),
    [
        ("lags(x, w, 2)", ["lag(x, 1)", "lag(x, 2)", "lag(w, 1)", "lag(w, 2)"]),
        ("lags(x, 0:1)", ["x", "lag(x, 1)"]),
        ("lags(x, [1, 4])", ["lag(x, 1)", "lag(x, 4)"]),
        ("lags(x, 0)", []),
        ("lags(x, 2) + lags(x, 3) + lag(x)", ["lag(x, 1)", "lag(x, 2)", "lag(x, 3)"]),
        ("lags(x, 3) - lag(x, 2)", ["lag(x, 1)", "lag(x, 3)"]),
        ("lags(x, 2):w", ["lag(x, 1):w", "lag(x, 2):w"]),
        ("lags(g, 1)", ["lag(g, 1)[T.b]", "lag(g, 1)[T.c]"]),
        ("I(lags(x, 2)**2)", ["I(lags(x, 2)**2)[0]", "I(lags(x, 2)**2)[1]"]),
        ("trend(2)", ["trend(2)[0]", "trend(2)[1]"]),
    ],
)
def test_lags_take_part_in_term_algebra(series, controls, names):
    exog = lpf.lp(f"y ~ lp(s, h=0) + {controls}", series).design(0).exog
    assert exog.columns.tolist() == ["Intercept", *names, "s"]


@pytest.mark.parametrize("name", ["C", "I", "Q", "h", "lag", "lags", "np", "cum", "lp", "größe"])
def test_a_column_may_be_called_like_an_operator(series, name):
    formula = "y ~ lp({0}, h=0:2) + lags({0}, 2) + I(lead({0}, h + 1)**2) + C(g) + np.log(Q('w'))"
    renamed = lpf.lp(formula.format(name), series.rename(columns={"s": name})).fit()
    assert_same(renamed, lpf.lp(formula.format("s"), series).fit())


def test_odd_names_and_line_breaks(series):
    data = series.rename(columns={"y": "real gdp (%)", "s": "yield"})
    result = lpf.lp('Q("real gdp (%)") ~ lp(Q("yield"),\n h=0:2)\n + lags(x, 1)', data).fit()
    assert_same(result, lpf.lp("y ~ lp(s, h=0:2) + lag(x)", series).fit())
    assert result.select(outcome="real gdp (%)", shock='Q("yield")').params.equals(result.params)


def test_the_callers_variables_follow_their_rows_and_are_copied(series):
    data = series.sample(frac=1, random_state=0)
    scale, order, as_array, as_series = 2, 2, data.x.to_numpy(copy=True), series.w  # noqa: F841

    def square(value):
        return value**2

    formula = "y ~ lp(I(scale * s), h=0:2) + lags(as_array, order) + square(as_series)"
    model = lpf.lp(formula, data)
    as_array[:] = 0
    assert_same(model.fit(), lpf.lp("y ~ lp(2*s, h=0:2) + lags(x, 2) + I(w**2)", series).fit())


def test_outcome_forms_several_shocks_and_size(series):
    result = lpf.lp("ldiff(y) + cum(x) + 100*w ~ lp(s, z, h=0:3, size=0.25)", series).fit()
    outcomes = {
        "ldiff(y)": series.y.shift(-3) - series.y.shift(1),
        "cum(x)": series.x.rolling(4).sum().shift(-3),
        "100*w": 100 * series.w.shift(-3),
    }
    for name, outcome in outcomes.items():
        expected = ols(outcome, series[["s", "z"]], **newey_west(4))
        for shock in ("s", "z"):
            assert result.params[name, shock, 3] == pytest.approx(expected.params[shock] / 4)
            assert result.bse[name, shock, 3] == pytest.approx(expected.bse[shock] / 4)


def test_size_sd_is_the_shock_net_of_the_controls(series):
    formula = "y ~ lp(s, h=0:3{}) + lags(y, 1) + z"
    sd = np.sqrt(ols(series.s, pd.concat([series.y.shift(1), series.z], axis=1)).scale)
    result = lpf.lp(formula.format(', size="sd"'), series).fit()
    assert result.shock_size == {"s": pytest.approx(sd)}
    assert_same(result, lpf.lp(formula.format(", size=sd"), series).fit())


def test_parts_come_in_any_order(series):
    parts = ["iv(z, lags(z2, 1))", "state(lag(x) > 0)", "fe(g)"]
    first, second = (
        lpf.lp(" | ".join(["y ~ lp(s, h=2)", *p]), series) for p in (parts, parts[::-1])
    )
    assert_same(first.fit(), second.fit())


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("y ~ lp(«shok», h=0:4)", "Did you mean 'shock'"),
        ("y ~ lp(s, h=4) + lags(np.log(«ww»), 2)", "Did you mean 'w'"),
        ("größe ~ lp(größe, h=4) + «grösse»", "Did you mean 'größe'"),
        ("y ~ «s + x»", "no lp"),
        ("«y lp(s, h=4)»", "one ~"),
        ("y ~ «lp(s)»", "horizons h="),
        ("y ~ lp(s, «hh=4»)", "Did you mean 'h'"),
        ("y ~ lp(s, h=«4:0»)", "upward"),
        ("y ~ lp(s, h=«2.5»)", "whole number"),
        ("y ~ lp(s, h=«[1, 1]»)", "distinct"),
        ("y ~ lp(s, h=0:«H»)", "cannot be evaluated"),
        ("y ~ lp(s, h=4, size=«'big'»)", "size must"),
        ("y ~ lp(s, h=4) + «lp(x, h=4)»", "only one lp"),
        ("y ~ «lp(s, h=4)»:x", "term of its own"),
        ("y ~ lp(s, h=4) + «iv(z)»", "after a bar"),
        ("y ~ lp(s, h=4) | «ivv(z)»", "Did you mean 'iv'"),
        ("y ~ lp(s, h=4) | «iv(z) + x»", "before the first bar"),
        ("y ~ lp(s, h=4) | iv(z) | «iv(x)»", "twice"),
        ("y ~ lp(s, h=4) | «iv()»", "empty"),
        ("y ~ lp(s, h=4) «|»", "followed by"),
        ("y ~ lp«(»s, h=4", "never closed"),
        ("y ~ lp(s, h=4)«)»", "closes no"),
        ("y ~ lp(s, h=4) «+»", "missing"),
        ("y ~ lp(s, h=4) + x«^»2", "power"),
        ("y ~ lp(s, h=4) + «2*x»", "inside I"),
        ("y ~ lp(s, h=4) + «x w»", "not a valid"),
        ("y ~ lp(s, h=4) + «yield»", 'Q\\("name"\\)'),
        ("y ~ lp(s, h=4) + «log»(w)", "np.log"),
        ("y ~ lp(s, h=4) + «lags(x)»", "needs a variable"),
        ("y ~ lp(s, h=4) + lags(x, «w»)", "number of lags"),
        ("y ~ lp(s, h=4) + lag(x, «-1»)", "at least 0"),
        ("y ~ lp(s, h=4) + lags(x, «'hq'», maxlag=4)", "criterion"),
        ("y ~ lp(s, h=4) + «hp(x)»", "hp\\(x, 1600\\)"),
        ("y ~ lp(s, h=4) + «abs»", "not a column"),
        ("«y - x» ~ lp(s, h=4)", "in I"),
        ("y + «y» ~ lp(s, h=4)", "twice"),
        ("«g» ~ lp(s, h=4)", "numbers"),
        ("«cum(y)» ~ lp(s, h=-2:4)", "negative"),
        ("y ~ lp(«chol(s, x)», h=4)", "order of its VAR"),
        ("y ~ lp(chol(s, x, lags=1), h=4) | «iv(z)»", "Keep one"),
        ("y ~ lp(s, h=4) | state(«x»)", "in \\[0, 1\\]"),
        ("y ~ lp(s, h=4) + «(lags(x, w, 40))**9»", "limit"),
    ],
)
def test_errors_put_a_caret_under_the_cause(series, marked, message):
    formula = marked.replace("«", "").replace("»", "")
    with pytest.raises(lpf.FormulaError, match=message) as caught:
        lpf.lp(formula, series.assign(shock=series.s, größe=series.y))
    start, end = marked.index("«"), marked.index("»") - 1
    assert str(caught.value).splitlines()[-1] == "    " + " " * start + "^" * (end - start)


@pytest.mark.parametrize(
    "tail", ["+ x" * 8000, "+ " + "I(" * 50 + "x" + ")" * 50, "+ I(" + "x + " * 500 + "x)"]
)
def test_limits_on_length_and_nesting(series, tail):
    with pytest.raises(lpf.FormulaError, match="limit"):
        lpf.lp("y ~ lp(s, h=4) " + tail, series)


def test_a_long_sum_is_within_the_limits(series):
    assert_same(*(lpf.lp("y ~ lp(s, h=1)" + " + x" * n, series).fit() for n in (1, 2000)))


def test_a_sum_of_instruments_warns_that_it_is_one(series):
    with pytest.warns(AmbiguousFormulaWarning, match="commas"):
        model = lpf.lp("y ~ lp(s, h=0) | iv(z + z2)", series)
    np.testing.assert_allclose(model.design(0).instruments.iloc[:, 0], series.z + series.z2)


def test_the_log_of_a_negative_number_warns(series):
    with pytest.warns(InvalidValueWarning, match=f"{(series.x < 0).sum()} rows") as caught:
        lpf.lp("y ~ lp(s, h=0) + np.log(x)", series)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("term", ["held['w']", "listed[0]", "fetch()", "matrix[:, 0]"])
def test_the_callers_containers_follow_their_rows(series, term):
    data = series.iloc[::-1]
    values = data.w.to_numpy()
    env = {
        "held": {"w": data.w},
        "listed": [values],
        "fetch": lambda: values,
        "matrix": data[["w", "x"]].to_numpy(),
    }
    result = lpf.lp(f"y ~ lp(s, h=0:1) + {term}", data, eval_env=env).fit()
    assert_same(result, lpf.lp("y ~ lp(s, h=0:1) + w", series).fit())


@pytest.mark.parametrize(
    ("term", "build"),
    [
        ("np.clip(x, None, np.percentile(x, 60))", lambda d: d.x.clip(upper=d.x.quantile(0.6))),
        ("I(1 * (x > np.median(x)))", lambda d: 1 * (d.x > d.x.median())),
        ("I(x + np.mean(x > 0))", lambda d: d.x + (d.x > 0).mean()),
        ("g.map({'a': 1, 'b': 2, 'c': 5})", lambda d: d.g.map({"a": 1, "b": 2, "c": 5})),
        ("I(x * (C(g) != 'a'))", lambda d: d.x * (d.g != "a")),
        ("I(x * (code == '001'))", lambda d: d.x * (d.g == "a")),
    ],
)
def test_gaps_and_labels_do_not_disturb_functions(series, term, build):
    data = series.drop(index=series.index[40:60])
    data["code"] = data.g.map({"a": "001", "b": "002", "c": "003"})
    exog = lpf.lp(f"y ~ lp(s, h=0) + {term}", data).design(0).exog
    np.testing.assert_allclose(exog.iloc[:, 1:-1], build(data).to_frame())


@pytest.mark.parametrize(
    "tail",
    [
        "+ C(3)",
        "+ C(g, levels=3)",
        "+ I(lags(g, 2))",
        "+ I(x * 1j)",
        "| fe(C())",
        "| state(C(g, levels=['a', 'b']))",
        "+ I(lags(x, 500))",
    ],
)
def test_misused_operators_are_formula_errors(series, tail):
    with pytest.raises(lpf.FormulaError):
        lpf.lp(f"y ~ lp(s, h=0) {tail}", series)
