"""The rows on which foreign code runs, and the way of its result back to the grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.calendar import Calendar
from lpformula.data.table import Table
from lpformula.design import values
from lpformula.design.foreign.code import Code

_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Rows:
    places: Array
    """The grid row that each one shows, or -1 for a blank."""
    index: pd.Index
    size: int
    """Of the grid."""

    @classmethod
    def numbered(cls, places: Array, size: int) -> "Rows":
        return cls(places, pd.RangeIndex(len(places)), size)

    @classmethod
    def of_calendar(cls, calendar: Calendar) -> "Rows":
        """Each entity's periods in order, gaps included."""
        return cls.numbered(np.delete(np.arange(calendar.size), calendar.padding), calendar.size)

    @classmethod
    def of_data(cls, table: Table) -> "Rows":
        """The data's own rows under its own index, to which the caller's variables belong."""
        index = table.frame.index
        source = table.place(pd.Series(np.arange(len(index)), index), "row")
        known = np.flatnonzero(~np.isnan(source))
        places = np.full(len(index), -1)
        places[source[known].astype(np.intp)] = known
        return cls(places, index, table.calendar.size)

    @classmethod
    def at_first(cls, code: Code, table: Table) -> "Rows":
        """Code that reads the index gets the data's own."""
        index = table.frame.index
        reads_index = any(index.names) and not code.words.isdisjoint(
            {"loc", "level", "index", "xs"}
        )
        return cls.of_data(table) if reads_index else cls.of_calendar(table.calendar)

    def reordered(self, order: Array, with_labels: bool) -> "Rows":
        return Rows(self.places[order], self.index[order] if with_labels else self.index, self.size)

    def run(self, code: Code, inputs: Mapping[str, Any] | None = None) -> Any:
        """The raw result. A condition with missing values is nullable, if the code allows."""
        taken = {k: values.take(v, self.places) for k, v in (inputs or code.inputs).items()}
        for key in code.whole:
            if isinstance(taken[key], np.ndarray) and not (taken[key] % 1).any():
                taken[key] = taken[key].astype(np.int64)
        try:
            return code({key: self._labelled(key, value, True) for key, value in taken.items()})
        except (TypeError, ValueError):
            if not any(columns.is_condition(v) and v.hasnans for v in taken.values()):
                raise
        return code({key: self._labelled(key, value, False) for key, value in taken.items()})

    def _labelled(self, name: str, column: Any, nullable: bool) -> Any:
        if isinstance(column, pd.DataFrame):
            return column.set_axis(self.index).copy()
        if columns.is_condition(column) and not (nullable and column.hasnans):
            column = column.fillna(False).astype(bool)
        return pd.Series(getattr(column, "array", column), self.index, name=name, copy=True)

    def on_grid(self, raw: Any) -> Any:
        """A result as a column of the grid. None if it has no value for each row."""
        count = len(self.places)
        if isinstance(raw, pd.Series | pd.DataFrame):
            raw = self._by_label(raw)
        column = values.from_pandas(raw, count)
        if not values.is_column(column, count):
            return None
        positions = np.full(self.size + 1, -1)
        positions[self.places] = np.arange(count)
        return values.take(column, positions[:-1])

    def _by_label(self, raw: Any) -> Any:
        """Sorting and grouping reorder the rows, and put the groups' labels in front."""
        found, own = raw.index, self.index
        if found.nlevels > own.nlevels:
            found = found.droplevel(list(range(found.nlevels - own.nlevels)))
        is_own = found.names == own.names and found.dtype == own.dtype and len(found) > 1
        if is_own and not found.equals(own) and found.is_unique and own.is_unique:
            return raw.set_axis(found).reindex(own) if found.isin(own).all() else raw
        return raw

    def column(self, code: Code, inputs: Mapping[str, Any] | None = None) -> Any:
        """The result on the grid, or None if the code gives no column on these rows."""
        try:
            return self.on_grid(self.run(code, inputs))
        except Exception:
            return None


def change(first: Any, second: Any) -> Array:
    """How far two results differ on each row of the grid: 0 within rounding, inf in kind."""
    size = len(first)
    if second is None or np.shape(first) != np.shape(second):
        return np.full(size, np.inf)
    one, other = (np.asarray(values.as_number(v)).reshape(size, -1) for v in (first, second))
    is_same = pd.isna(one) & pd.isna(other)
    if one.dtype.kind != "f" or other.dtype.kind != "f":
        known = ~pd.isna(one) & ~pd.isna(other)
        is_same[known] = one[known] == other[known]
        return np.where(is_same.all(axis=1), 0.0, 1.0)
    distance = np.nan_to_num(np.where(is_same | (one == other), 0, np.abs(one - other)), nan=np.inf)
    scale = np.abs(one, where=np.isfinite(one), out=np.zeros_like(one)).mean(axis=0)
    return (distance * (distance > _ROUNDING * np.fmax(scale, np.abs(one)))).max(axis=1)


def extremes(column: Any) -> list[int]:
    """The rows of a column's lowest and highest value."""
    if isinstance(column, pd.DataFrame):
        column = column.iloc[:, 0]
    order = values.as_number(column)
    if not isinstance(order, np.ndarray):
        codes = pd.factorize(column)[0]
        order = np.where(codes < 0, np.nan, codes)
    return [] if np.isnan(order).all() else [int(np.nanargmin(order)), int(np.nanargmax(order))]


def overwritten(column: Any, rows: Array, source: Array | int) -> Any:
    """The column with the value of ``source`` in some rows, given as a mask."""
    return values.take(column, np.where(rows, source, np.arange(len(rows))))
