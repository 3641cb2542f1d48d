"""From counts of a natural unit (months, weeks, days, seconds, integers) to whole periods.

The period is the step that divides all distances. A calendar is regular if most neighbours are one
step apart and a fair share of its span is observed; what is left over are gaps.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.dates.text import Reading
from lpformula.exceptions import DataError, LPError

_LEAST_ADJACENT_SHARE = 0.5
_LEAST_OBSERVED_SHARE = 0.1
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_BY_MONTHS = re.compile(r"([1-9]\d{0,5})?B?([MQYAmqya])[SE]?(?:-[A-Z]{3})?")
_DAYS_IN_PERIODS = {30, 31, 90, 91, 92, 365, 366}
_FREQUENCIES = {
    ("month", 1): "monthly",
    ("month", 3): "quarterly",
    ("month", 6): "half-yearly",
    ("month", 12): "annual",
    ("week", 1): "weekly",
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
    """The values as local datetimes, unless they are plain numbers."""
    text: Reading | None = None
    doubt: str = ""
    """Why this may not be the calendar that was meant, and what to do about it."""


def months_in(freq: Any) -> int | None:
    """The length of a monthly, quarterly or annual frequency, in any of pandas' spellings."""
    found = _BY_MONTHS.fullmatch(freq) if isinstance(freq, str) else None
    return None if found is None else int(found[1] or 1) * _MONTHS_IN[found[2].upper()]


def regular(counts: Array, unit: str, name: str, freq: Any) -> Periods:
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
            raise irregular(name, apart, _period_fix(unit, distinct))
        codes = (counts - distinct[0]) // step
    elif unit == "month" and (months := months_in(freq)):
        step, codes = months, counts // months - distinct[0] // months
    elif unit != "month" and options.is_whole(freq) and freq > 0 and not (distances % freq).any():
        step, codes = int(freq), (counts - distinct[0]) // int(freq)
    else:
        raise bad_freq(freq, f"the values of {name}")
    return Periods(codes, _FREQUENCIES.get((unit, step), f"steps of {step} {unit}s"))


def _period_fix(unit: str, distinct: Array) -> str:
    if unit != "unit":
        return 'state the period, as in freq="M" or freq="D", if the rest are gaps'
    distances, largest = np.diff(distinct), np.abs(distinct).max()
    if np.median(distances).round() in _DAYS_IN_PERIODS:
        return (
            'if they count days, convert them with pd.to_datetime(..., unit="D", origin=), where '
            'the origin is "1899-12-30" for Excel and "1960-01-01" for Stata'
        )
    if largest > 10**8 and not (distances % 60).any():
        scale = ("s", "ms", "us", "ns")[np.searchsorted([10**10, 10**13, 10**16], largest)]
        return f'if they are Unix times, convert them with pd.to_datetime(..., unit="{scale}")'
    return "state the period, as in freq=1, if the rest are gaps"


def closed_slots(codes: Array, cycle: int) -> Array:
    """The places in a cycle, such as the days of a week, that stay empty while others are full."""
    cycles = (int(codes.max()) + 1) / cycle
    if cycles < 2.5 or codes.max() < len(codes):
        return np.array([], dtype=int)
    shares = np.bincount(np.unique(codes) % cycle, minlength=cycle) / cycles
    is_closed = shares < 0.2
    is_marked = not is_closed.all() and np.median(shares[~is_closed]) > (0.9 if cycles < 8 else 0.6)
    return np.flatnonzero(is_closed & is_marked)


def closed_doubt(name: str, pattern: str, stated: str) -> str:
    return (
        f"The dates in {name} skip {pattern}, and those count as gaps that no lead or lag "
        f'crosses. Pass freq="observed" if they are closed, as in trading, or {stated} if they are '
        "missing."
    )


def irregular(name: str, reason: str, other_fix: str) -> DataError:
    return DataError(
        f'The dates in {name} are irregular: {reason}. Pass freq="observed" if consecutive dates '
        f"in the data are consecutive periods (trading days, meetings), or {other_fix}."
    )


def bad_freq(freq: Any, what: str) -> LPError:
    return LPError(
        f'freq={freq!r} does not fit {what}. Use "observed", a pandas frequency such as "M", "Q" '
        'or "B" for dates, or the step for integers.'
    )
