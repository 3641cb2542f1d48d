"""Find the entity and the date of each row."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data import columns, spellings
from lpformula.data.dates import words
from lpformula.data.snapshot import HEADER_LEVELS, Snapshot, level
from lpformula.exceptions import DataError, LPError

_DATE_NAMES = {"date", "dates", "time", "period", "year", "quarter", "observation_date"}
_DATE_WORDS = re.compile(
    r"(?<![a-z])(dates?|datum|time|timestamp|datetime|period|year|yr|fy|fyear|jahr|quarter|qtr|month"
    r"|week|day|ym|yq|[mq]date|y{2,4}[mqd]*)(?![a-z])"
)
_FREQ_TYPES = (str, pd.offsets.BaseOffset, datetime.timedelta)


@dataclass(frozen=True)
class Keys:
    time: list[pd.Series]
    entity: pd.Series | None
    freq: Any
    rows: Array | None = None
    """The rows that have keys, if some are blank."""
    counts_rows: bool = False
    """Whether an integer index, which may be mere row numbers, serves as the calendar."""


def find_keys(data: Snapshot, time: Any, entity: Any, freq: Any) -> Keys:
    index = data.frame.index
    is_step = not isinstance(freq, np.timedelta64) and options.is_number(freq)
    if not (freq is None or is_step or isinstance(freq, _FREQ_TYPES)):
        raise LPError(f'freq={freq!r} must be one value, such as "Q", "observed" or 1.')
    if isinstance(freq, pd.offsets.BaseOffset) and not isinstance(
        freq, pd.offsets.CustomBusinessDay
    ):
        freq = freq.freqstr
    entities = None if entity is None else _key_column(data, entity, "entity")
    if time is not None:
        names = list(time) if isinstance(time, list | tuple) else [time]
        if len(names) not in (1, 2):
            raise LPError("time= takes one column, or two: [year, quarter] or [year, month].")
        times = [_key_column(data, name, "time") for name in names]
        if entities is None and index.nlevels == 2 and names == [index.names[1]]:
            entities = level(index, 0)
    elif index.nlevels == 2:
        first = 1 if entity is not None and entity == index.names[1] else 0
        times = [level(index, 1 - first)]
        entities = level(index, first) if entities is None else entities
        _refuse_swapped_levels(entities, entity)
    else:
        times = [_index_as_time(index, entities is not None)]
    if entities is not None and any(
        entities.name is not None and entities.name == t.name for t in times
    ):
        raise DataError(
            f"{entities.name!r} cannot be both the entity and the time. Name two columns."
        )
    if freq is None and isinstance(index, pd.DatetimeIndex) and time in (None, index.name):
        freq = index.freq if isinstance(index.freq, pd.offsets.BusinessDay) else None
    counts_rows = time is None and entities is None and index.dtype.kind in "iu"
    return _without_blank_rows(data.frame, Keys(times, entities, freq, counts_rows=counts_rows))


def _key_column(data: Snapshot, name: Any, role: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise LPError(
            f"{role}= takes the name of a column or index level, not {type(name).__name__}."
        )
    if name in data:
        return data.column(name)
    frame = data.frame
    known = [*frame.columns, *filter(None, frame.index.names)]
    raise DataError(
        f"{role}={name!r} is not a column or index level.{options.suggestion(name, known)} "
        f"{describe_columns(known)}"
    )


def describe_columns(names: list[Any]) -> str:
    """The column names, with the likely cause if they look like a misread file."""
    text = f"The columns are {options.listing(names)}."
    if any(isinstance(name, tuple) for name in names[:1]):
        return f"{text} {HEADER_LEVELS}"
    if any(";" in str(name) or "\t" in str(name) for name in names[:1]):
        return f'{text} The file was not split into columns: read it with sep=";" or sep="\\t".'
    unnamed = sum(str(name).startswith("Unnamed:") for name in names)
    if unnamed > 1 or len(names) - unnamed == 1:
        return f"{text} If a title stands above the header, read the file with skiprows=."
    return text


def looks_like_time(column: pd.Series) -> bool:
    return columns.is_dates(column) or str(column.name).lower() in _DATE_NAMES


def is_named_like_time(name: Any) -> bool:
    return _DATE_WORDS.search(str(name).lower()) is not None


def could_be_years(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" and bool(values.dropna().between(1700, 2100).all())


def starts_with_dates(column: pd.Series) -> bool:
    """Whether the first cells are dates, or text that spells them."""
    cells = [str(cell) for cell in column.iloc[:200].dropna().iloc[:5]]
    is_code = all(cell.isdecimal() and cell[:2] not in ("18", "19", "20") for cell in cells)
    return not is_code and all(map(words.is_date, cells))


def _refuse_swapped_levels(entities: pd.Series, entity: Any) -> None:
    if entity is None and looks_like_time(entities):
        raise DataError(
            f"A two-level index is read as (entity, time), but its first level, {entities.name!r}, "
            "looks like time. Name the levels with entity= and time=, or pass "
            "time=[year, quarter] for a single series."
        )


def _index_as_time(index: pd.Index, is_panel: bool) -> pd.Series:
    if index.nlevels == 1:
        time = level(index, 0)
        integers = index.dtype.kind in "iu"
        if columns.is_dates(time) or index.inferred_type in ("date", "datetime", "period"):
            return time
        if integers and (index.name is not None if is_panel else index.is_monotonic_increasing):
            return time
        if index.dtype.kind in "iuf":
            # Row labels that were sorted or sampled can hold any numbers, so these need a name.
            is_years = could_be_years(time) and (index.name is not None or not integers)
            if is_years or is_named_like_time(index.name):
                return time
        elif starts_with_dates(time):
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
        is_code = keys.entity is not None and name == keys.entity.name
        hint = (
            ' pandas reads a code such as "NA" as missing, unless keep_default_na=False.'
            if is_code and key_columns[-1].dtype.kind not in "iuf"
            else ""
        )
        raise DataError(
            f"Row {frame.index[row]!r} has no value in {name!r}, so it has no place on the "
            f"calendar. Fill it in, or drop the row if it is a note or a total.{hint}"
        )
    rows = np.flatnonzero(~unplaced)
    entity = None if keys.entity is None else keys.entity.iloc[rows]
    return Keys([column.iloc[rows] for column in keys.time], entity, keys.freq, rows)


def number_entities(keys: Keys) -> tuple[Array, pd.Index | None]:
    if keys.entity is None:
        return np.zeros(len(keys.time[0]), dtype=np.intp), None
    codes, labels = columns.factorize(keys.entity)
    if labels.dtype.kind in "OUT":
        spellings.refuse_stray_spaces(labels)
    if labels.is_monotonic_increasing:
        return codes, labels
    order = (labels.map(str) if labels.dtype == object else labels).argsort()
    return np.argsort(order)[codes], labels[order]
