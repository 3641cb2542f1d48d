"""Code in a formula gives what pandas gives on the caller's frame, or warns."""

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same

import lpformula as lpf
from lpformula import exceptions

pytestmark = pytest.mark.filterwarnings("error")
KEYS = {"entity": "id", "time": "t"}
FUNCTIONS = {
    "winsorised": lambda v: v.clip(*np.percentile(v, [10, 90])),
    "high": lambda v: (v > np.nanmedian(v)).astype(int),
    "up": lambda v: (v > v.shift(1)) * 1,
}


def panel(kind="whole", entities=8, periods=24):
    ids, dates = np.indices((entities, periods)).reshape(2, -1)
    draws = np.random.default_rng(0).normal(size=(len(ids), 4))
    data = pd.DataFrame(draws, columns=[*"ysxz"]).assign(id=ids, t=dates, month=199001 + dates % 12)
    data["name"] = "n" + data["id"].astype(str)
    if kind == "missing":
        return data.assign(x=data["x"].mask(data.index % 11 == 3))
    return data.drop(data.index[5::13]) if kind == "gaps" else data


def fit(terms, data, keys=KEYS, **more):
    scope = FUNCTIONS | {"df": data} | more
    return lpf.lp(f"y ~ lp(s, h=0) + {terms}", data, eval_env=scope, **keys).fit(cov_type="HC1")


def lagged(d):
    return d.groupby("id")["x"].shift().where(d.groupby("id")["t"].diff() == 1)


@pytest.mark.parametrize(
    ("code", "kind", "by_hand"),
    [
        ("x.groupby(name).shift(1)", "gaps", lagged),
        ("df.groupby('id').x.shift(1)", "gaps", lagged),
        ("winsorised(x)", "gaps", lambda d: FUNCTIONS["winsorised"](d.x)),
        ("x.groupby(id).transform('size')", "gaps", lambda d: d.groupby("id").x.transform("size")),
        ("x.apply(lambda v: 1.0 if v > 0 else 0.0)", "gaps", lambda d: 1.0 * (d.x > 0)),
        ("high(x)", "missing", lambda d: (1.0 * (d.x > d.x.median())).where(d.x.notna())),
        ("up(x)", "whole", lambda d: (1.0 * (d.x > lagged(d))).where(d.t > 0)),
        ("t.map(df[df.id == 2].set_index('t').x)", "whole", lambda d: np.tile(d.x[48:72], 8)),
        ("t.map(x.groupby(t).mean())", "gaps", lambda d: d.groupby("t").x.transform("mean")),
        ("month.astype(str).str.endswith('12')", "gaps", lambda d: d.month == 199012),
    ],
)
def test_code_equals_the_column_made_by_hand(code, kind, by_hand):
    data = panel(kind)
    assert_same(fit(code, data), fit("made", data.assign(made=by_hand(data))))


def test_code_that_reads_the_index_gets_the_callers():
    data = panel().set_index(["id", "t"])
    made = data.assign(made=data["x"].groupby(level=0).cumsum())
    assert_same(fit("x.groupby(level=0).cumsum()", data, {}), fit("made", made, {}))


@pytest.mark.parametrize(
    ("code", "kind", "category", "message"),
    [
        ("named('x')", "whole", "AmbiguousFormula", "not among its arguments"),
        ("I(x / x.iloc[0])", "whole", "AmbiguousFormula", "one entity"),
        ("x.round().rank(method='first')", "whole", "AmbiguousFormula", "order of the entities"),
        ("x.groupby([id, t % 4]).shift(1)", "gaps", "AmbiguousFormula", "steps over"),
        (
            "x.groupby(id).transform(lambda v: np.where(v > 0, v, 0))",
            "missing",
            "InvalidValue",
            "is missing",
        ),
    ],
)
def test_code_that_cannot_be_set_right_warns(code, kind, category, message):
    data = panel(kind)
    with pytest.warns(getattr(exceptions, f"{category}Warning"), match=message):
        fit(code, data, named=lambda name: data[name].shift())


def test_the_callers_copy_of_the_shock_is_the_shock():
    data = panel()
    assert_same(fit("I(df.s**2)", data).response(2), fit("I(s**2)", data).response(2))


def test_setting_a_lag_sets_it_inside_other_lags():
    data, at = panel(), {"lag(x)": 3}
    inside, outside = (fit(f"s:lag(x) + s:{t}", data) for t in ("lag(x**2)", "I(lag(x)**2)"))
    assert_same(inside.response(2, at), outside.response(2, at))


def test_stored_bins_are_categories():
    data = panel()
    bins = pd.qcut(data["x"], 3)
    assert_same(fit("bins", data.assign(bins=bins)), fit("C(k)", data.assign(k=bins.cat.codes)))


def test_the_jackknife_warns_when_one_half_has_the_weight():
    data = panel().assign(weight=lambda d: np.where(d.t < 8, 1, 0.001))
    model = lpf.lp("y ~ lp(s, h=0:1) + lag(y) | fe(id)", data, weights="weight", **KEYS)
    with pytest.warns(exceptions.InconsistentEstimatorWarning, match="most of the weight"):
        model.fit(bias_correction="jackknife")
