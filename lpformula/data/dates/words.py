"""One date written as text, in the spellings that statistical offices and spreadsheets use."""

import re
from typing import NamedTuple

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, len(name))
}
MONTHS_IN_UNIT = {"M": 1, "Q": 3, "H": 6, "Y": 12}
_UNITS = {
    word: unit
    for unit, words in {
        "W": "w wk week",
        "M": "m month 月",
        "Q": "q qtr quarter t quartal trimestre",
        "H": "h s half semester",
    }.items()
    for word in words.split()
}
_NUMERALS = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_NUMERALS |= {"first": "1", "second": "2", "third": "3", "fourth": "4"}
_YEAR_WORDS = {"yr", "fy", "cy", "year", "年"}
_FILLERS = {"st", "nd", "rd", "th", "of", "to", "日", *_YEAR_WORDS}
_FILLERS |= {name[:length] for name in _WEEKDAYS.split() for length in (3, len(name))}
_CLOCK = re.compile(
    r"[ t](\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(am|pm)?\s*"
    r"(z|utc|gmt|([+-])(\d\d):?(\d\d)?)?$"
)
_FOOTNOTE = re.compile(  # 1990 [YR1990], 1990p, 1990 (est.)
    r"\[yr\d{4}\w*\]$|(?<![^\W\d])[(\[]?(?:[pref]|prov|prel|est)\.?[)\]]?$"
)
_PACKED = re.compile(r"([12]\d{3})(\d\d?)(\d\d)?")
_WORDS = re.compile(r"\d+|[^\W\d]+")


class UnreadableDate(ValueError):
    """Carries the text that is no date."""


class Parts(NamedTuple):
    year: str
    part: int = 1
    """The number of the half, quarter, month or week."""
    day: int = 1
    unit: str = "D"
    """Y, H, Q, M, W, D; or what the column decides: "?" for ``1990:1``, "/" for ``1/2/1990``."""
    seconds: int | None = None
    offset: int | None = None
    """Seconds ahead of UTC."""


def read(text: str) -> Parts:
    date = text.strip().lower()
    clock = _CLOCK.search(date)
    parts = _read_date(date if clock is None else date[: clock.start()])
    if parts is None or len(parts.year) not in (2, 4):
        raise UnreadableDate(text)
    if clock is None:
        return parts
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    offset = (3600 * int(clock[7] or 0) + 60 * int(clock[8] or 0)) * (-1 if clock[6] == "-" else 1)
    seconds = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    return parts._replace(seconds=seconds, offset=offset if clock[5] else None)


def is_date(text: str) -> bool:
    try:
        read(text)
    except UnreadableDate:
        return False
    return True


def separator(text: str) -> str:
    return "".join(sign for sign in text if not sign.isalnum() and not sign.isspace())


def _read_date(text: str) -> Parts | None:
    if packed := _PACKED.fullmatch(text):
        return _read_numbers([number for number in packed.groups() if number])
    words = [_NUMERALS.get(word, word) for word in _WORDS.findall(_FOOTNOTE.sub("", text))]
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal() and word not in _FILLERS]
    if not numbers or max(map(len, numbers)) > 4:
        return None
    if not names and _YEAR_WORDS.intersection(words):
        is_split = len(numbers) == 2 and (int(numbers[1]) - int(numbers[0])) % 100 == 1
        if len(numbers) == 1 or is_split:
            return Parts(numbers[0], unit="Y")
    if not names or (names == ["月"] and len(numbers) == 3):
        return _read_numbers(numbers)
    return _read_named(numbers, names)


def _read_named(numbers: list[str], names: list[str]) -> Parts | None:
    *rest, year = sorted(numbers, key=len)
    if len(names) == 2 and not rest and len(year) == 4 and MONTHS.keys() >= set(names):
        first, last = MONTHS[names[0]], MONTHS[names[1]]
        for unit, length in MONTHS_IN_UNIT.items():
            if last - first + 1 == length and last % length == 0:
                return Parts(year, last // length, unit=unit)
        # In Dec-Feb 1991 the year is that of the last month.
        return Parts(str(int(year) - (first > last)), first, unit="M")
    if len(names) > 1 or len(rest) > 1:
        return None
    if names[0] in MONTHS:
        return Parts(year, MONTHS[names[0]], int(rest[0]) if rest else 1, "D" if rest else "M")
    is_doubtful = names[0] in ("w", "t") and len(year) != 4
    if names[0] in _UNITS and rest and not is_doubtful:
        return Parts(year, int(rest[0]), unit=_UNITS[names[0]])
    return None


def _read_numbers(numbers: list[str]) -> Parts | None:
    if len(numbers) == 3 and len(numbers[0]) == 4:
        return Parts(numbers[0], int(numbers[1]), int(numbers[2]))
    if len(numbers) == 3:
        return Parts(numbers[2], int(numbers[0]), int(numbers[1]), "/")
    *rest, year = sorted(numbers, key=len)
    if len(year) != 4 or len(rest) > 1:
        return None
    if rest and len(rest[0]) == 4:
        return Parts(rest[0], unit="Y") if int(year) == int(rest[0]) + 1 else None
    return Parts(year, int(rest[0]), unit="?") if rest else Parts(year, unit="Y")
