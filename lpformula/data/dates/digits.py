"""Numbers whose digits spell a date, such as 199001."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.dates import text
from lpformula.data.dates.words import UnreadableDate

_LONG_FORMATS = {7: "%Y%j", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COUNTERS = [  # the digits, their scale, and the first and last value of the part
    ("a year and a quarter", 10, 1, 4),
    ("a year and a quarter counted from 0", 10, 0, 3),
    ("a year and a month (yymm)", 100, 1, 12),
    ("a year and a quarter", 100, 1, 4),
    ("a year and a month counted from 0", 100, 0, 11),
    ("a day and an hour", 100, 0, 23),
    ("a year and a week (yyww)", 100, 1, 52),
    ("an hour and a minute (hhmm)", 100, 0, 59),
    ("a year and a day (yyddd)", 1000, 1, 365),
]
_YEAR_NAME = re.compile(r"year|\byr|\byy|\bfy", re.I)


def with_year_last(values: Array) -> list[str] | None:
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


def year_and_week(whole: Array) -> tuple[Array, Array] | None:
    years, weeks = np.divmod(whole, 100)
    is_dated = 1000 <= years.min() < years.max() <= 2999 and 12 < weeks.max() <= 53
    return (years, weeks) if is_dated and not _lacks_century(whole) else None


def _lacks_century(whole: Array) -> bool:
    """Whether six digits are yymmdd, which from 2010 to 2029 could pass for yyyymm or yyyyww."""
    years, months, days = whole // 10_000, whole // 100 % 100, whole % 100
    if whole.max() >= 10**6 or not (1 <= months.min() < months.max() <= 12 and days.min() >= 1):
        return False
    return bool(days.max() <= 31 and (days.max() > 12 or np.ptp(years) > 0))


def unpack(whole: Array) -> Array | None:
    """Dates from integers that read yyyyq, yyyymm, yyyyddd, or yyyymmdd with or without a time."""
    width = len(str(whole.max()))
    years = whole // 10 ** max(width - 4, 0)
    if not 5 <= width <= 14 or years.min() < 1000 or years.max() > 2999:
        return None
    if width in _LONG_FORMATS:
        # Long identifiers and Unix times can pass for dates, but hardly for recent ones.
        is_recent = years.min() >= 1800 and years.max() < 2100 and np.ptp(whole) >= len(whole)
        return _parse(whole, _LONG_FORMATS[width]) if is_recent else None
    part = whole % 10 if width == 5 else whole // 10 ** (width - 6) % 100
    if width in (5, 6, 8) and part.max() <= (4 if width == 5 else 12) and not _lacks_century(whole):
        with suppress(UnreadableDate):
            return text.readings([str(number) for number in whole.tolist()])[0].dates
    return None


def _parse(whole: Array, pattern: str) -> Array | None:
    texts = pd.Index(whole).astype(str)
    dates = pd.to_datetime(texts, format=pattern, errors="coerce")
    return dates.to_numpy("datetime64[us]") if (dates.strftime(pattern) == texts).all() else None


def suspected_packing(whole: Array, name: str) -> str:
    """What the digits would spell, if that explains their gaps but they could be plain numbers."""
    if whole.min() < 0 or len(whole) < 6 or np.ptp(whole) < len(whole):
        return ""
    distinct = np.unique(whole)
    for meaning, scale, first, last in _COUNTERS:
        heads, parts = np.divmod(distinct, scale)
        if parts.min() < first or parts.max() > last + (last > 50):
            continue
        turns = (np.diff(heads) > 0) & (parts[:-1] >= last) & (parts[1:] == first)
        least = 2 if scale == 10 or heads[0] == 0 else 1  # a plain count may have one such gap
        if turns.sum() >= max(np.count_nonzero(np.diff(heads)) / 2, least):
            return meaning
    if distinct[-1] > 10_000 and _lacks_century(distinct):
        return "a year, a month and a day (yymmdd)"
    if distinct[0] == 0 and distinct[-1] == 99:
        # A count from 0 to 99 with a gap differs only in the order of its rows, or in its name.
        years = text.with_century(whole)
        is_in_order = len(set(np.sign(np.diff(years)))) == 1
        if is_in_order or _YEAR_NAME.search(name):
            return "years without their century"
    return ""
