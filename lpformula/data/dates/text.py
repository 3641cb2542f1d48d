"""Dates written as text, in the spellings that statistical offices and spreadsheets use."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lpformula.arrays import Array

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, len(name))
}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_MONTHS_IN_UNIT = {"q": 3, "qtr": 3, "m": 1, "h": 6, "s": 6}
_CLOCK = re.compile(
    r"[ t](\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(am|pm)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$"
)
_WORLD_BANK_CODE = re.compile(r"\[yr\d{4}\w*\]$")  # 1990 [YR1990]
_WORDS = re.compile(r"\d+|[^\W\d]+")


class UnreadableDate(ValueError):
    """Carries the text that is no date."""


@dataclass(frozen=True)
class _Parts:
    year: str
    month: int = 1
    day: int = 1
    unit: str = "D"
    """What the text names: Y, Q, M, D, or "?" for ``1990:1``, which the whole column decides."""


def readings(texts: list[str]) -> list[Array]:
    """The ways to read all of ``texts`` as datetimes: month first, day first, or both."""
    found: list[Array] = []
    failures = []
    for day_first in (False, True):
        try:
            dates = read_dates(texts, day_first)
        except UnreadableDate as error:
            failures.append(error)
            continue
        if not found or not np.array_equal(found[0], dates):
            found.append(dates)
    if not found:
        raise max(failures, key=lambda error: texts.index(error.args[0]))
    return found


def read_dates(texts: list[str], day_first: bool, quarters: bool | None = None) -> Array:
    """``quarters`` says whether ``1990:2`` is a quarter; by default, if none is above 4."""
    split = [_split_clock(text.strip().lower()) for text in texts]
    parts = [_read_one(date, day_first, text) for (date, _), text in zip(split, texts, strict=True)]
    most = max((part.month for part in parts if part.unit == "?"), default=0)
    length = 3 if (most <= 4 if quarters is None else quarters) else 1
    if quarters is None and most == 2 and len(parts) > 2:
        length = 6
    months = np.array([length * (p.month - 1) + 1 if p.unit == "?" else p.month for p in parts])
    years = _full_years([part.year for part in parts])
    first_days = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    days = first_days.astype("datetime64[D]") + np.array([part.day - 1 for part in parts], "m8[D]")
    invalid = (months < 1) | (months > 12) | (days.astype("datetime64[M]") != first_days)
    if invalid.any():
        raise UnreadableDate(texts[int(invalid.argmax())])
    return days.astype("datetime64[s]") + np.array([seconds for _, seconds in split], "m8[s]")


def read_period(text: str, day_first: bool, quarters: bool) -> pd.Period:
    """The year, quarter, month, day or second that one text names."""
    moment = pd.Timestamp(read_dates([text], day_first, quarters)[0])
    date, seconds = _split_clock(text.strip().lower())
    unit = "s" if seconds else _read_one(date, day_first, text).unit
    return moment.to_period(unit.replace("?", "Q" if quarters else "M"))


def _split_clock(text: str) -> tuple[str, int]:
    clock = _CLOCK.search(text)
    if clock is None:
        return text, 0
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)


def _read_one(text: str, day_first: bool, original: str) -> _Parts:
    words = [_ROMAN.get(word, word) for word in _WORDS.findall(_WORLD_BANK_CODE.sub("", text))]
    numbers = [word for word in words if word.isdecimal()]
    names = [
        word for word in words if not word.isdecimal() and word not in ("st", "nd", "rd", "th")
    ]
    parts = None
    if numbers and len(names) <= 1 and all(len(number) <= 4 for number in numbers):
        parts = _read_named(numbers, names[0]) if names else _read_numbers(numbers, day_first)
    if parts is None or len(parts.year) not in (2, 4):
        raise UnreadableDate(original)
    return parts


def _read_named(numbers: list[str], name: str) -> _Parts | None:
    *rest, year = sorted(numbers, key=len)
    if name in _MONTHS and len(rest) <= 1:
        return _Parts(year, _MONTHS[name], int(rest[0]) if rest else 1, "D" if rest else "M")
    if name in _MONTHS_IN_UNIT and len(rest) == 1:
        return _Parts(
            year, (int(rest[0]) - 1) * _MONTHS_IN_UNIT[name] + 1, unit="M" if name == "m" else "Q"
        )
    if name == "w" and len(rest) == 1 and len(year) == 4 and 1 <= int(rest[0]) <= 53:
        # Programs number weeks differently, so these dates are ordered but not evenly spaced.
        day = pd.Timestamp(2001, 1, 1) + pd.Timedelta(weeks=int(rest[0]) - 1)
        return _Parts(year, day.month, day.day)
    return None


def _read_numbers(numbers: list[str], day_first: bool) -> _Parts | None:
    if len(numbers) == 3 and len(numbers[0]) == 4:
        return _Parts(numbers[0], int(numbers[1]), int(numbers[2]))
    if len(numbers) == 3:
        month, day = (numbers[1], numbers[0]) if day_first else numbers[:2]
        return _Parts(numbers[2], int(month), int(day))
    *rest, year = sorted(numbers, key=len)
    if len(year) != 4 or len(rest) > 1:
        return None
    return _Parts(year, int(rest[0]), unit="?") if rest else _Parts(year, unit="Y")


def _full_years(texts: list[str]) -> Array:
    """Two-digit years get the century that makes them one run, starting in 1930-2029."""
    years = np.array([int(text) for text in texts])
    short = np.array([len(text) == 2 for text in texts])
    if short.any():
        seen = np.unique(years[short])
        first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
        years[short] = (1900 if first >= 30 else 2000) + first + (years[short] - first) % 100
    return years
