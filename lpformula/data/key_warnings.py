"""Keys that make a valid calendar, but probably not the one that was meant."""

import re
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.keys import Keys, could_be_years, is_named_like_time, looks_like_time
from lpformula.exceptions import CalendarWarning, warn

_FINE_UNITS = {"month", "week", "day", "hour", "minute"}
_LEAST_ROWS = 4


def warn_if_swapped(keys: Keys, is_stated: bool) -> None:
    entity, time = keys.entity, keys.time[0]
    if entity is None:
        return
    if looks_like_time(entity):
        if not looks_like_time(time) and str(time.name).lower() not in _FINE_UNITS:
            warn(
                f"The entity, {entity.name!r}, looks like time, and {time.name!r} does not. Check "
                "that entity= and time= are not swapped.",
                CalendarWarning,
            )
    elif not is_stated and _is_year_and_part(entity, time):
        warn(
            "The two levels of the index are read as (entity, time), but look like a year and a "
            "part of it. Name the levels, and pass time=[year, month] for a single series, or "
            "entity= for a panel.",
            CalendarWarning,
        )


def _is_year_and_part(first: pd.Series, second: pd.Series) -> bool:
    is_dated = first.name is None or is_named_like_time(first.name)
    is_part = re.match(r"m[oe]|q|w|trim", str(second.name), re.I) is not None
    if not (is_dated or is_part) or second.dtype.kind not in "iuf" or not could_be_years(first):
        return False
    return second.min() == 1 and second.max() in (2, 4, 12, 52, 53, 365, 366)


def warn_if_sparse(calendar: Calendar, entity: Array, freq: Any) -> None:
    """An entity that is observed only every so many periods has no neighbours, and drops out."""
    labels = calendar.entity_labels
    if labels is None or calendar.spans.sum() == len(entity):
        return
    counts = np.bincount(entity)
    if not ((counts >= _LEAST_ROWS) & (calendar.spans >= 2 * counts - 1)).any():
        return
    owner = np.repeat(np.arange(len(counts)), counts - 1)
    gaps = np.delete(np.diff(np.sort(calendar.positions)), np.cumsum(counts)[:-1] - 1)
    steps = np.zeros(len(counts), dtype=gaps.dtype)
    np.gcd.at(steps, owner, gaps)
    is_sparse, others = (steps > 1) & (counts >= _LEAST_ROWS), gaps[steps[owner] == 1]
    if len(others):
        # Where many rows are missing at random, some entities look sparse by chance.
        chance = (np.count_nonzero(others > 1) + 1) / (len(others) + 2)
        is_sparse &= (counts - 1) * np.log(chance) < np.log(0.01 / len(counts))
    elif freq is not None:
        return
    if is_sparse.any():
        warn(
            f"The entities {options.listing(labels[is_sparse], 4)} are observed less often than "
            f"the calendar ({calendar.frequency}), the first every {steps[is_sparse][0]} periods, "
            "so they drop out of most leads and lags. Bring all entities to one frequency, or "
            "leave these out.",
            CalendarWarning,
        )


def duplicate_fix(calendar: Calendar, twins: pd.DataFrame) -> str:
    """What to do about ``twins``, the rows that share a date."""
    telling = [
        name
        for name, column in twins.items()
        if column.dtype.kind in "OUT"
        and not is_named_like_time(name)
        and len(set(map(str, column))) == len(column)
    ]
    fix = (
        "Drop or aggregate the repeated rows, or give time= a finer column."
        if calendar.is_panel
        else "If the data stack several countries or firms, name that column with entity=. "
        "Otherwise drop the repeated rows, or give time= a finer column, such as [year, quarter]."
    )
    if telling:
        fix += f" They differ in {telling[0]!r}: if that names variables, reshape with pivot()."
    if re.search("hourly|seconds", calendar.frequency):
        fix += " If the clocks went back, give the dates their zone with .dt.tz_localize()."
    return fix
