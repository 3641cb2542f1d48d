import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same, bartlett, influence, standard
from hypothesis import given, settings
from hypothesis import strategies as st

import lpformula as lpf
from lpformula.exceptions import CalendarWarning

FORMULA = "y ~ lp(s, h=0:4) + lags(y, x, 2)"
HOLES = [20, 21, 77]
pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


def each(spell):
    return lambda periods: [spell(p) for p in periods]


def printed(pattern, how="start"):
    return lambda periods: periods.to_timestamp(how=how).strftime(pattern)


ANY_FREQUENCY = {
    "period": lambda p: p,
    "period objects": lambda p: p.astype(object),
    "start": lambda p: p.to_timestamp(),
    "end": lambda p: p.to_timestamp(how="end"),
    "middle": lambda p: p.to_timestamp() + pd.Timedelta(days=14),
    "last weekday": lambda p: [pd.offsets.BMonthEnd().rollback(d) for d in p.end_time.normalize()],
    "time zone": lambda p: p.to_timestamp().tz_localize("Asia/Tokyo"),
    "date objects": lambda p: p.to_timestamp().date,
    "arrow dates": lambda p: pd.array(p.to_timestamp().date, dtype="date32[pyarrow]"),
    "categories": lambda p: pd.Categorical(p.astype(str)),
    "ordinal": lambda p: p.asi8,
    "text of period": lambda p: p.astype(str),
    "iso": printed("%Y-%m-%d"),
    "iso with time": printed("%Y-%m-%dT00:00:00Z"),
    "us": each(lambda p: f"{p.start_time.month}/1/{p.year}"),
    "us with clock": each(lambda p: f"{p.start_time.month}/1/{p.year} 12:00:00 AM"),
    "day first": printed("%d/%m/%Y"),
    "german": printed("%d.%m.%Y", "end"),
    "short year": printed("%m/%d/%y"),
    "excel": printed("%b-%y"),
    "month name": printed("%b %Y"),
    "long": printed("%B %d, %Y"),
    "stata day": printed("%d%b%Y"),
    "year-month": printed("%Y-%m"),
    "yyyymm": lambda p: printed("%Y%m")(p).astype(int),
    "yyyymm text": printed("%Y%m"),
    "yyyymmdd": lambda p: printed("%Y%m%d", "end")(p).astype(int),
    "fractional": each(lambda p: round(p.year + (p.start_time.month - 1) / 12, 2)),
    "decimal comma": each(
        lambda p: f"{p.year + (p.start_time.month - 1) / 12:.3f}".replace(".", ",")
    ),
}
QUARTERLY = [
    "{y}q{q}",
    "{y} Q{q}",
    "{y}-Q{q}",
    "Q{q} {y}",
    "{y}:{q}",
    "{y}:0{q}",
    "{y}{q}",
    "{y}.{q}",
]
MONTHLY = ["{y}m{m}", "{y}M{m:02}", "{y}:{m}", "{m}/{y}", "{y}.{m}", "{y}.{m:02}"]
SPELLINGS = [(freq, name) for freq in "QM" for name in ANY_FREQUENCY]
SPELLINGS += [("Q", name) for name in QUARTERLY] + [("M", name) for name in MONTHLY]


@pytest.mark.parametrize(("freq", "spelling"), SPELLINGS)
def test_spelling_and_order_of_dates_change_nothing(series, freq, spelling):
    periods = pd.period_range("1990-01", periods=len(series), freq=freq)
    spell = ANY_FREQUENCY.get(
        spelling, each(lambda p: spelling.format(y=p.year, q=p.quarter, m=p.month))
    )
    data = series.reset_index(drop=True).assign(when=spell(periods)).drop(index=HOLES)
    result = lpf.lp(FORMULA, data.sample(frac=1, random_state=1), time="when").fit()
    assert_same(result, lpf.lp(FORMULA, series.drop(index=series.index[HOLES])).fit())


@pytest.mark.parametrize("part", ["quarter", "month", "text", "name"])
def test_year_and_part_columns(series, part):
    index = series.index
    parts = {
        "quarter": index.quarter,
        "month": index.month,
        "text": index.strftime("Q%q"),
        "name": index.strftime("%b"),
    }
    data = series.assign(year=index.year, part=parts[part]).iloc[::-1].reset_index(drop=True)
    assert_same(lpf.lp(FORMULA, data, time=["year", "part"]).fit(), lpf.lp(FORMULA, series).fit())


@pytest.mark.parametrize("freq", ["D", "W", "B", "h", "YS", "6MS", "2W"])
def test_other_regular_indexes(series, freq):
    data = series.set_axis(pd.date_range("1900-01-01", periods=len(series), freq=freq))
    assert_same(lpf.lp(FORMULA, data).fit(), lpf.lp(FORMULA, series).fit())


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.sets(st.integers(0, 79), max_size=8), st.sampled_from(["HAC", "EWC", "HC3"]))
def test_deleting_rows_equals_blanking_them(holes, cov_type):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=list("ysx"))
    blanked = data.copy()
    blanked.iloc[list(holes)] = np.nan
    formula = "cum(y) + lag(y) ~ lp(lag(s), h=1:3) + lags(diff(x), 1) + trend()"
    first, second = (
        lpf.lp(formula, d).fit(cov_type=cov_type) for d in (blanked, data.drop(index=list(holes)))
    )
    assert_same(first, second)
    flips = [r.significance_bands(method="sign-flip", reps=99) for r in (first, second)]
    np.testing.assert_allclose(flips[0]["upper"], flips[1]["upper"])


def test_leads_and_autocovariances_respect_a_gap(series):
    blanked = series.drop(columns="g")
    blanked.iloc[HOLES] = np.nan
    result = lpf.lp(FORMULA, blanked.dropna()).fit()
    expected = standard(blanked, 4)
    scores = influence(expected, "s", series.index)
    assert result.nobs[4] == expected.nobs
    assert result.params[4] == pytest.approx(expected.params["s"])
    assert result.bse[4] ** 2 == pytest.approx(bartlett(scores, scores, 5))


def test_irregular_dates_need_a_frequency(series):
    days = pd.bdate_range("2020-01-01", periods=len(series) + 3).delete(HOLES)
    meetings = pd.Timestamp("1990-01-01") + pd.to_timedelta(
        np.cumsum(np.resize([41, 44, 50], 160)), "D"
    )
    for dates in (days, meetings):
        with pytest.raises(lpf.DataError, match='freq="observed"'):
            lpf.lp(FORMULA, series.set_axis(dates))
        observed = lpf.lp(FORMULA, series.set_axis(dates), freq="observed")
        assert_same(observed.fit(), lpf.lp(FORMULA, series).fit())
    with_gaps = series.set_axis(np.delete(np.arange(163), HOLES))
    assert_same(
        lpf.lp(FORMULA, series.set_axis(days), freq="B").fit(), lpf.lp(FORMULA, with_gaps).fit()
    )


def test_an_explicit_frequency_turns_a_longer_step_into_gaps(series):
    monthly = series.set_axis(series.index.to_timestamp())
    result = lpf.lp("y ~ lp(s, h=[3])", monthly, freq="M").fit()
    assert result.params[3] == pytest.approx(lpf.lp("y ~ lp(s, h=1)", series).fit().params[1])


def test_day_and_month_that_can_both_be_first(series):
    dates = [f"{a}/{b}/2020" for a in range(1, 13) for b in range(1, 13)]
    with pytest.raises(lpf.DataError, match="day first or"):
        lpf.lp(FORMULA, series.iloc[:144].assign(date=dates), time="date")


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda d: pd.concat([d, d]), {}, "entity="),
        (lambda d: d.assign(year=d.index.year), {"time": "year"}, "Duplicate date: 1980"),
        (lambda d: d.set_axis([f"row {i}" for i in range(160)]), {}, "time="),
        (lambda d: d.reset_index(drop=True).iloc[::-1], {}, "time="),
        (lambda d: d.assign(date=d.index), {"time": "dat"}, "Did you mean 'date'"),
        (lambda d: d.assign(t=[*d.index.astype(str)[:-1], "Total"]), {"time": "t"}, "'Total'"),
        (lambda d: d.assign(t=[*range(159), np.nan]), {"time": "t"}, "no value in 't'"),
        (lambda d: d.assign(t=[*range(159), 10**12]), {"time": "t"}, "irregular"),
        (lambda d: d.assign(t=d.index.asfreq("D").asi8 + 25569), {"time": "t"}, "for Excel"),
        (lambda d: d.assign(t=[*range(159), 10**12]), {"time": "t", "freq": 1}, "Check the dates"),
        (lambda d: d.set_axis(pd.MultiIndex.from_arrays([d.index, d.g])), {}, "looks like time"),
        (lambda d: d, {"freq": "fortnightly"}, "freq="),
        (lambda d: d.reset_index(drop=True), {"freq": "Q"}, "freq="),
        (lambda d: d.to_numpy(), {}, "DataFrame"),
        (lambda d: d.iloc[:0], {}, "no rows"),
        (lambda d: d, {"tme": "t"}, "Did you mean 'time'"),
    ],
)
def test_bad_calendars(series, change, settings, message):
    with pytest.raises(lpf.LPError, match=message):
        lpf.lp(FORMULA, change(series), **settings)


def test_row_numbers_that_contradict_a_date_column_warn(series):
    data = series.rename_axis("date").iloc[::-1].reset_index()
    with pytest.warns(CalendarWarning, match="time='date'"):
        lpf.lp(FORMULA, data)


def test_blank_rows_between_dated_rows_are_ignored(series):
    data = series.rename_axis("date").reset_index().astype({"date": str})
    spaced = data.set_axis(2 * data.index).reindex(range(2 * len(data)))
    assert_same(lpf.lp(FORMULA, spaced, time="date").fit(), lpf.lp(FORMULA, series).fit())


@pytest.mark.parametrize("spelling", ["period", "start", "end", "german", "time zone"])
@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("when <= '1989Q4'", 40),
        ("when <= '1989'", 40),
        ("when > 1989", 120),
        ("when != '1989q4'", 159),
        ("when.between('1985:1', '1989:4')", 20),
        ("when in ['1985', '1990']", 8),
    ],
)
def test_a_date_in_a_query_is_a_whole_period(series, spelling, query, rows):
    data = series.assign(when=ANY_FREQUENCY[spelling](series.index))
    assert lpf.lp("y ~ lp(s, h=0)", data, time="when", subset=query).design(0).endog.size == rows


@pytest.mark.parametrize("freq", [None, "observed"])
@pytest.mark.parametrize(("pattern", "kind"), [("%m.%Y", str), ("%m.%Y", float), ("%d%m%Y", int)])
def test_numbers_that_end_in_the_year_are_dates(series, pattern, kind, freq):
    dates = pd.date_range("1990-01-01", periods=len(series), freq="MS").strftime(pattern)
    result = lpf.lp(FORMULA, series.assign(when=dates.astype(kind)), time="when", freq=freq).fit()
    assert_same(result, lpf.lp(FORMULA, series).fit())


def test_clock_changes_and_half_years_are_no_gaps(series):
    hours = pd.date_range("2021-03-25", periods=len(series), freq="h", tz="Europe/Berlin")
    halves = [f"{1900 + i // 2}:{i % 2 + 1}" for i in range(len(series))]
    for dates in (hours, halves):
        assert_same(
            lpf.lp(FORMULA, series.assign(when=dates), time="when").fit(),
            lpf.lp(FORMULA, series).fit(),
        )


def test_a_grouped_shift_stops_at_a_gap(series):
    panel = series.assign(unit=np.repeat(["a", "b"], 80), t=np.tile(range(80), 2))
    panel = panel[panel.t != 40]
    first, second = (
        lpf.lp(f"y ~ lp(s, h=0) + {term}", panel, entity="unit", time="t").fit()
        for term in ("x.groupby(unit).shift(1)", "lag(x)")
    )
    assert_same(first, second)
