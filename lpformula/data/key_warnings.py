"""Warnings for keys that make a valid calendar, but probably not the one that was meant."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.keys import Keys, looks_like_time, number_periods
from lpformula.exceptions import CalendarWarning, warn

_PARTS_OF_YEAR = {"quarter": (4,), "period": (4, 12)}
_ROWS_IN_YEAR = {2, 4, 12, 52, 53, *range(248, 263), 365, 366}
_FINE_UNITS = {"month", "week", "day", "hour", "minute"}


def warn_if_swapped(keys: Keys) -> None:
    entity, time = keys.entity, keys.time[0]
    if entity is None or not looks_like_time(entity):
        return
    if not looks_like_time(time) and str(time.name).lower() not in _FINE_UNITS:
        warn(
            f"The entity, {entity.name!r}, looks like time, and {time.name!r} does not. Check "
            "that entity= and time= are not swapped.",
            CalendarWarning,
        )


def warn_if_dates_disagree(frame: pd.DataFrame, period: Array) -> None:
    """Row numbers make a wrong calendar when rows are missing, blank, reversed or stacked."""
    suspect = None
    for name, dates, rows in _date_columns(frame):
        steps, most = np.diff(dates), np.bincount(np.unique(dates, return_inverse=True)[1]).max()
        if most == 1:
            suspect = None if np.array_equal(steps, np.diff(period[rows])) else name
            break
        counts_years = str(name).lower() == "year" and most in _ROWS_IN_YEAR
        if (steps < 0).any() or not counts_years:
            suspect = suspect or name
    if suspect is not None:
        warn(
            f"The row numbers serve as the calendar, but the column {suspect!r} shows gaps, blank "
            f"rows, repeated dates or another order. Pass time={suspect!r}, and entity= for a "
            "panel.",
            CalendarWarning,
        )


def _date_columns(frame: pd.DataFrame) -> Iterator[tuple[object, Array, Array]]:
    """The name of each, its periods, and the rows that have one."""
    for name, column in frame.items():
        if column.dtype.kind == "m" or not looks_like_time(column):
            continue
        known = column.notna().to_numpy()
        try:
            codes, periods, _ = number_periods(Keys([column[known]], None, None))
        except (ValueError, IndexError):
            continue
        if len(periods.codes) not in (1, *_PARTS_OF_YEAR.get(str(name).lower(), ())):
            yield name, periods.codes[codes], known
