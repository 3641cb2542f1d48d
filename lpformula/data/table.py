"""The user's data, placed on the calendar."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.dates import text as date_text
from lpformula.data.calendar import Calendar
from lpformula.data.groups import Groups
from lpformula.data.key_warnings import warn_if_dates_disagree, warn_if_swapped
from lpformula.data.keys import find_keys, number_entities, number_periods
from lpformula.exceptions import DataError

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Table:
    """A private snapshot of the data. Columns come back in the order of the grid."""

    def __init__(self, data: Any, time: Any, entity: Any, freq: Any) -> None:
        self.frame = _snapshot(data)
        keys = find_keys(self.frame, time, entity, freq)
        self.entity_name = None if keys.entity is None else keys.entity.name
        self.time_names = [column.name for column in keys.time]
        codes, labels = number_entities(keys)
        self._time_codes, self._periods, dates = number_periods(keys)
        period = self._periods.codes[self._time_codes]
        self.calendar = Calendar(codes, period, labels, dates, self._periods.frequency)
        self._keyed_rows = keys.rows
        self._source = self._locate_rows(keys.rows)
        self.counts_rows = keys.counts_rows
        warn_if_swapped(keys)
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
            fix = (
                "Drop or aggregate the repeated rows, or give time= a finer column."
                if calendar.is_panel
                else "If the data stack several countries or firms, name that column with "
                "entity=. Otherwise drop the repeated rows, or give time= a finer column, such as "
                "[year, quarter]."
            )
            raise DataError(
                f"Duplicate date: {calendar.describe(repeated)} has several rows. {fix}"
            )
        return source

    @property
    def names(self) -> list[Hashable]:
        levels = [name for name in self.frame.index.names if name is not None]
        return [*self.frame.columns, *levels]

    def __contains__(self, name: Hashable) -> bool:
        return name in self.frame.columns or (name is not None and name in self.frame.index.names)

    def raw(self, name: Hashable, role: str = "column") -> pd.Series:
        if name not in self:
            hint = options.suggestion(name, self.names)
            raise DataError(f"The {role} {name!r} is not in the data.{hint}")
        if name not in self.frame.columns:
            return pd.Series(self.frame.index.get_level_values(name), index=self.frame.index)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"Several columns are called {name!r}. Rename or drop all but one.")
        return column

    def column(self, name: Hashable, as_labels: bool = False) -> Any:
        calendar = self.calendar
        if name == self.entity_name and calendar.entity_labels is not None:
            # An entity keeps its name across a gap, so that groupby() sees the gap.
            labels = columns.standardise(pd.Series(calendar.entity_labels), name, as_labels=True)
            codes = calendar.entities.codes.copy()
            codes[calendar.padding] = -1
            return _take(labels, codes)
        if self.time_names == [name] and self._periods.dates is None:
            numbers = self.raw(name)
            if numbers.dtype.kind in "OUT" and not columns.is_dates(numbers):
                with suppress(ValueError, TypeError):
                    return self.place(pd.to_numeric(numbers), name)
        if self.time_names == [name] and self._periods.dates is not None:
            dates = np.full(len(self.frame), np.datetime64("NaT", "s"))
            keyed = slice(None) if self._keyed_rows is None else self._keyed_rows
            dates[keyed] = self._periods.dates[self._time_codes]
            return self.place(pd.Series(dates), name)
        return self.place(self.raw(name), name, as_labels)

    def place(self, values: pd.Series | pd.DataFrame, name: object, as_labels: bool = False) -> Any:
        """A column with the data's rows, in standard form on the grid."""
        if isinstance(values, pd.DataFrame):
            if values.shape[1] != 1:
                raise DataError(f"{name} must be one column, not {values.shape[1]}. Pick one.")
            values = values.iloc[:, 0]
        column = _take(columns.standardise(values, name, as_labels), self._source)
        if isinstance(column, np.ndarray):
            self.refuse_infinite(column, f"Column {name!r}")
        return column

    def align(self, values: Any, name: str) -> pd.Series | pd.DataFrame:
        """Something the caller holds beside the data, with one entry for each of its rows."""
        index = self.frame.index
        if not isinstance(values, pd.Series | pd.DataFrame):
            if np.ndim(values) not in (1, 2) or len(values) != len(index):
                raise DataError(f"{name} must have one value for each of the {len(index)} rows.")
            values = np.asarray(values) if isinstance(values, pd.Index) else values
            return (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(values, index=index)
        if values.index.equals(index):
            return values
        if not (values.index.is_unique and index.is_unique and index.isin(values.index).all()):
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
        if self.time_names == [name]:
            return self.calendar.periods, None
        codes, labels = pd.factorize(self.raw(name))
        if self._source is not None:
            codes = np.append(codes, -1)[self._source]
        # Numbering by first place on the grid makes draws independent of the order of the rows.
        return Groups(pd.factorize(codes)[0], len(labels) + int((codes < 0).any())), codes >= 0

    def read_period(self, text: str) -> pd.Period:
        """A date in a comparison, read as the time column was."""
        quarters = self.calendar.frequency == "quarterly" and not text.strip()[-2:].isdigit()
        try:
            return date_text.read_period(text, self._periods.day_first, quarters)
        except date_text.UnreadableDate:
            message = f'{text!r} cannot be read as a date. Write it as "1990-12-31" or "1990Q4".'
            raise DataError(message) from None


def _take(column: Any, rows: Array | None) -> Any:
    """These rows of a standard column, missing at -1; all of them for None."""
    if isinstance(column, np.ndarray):
        return column if rows is None else np.append(column, np.nan)[rows]
    return pd.Series(column.array if rows is None else column.array.take(rows, allow_fill=True))


def _snapshot(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas DataFrame or have to_pandas(), not {type(data).__name__}. "
            "Wrap it in pd.DataFrame()."
        )
    if data.empty:
        raise DataError("The data has no rows or no columns. Check how it was read and filtered.")
    return data.copy(deep=not _COPIES_ON_WRITE)
