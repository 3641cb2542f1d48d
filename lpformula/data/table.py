"""The user's data, placed on the calendar."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data import amounts, columns, key_warnings, spellings
from lpformula.data.calendar import Calendar
from lpformula.data.dates.spans import Scale
from lpformula.data.groups import Groups
from lpformula.data.keys import find_keys, number_entities
from lpformula.data.row_numbers import warn_if_dates_disagree
from lpformula.data.snapshot import Snapshot, level
from lpformula.data.timeline import number_periods
from lpformula.exceptions import CalendarWarning, DataError, warn


class Table:
    """A private snapshot of the data. Columns come back in the order of the grid."""

    def __init__(self, data: Any, time: Any, entity: Any, freq: Any) -> None:
        self._data = Snapshot(data)
        self.frame = self._data.frame
        self.narrow_floats: set[np.dtype[Any]] = set()
        """float16 and float32, if a column that was read had them."""
        self._checked: set[tuple[str, bool]] = set()
        keys = find_keys(self._data, time, entity, freq)
        self.entity_name = None if keys.entity is None else keys.entity.name
        self.time_names = [column.name for column in keys.time]
        codes, labels = number_entities(keys)
        self._time_codes, self._periods, dates = number_periods(keys, codes)
        period = self._periods.codes[self._time_codes]
        self.calendar = Calendar(codes, period, labels, dates, self._periods.frequency)
        self._keyed_rows = keys.rows
        self._source = self._locate_rows(keys.rows)
        self.counts_rows = keys.counts_rows
        if self._periods.doubt:
            warn(self._periods.doubt, CalendarWarning)
        if labels is not None:
            key_warnings.warn_if_swapped(keys, is_stated=entity is not None)
            key_warnings.warn_if_sparse(self.calendar, codes, freq)
            spellings.warn_if_entities_split(self.calendar, codes, period)
        if keys.counts_rows:
            warn_if_dates_disagree(self.frame, period)

    def _locate_rows(self, rows: Array | None) -> Array | None:
        """For each grid row its row in the data, or -1. None if the two coincide."""
        calendar, positions = self.calendar, self.calendar.positions
        in_order = len(positions) == calendar.size and bool((positions[1:] > positions[:-1]).all())
        if rows is None and in_order:
            return None
        rows = np.arange(len(positions)) if rows is None else rows
        source = np.full(calendar.size, -1)
        source[positions] = rows
        if np.count_nonzero(source >= 0) < len(rows):
            repeated = int(positions[(source[positions] != rows).argmax()])
            twins = self.frame.iloc[rows[positions == repeated][:1000]]
            fix = f"{self._periods.doubt} {key_warnings.duplicate_fix(calendar, twins)}".lstrip()
            raise DataError(
                f"Duplicate date: {calendar.describe(repeated)} has several rows. {fix}"
            )
        return source

    @property
    def names(self) -> list[Hashable]:
        levels = [name for name in self.frame.index.names if name is not None]
        return [*self.frame.columns, *levels]

    def __contains__(self, name: Hashable) -> bool:
        return name in self._data or (name == "index" and list(self.frame.index.names) == [None])

    def raw(self, name: Hashable, role: str = "column") -> pd.Series:
        if name not in self:
            hint = options.suggestion(name, self.names)
            raise DataError(f"The {role} {name!r} is not in the data.{hint}")
        return self._data.column(name) if name in self._data else level(self.frame.index, 0)

    def is_whole(self, name: Hashable) -> bool:
        """Whether the caller holds this column as integers."""
        return name is not None and name in self and self.raw(name).dtype.kind in "iu"

    def column(self, name: Hashable, as_labels: bool = False) -> Any:
        calendar = self.calendar
        if name == self.entity_name and calendar.entity_labels is not None:
            # An entity keeps its name across a gap, so that groupby() sees the gap.
            labels = columns.standardise(pd.Series(calendar.entity_labels), name, as_labels=True)
            codes = calendar.entities.codes.copy()
            codes[calendar.padding] = -1
            return _take(labels, codes)
        is_time = self._is_time(name)
        if is_time and self._periods.text is None:
            numbers = self.raw(name)
            if numbers.dtype.kind in "OUT" and not columns.is_dates(numbers):
                with suppress(ValueError, TypeError):
                    return self.place(pd.to_numeric(numbers), name)
        if is_time and self._periods.text is not None:
            dates = np.full(len(self.frame), np.datetime64("NaT", "us"))
            keyed = slice(None) if self._keyed_rows is None else self._keyed_rows
            dates[keyed] = self._periods.text.dates[self._time_codes]
            return self.place(pd.Series(dates), name)
        return self.place(self.raw(name), name, as_labels)

    def _is_time(self, name: Hashable) -> bool:
        return name in self and self.time_names == [name if name in self._data else None]

    def place(self, values: pd.Series | pd.DataFrame, name: object, as_labels: bool = False) -> Any:
        """A column with the data's rows, in standard form on the grid."""
        if isinstance(values, pd.DataFrame):
            if values.shape[1] != 1:
                raise DataError(f"{name} must be one column, not {values.shape[1]}. Pick one.")
            values = values.iloc[:, 0]
        column = _take(columns.standardise(values, name, as_labels), self._source)
        if (narrow := columns.narrow_float(values.dtype)) is not None:
            self.narrow_floats.add(narrow)
        if columns.is_categorical(column):
            self.check_labels(column.cat.categories, name, as_labels)
        if isinstance(column, np.ndarray):
            self.refuse_infinite(column, f"Column {name!r}")
        return column

    def check_labels(self, labels: pd.Index, name: object, as_labels: bool) -> None:
        if labels.dtype.kind not in "OUT" or (str(name), as_labels) in self._checked:
            return
        if (str(name), not as_labels) not in self._checked:
            spellings.warn_if_groups_split(labels, name)
        if not as_labels:
            amounts.warn_if_amounts(labels, name)
        self._checked.add((str(name), as_labels))

    def align(self, values: Any, name: str) -> pd.Series | pd.DataFrame:
        """A copy of something the caller holds beside the data, with an entry for each row."""
        index = self.frame.index
        if not isinstance(values, pd.Series | pd.DataFrame):
            values = np.asarray(values) if isinstance(values, pd.Index) else values
            with suppress(TypeError, ValueError):  # ragged lists
                if np.ndim(values) in (1, 2) and len(values) == len(index):
                    kind = pd.Series if np.ndim(values) == 1 else pd.DataFrame
                    return kind(values, index=index, copy=True)
            raise DataError(f"{name} must have one value for each of the {len(index)} rows.")
        if values.index.equals(index):
            return values.copy()
        is_alike = values.index.nlevels == index.nlevels and values.index.is_unique
        if not (is_alike and index.is_unique and index.isin(values.index).all()):
            raise DataError(
                f"The index of {name} does not match the data's. Make it a column of the data, or "
                "pass its .to_numpy() if the rows are in the same order."
            )
        return values.reindex(index)

    def refuse_infinite(self, values: Array, what: str) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            row = int(np.nonzero(infinite)[-1].min())
            raise DataError(
                f"{what} is infinite (inf) at {self.calendar.describe(row)}. Look for a division "
                "by zero or the log of zero; set the value to NaN to leave the row out."
            )

    def groups(self, name: Hashable) -> tuple[Groups, Array | None]:
        """A column as group labels, and the rows where it is known (None for all)."""
        if name == self.entity_name and name is not None:
            return self.calendar.entities, None
        if self._is_time(name):
            return self.calendar.periods, None
        codes, labels = columns.factorize(self.raw(name))
        self.check_labels(labels, name, as_labels=True)
        if self._source is not None:
            codes = np.append(codes, -1)[self._source]
        # Numbering by first place on the grid makes draws independent of the order of the rows.
        return Groups(pd.factorize(codes)[0], len(labels) + int((codes < 0).any())), codes >= 0

    def date_scale(self, dates: pd.Series) -> Scale:
        """A column of dates, which reads the text it is compared with as the time column was."""
        return Scale(dates, self._periods.text, self.calendar.frequency)


def _take(column: Any, rows: Array | None) -> Any:
    """These rows of a standard column, missing at -1; all of them for None."""
    if isinstance(column, np.ndarray):
        return column if rows is None else np.append(column, np.nan)[rows]
    return pd.Series(column.array if rows is None else column.array.take(rows, allow_fill=True))
