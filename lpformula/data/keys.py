"""Find the entity and the date of each row."""

import re
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.dates.periods import Periods, read_periods, read_year_and_part
from lpformula.exceptions import DataError, LPError

_DATE_NAMES = {"date", "dates", "time", "period", "year", "quarter", "observation_date"}
_INVISIBLE = re.compile(r"[\s\x00-\x1f\u200b\ufeff]+")


@dataclass(frozen=True)
class Keys:
    time: list[pd.Series]
    entity: pd.Series | None
    freq: Any
    rows: Array | None = None
    """The rows that have keys, if some are blank."""
    counts_rows: bool = False
    """Whether an integer index, which may be mere row numbers, serves as the calendar."""


def find_keys(frame: pd.DataFrame, time: Any, entity: Any, freq: Any) -> Keys:
    index = frame.index
    if np.ndim(freq):
        raise LPError(f'freq={freq!r} must be one value, such as "Q", "observed" or 1.')
    if isinstance(freq, pd.DateOffset) and not isinstance(freq, pd.offsets.CustomBusinessDay):
        freq = freq.freqstr
    entities = None if entity is None else _key_column(frame, entity, "entity")
    if time is not None:
        names = list(time) if isinstance(time, list | tuple) else [time]
        if len(names) not in (1, 2):
            raise LPError("time= takes one column, or two: [year, quarter] or [year, month].")
        times = [_key_column(frame, name, "time") for name in names]
        if entities is None and index.nlevels == 2 and names == [index.names[1]]:
            entities = _level(index, 0)
    elif index.nlevels == 2:
        first = 1 if entity is not None and entity == index.names[1] else 0
        times = [_level(index, 1 - first)]
        entities = _level(index, first) if entities is None else entities
        _refuse_swapped_levels(entities, entity)
    else:
        times = [_index_as_time(index, entities is not None)]
    if freq is None and isinstance(index, pd.DatetimeIndex) and time in (None, index.name):
        freq = index.freq if isinstance(index.freq, pd.offsets.BusinessDay) else None
    counts_rows = time is None and entities is None and index.dtype.kind in "iu"
    return _without_blank_rows(frame, Keys(times, entities, freq, counts_rows=counts_rows))


def _level(index: pd.Index, level: int) -> pd.Series:
    """By position. pandas would take an integer for a name, if a level is called so."""
    values = index.set_names(list(range(index.nlevels))).get_level_values(level)
    return pd.Series(values).rename(index.names[level])


def _key_column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise LPError(
            f"{role}= takes the name of a column or index level, not {type(name).__name__}."
        )
    if name in frame.columns:
        if isinstance(frame[name], pd.DataFrame):
            raise DataError(f"Several columns are called {name!r}. Rename or drop all but one.")
        return frame[name]
    if name in frame.index.names:
        return _level(frame.index, list(frame.index.names).index(name))
    known = [*frame.columns, *filter(None, frame.index.names)]
    raise DataError(
        f"{role}={name!r} is not a column or index level.{options.suggestion(name, known)} "
        f"{describe_columns(known)}"
    )


def describe_columns(names: list[Any]) -> str:
    """The column names, with the likely cause if they look like a misread file."""
    text = f"The columns are {options.listing(names)}."
    if any(";" in str(name) or "\t" in str(name) for name in names[:1]):
        return f'{text} The file was not split into columns: read it with sep=";" or sep="\\t".'
    unnamed = sum(str(name).startswith("Unnamed:") for name in names)
    if unnamed > 1 or len(names) - unnamed == 1:
        return f"{text} If a title stands above the header, read the file with skiprows=."
    return text


def looks_like_time(column: pd.Series) -> bool:
    return columns.is_dates(column) or str(column.name).lower() in _DATE_NAMES


def _refuse_swapped_levels(entities: pd.Series, entity: Any) -> None:
    if entity is None and looks_like_time(entities):
        raise DataError(
            f"A two-level index is read as (entity, time), but its first level, {entities.name!r}, "
            "looks like time. Name the levels with entity= and time=, or pass "
            "time=[year, quarter] for a single series."
        )


def _index_as_time(index: pd.Index, is_panel: bool) -> pd.Series:
    if index.nlevels == 1:
        time = _level(index, 0)
        integers = index.dtype.kind in "iu"
        if columns.is_dates(time) or index.inferred_type in ("date", "datetime", "period"):
            return time
        if integers and (index.name is not None if is_panel else index.is_monotonic_increasing):
            return time
    if is_panel:
        raise DataError("entity= needs time= too. Name the column or index level with the dates.")
    raise DataError(
        "The index cannot serve as the calendar: it must hold dates, periods or increasing "
        "integers, or be (entity, time). Name the date column or index level with time=. If the "
        "rows of a single series are consecutive periods in order, use data.reset_index()."
    )


def _without_blank_rows(frame: pd.DataFrame, keys: Keys) -> Keys:
    key_columns = keys.time if keys.entity is None else [*keys.time, keys.entity]
    absent = [column.isna().to_numpy() for column in key_columns]
    unplaced = np.logical_or.reduce(absent)
    if not unplaced.any():
        return keys
    filled = np.flatnonzero(unplaced)[frame[unplaced].notna().any(axis=1).to_numpy()]
    if len(filled) or unplaced.all():
        row = filled[0] if len(filled) else 0
        name = next(c.name for c, gone in zip(key_columns, absent, strict=True) if gone[row])
        raise DataError(
            f"Row {frame.index[row]!r} has no value in {name!r}, so it has no place on the "
            "calendar. Fill it in, or drop the row if it is a note or a total."
        )
    rows = np.flatnonzero(~unplaced)
    entity = None if keys.entity is None else keys.entity.iloc[rows]
    return Keys([column.iloc[rows] for column in keys.time], entity, keys.freq, rows)


def _factorize(values: pd.Series) -> tuple[Array, pd.Index]:
    try:
        codes, labels = pd.factorize(values)
    except TypeError:
        raise DataError(f"{values.name!r} holds containers. Use one value a cell.") from None
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories[labels.codes]
    return codes, labels.rename(values.name)


def number_entities(keys: Keys) -> tuple[Array, pd.Index | None]:
    if keys.entity is None:
        return np.zeros(len(keys.time[0]), dtype=np.intp), None
    codes, labels = _factorize(keys.entity)
    if labels.dtype.kind in "OUT":
        _refuse_stray_spaces(labels)
    if labels.is_monotonic_increasing:
        return codes, labels
    order = (labels.astype(str) if labels.dtype == object else labels).argsort()
    return np.argsort(order)[codes], labels[order]


def _refuse_stray_spaces(labels: pd.Index) -> None:
    seen = (_INVISIBLE.sub(" ", normalize("NFC", str(label))).strip() for label in labels.tolist())
    repeated = pd.Index(list(seen)).duplicated(keep=False)
    if repeated.any():
        raise DataError(
            f"The entities {options.listing(labels[repeated], 4)} differ only in spaces, invisible "
            "characters or type. Give each entity one spelling, as with .astype(str).str.strip()."
        )


def number_periods(keys: Keys) -> tuple[Array, Periods, pd.Series]:
    """Each row's distinct time value, the periods of those values, and a label for each period."""
    codes, labels = _factorize(keys.time[0])
    if len(keys.time) == 1:
        name = "the index" if labels.name is None else repr(labels.name)
        periods = read_periods(labels, name, keys.freq)
    else:
        names = [column.name for column in keys.time]
        part_codes, part_labels = _factorize(keys.time[1])
        codes, pairs = pd.factorize(codes * len(part_labels) + part_codes)
        years = pd.to_numeric(labels, errors="coerce").to_numpy(float)[pairs // len(part_labels)]
        parts = part_labels[pairs % len(part_labels)].tolist()
        if not ((years >= 1000) & (years <= 9999) & (years % 1 == 0)).all():
            raise DataError(f"In time={names}, the first column must hold four-digit years.")
        periods = read_year_and_part(years, parts, names, keys.freq)
        unit = "Q" if periods.frequency == "quarterly" else "M"
        labels = pd.DatetimeIndex(periods.dates).to_period(unit).rename("period")
    dates = pd.Series(labels, index=periods.codes)
    return codes, periods, dates[~dates.index.duplicated()].sort_index()
