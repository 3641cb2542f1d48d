"""A comparison selects the rows that it names."""

import datetime

import numpy as np
import pandas as pd
import pytest
from calendars import assert_selects, noise, paths

import lpformula as lpf
from lpformula.exceptions import AmbiguousDataWarning, AmbiguousFormulaWarning, UnknownLabelWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
ROWS = np.arange(96)
MONTHS = pd.period_range("1988-01", periods=96, freq="M")
FORMS = {
    "periods": MONTHS,
    "objects": MONTHS.astype(object),
    "categories": pd.Categorical(MONTHS.to_timestamp()),
    "stata": [f"{month.year}m{month.month}" for month in MONTHS],
    "names": MONTHS.strftime("%b-%y"),
    "dotted": MONTHS.strftime("01.%m.%Y"),
    "month first": MONTHS.strftime("%m/01/%Y"),
}
QUERIES = {
    "when >= '1990-10'": ROWS >= 33,
    "'1990H1' >= when": ROWS < 30,
    "when < 1990": ROWS < 24,
    "when <= 199003": ROWS < 27,
    "when.between('1989Q2', 'Feb 1991')": (ROWS >= 15) & (ROWS < 38),
    "when.isin(['1989', '1991Q1'])": (ROWS // 12 == 1) | (ROWS // 3 == 12),
    "when not in {'1989', '1990'}": (ROWS < 12) | (ROWS >= 36),
    "when > @start": ROWS >= 27,
    "when >= @day": ROWS >= 24,
    "lag(when) >= '1990'": ROWS >= 25,
    "when >= event": ROWS >= 33,
}


@pytest.mark.parametrize("time", ["when", "t"])
@pytest.mark.parametrize("form", FORMS)
def test_dates_compare_by_the_calendar(form, time):
    data = noise(when=FORMS[form], t=ROWS, event="1990m10").sample(frac=1, random_state=0)
    variables = {"start": "1990Q1", "day": datetime.date(1990, 1, 1)}
    for query, mask in QUERIES.items():
        assert_selects(data, query, mask[data["t"]], variables, time=time)


def test_dates_compare_in_formulas_too():
    data = noise(when=FORMS["stata"], late=ROWS >= 33)
    found = paths(data, "y ~ lp(s, h=1) + I(when >= '1990m10')")
    np.testing.assert_allclose(found, paths(data, "y ~ lp(s, h=1) + late"))


def test_a_date_is_read_as_the_column_spells_it():
    quarters = pd.period_range("1900Q1", periods=96, freq="Q")
    for time in ("when", None):
        assert_selects(
            noise(when=quarters.strftime("%Y:0%q")), "when > '1901:02'", ROWS > 5, time=time
        )
    split = [f"{year}-{(year + 1) % 100:02}" for year in 1950 + ROWS]
    assert_selects(noise(when=split), "when > '2003-04'", ROWS > 53, time="when")
    assert_selects(noise(when=quarters), "when >= 'Jan-10'", ROWS >= 40, time="when")
    with pytest.warns(AmbiguousDataWarning, match="read as a month"):
        assert_selects(noise(when=quarters), "when >= '1901:03'", ROWS >= 4, time="when")


@pytest.mark.parametrize("freq", ["Q-MAR", "Q-SEP", "Q-NOV"])
def test_fiscal_periods_go_by_their_labels(freq):
    fiscal = pd.period_range("1990Q1", periods=96, freq=freq)
    data = noise().set_axis(fiscal)
    assert_selects(data, "index >= '2000Q2'", fiscal >= "2000Q2")
    assert_selects(data, "index <= '2000'", fiscal.qyear <= 2000)
    assert_selects(data, "index >= '2000-05-17'", fiscal.end_time >= "2000-05-17")


def test_a_column_called_index_comes_before_the_index():
    assert_selects(noise(index=ROWS[::-1]), "index < 20", ROWS > 75)
    with pytest.raises(lpf.FormulaError, match="not a column"):
        paths(noise().rename_axis("t"), subset="index < 20")


def test_an_offset_and_a_clock_count():
    hours = pd.date_range("2021-03-26", periods=96, freq="h", tz="Europe/Berlin")
    for when in (hours, hours.astype(str)):
        data = noise(when=when)
        assert_selects(data, "when >= '2021-03-28T12:00Z'", ROWS >= 61, time="when")
        assert_selects(data, "when <= '2021-03-27 00:00'", ROWS <= 24, time="when")
        assert_selects(data, "when <= '2021-03-27'", ROWS < 48, time="when")
    naive = noise(when=pd.date_range("2021-01-01", periods=96, freq="h"))
    with pytest.raises(lpf.DataError, match="time zone"):
        paths(naive, time="when", subset="when >= '2021-01-02 12:00+02:00'")


@pytest.mark.parametrize(
    ("when", "query", "category", "message"),
    [
        (MONTHS.strftime("%Y%m").astype(int), "when > 1990", AmbiguousDataWarning, "yyyymm"),
        (MONTHS.strftime("%Y%m28").astype(int), "when > 199001", AmbiguousDataWarning, "yyyymmdd"),
        (MONTHS, "when > 1990-11", AmbiguousFormulaWarning, "quotes"),
        ([*FORMS["stata"][:-1], "Total"], "when > '1990m2'", AmbiguousDataWarning, "'Total'"),
        (MONTHS.strftime("%b"), "when > 'Jun'", AmbiguousDataWarning, "alphabet"),
        (FORMS["stata"], "when != '2020m1'", UnknownLabelWarning, "never holds"),
    ],
)
def test_doubtful_comparisons_warn(when, query, category, message):
    with pytest.warns(category, match=message):
        paths(noise(when=when, t=ROWS), time="t", subset=query)


def test_ordinary_comparisons_are_silent():
    codes, grades = np.resize(["0100", "2834", "7372"], 96), np.resize(["A", "B", "C"], 96)
    data = noise(year=1900 + ROWS, sic=codes, grade=grades, size=190_000 + 137 * ROWS)
    assert_selects(data, "year >= 1990-10", ROWS >= 80, time="year")
    assert_selects(data, "sic >= '28' and grade < 'C'", ROWS % 3 == 1)
    assert_selects(data, "sic == @code", ROWS % 3 == 0, {"code": "0100"})
    assert_selects(data, "size > 2000", ROWS >= 0)


@pytest.mark.parametrize("dtype", ["float32", "float16", "Float32", "float32[pyarrow]"])
def test_a_threshold_is_met_in_the_precision_of_the_column(dtype):
    data = noise(u=pd.Series(np.resize([0.1, 0.7, 1.3], 96)).astype(dtype), k=ROWS % 3)
    for query, mask in {
        "u == 0.7": ROWS % 3 == 1,
        "0.1 < u": ROWS % 3 > 0,
        "u in [0.1, 1.3]": ROWS % 3 != 1,
        "u.between(0.7, 1.3)": ROWS % 3 > 0,
        "lag(u) >= 0.7": (ROWS % 3 != 1) & (ROWS > 0),
        "lead(u) <= 0.1": (ROWS % 3 == 2) & (ROWS < 95),
        "u > 0 and k < 1 + 1e-9": ROWS % 3 < 2,
    }.items():
        assert_selects(data, query, mask)
