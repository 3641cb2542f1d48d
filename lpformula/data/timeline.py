"""The period of each row, from one time column or two, in a series or a panel."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.dates.periods import read_periods, read_year_and_part
from lpformula.data.dates.steps import Periods
from lpformula.data.keys import Keys
from lpformula.exceptions import DataError

_DAYS_IN = {"D": 1, "W": 7, "M": 30.44, "Q": 91.31, "6M": 182.62, "Y": 365.25}
_ROWS_SAMPLED = 20_000


def number_periods(keys: Keys, entity: Array) -> tuple[Array, Periods, pd.Series]:
    """Each row's distinct time value, the periods of those values, and a label for each period."""
    codes, labels = columns.factorize(keys.time[0])
    if len(keys.time) == 1:
        name = "the index" if labels.name is None else repr(labels.name)
        if keys.entity is None or keys.freq is not None:
            periods = read_periods(labels, name, keys.freq)
        else:
            periods = _read_panel(labels, name, codes, entity)
    else:
        names = [column.name for column in keys.time]
        part_codes, part_labels = columns.factorize(keys.time[1])
        codes, pairs = pd.factorize(codes * len(part_labels) + part_codes)
        numbers = pd.to_numeric(labels.map(str), errors="coerce").to_numpy(float)
        years = numbers[pairs // len(part_labels)]
        parts = part_labels[pairs % len(part_labels)].tolist()
        if not ((years >= 1000) & (years <= 9999) & (years == years.round())).all():
            raise DataError(f"In time={names}, the first column must hold four-digit years.")
        periods = read_year_and_part(years, parts, names, keys.freq)
        if periods.dates is None:
            raise DataError(f"In time={names}, the second column must hold quarters or months.")
        is_weekly = periods.text is not None and periods.text.parts[0].unit == "W"
        unit = "W" if is_weekly else "Q" if periods.frequency == "quarterly" else "M"
        labels = pd.DatetimeIndex(periods.dates).to_period(unit).rename("period")
    dates = pd.Series(labels, index=periods.codes)
    return codes, periods, dates[~dates.index.duplicated()].sort_index()


def _read_panel(labels: pd.Index, name: str, codes: Array, entity: Array) -> Periods:
    """Entities may date the same period differently, as firms do with their fiscal years."""
    try:
        pooled = read_periods(labels, name, None)
    except DataError:
        with suppress(DataError):
            dates = read_periods(labels, name, "observed").dates
            if (own := _by_own_step(labels, name, codes, entity, dates, None)) is not None:
                return own
        raise
    return _by_own_step(labels, name, codes, entity, pooled.dates, pooled.codes) or pooled


def _by_own_step(
    labels: pd.Index,
    name: str,
    codes: Array,
    entity: Array,
    dates: Array | None,
    pooled: Array | None,
) -> Periods | None:
    """The calendar of the step that each entity takes, if the pooled one is finer or irregular."""
    if dates is None:
        return None
    days = dates.astype("datetime64[s]").astype(np.int64) / 86_400
    sampled = np.flatnonzero(entity <= _ROWS_SAMPLED * int(entity.max() + 1) // len(entity))
    earlier, later = _neighbours(entity[sampled], codes[sampled], days)
    if not len(later) or (pooled is not None and (pooled[later] - pooled[earlier] <= 1).any()):
        return None
    usual = np.median(days[later] - days[earlier])
    freq = next((key for key, length in _DAYS_IN.items() if abs(usual / length - 1) < 0.1), None)
    if freq is None:
        return None
    periods = read_periods(labels, name, freq)
    earlier, later = _neighbours(entity, codes, days)
    elapsed = (days[later] - days[earlier]) / _DAYS_IN[freq]
    taken = periods.codes[later] - periods.codes[earlier]
    if taken.min() < 1 or np.mean(np.abs(elapsed - taken) < 0.15) < 0.9:
        return None
    if pooled is not None and (pooled[later] - pooled[earlier] <= 1).any():
        return None
    doubt = (
        f"The entities date their periods differently in {name}, as with fiscal years. Each date "
        f'is placed in the calendar period of freq="{freq}" that contains it. Pass that freq= to '
        "confirm it, or give time= a column that lines the entities up."
    )
    return replace(periods, doubt=doubt)


def _neighbours(entity: Array, codes: Array, days: Array) -> tuple[Array, Array]:
    """The distinct time values of each pair of rows that follow each other in an entity."""
    ranks = np.argsort(np.argsort(days))
    order = np.argsort(entity * len(days) + ranks[codes], kind="stable")
    is_same = np.diff(entity[order]) == 0
    return codes[order][:-1][is_same], codes[order][1:][is_same]
