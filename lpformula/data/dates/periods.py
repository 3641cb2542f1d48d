"""Turn the distinct values of a time column into whole periods.

Each kind of value is first counted in its natural unit (months, days, seconds, integers). The
period is then the step that divides all distances. A calendar is regular if most neighbours are one
step apart and a fair share of its span is observed; what is left over are gaps.
"""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.dates import text as date_text
from lpformula.exceptions import DataError, LPError

_LEAST_ADJACENT_SHARE = 0.5
_LEAST_OBSERVED_SHARE = 0.1
_SAME_DAY_OF_MONTH = 4  # weekends and holidays move a monthly date by up to this many days
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_BY_MONTHS = re.compile(r"([1-9]\d*)?B?([MQYAmqya])[SE]?(?:-[A-Z]{3})?")
_MOST_DATES = 5_000_000
_DAYS_IN_PERIODS = {30, 31, 90, 91, 92, 365, 366}
_FREQUENCIES = {
    ("month", 1): "monthly",
    ("month", 3): "quarterly",
    ("month", 6): "half-yearly",
    ("month", 12): "annual",
    ("day", 1): "daily",
    ("day", 7): "weekly",
    ("second", 3600): "hourly",
    ("unit", 1): "consecutive",
}


@dataclass(frozen=True)
class Periods:
    """Where each distinct time value lies on a calendar that starts at period 0."""

    codes: Array
    frequency: str
    dates: Array | None = None
    """The values as datetimes, if they were text."""
    day_first: bool = False


def read_periods(values: pd.Index, name: str, freq: Any) -> Periods:
    if isinstance(values, pd.PeriodIndex):
        return _from_period_objects(values, name, freq)
    if isinstance(values, pd.DatetimeIndex):
        local = values.tz_localize(None)
        is_intraday = values.tz is not None and not local.normalize().is_unique
        moments = values.tz_convert(None) if is_intraday else local  # UTC has no clock changes
        return _from_datetimes(moments.to_numpy("datetime64[us]"), name, freq)
    if pd.api.types.is_numeric_dtype(values.dtype) and not pd.api.types.is_bool_dtype(values.dtype):
        return _from_numbers(values.to_numpy(dtype=float), name, freq)
    items = values.tolist()
    if all(isinstance(item, pd.Period) for item in items) and len({i.freq for i in items}) == 1:
        return _from_period_objects(pd.PeriodIndex(items), name, freq)
    if all(isinstance(item, datetime.date) for item in items):
        stamps = [pd.Timestamp(item).tz_localize(None) for item in items]
        return _from_datetimes(np.array(stamps, dtype="datetime64[us]"), name, freq)
    return _from_text([str(item).strip() for item in items], name, freq)


def read_year_and_part(years: Array, parts: list[Any], names: list[Any], freq: Any) -> Periods:
    """``[year, quarter]`` or ``[year, month]`` columns, as distinct pairs."""
    unit = "m" if "mon" in str(names[1]).lower() else ":"
    labels = [str(int(part)) if options.is_whole(part) else str(part).strip() for part in parts]
    texts = [
        f"{year:.0f}{unit if label.isdigit() else ' '}{label}"
        for year, label in zip(years, labels, strict=True)
    ]
    return _from_text(texts, str(names), freq)


def _from_text(texts: list[str], name: str, freq: Any) -> Periods:
    try:
        numbers = np.array([text.replace(",", ".") for text in texts], dtype=float)
    except ValueError:
        numbers = None
    # As numbers, 1990.1 and 1990.10 would be one date.
    if numbers is not None and len(set(numbers)) == len(set(texts)):
        return _from_numbers(numbers, name, freq)
    try:
        readings = date_text.readings(texts)
    except date_text.UnreadableDate as error:
        raise DataError(
            f"The time column {name} holds {error.args[0]!r}, which cannot be read as a date. "
            "Remove titles, notes and totals from the data, or convert the column with "
            "pd.to_datetime(..., format=...)."
        ) from None
    regular, failures = [], []
    for dates in readings:
        try:
            periods = _from_datetimes(dates.astype("datetime64[us]"), name, freq)
        except DataError as error:
            failures.append(error)
            continue
        day_first = dates is not readings[0] or _only_day_first(texts)
        regular.append(Periods(periods.codes, periods.frequency, dates, day_first))
    if not regular:
        raise failures[0]
    orders = [np.argsort(periods.codes, kind="stable") for periods in regular]
    if not np.array_equal(orders[0], orders[-1]):
        raise DataError(
            f"The dates in {name}, such as {texts[len(texts) // 2]!r}, can be read day first or "
            "month first, and the two put the rows in a different order. Convert the column with "
            "pd.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return min(regular, key=lambda periods: periods.codes.max())


def _only_day_first(texts: list[str]) -> bool:
    try:
        date_text.read_dates(texts, day_first=False)
    except date_text.UnreadableDate:
        return True
    return False


def _from_period_objects(values: pd.PeriodIndex, name: str, freq: Any) -> Periods:
    unit = values.freqstr.lstrip("0123456789")[0]
    if freq is None and unit == "B":
        freq = "B"
    if unit in _MONTHS_IN:
        return _regular(values.asfreq("M", "start").asi8, "month", name, freq)
    return _from_datetimes(values.to_timestamp().to_numpy("datetime64[us]"), name, freq)


def _from_datetimes(dates: Array, name: str, freq: Any) -> Periods:
    if freq == "observed":
        return _regular(dates.astype(np.int64), "second", name, freq)
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    if freq is not None and _months_in(freq):
        return _regular(months.astype(np.int64), "month", name, freq)
    if freq is not None:
        return _from_offset(dates, name, freq)
    distinct = len(np.unique(dates))
    if len(np.unique(days)) < distinct:
        return _regular(dates.astype("datetime64[s]").astype(np.int64), "second", name, None)
    after_start = (days - months).astype(int)
    before_end = (months + np.timedelta64(1, "M") - days).astype(int)
    same_place = min(np.ptp(after_start), np.ptp(before_end)) <= _SAME_DAY_OF_MONTH
    if same_place and len(np.unique(months)) == distinct:
        return _regular(months.astype(np.int64), "month", name, None)
    periods = _regular(days.astype(np.int64), "day", name, None)
    if periods.frequency == "daily" and distinct > 7 and np.is_busday(days).all():
        raise _irregular(name, "they skip weekends", 'freq="B" if a missing weekday is a gap')
    return periods


def _months_in(freq: Any) -> int | None:
    """The length of a monthly, quarterly or annual frequency, in any of pandas' spellings."""
    found = _BY_MONTHS.fullmatch(freq) if isinstance(freq, str) else None
    return None if found is None else int(found[1] or 1) * _MONTHS_IN[found[2].upper()]


def _from_offset(dates: Array, name: str, freq: Any) -> Periods:
    try:
        offset = pd.tseries.frequencies.to_offset(freq)
    except (TypeError, ValueError):
        raise _bad_freq(freq, "dates") from None
    stamps = pd.DatetimeIndex(dates)
    step = stamps.min() + 2 * offset - (stamps.min() + offset)
    if offset.n < 1 or (stamps.max() - stamps.min()) / step > max(_MOST_DATES, 10 * len(stamps)):
        raise _bad_freq(freq, f"the span of {name}")
    if isinstance(offset, pd.offsets.Week) and offset.n == 1:
        codes = stamps.to_period(offset.freqstr).asi8
    else:
        codes = pd.date_range(stamps.min(), stamps.max(), freq=offset).get_indexer(stamps)
    if (codes == -1).any():
        raise DataError(
            f"{stamps[codes == -1][0]} in {name} is not on the calendar of freq={offset.freqstr!r}."
            ' Correct the date, or use freq="observed".'
        )
    return Periods(codes - codes.min(), f"frequency {offset.freqstr}")


def _from_numbers(values: Array, name: str, freq: Any) -> Periods:
    if not np.isfinite(values).all():
        raise DataError(f"The time column {name} holds inf or nan. Remove or date those rows.")
    year_last = _with_year_last(values)
    if year_last is not None:
        return _from_text(year_last, name, freq)
    if freq == "observed":
        return _regular(values, "unit", name, freq)
    if (values != np.round(values)).any():
        return _from_fractional_years(values, name, freq)
    whole = values.astype(np.int64)
    packed = None if options.is_number(freq) else _unpack_digits(whole, name)
    if packed is not None:
        return _from_datetimes(packed, name, freq)
    if _months_in(freq) == 12:
        return _regular(12 * whole, "month", name, freq)
    return _regular(whole, "unit", name, freq)


def _with_year_last(values: Array) -> list[str] | None:
    """Text for numbers that read mm.yyyy, mmyyyy or ddmmyyyy, and so do not sort by date."""
    digits = values if (values == np.round(values)).all() else values * 10_000
    heads, years = np.divmod(np.round(digits), 10_000)
    is_dated = (
        np.abs(digits - np.round(digits)).max() < 1e-3 and 1500 <= years.min() <= years.max() < 2200
    )
    if not is_dated or heads.min() < 1 or np.ptp(heads) == 0:
        return None
    if heads.max() <= 12:
        return [f"{head:.0f}/{year:.0f}" for head, year in zip(heads, years, strict=True)]
    if heads.min() >= 101 and heads.max() <= 3112 and digits is values:
        return [f"{h // 100:.0f}/{h % 100:.0f}/{y:.0f}" for h, y in zip(heads, years, strict=True)]
    return None


def _unpack_digits(whole: Array, name: str) -> Array | None:
    """Dates from integers that read yyyyq, yyyymm or yyyymmdd."""
    for scale in (10, 100, 10_000):
        years, rest = np.divmod(whole, scale)
        if years.min() < 1000 or years.max() > 2999 or rest.min() < 1:
            continue
        if scale == 100 and 12 < rest.max() <= 53 and np.ptp(years) > 0:
            raise _irregular(name, "they look like year and week", "convert them to dates")
        if scale == 10 and rest.max() > 4:
            continue
        tails = [f"{r // 100}-{r % 100}" if scale == 10_000 else str(r) for r in rest]
        texts = [f"{year}-{tail}" for year, tail in zip(years, tails, strict=True)]
        try:
            return date_text.read_dates(texts, day_first=False).astype("datetime64[us]")
        except date_text.UnreadableDate:
            continue
    return None


def _from_fractional_years(values: Array, name: str, freq: Any) -> Periods:
    months = (values - values.min()) * 12
    if np.abs(months - months.round()).max() < 0.15 and len(set(months.round())) == len(
        set(values)
    ):
        first = int(np.floor(values.min() * 12 + 0.15))
        return _regular(first + months.round().astype(np.int64), "month", name, freq)
    for scale, most in ((10, 4), (100, 12)):  # 1990.4 for a quarter, 1990.12 for a month
        scaled = values * scale
        rest = scaled.round() % scale
        if np.abs(scaled - scaled.round()).max() < 0.02 and 1 <= rest.min() <= rest.max() <= most:
            return _from_numbers(scaled.round(), name, freq)
    step = freq if options.is_number(freq) and freq > 0 else np.diff(np.unique(values)).min()
    steps = (values - values.min()) / step
    if np.abs(steps - steps.round()).max() > 0.01:
        raise _irregular(name, "they are not evenly spaced", "convert them to dates")
    periods = _regular(steps.round().astype(np.int64), "unit", name, None if freq is None else 1)
    return Periods(periods.codes, f"steps of {step:g}")


def _regular(counts: Array, unit: str, name: str, freq: Any) -> Periods:
    distinct, ranks = np.unique(counts, return_inverse=True)
    if freq == "observed":
        return Periods(ranks, "observed dates")
    distances = np.diff(distinct)
    if freq is None:
        step = int(np.gcd.reduce(distances)) or 1
        observed = len(distinct) / ((distinct[-1] - distinct[0]) // step + 1)
        adjacent = np.mean(distances == step) if len(distances) else 1.0
        if adjacent < _LEAST_ADJACENT_SHARE or observed < _LEAST_OBSERVED_SHARE:
            apart = f"neighbours are {distances.min()} to {distances.max()} {unit}s apart"
            raise _irregular(name, apart, _period_fix(unit, distances))
        codes = (counts - distinct[0]) // step
    elif unit == "month" and (months := _months_in(freq)):
        step, codes = months, counts // months - distinct[0] // months
    elif unit == "unit" and options.is_whole(freq) and freq > 0 and not (distances % freq).any():
        step, codes = int(freq), (counts - distinct[0]) // int(freq)
    else:
        raise _bad_freq(freq, f"the values of {name}")
    return Periods(codes, _FREQUENCIES.get((unit, step), f"steps of {step} {unit}s"))


def _period_fix(unit: str, distances: Array) -> str:
    if unit == "unit" and np.median(distances).round() in _DAYS_IN_PERIODS:
        return (
            'if they count days, convert them with pd.to_datetime(..., unit="D", origin=), where '
            'the origin is "1899-12-30" for Excel and "1960-01-01" for Stata'
        )
    example = "freq=1" if unit == "unit" else 'freq="M" or freq="D"'
    return f"state the period, as in {example}, if the rest are gaps"


def _irregular(name: str, reason: str, other_fix: str) -> DataError:
    return DataError(
        f'The dates in {name} are irregular: {reason}. Pass freq="observed" if consecutive dates '
        f"in the data are consecutive periods (trading days, meetings), or {other_fix}."
    )


def _bad_freq(freq: Any, what: str) -> LPError:
    return LPError(
        f'freq={freq!r} does not fit {what}. Use "observed", a pandas frequency such as "M", "Q" '
        'or "B" for dates, or the step for integers.'
    )
