"""The stretch of time that a constant names, when a column of dates is compared with it."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.dates import text, words
from lpformula.data.dates.words import MONTHS, MONTHS_IN_UNIT, Parts, UnreadableDate
from lpformula.exceptions import AmbiguousDataWarning, DataError, warn

_TICK = np.timedelta64(1, "us")
Span = tuple[np.datetime64, np.datetime64]


def names_a_date(item: Any) -> bool:
    is_object = isinstance(item, str | datetime.date | pd.Period | np.datetime64)
    return (is_object and not pd.isna(item)) or options.is_whole(item)


class Scale:
    """A column of dates, and how it reads the constants that it meets."""

    def __init__(self, column: pd.Series, reading: text.Reading | None, frequency: str) -> None:
        """``reading`` is that of the text behind the column, or else of the time column."""
        self._reading, self._frequency = reading, frequency
        self._freq = column.dtype.freq if isinstance(column.dtype, pd.PeriodDtype) else None
        self._utc = None
        if self._freq is None:
            stamps = pd.DatetimeIndex(column)
            self._local = stamps.tz_localize(None).to_numpy("datetime64[us]")
            if stamps.tz is not None:
                self._utc = stamps.tz_convert(None).to_numpy("datetime64[us]")
        else:
            codes, periods = pd.factorize(column)
            self._local = np.append(_starts(periods), np.datetime64("NaT", "us"))[codes]

    def place(self, item: Any) -> tuple[Array, Array]:
        """The rows before the time that ``item`` names, and the rows after it."""
        (start, stop), offset = self._span(item)
        dates = self._local
        if offset is not None and self._utc is not None:
            dates, start, stop = self._utc, start - offset, stop - offset
        elif offset is not None:
            start, stop = self._on_local_clock(item, start, stop, offset)
        if self._freq is not None:
            first, last = _starts(pd.DatetimeIndex([start, stop - _TICK]).to_period(self._freq))
            start = first if first == last else start  # a day names the period around it
        return dates < start, dates >= stop

    def _on_local_clock(self, item: Any, start: Any, stop: Any, offset: Any) -> Span:
        reading = self._reading
        if reading is not None and reading.utc is not None:
            nearest = np.abs(reading.utc - (start - offset)).argmin()
            shift = reading.dates[nearest] - reading.utc[nearest] - offset
            # The hour that autumn repeats has no place on the local clock.
            if all(
                np.array_equal(reading.dates < edge + shift, reading.utc < edge - offset)
                for edge in (start, stop)
            ):
                return start + shift, stop + shift
        elif not offset:
            return start, stop
        raise DataError(
            f"{item!r} has a time zone, and the column that it is compared with has none. Convert "
            "the column with pd.to_datetime(..., utc=True), or leave out the offset."
        )

    def _span(self, item: Any) -> tuple[Span, np.timedelta64 | None]:
        if isinstance(item, pd.Period):
            start, stop = _starts(pd.PeriodIndex([item, item + 1]))
            return (start, stop), None
        if isinstance(item, datetime.datetime | np.datetime64):
            stamp = pd.Timestamp(item)
            start, offset = stamp.tz_localize(None).to_numpy().astype("M8[us]"), stamp.utcoffset()
            return (start, start + _TICK), None if offset is None else np.timedelta64(offset)
        cell = str(int(item)) if options.is_whole(item) else str(item)
        try:
            parts = self._with_century(words.read(cell))
            reading = text.read_as([cell], [parts], self._spelling(cell, parts))
        except UnreadableDate:
            message = f'{cell!r} cannot be read as a date. Write it as "1990-12-31" or "1990Q4".'
            raise DataError(message) from None
        offset = None if parts.offset is None else np.timedelta64(parts.offset, "s")
        return self._whole_period(reading.dates[0], reading.parts[0]), offset

    def _whole_period(self, start: Any, parts: Parts) -> Span:
        if parts.seconds is not None:
            return start, start + np.timedelta64(1, "s")
        if parts.unit in "WD":
            around = np.timedelta64(3 * (parts.unit == "W"), "D")  # a week is dated by its middle
            return start - around, start + around + np.timedelta64(1, "D")
        month = start.astype("datetime64[M]")
        year_end = MONTHS.get(getattr(self._freq, "freqstr", "")[-3:].lower())
        if year_end is not None and parts.unit != "M":  # fiscal periods go by their own labels
            month -= np.timedelta64(12 - year_end, "M")
        stop = month + np.timedelta64(MONTHS_IN_UNIT[parts.unit], "M")
        return month.astype("datetime64[us]"), stop.astype("datetime64[us]")

    def _with_century(self, parts: Parts) -> Parts:
        known = self._local[~np.isnat(self._local)] if len(parts.year) == 2 else []
        if not len(known):
            return parts
        middle = (pd.Timestamp(np.min(known)).year + pd.Timestamp(np.max(known)).year) // 2
        return parts._replace(year=str(middle - 50 + (int(parts.year) - middle + 50) % 100))

    def _spelling(self, cell: str, parts: Parts) -> text.Spelling:
        own = text.Spelling() if self._reading is None else self._reading.spelling
        if parts.unit != "?":
            return own
        is_split = text.is_split_year(parts) and (parts.part > 12 or own.part_unit == "Y")
        sign, is_padded = words.separator(cell), cell.strip()[-2:].isdigit()
        counted = {"quarterly": "Q", "half-yearly": "H"}.get(self._frequency, "M")
        is_own = sign == own.separator and own.part_unit != "Y"
        unit = "Y" if is_split else own.part_unit if is_own else "M" if is_padded else counted
        if not is_own and is_padded and counted == "Q" and sign == ":" and 2 <= parts.part <= 4:
            warn(
                f"{cell!r} is read as a month, although the data are quarterly. Write "
                f"'{parts.year}Q{parts.part}' for the quarter, or '{parts.year}M{parts.part}'.",
                AmbiguousDataWarning,
            )
        return replace(own, part_unit=unit)


def _starts(periods: pd.PeriodIndex) -> Array:
    """Counted in microseconds directly, since pandas 2 has no timestamps before 1677."""
    return periods.asfreq("us", "start").asi8.astype("datetime64[us]")
