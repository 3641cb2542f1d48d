"""Dtypes, bad values, and the choice of rows."""

import decimal
import io
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from by_hand import assert_same, lagged, newey_west, ols, standard

import lpformula as lpf
from lpformula.exceptions import RedundantColumnWarning

FORMULA = "y ~ lp(s, h=0:4) + lags(y, x, 2)"
pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"g": "category", "flag": "category"}),
        lambda d: d.assign(x=d.x.map(decimal.Decimal), y=pd.arrays.SparseArray(d.y)),
        lambda d: d.assign(flag=d.flag.astype(object).where(d.flag.notna(), None)),
        pa.Table.from_pandas,
    ],
)
def test_dtypes_change_nothing(series, convert):
    data = series.assign(count=(3 * series.w).round(), flag=(series.z > 0).astype("boolean"))
    for row, name in enumerate(["y", "g", "count", "flag"], start=1):
        data.loc[data.index[10 * row], name] = np.nan
    formula = FORMULA + " + g + C(count) + lag(flag) + lag(count)"
    result = lpf.lp(formula, convert(data)).fit()
    assert_same(result, lpf.lp(formula, data).fit())
    assert result.nobs[0] == 160 - 2 - 3 - 1 - 2 - 1


@pytest.mark.parametrize(
    ("spoil", "cell", "fix"),
    [
        (lambda x: x.astype(str).mask(x > 1, "."), ".", "na_values"),
        (lambda x: x.astype(object).mask(x > -1, "n/a"), "n/a", "na_values"),
        (lambda x: pd.Series("1,5", x.index).mask(x > 0, "2"), "1,5", "decimal"),
        (lambda x: pd.Series("3.2%", x.index), "3.2%", "to_numeric"),
        (lambda x: pd.Series("25 bp", x.index), "25 bp", "to_numeric"),
        (lambda x: pd.Series("EUR 1.5 billion", x.index), "EUR 1.5 billion", "to_numeric"),
        (lambda x: x.astype(str).mask(x > 1, ".").astype("category"), ".", "na_values"),
    ],
)
@pytest.mark.parametrize("formula", [FORMULA, "x ~ lp(s, h=2)", "y ~ lp(s, h=2) + x"])
def test_numbers_held_as_text_are_refused(series, formula, spoil, cell, fix):
    with pytest.raises(lpf.DataError, match=f"'x'.*'{cell}'.*{fix}"):
        lpf.lp(formula, series.assign(x=spoil(series.x)))


def test_numeric_labels_are_fine_where_categories_are_asked_for(series):
    data = series.assign(code=series.g.map({"a": "01", "b": "02", "c": "10"}))
    expected = lpf.lp(FORMULA + " + g", data).fit()
    for tail in (" + C(code)", " | fe(code)"):
        assert_same(lpf.lp(FORMULA + tail, data).fit(), expected)


@pytest.mark.parametrize("term", ["x", "lag(x)", "np.log(w)", "lags(1 / w, 2)", "I(x > 0)"])
def test_inf_names_the_column_and_date(series, term):
    series.loc["1990Q2", ["x", "w"]] = np.inf, 0.0
    with pytest.raises(lpf.DataError, match=r"[xw].*inf.* at 1990Q[23]"):
        lpf.lp(f"y ~ lp(s, h=2) + {term}", series)


def test_subset_picks_shock_dates_only(series):
    data = series.assign(date=series.index.to_timestamp().strftime("%m/%d/%Y"), **{"a b": series.w})
    late = series.index >= "1995Q1"
    chosen = pd.Series(late & (series.w > 1), series.index)
    shock = series.s.where(chosen)
    expected = ols(series.y.shift(-4), pd.concat([shock, lagged(series, "yx", 2)], axis=1))
    least = 1  # noqa: F841
    for subset in (
        chosen,
        chosen.iloc[::-1],
        chosen.tolist(),
        "date >= '1995-01-01' and w > 1",
        "date >= '1995q1' & `a b` > @least",
        "not (date < '1995:1' or w <= 1)",
    ):
        result = lpf.lp(FORMULA, data, time="date", subset=subset).fit()
        assert result.nobs[4] == expected.nobs
        assert result.params[4] == pytest.approx(expected.params["s"])


def test_common_sample_is_for_each_outcome(series):
    data = series.assign(short=series.w.where(series.index < "2000Q1"))
    both = lpf.lp("y + short ~ lp(s, h=0:4) + lags(y, x, 2)", data, sample="common").fit()
    assert set(both.nobs["y"]) == {154} and set(both.nobs["short"]) == {74}
    assert both.params["y", 0] == pytest.approx(standard(series.iloc[:-4], 0).params["s"])


@pytest.mark.parametrize("as_name", [True, False])
def test_weights_match_wls(series, as_name):
    result = lpf.lp(FORMULA, series, weights="w" if as_name else series.w.to_numpy()).fit()
    expected = standard(series, 3, weights=series.w, **newey_west(4))
    assert result.method == "WLS"
    assert (result.params[3], result.bse[3]) == pytest.approx((expected.params.s, expected.bse.s))


def test_zero_weights_equal_a_subset(series):
    weighted = lpf.lp(FORMULA, series, weights=series.x > -1).fit(cov_type="HC1")
    assert_same(weighted, lpf.lp(FORMULA, series, subset="x > -1").fit(cov_type="HC1"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subset": "x > 99"}, "no rows"),
        ({"subset": "x"}, "True or False"),
        ({"subset": "xx > 0"}, "Did you mean 'x'"),
        ({"subset": [True, False]}, "each of the 160 rows"),
        ({"subset": pd.Series([True] * 160)}, "index"),
        ({"weights": "x"}, "negative"),
        ({"weights": "ww"}, "Did you mean 'w'"),
        ({"weights": "g"}, "numbers"),
        ({"sample": "comon"}, "Did you mean 'common'"),
        ({"missing": "none"}, "'drop', 'raise'"),
    ],
)
def test_bad_row_options(series, settings, message):
    with pytest.raises(lpf.LPError, match=message):
        lpf.lp(FORMULA, series, **settings)


def test_missing_raise_looks_only_at_used_columns(series):
    series.loc["1990Q1", "z"] = np.nan
    assert lpf.lp(FORMULA, series, missing="raise").fit().nobs[0] == 158
    with pytest.raises(lpf.DataError, match="'z' is missing at 1990Q1"):
        lpf.lp(FORMULA + " | iv(z)", series, missing="raise")


@pytest.mark.parametrize("asked", [155, 500, 10**12])
def test_the_largest_horizon_that_is_reported_works(series, asked):
    with pytest.raises(lpf.DataError, match=f"horizon {asked}.*largest horizon it can bear is 151"):
        lpf.lp(f"y ~ lp(s, h=0:{asked}) + lags(y, x, 2)", series).fit()
    with pytest.warns(lpf.exceptions.ConcentratedShockWarning):
        assert lpf.lp("y ~ lp(s, h=[151]) + lags(y, x, 2)", series).fit().nobs[151] == 7


@pytest.mark.parametrize("asked", [80, 500, 10**12])
def test_the_largest_lag_that_is_reported_works(series, asked):
    with pytest.raises(lpf.DataError, match="largest lag it can bear is 76 with horizons up to 4"):
        lpf.lp(f"y ~ lp(s, h=0:4) + lags(x, {asked})", series).fit()
    assert lpf.lp("y ~ lp(s, h=0:4) + lags(x, 76)", series).fit().nobs[4] == 80
    with pytest.raises(lpf.LPError):
        lpf.lp("y ~ lp(s, h=0:4) + lags(x, 77)", series).fit()


@pytest.mark.parametrize("backend", ["auto", "batched"])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lp(one, h=2)", "one is constant"),
        ("y ~ lp(s, h=2) + I(2 * s - x) + x", "s is collinear.*x"),
        ("y ~ lp(s, I(-s), h=2)", "collinear"),
        ("y ~ lp(s, x, h=2) | iv(z)", "Too few instruments: 1 for 2"),
        ("y ~ lp(s, h=2) + z | iv(z)", "Too few instruments.*z"),
        ("y ~ lp(s, h=2) + empty", "empty has no values"),
        ("y ~ lp(s, h=2) + date", "holds dates"),
    ],
)
def test_models_that_cannot_be_estimated(series, formula, message, backend):
    with pytest.raises(lpf.LPError, match=message):
        lpf.lp(formula, series.assign(one=1, empty=np.nan, date=series.index)).fit(backend=backend)


@pytest.mark.parametrize("backend", ["statsmodels", "linearmodels", "batched"])
def test_a_redundant_control_is_dropped_by_name(series, backend):
    with pytest.warns(RedundantColumnWarning, match=r"lag\(diff\(x\)\)"):
        result = lpf.lp(FORMULA + " + lag(diff(x))", series).fit(cov_type="HC1", backend=backend)
    assert_same(result, lpf.lp(FORMULA, series).fit(cov_type="HC1"))


def test_the_data_is_neither_changed_nor_shared(series):
    def vandal(column):
        column[:] = column**2
        return column

    before = series.copy(deep=True)
    model = lpf.lp(FORMULA + " + vandal(x) + x", series, weights="w")
    first = model.fit()
    for returned in (first.params, first.bse, model.design(0).exog):
        returned.iloc[0] = 9.0
    pd.testing.assert_frame_equal(series, before)
    series.iloc[:, :2] = 0.0
    assert_same(model.fit(), first)
    assert_same(first, lpf.lp(FORMULA + " + I(x**2) + x", before, weights="w").fit())


def test_models_results_and_errors_pickle(series):
    def local(column):
        return column**2

    model = lpf.lp(FORMULA + " + bs(s, df=4):x + local(w) + C(g, Sum)", series)
    result = model.fit(cov_kwds={"maxlags": lambda h: h})
    expected = result.response(size=0.5)
    assert_same(pickle.loads(pickle.dumps(result)).response(size=0.5), expected)
    smoothed = result.smooth(lambda h, theta: theta[0] + theta[1] * h, start=[0, 0])
    assert_same(pickle.loads(pickle.dumps(smoothed)), smoothed)
    assert_same(pickle.loads(pickle.dumps(model)).fit(), model.fit())
    with pytest.raises(lpf.FormulaError) as caught:
        lpf.lp("y ~ lp(ss, h=2)", series)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def _saved(series):
    return series.drop(columns="g").rename_axis("date").to_timestamp().reset_index()


def test_files_read_back_give_the_same_result(series, tmp_path):
    data = _saved(series)
    data.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"date": "tq"})
    data.to_excel(tmp_path / "a.xlsx", index=False)
    european = data.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    for read in (
        pd.read_stata(tmp_path / "a.dta"),
        pd.read_excel(tmp_path / "a.xlsx"),
        pd.read_csv(io.StringIO(european), sep=";", decimal=","),
    ):
        assert_same(lpf.lp(FORMULA, read, time="date").fit(), lpf.lp(FORMULA, series).fit())


def test_misread_files_name_the_cause(series, tmp_path):
    data = _saved(series)
    data.to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    european = data.to_csv(index=False, sep=";", decimal=",")
    for read, message in (
        (pd.read_excel(tmp_path / "a.xlsx"), "skiprows"),
        (pd.read_csv(io.StringIO(european)), 'sep=";"'),
        (pd.read_csv(io.StringIO(european), sep=";"), 'decimal=","'),
    ):
        with pytest.raises(lpf.LPError, match=message):
            lpf.lp(FORMULA, read, time="date")


def test_two_header_rows_name_the_cause(series):
    for data in (
        pd.concat({"US": series}, axis=1),
        pd.concat({"US": series}, axis=1).swaplevel(axis=1),
    ):
        with pytest.raises(lpf.LPError, match="header has several levels"):
            lpf.lp(FORMULA, data)


@pytest.mark.parametrize(
    ("tail", "settings", "message"),
    [
        (" | fe(lists)", {}, "containers"),
        ("", {"time": "lists"}, "containers"),
        ("", {"entity": "lists"}, "containers"),
        ("", {"weights": [[1], [1, 2]] * 80}, "one value for each"),
        ("", {"subset": [[True], []] * 80}, "one value for each"),
        ("", {"freq": [[1], [1, 2]]}, "one value"),
        ("", {"time": "huge"}, "'huge' holds"),
        (" + huge", {}, "out of range"),
    ],
)
def test_odd_cells_and_options_are_refused(series, tail, settings, message):
    huge = pd.Series([10**400 + i for i in range(160)], series.index, dtype=object)
    data = series.assign(lists=[[i] for i in range(160)], huge=huge)
    with pytest.raises(lpf.LPError, match=message):
        lpf.lp(FORMULA + tail, data, **settings)


def _on_an_array(series):
    values = series[["y", "s", "x", "w"]].assign(block=np.arange(160) // 4).to_numpy(copy=True)
    data = pd.DataFrame(values, columns=["y", "s", "x", "w", "block"], copy=False)
    return values, lpf.lp("cum(y) ~ lp(s, h=0:2) + x", data, weights=values[:, 3])


BY_BLOCK = {"cov_type": "cluster", "cov_kwds": {"groups": "block"}}


def test_writes_through_numpy_do_not_reach_the_model(series):
    values, model = _on_an_array(series)
    values[:] = values[::-1] // 2
    assert_same(model.fit(**BY_BLOCK), _on_an_array(series)[1].fit(**BY_BLOCK))


@pytest.mark.skipif(pd.__version__ < "3", reason="Without copy-on-write every frame is copied.")
def test_a_large_frame_is_copied_as_it_is_read(series, monkeypatch):
    expected = _on_an_array(series)[1].fit(**BY_BLOCK)
    monkeypatch.setattr("lpformula.data.snapshot._MOST_CELLS_COPIED", 0)
    values, model = _on_an_array(series)
    values[:, :4] = 1
    assert_same(model.fit(**BY_BLOCK), expected)
    values, model = _on_an_array(series)
    values[7, 4] = 30
    with pytest.raises(lpf.DataError, match="'block' has changed since"):
        model.fit(**BY_BLOCK)
