"""Every spelling of a calendar gives the same fit; a doubtful one warns; a wrong one is refused."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from calendars import FORMULA, KEYS, assert_calendar, noise, paths, stacked
from hypothesis import given, settings
from hypothesis import strategies as st

import lpformula as lpf
from lpformula.exceptions import CalendarWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
ROWS = np.arange(96)
MONTHS = pd.date_range("1985-01-01", periods=96, freq="MS")
WEEKDAYS = pd.bdate_range("2015-03-02", periods=96)


def text(pattern):
    return lambda dates: dates.strftime(pattern)


def number(pattern, kind="int64"):
    return lambda dates: dates.strftime(pattern).astype(kind)


def quarters(pattern):
    return lambda dates: dates.to_period("Q").strftime(pattern)


def in_utc(zone):
    return lambda dates: dates.tz_localize(zone).tz_convert("UTC")


ANY_DAY = [
    lambda dates: dates,
    text("%Y-%m-%d"),
    text("%a, %d %b %Y"),
    text("%Y年%m月%d日"),
    number("%Y%m%d"),
    number("%Y%j"),
    in_utc("Europe/London"),
    lambda dates: dates.tz_localize("Europe/London").astype(str),
]
SPELLINGS = {
    "YS": [
        *map(text, ["YR%Y", "FY %Y", "FY%y", "%Y (p)", "%Ye", "%Y*", "Jan-Dec %Y"]),
        number("%Y", float),
        lambda dates: [f"{year}/{year + 1}" for year in dates.year],
        lambda dates: [f"{year}-{(year + 1) % 100:02}" for year in dates.year],
        lambda dates: [f"FY{year % 100:02}/{(year + 1) % 100:02}" for year in dates.year],
    ],
    "QS": [
        *ANY_DAY,
        *map(quarters, ["Quarter %q, %Y", "FY%Y Q%q", "%Y-T%q", "%qQ%y", "%Y:0%q", "%YQ%qp"]),
        lambda dates: [f"{d:%b} - {d + pd.DateOffset(months=2):%b %Y}" for d in dates],
        lambda dates: 10 * dates.year + dates.quarter - 1,
        lambda dates: dates.to_period("Q-JUN"),
    ],
    "MS": [*ANY_DAY, text("%d/%m/%Y"), text("%Y Month %m"), number("%Y%m")],
    "W-WED": [
        *ANY_DAY,
        text("%G-W%V"),
        lambda dates: dates + pd.to_timedelta((ROWS % 11 == 5).astype(int), "D"),
    ],
    "D": ANY_DAY,
    "h": [
        number("%Y%m%d%H"),
        number("%Y%m%d%H%M"),
        lambda dates: dates.tz_localize("UTC").tz_convert("America/Chicago").astype(str),
        lambda dates: pd.Index(
            [datetime.fromisoformat(str(d.tz_localize("UTC").tz_convert("CET"))) for d in dates],
            dtype=object,
        ),
    ],
}


@pytest.mark.parametrize(
    ("freq", "spelling"), [(freq, i) for freq in SPELLINGS for i in range(len(SPELLINGS[freq]))]
)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(
    start=st.sampled_from(["1999-10-29", "2015-03-06", "2019-12-01", "2021-03-26"]),
    holes=st.sets(st.integers(1, 94), max_size=3),
    seed=st.integers(0, 99),
    is_panel=st.booleans(),
)
def test_every_spelling_gives_the_same_fit(freq, spelling, start, holes, seed, is_panel):
    when = SPELLINGS[freq][spelling](pd.date_range(start, periods=96, freq=freq))
    rows = np.delete(np.tile(ROWS, 1 + is_panel), list(holes))
    data = noise(len(rows), when=pd.Index(when)[rows], t=rows)
    if is_panel:
        data["firm"] = np.where(data.index < 96 - len(holes), "a", "b")
    data = data.sample(frac=1, random_state=seed)
    assert_calendar(data, data["t"], **(KEYS if is_panel else {"time": "when"}))


@pytest.mark.parametrize(
    "index",
    [
        MONTHS.strftime("%b %Y"),
        pd.Index(1900.0 + ROWS),
        pd.Index(1900 + ROWS / 4, name="quarter"),
        pd.Index(1900 + ROWS, name="Jahr"),
        pd.Index(MONTHS.strftime("%Y%m").astype(int), name="yyyymm"),
    ],
)
def test_an_index_of_dates_is_the_calendar_in_any_order(index):
    assert_calendar(noise().set_axis(index).iloc[::-1], ROWS[::-1])


def test_numbered_weeks():
    weeks = pd.date_range("2020-06-04", periods=96, freq="7D")
    iso = weeks.isocalendar().reset_index(drop=True)
    data = noise(year=iso["year"], week=iso["week"], text=weeks.strftime("%G-W%V"))
    data["packed"] = 100 * data["year"] + data["week"]
    data["dotted"] = weeks.strftime("%G.%V").astype(float)
    for time in (["year", "week"], "text", "packed", "dotted"):
        assert_calendar(data, ROWS, time=time)
    short = data[data["week"] != 53]
    assert_calendar(short, short.index, time="text")
    stata = short.assign(text=short["text"].str.replace("-W", "w"))
    assert_calendar(stata, ROWS[:-1], time="text")
    with pytest.warns(CalendarWarning, match="no week 53 in 2020"):
        assert_calendar(short, ROWS[:-1], time=["year", "week"])


@pytest.mark.parametrize(
    ("when", "freq", "message"),
    [
        (WEEKDAYS + pd.Timedelta(days=1), "D", "same weekdays"),
        (pd.bdate_range("1931-01-05", periods=96, freq="C", weekmask="1111110"), "D", "weekdays"),
        ((WEEKDAYS - WEEKDAYS[0]).days, 1, "every seven"),
        (WEEKDAYS.as_unit("s").asi8, 86_400, "every seven"),
        (WEEKDAYS[ROWS // 8] + pd.to_timedelta(9 + ROWS % 8, "h"), "h", "nights"),
        (MONTHS.strftime("%y%m").astype(int), 1, "yymm"),
        (pd.date_range("2011-01-05", periods=96).strftime("%y%m%d").astype(int), 1, "yymmdd"),
        (
            pd.date_range("2021-03-26", periods=96, freq="h", tz="CET").tz_localize(None),
            "h",
            "summer",
        ),
    ],
)
def test_patterned_gaps_warn_until_the_frequency_is_stated(when, freq, message):
    data = noise(when=when)
    with pytest.warns(CalendarWarning, match=message):
        doubted = paths(data, time="when")
    np.testing.assert_allclose(paths(data, time="when", freq=freq), doubted)
    assert_calendar(data, ROWS, time="when", freq="observed")


@pytest.mark.parametrize("freq", [None, "observed"])
def test_years_that_pass_a_century_without_it_warn(freq):
    with pytest.warns(CalendarWarning, match="century"):
        paths(noise(70, when=(50 + ROWS[:70]) % 100), time="when", freq=freq)


@pytest.mark.parametrize(
    "kept",
    [
        ROWS[ROWS % 7 != 3],
        np.r_[0:30, 50:100],
        np.r_[0:60, 100:160],
        np.r_[1900:1914, 1919:1939, 1946:2000],
    ],
)
def test_real_gaps_in_integers_are_silent(kept):
    assert_calendar(noise(len(kept), when=kept), kept, time="when")


def test_a_stated_frequency_ignores_the_hour_and_keeps_the_order_of_day_and_month():
    closes = (WEEKDAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC")
    assert_calendar(noise(when=closes), ROWS, time="when", freq="B")
    assert_calendar(noise(when=in_utc("Europe/London")(MONTHS)), ROWS, time="when", freq="M")
    assert_calendar(noise(when=MONTHS.strftime("%m/%d/%Y")), ROWS, time="when", freq="M")


@pytest.mark.parametrize(
    ("when", "message"),
    [
        (pd.to_datetime(ROWS + 1900), "nanoseconds"),
        (MONTHS.as_unit("ms").asi8, 'unit="ms"'),
        (pd.to_datetime(MONTHS.strftime("%Y-01-%m")), "dayfirst"),
        (["1985", *MONTHS.strftime("%Y-%m")[:-1]], "mix annual rows"),
        (pd.date_range("1995", periods=96, freq="MS").strftime("%y%m").astype(int), "yymm"),
    ],
)
def test_wrongly_converted_dates_name_the_cause(when, message):
    with pytest.raises(lpf.DataError, match=message):
        lpf.lp(FORMULA, noise(when=when), time="when")


@pytest.mark.parametrize(
    ("name", "dates"),
    [
        ("Datum", WEEKDAYS.strftime("%d.%m.%Y")),
        ("released", MONTHS + pd.to_timedelta(ROWS % 13, "D")),
        ("obs", MONTHS.strftime("%Ym%m")),
        ("ym", MONTHS.strftime("%Y%m").astype(int)),
        ("anno", 1900 + ROWS),
        ("quarter", 1900 + ROWS / 4),
    ],
)
def test_row_numbers_warn_only_against_the_dates(name, dates):
    data = noise(**{name: dates})
    assert_calendar(data, ROWS)
    for rows in (ROWS[::-1], np.r_[0:48, 0:48]):
        with pytest.warns(CalendarWarning, match=f"time='{name}'"):
            paths(data.iloc[rows].reset_index(drop=True))


@pytest.mark.parametrize(
    "columns",
    [
        {"fiscal": MONTHS.strftime("FY%Y")},
        {"month": MONTHS.month, "day": ROWS % 7},
        {"vintage": np.random.default_rng(0).choice(["2001Q1", "2001Q2", "2001Q3"], 96)},
        {"price": np.random.default_rng(0).integers(1800, 2000, 96)},
        {"maturity": MONTHS[::-1], "date": MONTHS},
    ],
)
def test_other_columns_do_not_contradict_row_numbers(columns):
    assert_calendar(noise(**columns), ROWS)


def test_row_numbers_warn_for_a_panel_sorted_by_date_but_not_for_quarters_of_a_year():
    with pytest.warns(CalendarWarning, match="time='month'"):
        paths(noise(month=MONTHS[ROWS // 4].strftime("%Y-%m"), land=np.resize(list("abcd"), 96)))
    assert_calendar(noise(yr=1990 + ROWS // 4, part=np.resize(["Q1", "Q2", "Q3", "Q4"], 96)), ROWS)


def test_a_day_of_the_year_after_the_point():
    days = pd.date_range("2019-11-01", periods=96).strftime("%Y.%j").astype(float)
    assert_calendar(noise(when=days), ROWS, time="when")


def test_year_and_month_in_the_index_warn_but_numbered_firms_do_not():
    data = noise().set_axis(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]))
    with pytest.warns(CalendarWarning, match="look like a year"):
        doubted = paths(data)
    np.testing.assert_allclose(paths(data.rename_axis(["firm", "t"])), doubted)


@pytest.mark.parametrize(
    ("first", "second", "freq"),
    [("YE-MAR", "YE", "Y"), ("YE-JUN", "YE", "Y"), ("QS", "QE", "Q"), ("MS", "BME", "M")],
)
def test_entities_that_date_a_period_differently_share_it(first, second, freq):
    data = stacked({f: pd.date_range("1970", periods=30, freq=f) for f in (first, second)})
    with pytest.warns(CalendarWarning, match=f'freq="{freq}"'):
        assert_calendar(data, data.index % 30, **KEYS)
    assert_calendar(data, data.index % 30, freq=freq, **KEYS)


def test_an_entity_of_lower_frequency_warns_but_random_holes_do_not():
    with pytest.warns(CalendarWarning, match="'b' are observed less often"):
        lpf.lp(FORMULA, stacked({"a": MONTHS, "b": MONTHS[::12]}), **KEYS)
    holed = stacked(dict.fromkeys(range(2000), range(12))).sample(frac=0.5, random_state=0)
    assert_calendar(holed, holed["when"], **KEYS)


@pytest.mark.parametrize(
    "dates_by_firm",
    [{1: range(20), 2: range(10**9, 10**9 + 20)}, {i: [*range(9), 10**6] for i in range(9)}],
)
def test_a_calendar_of_empty_dates_is_refused(dates_by_firm):
    with pytest.raises(lpf.DataError, match="empty dates"):
        lpf.lp(FORMULA, stacked(dates_by_firm), freq=1, **KEYS)
