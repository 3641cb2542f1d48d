"""Code outside the closed core: on which rows it runs, which dates it reads, what it invents."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same
from patsy import Treatment

import lpformula as lpf
from lpformula.design.evaluation import foreign_code
from lpformula.exceptions import AmbiguousFormulaWarning, InvalidValueWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
KEYS = {"entity": "firm", "time": "year"}


def firms(count=8, years=30):
    index = pd.MultiIndex.from_product([range(count), range(1990, 1990 + years)])
    data = pd.DataFrame(np.random.default_rng(5).normal(size=(len(index), 4)), columns=[*"ysxw"])
    firm, year = (index.get_level_values(level) for level in (0, 1))
    return data.assign(firm=firm, year=year, sector=np.array(["mine", "mill"])[firm % 2])


LAYOUTS = {
    "sorted": lambda d: d,
    "shuffled, renumbered": lambda d: d.sample(frac=1, random_state=1, ignore_index=True),
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "ragged, with gaps": lambda d: d[(d.index % 17 != 9) & (d.year >= 1990 + d.firm)],
    "repeated labels": lambda d: d.set_axis(d.year.to_numpy()),
}


def control(term, data, **variables):
    """The column that a term gives, by firm and year."""
    model = lpf.lp(f"y ~ lp(s, h=0) + {term}", data, eval_env={"pd": pd} | variables, **KEYS)
    return model.design(0).exog.iloc[:, 1]


def assert_gives(found, data, expected):
    expected = pd.Series(
        np.asarray(expected, float), pd.MultiIndex.from_frame(data[["firm", "year"]])
    )
    pd.testing.assert_series_equal(found, expected.dropna().sort_index(), check_names=False)


def within(data, name, function):
    """A function of each firm's series on its full calendar, in the order of the data."""
    wide = data.pivot(index="year", columns="firm", values=name).reindex(range(1990, 2020))
    done = wide.apply(function).stack(future_stack=True)
    return done.reindex(pd.MultiIndex.from_frame(data[["year", "firm"]])).to_numpy()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "term",
    [
        "I(sum(table[c] for c in ('x', 'w')))",
        "I(x + table.w)",
        "I(x + box.values)",
        "I(x + listed)",
        "np.add(x, nested['inner'][0])",
        "by_label(x)",
        "by_place(x)",
        "I([a + b for a, b in zip(x, box.values)])",
        "table.apply(lambda row: row['x'] + row['w'], axis=1)",
        "table.eval('x + w')",
        "x.apply(lambda s: s).add(w)",
        "total(*[x, w])",
    ],
)
def test_the_callers_values_stay_with_their_rows(layout, term):
    data = LAYOUTS[layout](firms())
    own = data.w.copy()
    variables = {
        "table": data,
        "box": SimpleNamespace(values=own.to_numpy()),
        "listed": tuple(own),
        "nested": {"inner": [own]},
        "by_label": lambda v: v + own,
        "by_place": lambda v: v.to_numpy() + own.to_numpy(),
        "total": lambda a, b: a + b,
    }
    assert_gives(control(term, data, **variables), data, data.x + data.w)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.groupby(year).transform('mean'))",
        "x.groupby(year).apply(lambda v: v - v.mean())",
        "x.groupby(year, group_keys=False).apply(lambda v: v - v.mean())",
        "I(x - year.map(x.groupby(year).mean()))",
        "demeaned(x)",
    ],
)
def test_group_means_need_no_order(layout, term):
    data = LAYOUTS[layout](firms())
    found = control(term, data, demeaned=lambda v: v - v.groupby(data.year).transform("mean"))
    assert_gives(found, data, data.x - data.groupby("year").x.transform("mean"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("x.shift(periods=2)", lambda v: v.shift(2)),
        ("x.shift(-1)", lambda v: v.shift(-1)),
        ("x.groupby(firm).diff(2)", lambda v: v.diff(2)),
        ("x.diff(-1)", lambda v: v.diff(-1)),
        ("x.pct_change()", lambda v: v / v.shift() - 1),
        ("x.rolling(3).mean()", lambda v: v.rolling(3).mean()),
        ("x.groupby(firm).rolling(3).mean()", lambda v: v.rolling(3).mean()),
        ("x.groupby(firm).cumsum()", lambda v: v.cumsum()),
        ("earlier(x)", lambda v: v.shift(2)),
        ("I(sum(x.shift(k) for k in range(1, 4)))", lambda v: v.rolling(3).sum().shift()),
        ("np.roll(x, 1)", lambda v: v.shift()),
        ("I(1 * rose(x))", lambda v: (v.shift() > 0).astype(float).where(v.shift().notna())),
        ("I(1 * earlier(x > 0))", lambda v: (v > 0).astype(float).where(v.notna()).shift(2)),
    ],
)
def test_code_along_the_rows_stays_within_entities(layout, term, function):
    data = LAYOUTS[layout](firms())
    found = control(term, data, earlier=lambda v: v.shift(2), rose=lambda v: v.shift() > 0)
    assert_gives(found, data, within(data, "x", function))


@pytest.mark.parametrize(
    "term",
    [
        "x.cumsum()",
        "x.ewm(halflife=9).mean()",
        "x.groupby(sector).shift()",
        "np.cumsum(x)",
        "lag(x).ffill()",
        "x.expanding().mean()",
    ],
)
def test_code_that_blanks_cannot_stop_is_refused(term):
    with pytest.raises(lpf.FormulaError, match="from one entity into the next"):
        control(term, firms())
    assert control(term, firms(1)).notna().all()


def test_code_along_the_rows_that_reaches_unsorted_data_warns():
    data = firms(1)

    def mixed(v):
        return v.shift() + data.w.to_numpy()

    assert_gives(control("mixed(x)", data, mixed=mixed), data, data.x.shift() + data.w)
    data = data.iloc[::-1]
    with pytest.warns(AmbiguousFormulaWarning, match="another order"):
        control("mixed(x)", data, mixed=mixed)


def with_holes():
    data = firms()
    data.loc[::9, ["x", "sector"]] = np.nan
    return data.assign(dummy=(data.x > 0).astype(float).where(data.x.notna()))


@pytest.mark.parametrize(
    "term",
    [
        "np.where(dummy, 1.0, 0.0)",
        "I(dummy * x**0)",
        "np.heaviside(x, 0)",
        "I(1 * x.apply(lambda v: v > 0))",
        "I([int(v > 0) for v in x])",
        "x.map(lambda v: 'up' if v > 0 else 'down')",
        "np.select([x > 0], [1.0], 0.0)",
        "np.digitize(x, [0])",
        "x.between(0, 99, inclusive='right')",
    ],
)
def test_a_missing_value_gives_no_dummy(term):
    data = with_holes()
    assert_gives(control(term, data), data, data.dummy)


@pytest.mark.parametrize(
    "term",
    ["sector.str.endswith('ll')", "pd.get_dummies(sector).iloc[:, 0]", "I(1 - sector.cat.codes)"],
)
def test_a_missing_label_gives_no_dummy(term):
    data = with_holes()
    assert_gives(
        control(term, data), data, (data.sector == "mill").astype(float).where(data.x.notna())
    )


@pytest.mark.parametrize(
    "term",
    [
        "x.apply(lambda v: max(0.0, v))",
        "positive(x)",
        "positive(x.shift())",
        "lags(x, 2).sum(axis=1)",
        "fell(x)",
    ],
)
def test_a_number_that_rests_on_a_missing_value_warns(term):
    variables = {"positive": lambda v: 1.0 * (v > 0), "fell": lambda v: 1.0 * (v.diff() < 0)}
    with pytest.warns(InvalidValueWarning, match="an input is missing"):
        control(term, with_holes(), **variables)


@pytest.mark.parametrize(
    "term",
    [
        "x.fillna(0)",
        "np.nan_to_num(x)",
        "x.where(x.notna(), 0)",
        "np.where(np.isnan(x), 0, x)",
        "x.replace(np.nan, 0)",
        "x.apply(lambda v: 0 if pd.isna(v) else v)",
        "filled(x)",
        "x.add(0 * w, fill_value=0)",
    ],
)
def test_filling_on_purpose_is_silent(term):
    data = with_holes()
    assert_gives(control(term, data, filled=lambda v: v.fillna(0)), data, data.x.fillna(0))


def test_a_missing_value_that_is_not_read_does_no_harm():
    data = with_holes()
    found = control(
        "pick(known, x, w)",
        data.assign(known=1.0 * data.x.notna()),
        pick=lambda k, a, b: np.where(k, a, b),
    )
    assert_gives(found, data, data.x.fillna(data.w))
    assert_gives(control("table.eval('w > 0')", data, table=data), data, data.w > 0)


def test_the_padding_of_a_ragged_panel_is_no_data():
    data = firms()
    data = data[data.year >= 1990 + data.firm]
    assert_gives(control("I(x - x.fillna(9).mean())", data), data, data.x - data.x.mean())
    assert_gives(control("center(trend())", data), data, data.year - data.year.mean())


@pytest.mark.parametrize("term", ["s.shift()", "earlier(s)", "s.transform('shift')", "smooth(s)"])
def test_a_lag_of_the_shock_is_no_term_with_the_shock(term):
    variables = {"earlier": lambda v: v.shift(), "smooth": lambda v: v.rolling(1).mean().shift()}
    written, plain = (
        lpf.lp(
            f"y ~ lp(s, h=0:2, size='sd') + lag(y) + {t}",
            firms(1, 80),
            time="year",
            eval_env=variables,
        )
        for t in (term, "lag(s)")
    )
    assert_same(*(model.fit(bias_correction="recursive") for model in (written, plain)))


def test_gmm_lags_count_from_the_date_that_a_function_reads():
    found, expected = (
        lpf.lp(
            f"y ~ lp(s, h=0) + {term}",
            firms(90, 8),
            eval_env={"earlier": lambda v: v.shift()},
            **KEYS,
        ).fit(method="difference-gmm", gmm_lags=(3, 4))
        for term in ("earlier(y)", "lag(y)")
    )
    assert_same(found, expected)


def test_the_closed_core_is_not_probed(monkeypatch):
    monkeypatch.setattr(foreign_code, "evaluate", None)
    formula = (
        "ldiff(y) ~ lp(zscore(s), h=0:2) + lags(np.log(x.abs()), 2) + C(sector):trend() "
        "+ np.where(w > 0, x, 0) + y.shift(2) + bs(w, df=3) + lag(x).fillna(0).clip(-1, 1)"
    )
    assert lpf.lp(formula, firms(), subset="year.between(1992, 2015)", **KEYS).fit().nobs[0] == 192


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))])
def test_later_changes_reach_neither_a_model_nor_its_copy(duplicate):
    data, settings = firms(1), {"factor": 1.0}
    other, box, coding = data[["w"]].abs(), SimpleNamespace(k=2.0), Treatment(1)
    variables = {"other": other, "box": box, "coding": coding, "h": open, "x": (i for i in ())}
    variables["scaled"] = lambda v: v * settings["factor"]
    formula = "I(scaled(ldiff(y)) * box.k / other.w) ~ lp(s, h=0:2) + x + C(year % 2, coding)"
    model = lpf.lp(formula, data, time="year", eval_env=variables)
    other.iloc[:, 0], box.k, settings["factor"] = 5.0, 7.0, 3.0
    plain = "I(2 * ldiff(y) / abs(w)) ~ lp(s, h=0:2) + x + C(year % 2)"
    assert_same(duplicate(model).fit(), lpf.lp(plain, data, time="year").fit())


def test_random_draws_are_made_once():
    rng = np.random.default_rng(0)
    model = lpf.lp("y ~ lp(rng.permutation(s), h=0:1)", firms(), eval_env={"rng": rng}, **KEYS)
    assert_same(model.fit(), model.fit(backend="batched"))
