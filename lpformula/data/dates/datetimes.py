"""Count datetimes in months, weeks, days or seconds, whatever their time zone."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.calendar import refuse_empty_dates
from lpformula.data.dates import steps
from lpformula.data.dates.steps import Periods
from lpformula.exceptions import DataError

_SAME_DAY_OF_MONTH = 4  # weekends and holidays move a monthly date by up to this many days
_HOUR, _DAY = 3600, 86_400
_BY_DAYS = (pd.offsets.Day, pd.offsets.BusinessDay)


def read_datetimes(local: Array, utc: Array | None, name: str, freq: Any) -> Periods:
    """Days and longer periods follow the local clock; shorter ones UTC, which never jumps."""
    dates = _undo_summer_time(local)
    is_intraday = _count(dates.astype("datetime64[D]")) < _count(dates)
    if freq == "observed":
        moments = utc if is_intraday and utc is not None else dates
        periods = steps.regular(moments.astype(np.int64), "second", name, freq)
    elif steps.months_in(freq):
        periods = steps.regular(_whole(dates, "M"), "month", name, freq)
    elif freq is not None:
        periods = _by_offset(dates, utc if is_intraday else None, name, freq)
    elif is_intraday:
        periods = _by_seconds(dates, utc, name)
    else:
        periods = _by_days(dates, name)
    return replace(periods, dates=dates)


def _count(values: Array) -> int:
    return len(pd.unique(values))


def _whole(dates: Array, unit: str) -> Array:
    return dates.astype(f"datetime64[{unit}]").astype(np.int64)


def _undo_summer_time(dates: Array) -> Array:
    """A fixed local hour, held in UTC, may fall on either side of midnight: London's midnights."""
    times = np.sort(pd.unique(_whole(dates, "s") % _DAY))
    if len(times) != 2 or times[1] - times[0] != _DAY - _HOUR:
        return dates
    moved = dates + np.where(_whole(dates, "s") % _DAY == times[1], _HOUR, 0).astype("m8[s]")
    return moved if _count(moved) == _count(dates) else dates


def _by_seconds(local: Array, utc: Array | None, name: str) -> Periods:
    seconds = _whole(local if utc is None else utc, "s")
    try:
        periods = steps.regular(seconds, "second", name, None)
    except DataError:
        if utc is None:
            raise
        seconds = _whole(local, "s")  # every six hours, say, by the local clock
        periods = steps.regular(seconds, "second", name, None)
    step = int(np.ptp(seconds) // max(periods.codes.max(), 1))
    if not step or _DAY % step or _count(seconds) > periods.codes.max():
        return periods
    wall = _whole(local, "s")
    hours, days = (wall - wall.min()) // step, wall // _DAY - wall.min() // _DAY
    if len(steps.closed_slots(hours, _DAY // step)) or len(steps.closed_slots(days, 7)):
        doubt = steps.closed_doubt(name, "nights or weekends", f'freq="{step}s"')
        return replace(periods, doubt=doubt)
    return periods if utc is not None else replace(periods, doubt=_spring_doubt(wall, step, name))


def _spring_doubt(seconds: Array, step: int, name: str) -> str:
    ordered = np.unique(seconds)
    lost = pd.to_datetime(ordered[:-1][np.diff(ordered) == _HOUR + step] + step, unit="s")
    at_night = lost[(lost.month == 3) & (lost.day_of_week == 6) & lost.hour.isin([1, 2])]
    if not len(at_night) or len(at_night) < len(lost):
        return ""
    return (
        f"The dates in {name} skip the hour from {at_night[0]}, when clocks change to summer time, "
        f'and it counts as a gap. Give them their zone with .dt.tz_localize(), or pass freq="{step}'
        's" if the hour is missing.'
    )


def _by_days(dates: Array, name: str) -> Periods:
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    after_start = (days - months).astype(int)
    before_end = (months + np.timedelta64(1, "M") - days).astype(int)
    same_place = min(np.ptp(after_start), np.ptp(before_end)) <= _SAME_DAY_OF_MONTH
    if same_place and _count(months) == _count(days):
        return steps.regular(months.astype(np.int64), "month", name, None)
    try:
        periods = steps.regular(days.astype(np.int64), "day", name, None)
    except DataError:
        _refuse_swapped_day_and_month(months.astype(np.int64), after_start, name)
        with suppress(DataError):
            if (weeks := _nearest_weeks(days.astype(np.int64))) is not None:
                return steps.regular(weeks, "week", name, None)
        raise
    if periods.frequency != "daily":
        return periods
    if _count(days) > 7 and np.is_busday(days).all():
        raise steps.irregular(name, "they skip weekends", 'freq="B" if a missing weekday is a gap')
    if len(steps.closed_slots(periods.codes, 7)):
        return replace(periods, doubt=steps.closed_doubt(name, "the same weekdays", 'freq="D"'))
    return periods


def _nearest_weeks(days: Array) -> Array | None:
    """Weeks around the usual weekday, from which holidays move a few dates."""
    by_weekday = np.bincount(days % 7)
    weeks = (days - by_weekday.argmax() + 3) // 7
    return weeks if by_weekday.max() > 0.6 * len(days) and _count(weeks) == _count(days) else None


def _refuse_swapped_day_and_month(months: Array, after_start: Array, name: str) -> None:
    if not (months % 12).any() and 2 < after_start.max() < 12:
        raise DataError(
            f"The dates in {name} all fall on January 1 to 12, so day and month were probably "
            "swapped. Convert the text again, with pd.to_datetime(..., dayfirst=True) or format=."
        )


def _by_offset(dates: Array, utc: Array | None, name: str, freq: Any) -> Periods:
    try:
        offset = pd.tseries.frequencies.to_offset(freq)
    except (TypeError, ValueError):
        raise steps.bad_freq(freq, "dates") from None
    if offset.n < 1:
        raise steps.bad_freq(freq, "dates")
    is_weekly = isinstance(offset, pd.offsets.Week)
    if is_weekly or isinstance(offset, _BY_DAYS):
        stamps = pd.DatetimeIndex(dates).normalize()
    else:
        stamps = pd.DatetimeIndex(dates if utc is None else utc)
    step = stamps.min() + 2 * offset - (stamps.min() + offset)
    span = int((stamps.max() - stamps.min()) / step) + 1
    refuse_empty_dates(span, len(stamps), f"freq={offset.freqstr!r}")
    if is_weekly and offset.n == 1:
        codes = stamps.to_period(offset.freqstr).asi8
    else:
        codes = pd.date_range(stamps.min(), stamps.max(), freq=offset).get_indexer(stamps)
        if (codes == -1).any():
            raise DataError(
                f"{pd.Timestamp(dates[codes == -1][0])} in {name} is not on the calendar of "
                f'freq={offset.freqstr!r}. Correct the date or its time zone, or use freq="observed'
                '".'
            )
    return Periods(codes - codes.min(), f"frequency {offset.freqstr}")
