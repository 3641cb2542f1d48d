"""Row numbers make a wrong calendar when rows are missing, blank, reversed or stacked."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.dates import words
from lpformula.data.dates.periods import read_periods
from lpformula.data.dates.steps import Periods
from lpformula.data.keys import (
    could_be_years,
    looks_like_time,
    starts_with_dates,
)
from lpformula.exceptions import CalendarWarning, LPError, warn

_PARTS_OF_YEAR = {"quarter": (4,), "period": (4, 12)}
_ROWS_IN_YEAR = {2, 4, 12, 52, 53, *range(248, 263), 365, 366}
_WHOLE_DATE = re.compile(r"date|datum|time|period|^unnamed|^index$", re.I)
_TIME_COUNT = re.compile(r"t|\w*date|time_?(stamp|period|id)|day|week|month|qtr|y[ymqd]+|yr", re.I)
_MOST_ROWS_PARSED = 10_000
_FEW = 10


@dataclass(frozen=True)
class _Witness:
    """A column that may date the rows."""

    name: object
    dates: Array
    """Its periods, or their ranks if they are irregular, in the order of the calendar."""
    periods: Array
    """The calendar's own, on the same rows."""
    is_regular: bool
    is_certain: bool
    """Whether its type or name says that it holds dates. Otherwise their order must show it."""

    def agrees(self) -> bool:
        steps = np.diff(self.dates)
        if self.is_regular:
            return np.array_equal(steps, np.diff(self.periods))
        return bool((steps > 0).all() and (np.diff(self.periods) == 1).all())

    def disagrees(self, frame: pd.DataFrame) -> bool:
        steps, most = np.diff(self.dates), int(np.unique(self.dates, return_counts=True)[1].max())
        name, is_rising = str(self.name).lower(), bool((steps >= 0).all())
        if self.is_regular and self.is_certain:
            return not (is_rising and name == "year" and most in _ROWS_IN_YEAR)
        if most == 1 and (self.is_regular or is_rising or self.is_certain):
            return self.is_certain or len(steps) > _FEW
        moves = steps[steps != 0]
        if is_rising:  # a coarser label, unless a panel is sorted by date
            return len(moves) > _FEW and bool(_WHOLE_DATE.search(name) or _takes_turns(frame, most))
        is_stacked = len(moves) > _FEW and max(np.mean(moves == 1), np.mean(moves == -1)) > 0.8
        return bool(is_stacked or (moves == -1).all()) or name == "date"


def _takes_turns(frame: pd.DataFrame, count: int) -> bool:
    """Whether the last rows cycle through ``count`` names, other than those of months or days."""
    for _, column in frame.iloc[-3 * count :].items():
        names = set(map(str, column)) if column.dtype.kind in "OUT" else set()
        is_cycle = len(names) == count == len(set(map(str, column.iloc[-count:])))
        if is_cycle and not any(words.is_date(f"{name} 2000") for name in names):
            return True
    return False


def warn_if_dates_disagree(frame: pd.DataFrame, period: Array) -> None:
    suspect = None
    for witness in _witnesses(frame, period):
        if witness.agrees():
            return
        if suspect is None and witness.disagrees(frame):
            suspect = witness
    if suspect is not None:
        observed = "" if suspect.is_regular else ' (with freq="observed")'
        warn(
            f"The row numbers serve as the calendar, but the column {suspect.name!r} shows gaps, "
            f"blank rows, repeated dates or another order. Pass time={suspect.name!r}{observed}, "
            "and entity= for a panel.",
            CalendarWarning,
        )


def _witnesses(frame: pd.DataFrame, period: Array) -> Iterator[_Witness]:
    for name, whole in frame.items():
        is_certain = looks_like_time(whole)
        is_short = len(whole) <= _MOST_ROWS_PARSED
        column = whole if is_certain or is_short else whole.iloc[:_MOST_ROWS_PARSED]
        if column.dtype.kind in "mbc" or not (is_certain or _may_hold_dates(column)):
            continue
        rows = np.flatnonzero(column.notna())
        rows = rows[np.argsort(period[rows], kind="stable")]
        with suppress(LPError):
            codes, labels = columns.factorize(column.iloc[rows])
            if len(labels) in (0, 1, *_PARTS_OF_YEAR.get(str(name).lower(), ())):
                continue
            found, is_regular = _read(labels)
            # Plain numbers may count anything: the days of the week, the years since a reform.
            is_count = len(labels) == len(rows) and (is_regular or _WHOLE_DATE.search(str(name)))
            is_years = is_regular and could_be_years(column)
            if found.dates is not None or is_years or is_certain or is_count:
                yield _Witness(name, found.codes[codes], period[rows], is_regular, is_certain)


def _read(labels: pd.Index) -> tuple[Periods, bool]:
    with suppress(LPError):
        found = read_periods(labels, "", None)
        if not found.doubt:
            return found, True
    return read_periods(labels, "", "observed"), False


def _may_hold_dates(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return starts_with_dates(column)
    head = column.array[:200].to_numpy(float, na_value=np.nan)
    head = head[~np.isnan(head)]
    if not len(head) or not np.isfinite(head).all():
        return False
    if _TIME_COUNT.fullmatch(str(column.name)):
        return True
    is_whole = not (head % 1).any()
    if not is_whole and head.min() < 1000:  # most columns, and pandas is slow for so many
        return False
    numbers = pd.Series(head, name=column.name)
    return could_be_years(numbers) or (is_whole and starts_with_dates(numbers.map("{:.0f}".format)))
