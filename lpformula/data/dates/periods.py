"""Turn the distinct values of a time column, of any type, into whole periods."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.dates import digits, steps, text, weeks
from lpformula.data.dates.datetimes import read_datetimes
from lpformula.data.dates.steps import Periods
from lpformula.data.dates.words import UnreadableDate
from lpformula.exceptions import DataError, LPError

_PART_NAMES = {"mon": "m", "week": " week ", "wk": " week "}
# 1990.4 for a quarter, 1990.12 for a month, 1990.52 for a week, 1990.365 for a day
_DECIMAL_PARTS = ((10, range(5)), (100, [*range(13), 52, 53]), (1000, [365, 366]))
_FIRST_DAY_NUMBER = 3000  # smaller numbers are years or a plain count


def read_periods(values: pd.Index, name: str, freq: Any) -> Periods:
    try:
        return _by_type(values, name, freq)
    except LPError:
        raise
    except (ArithmeticError, TypeError, ValueError, NotImplementedError) as error:
        stated = "" if freq is None else f" with freq={freq!r}"
        raise DataError(
            f"The values of {name} make no calendar{stated} ({error}). Use dates, periods or "
            "whole numbers."
        ) from None


def _by_type(values: pd.Index, name: str, freq: Any) -> Periods:
    if isinstance(values, pd.PeriodIndex):
        return _from_period_objects(values, name, freq)
    if isinstance(values, pd.DatetimeIndex):
        _refuse_nanoseconds(values, name, freq)
        utc = None if values.tz is None else values.tz_convert(None).to_numpy("datetime64[us]")
        return read_datetimes(values.tz_localize(None).to_numpy("datetime64[us]"), utc, name, freq)
    if values.dtype.kind in "iuf":
        return _from_numbers(values.to_numpy(dtype=float), name, freq)
    items = values.tolist()
    if all(isinstance(item, pd.Period) for item in items) and len({i.freq for i in items}) == 1:
        return _from_period_objects(pd.PeriodIndex(items), name, freq)
    if all(isinstance(item, datetime.date) for item in items):
        stamps = [pd.Timestamp(item) for item in items]
        local = np.array([stamp.tz_localize(None) for stamp in stamps], dtype="datetime64[us]")
        offsets = [stamp.utcoffset() for stamp in stamps]
        utc = None if None in offsets else local - np.array(offsets, dtype="m8[us]")
        return read_datetimes(local, utc, name, freq)
    return _from_text([str(item).strip() for item in items], name, freq)


def _refuse_nanoseconds(values: pd.DatetimeIndex, name: str, freq: Any) -> None:
    is_first_day = values.min().date() == values.max().date() == datetime.date(1970, 1, 1)
    if is_first_day and not values.floor("s" if freq is None else "us").is_unique:
        raise DataError(
            f"The dates in {name} all lie in the first moments of 1970: pd.to_datetime() took "
            'integers for nanoseconds. Use the integers as they are, or pass it format="%Y" or '
            "unit=."
        )


def read_year_and_part(years: Array, parts: list[Any], names: list[Any], freq: Any) -> Periods:
    """``[year, quarter]``, ``[year, month]`` or ``[year, week]`` columns, as distinct pairs."""
    labels = [str(int(part)) if options.is_whole(part) else str(part).strip() for part in parts]
    unit = next((unit for word, unit in _PART_NAMES.items() if word in str(names[1]).lower()), ":")
    if unit == ":" and {"52", "1"} <= set(labels):
        unit = _PART_NAMES["week"]
    texts = [
        f"{year:.0f}{unit if label.isdigit() else ' '}{label}"
        for year, label in zip(years, labels, strict=True)
    ]
    return read_periods(pd.Index(texts), str(names), freq)


def _from_text(texts: list[str], name: str, freq: Any) -> Periods:
    try:
        numbers = np.array([cell.replace(",", ".") for cell in texts], dtype=float)
    except ValueError:
        numbers = None
    # As numbers, 1990.1 and 1990.10 would be one date.
    if numbers is not None and len(set(numbers)) == len(set(texts)):
        return _from_numbers(numbers, name, freq)
    try:
        readings = text.readings(texts)
    except UnreadableDate as error:
        raise DataError(
            f"The time column {name} holds {error.args[0]!r}, which cannot be read as a date. "
            "Remove titles, notes and totals from the data, or convert the column with "
            "pd.to_datetime(..., format=...)."
        ) from None
    return _from_reading(choose_reading(readings, texts, name, freq), texts, name, freq)


def choose_reading(
    readings: list[text.Reading], texts: list[str], name: str, freq: Any
) -> text.Reading:
    """Day first or month first: whichever gives the calendar with fewer gaps."""
    if len(readings) == 1:
        return readings[0]
    fits, failures = [], []
    for tried in (None,) if freq is None else (None, freq):
        for reading in readings:
            try:
                fits.append((read_datetimes(reading.dates, reading.utc, name, tried), reading))
            except DataError as error:
                failures.append(error)
        if fits:
            break
    if not fits:
        raise failures[-2]
    orders = [np.argsort(periods.codes, kind="stable") for periods, _ in fits]
    if not np.array_equal(orders[0], orders[-1]):
        raise DataError(
            f"The dates in {name}, such as {texts[len(texts) // 2]!r}, can be read day first or "
            "month first, and the two put the rows in a different order. Convert the column with "
            "pd.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return min(fits, key=lambda fit: fit[0].codes.max())[1]


def _from_reading(reading: text.Reading, texts: list[str], name: str, freq: Any) -> Periods:
    examples = {part.unit: cell for part, cell in zip(reading.parts, texts, strict=True)}
    if examples.keys() == {"W"}:
        years, numbers = np.array([(int(part.year), part.part) for part in reading.parts]).T
        # ISO writes 2020-W53. Stata writes 2020w52, and its years have 52 weeks.
        is_iso = True if "W" in texts[0] else False if re.search(r"\dw\d", texts[0]) else None
        return replace(_from_weeks(years, numbers, is_iso, name, freq), text=reading)
    periods = replace(read_datetimes(reading.dates, reading.utc, name, freq), text=reading)
    if "Y" not in examples or len(examples) == 1 or periods.frequency == "annual":
        return periods
    doubt = (
        f"The dates in {name} mix annual rows with shorter periods, as in "
        f"{options.listing(examples.values())}. Keep the rows of one frequency."
    )
    return replace(periods, doubt=doubt)


def _from_weeks(years: Array, numbers: Array, is_iso: bool | None, name: str, freq: Any) -> Periods:
    counts, doubt = weeks.count(years, numbers, is_iso)
    dates = weeks.thursdays(years, numbers).astype("datetime64[us]")
    if freq in (None, "observed") or re.fullmatch(r"1?W(-\w+)?|7D", str(freq)):
        periods = steps.regular(counts, "week", name, freq if freq in (None, "observed") else 1)
        doubt = f"The dates in {name} {doubt}" if doubt and freq != "observed" else ""
        return replace(periods, dates=dates, doubt=doubt)
    return read_datetimes(dates, None, name, freq)


def _from_period_objects(values: pd.PeriodIndex, name: str, freq: Any) -> Periods:
    unit = values.freqstr.lstrip("0123456789")[0]
    if unit in "MQYA":
        months = values.asfreq("M", "start").asi8
        dates = months.astype("datetime64[M]").astype("datetime64[us]")
        if options.is_number(freq):
            raise steps.bad_freq(freq, f"the values of {name}")
        return replace(steps.regular(months, "month", name, freq), dates=dates)
    freq = "B" if freq is None and unit == "B" else freq
    return read_datetimes(values.to_timestamp().to_numpy("datetime64[us]"), None, name, freq)


def _from_numbers(values: Array, name: str, freq: Any) -> Periods:
    if not (np.abs(values) < 2.0**62).all():
        raise DataError(
            f"The time column {name} holds inf, nan or a huge number. Remove or date those rows."
        )
    year_last = digits.with_year_last(values)
    if year_last is not None:
        return _from_text(year_last, name, freq)
    if (values == np.round(values)).all():
        return _from_integers(values.astype(np.int64), name, freq)
    if freq == "observed":
        return steps.regular(values, "unit", name, freq)
    return _from_fractional_years(values, name, freq)


def _from_integers(whole: Array, name: str, freq: Any) -> Periods:
    if options.is_number(freq):
        return steps.regular(whole, "unit", name, freq)
    if freq != "observed" and (numbered := digits.year_and_week(whole)) is not None:
        return _from_weeks(*numbered, None, name, freq)
    if freq != "observed" and (dates := digits.unpack(whole)) is not None:
        return read_datetimes(dates, None, name, freq)
    meaning = digits.suspected_packing(whole, name)
    if freq != "observed" and meaning.endswith("from 0"):
        dates = digits.unpack(whole + 1)  # a four-digit year leaves no doubt
        if dates is not None:
            return read_datetimes(dates, None, name, freq)
    packed = f"The digits in {name} look like {meaning}, but are read as plain numbers"
    convert = "Convert them to dates, as with pd.to_datetime(..., format=...)"
    is_annual = steps.months_in(freq) == 12
    try:
        periods = steps.regular(
            whole * (12 if is_annual else 1), "month" if is_annual else "unit", name, freq
        )
    except LPError:
        if not meaning:
            raise
        raise DataError(f"{packed}, which are irregular. {convert}.") from None
    # Observed dates have no gaps, so only the turn of a century can harm them.
    if meaning and (freq != "observed" or whole.max() > 50 * whole.min()):
        doubt = (
            f"{packed}, with jumps at each turn. {convert}, or pass freq=1 if the gaps are real."
        )
        return replace(periods, doubt=doubt)
    closed = steps.closed_slots(periods.codes, 7)
    is_weekend = len(closed) == 2 and closed[1] - closed[0] in (1, 6)
    if freq is None and (is_weekend or (len(closed) and whole.min() > _FIRST_DAY_NUMBER)):
        step = np.ptp(whole) // periods.codes.max()
        doubt = steps.closed_doubt(name, "the same days in every seven", f"freq={step}")
        return replace(periods, doubt=doubt)
    return periods


def _from_fractional_years(values: Array, name: str, freq: Any) -> Periods:
    months = (values - values.min()) * 12
    is_monthly = np.abs(months - months.round()).max() < 0.15
    if is_monthly and len(set(months.round())) == len(set(values)) and not options.is_number(freq):
        first = int(np.floor(values.min() * 12 + 0.15))
        return steps.regular(first + months.round().astype(np.int64), "month", name, freq)
    for scale, ends in _DECIMAL_PARTS:
        scaled = values * scale
        rest = scaled.round() % scale
        is_packed = np.abs(scaled - scaled.round()).max() < 0.02 and rest.min() >= 1
        if is_packed and rest.max() in ends:
            return _from_integers(scaled.round().astype(np.int64), name, freq)
    step = freq if options.is_number(freq) and freq > 0 else np.diff(np.unique(values)).min()
    counts = (values - values.min()) / step
    if counts.max() > 2.0**62 or np.abs(counts - counts.round()).max() > 0.01:
        raise steps.irregular(name, "they are not evenly spaced", "convert them to dates")
    whole = counts.round().astype(np.int64)
    periods = steps.regular(whole, "unit", name, None if freq is None else 1)
    return Periods(periods.codes, f"steps of {step:g}")
