"""The grid of (entity, period) on which every column lives.

The grid has a row for each period from an entity's first to its last, observed or not, so a shift
is a move by whole rows and a deleted row is the same as a blank one. A time series is a panel of
one entity. When it costs little, entities are padded to a common span, which turns sums by entity
and by period into reshapes.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpformula import budget
from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.exceptions import DataError

_MOST_PADDING = 1.3
_DATES_FOR_A_ROW = 100
_FIX = 'Check the dates and freq=, or pass freq="observed".'


class Calendar:
    def __init__(
        self,
        entity: Array,
        period: Array,
        entity_labels: pd.Index | None,
        period_labels: pd.Series,
        frequency: str,
    ) -> None:
        """``entity`` and ``period`` number the data's rows; ``period_labels`` is by period."""
        self.entity_labels, self.period_labels = entity_labels, period_labels
        self.frequency = frequency
        self.n_entities = 1 if entity_labels is None else len(entity_labels)
        self.n_periods = int(period_labels.index.max()) + 1
        first = np.full(self.n_entities, self.n_periods, dtype=period.dtype)
        last = np.zeros(self.n_entities, dtype=period.dtype)
        np.minimum.at(first, entity, period)
        np.maximum.at(last, entity, period)
        self.spans = last - first + 1
        dates = max(int(self.spans.sum(dtype=float)), self.n_periods)
        refuse_empty_dates(dates, len(period), f"The calendar ({frequency})")
        self.is_rectangular = self.n_entities * self.n_periods <= _MOST_PADDING * self.spans.sum()
        self._opening = np.zeros_like(first) if self.is_rectangular else first
        self._lengths = np.full_like(first, self.n_periods) if self.is_rectangular else self.spans
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._first_rows = self._starts + first - self._opening
        self.size = int(self._lengths.sum())
        self.positions: Array = (self._starts - self._opening)[entity] + period
        self.padding = np.concatenate(
            [
                _runs(self._starts, first - self._opening),
                _runs(self._first_rows + self.spans, self._opening + self._lengths - last - 1),
            ]
        )

    @property
    def is_panel(self) -> bool:
        return self.entity_labels is not None

    @cached_property
    def entities(self) -> Groups:
        codes = np.repeat(np.arange(self.n_entities), self._lengths)
        return Groups(codes, self.n_entities, -2 if self.is_rectangular else None)

    @cached_property
    def periods(self) -> Groups:
        if self.is_rectangular:
            return Groups(np.tile(np.arange(self.n_periods), self.n_entities), self.n_periods, -1)
        return Groups(_runs(self._opening, self._lengths), self.n_periods)

    def shift(
        self, values: Array, periods: int, fill: Any = np.nan, out: Array | None = None
    ) -> Array:
        """The value ``periods`` ahead (behind if negative) in the same entity, or ``fill``."""
        shifted = np.empty_like(values) if out is None else out
        steps = min(abs(periods), self.size)
        kept = self.size - steps
        if periods >= 0:
            shifted[..., :kept], shifted[..., kept:] = values[..., steps:], fill
        else:
            shifted[..., steps:], shifted[..., :steps] = values[..., :kept], fill
        if self.n_entities > 1:
            lost = np.minimum(steps, self.spans)
            starts = self._first_rows + (self.spans - lost if periods > 0 else 0)
            shifted[..., _runs(starts, lost)] = fill
            shifted[..., self.padding] = fill
        return shifted

    def by_entity(self, values: Array) -> Array:
        """Rows as (entity, time), with zeros after an entity's end."""
        if self.is_rectangular:
            return values.reshape(*values.shape[:-1], self.n_entities, self.n_periods)
        shape = (*values.shape[:-1], self.n_entities, int(self.spans.max()))
        fix = "Shorten the longest entities, or check their dates."
        budget.check("numbers", math.prod(shape), "A table by entity and date", fix, DataError)
        grid = np.zeros(shape, values.dtype)
        entity = self.entities.codes
        grid[..., entity, np.arange(self.size) - self._starts[entity]] = values
        return grid

    def neighbours(self, values: Array, used: Array) -> tuple[Array, Array]:
        """Each value on the used rows, and the one a period before, where both are known."""
        before = self.shift(values, -1)
        known = used & ~np.isnan(values + before)
        return values[known], before[known]

    def is_common(self, values: Array, used: Array) -> bool:
        """Whether a column is the same for all entities in each period."""
        if self.n_entities == 1:
            return False
        tolerance = 1e-10 * max(values.max(), -values.min())
        # The first entities usually settle it, without a pass over a large panel.
        for stop in (50 * self.n_periods, self.size):
            rows = np.flatnonzero(used[:stop])
            period = self.periods.codes[rows]
            example = np.zeros(self.n_periods)
            example[period] = values[rows]
            if np.abs(example[period] - values[rows]).max(initial=0) > tolerance:
                return False
        return True

    def period_label(self, period: int) -> Any:
        if period in self.period_labels.index:
            return self.period_labels[period]
        before = self.period_labels.index[self.period_labels.index < period].max()
        return f"{date_text(self.period_labels[before])} + {period - before}"

    def describe(self, row: int) -> str:
        date = date_text(self.period_label(int(self.periods.codes[row])))
        if self.entity_labels is None:
            return date
        return f"{self.entity_labels[self.entities.codes[row]]}, {date}"

    def index(self, rows: Array) -> pd.Index:
        """The user's own labels for these rows."""
        period = self.periods.codes[rows]
        found = self.period_labels.index.get_indexer(period)
        if (found >= 0).all():
            dates = pd.Index(self.period_labels.iloc[found])
        else:
            dates = pd.Index(map(self.period_label, period), name=self.period_labels.name)
        if self.entity_labels is None:
            return dates
        return pd.MultiIndex.from_arrays([self.entity_labels[self.entities.codes[rows]], dates])


def refuse_empty_dates(dates: int, rows: int, request: str) -> None:
    request = f"{request} for {rows:,} rows"
    if dates - rows > _DATES_FOR_A_ROW * rows:
        budget.check("empty dates", dates - rows, request, _FIX, DataError)
    budget.check("numbers", dates, request, _FIX, DataError)


def date_text(label: Any) -> str:
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _runs(starts: Array, lengths: Array) -> Array:
    """``range(start, start + length)`` for each pair, joined."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
