"""A column of dates as text. The whole column settles what one cell leaves open."""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.data.dates import weeks, words
from lpformula.data.dates.words import MONTHS_IN_UNIT, Parts, UnreadableDate


@dataclass(frozen=True)
class Spelling:
    day_first: bool = False
    part_unit: str = "M"
    """What the 1 of ``1990:1`` counts: M, Q or H; or Y if years are split, as in ``1990-91``."""
    separator: str | None = None
    """The sign between that year and its part, if the column has such dates."""


@dataclass(frozen=True)
class Reading:
    dates: Array
    """The time on the local clock."""
    parts: list[Parts]
    """With four-digit years and no unit left open."""
    spelling: Spelling
    utc: Array | None
    """The time in UTC, if every text has an offset."""


def readings(texts: list[str]) -> list[Reading]:
    """The ways to read all of ``texts``: month first, day first, or both."""
    parts = [words.read(text) for text in texts]
    spelling = _spelling(texts, parts)
    is_open = any(part.unit == "/" and part.part != part.day for part in parts)
    found, failures = [], []
    for day_first in (False, True)[: 1 + is_open]:
        try:
            found.append(read_as(texts, parts, replace(spelling, day_first=day_first)))
        except UnreadableDate as error:
            failures.append(error)
    if not found:
        raise max(failures, key=lambda error: texts.index(error.args[0]))
    return found


def _spelling(texts: list[str], parts: list[Parts]) -> Spelling:
    pairs = [part for part in parts if part.unit == "?"]
    if not pairs:
        return Spelling()
    most = max(part.part for part in pairs)
    unit = "H" if most == 2 and len(parts) > 2 else "Q" if most <= 4 else "M"
    if all(map(is_split_year, pairs)) and (len(pairs) > 2 or most > 12):
        unit = "Y"
    return Spelling(False, unit, words.separator(texts[parts.index(pairs[0])]))


def is_split_year(parts: Parts) -> bool:
    return (int(parts.year) + 1) % 100 == parts.part


def read_as(texts: list[str], open_parts: list[Parts], spelling: Spelling) -> Reading:
    years = _full_years([part.year for part in open_parts])
    parts = [_settle(*pair, spelling) for pair in zip(open_parts, years.tolist(), strict=True)]
    numbers = np.array([part.part for part in parts])
    is_week = np.array([part.unit == "W" for part in parts])
    lengths = np.array([MONTHS_IN_UNIT.get(part.unit, 1) for part in parts])
    months = np.where(is_week, 0, (numbers - 1) * lengths)
    first_days = ((years - 1970) * 12 + months).astype("datetime64[M]")
    days = first_days.astype("datetime64[D]") + np.array([part.day - 1 for part in parts], "m8[D]")
    invalid = (months < 0) | (months > 11) | (days.astype("datetime64[M]") != first_days)
    invalid |= numbers > 53
    if invalid.any():
        raise UnreadableDate(texts[int(invalid.argmax())])
    days[is_week] = weeks.thursdays(years[is_week], numbers[is_week])
    dates = days.astype("datetime64[us]") + np.array([p.seconds or 0 for p in parts], "m8[s]")
    offsets = [part.offset for part in parts]
    utc = None if None in offsets else dates - np.array(offsets, "m8[s]")
    return Reading(dates, parts, spelling, utc)


def _settle(parts: Parts, year: int, spelling: Spelling) -> Parts:
    _, part, day, unit, seconds, offset = parts
    if unit == "/":
        part, day, unit = (day, part, "D") if spelling.day_first else (part, day, "D")
    elif unit == "?":
        part, unit = 1 if spelling.part_unit == "Y" else part, spelling.part_unit
    return Parts(str(year), part, day, unit, seconds, offset)


def _full_years(texts: list[str]) -> Array:
    years = np.array([int(text) for text in texts])
    short = np.array([len(text) == 2 for text in texts])
    if short.any():
        years[short] = with_century(years[short])
    return years


def with_century(years: Array) -> Array:
    """Two-digit years get the century that makes them one run, starting in 1930-2029."""
    seen = np.unique(years)
    first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
    return (1900 if first >= 30 else 2000) + first + (years - first) % 100
