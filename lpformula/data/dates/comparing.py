"""Compare dates by the calendar, whether they are held as dates, periods or text."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.dates import digits, words
from lpformula.data.dates.labels import read_labels
from lpformula.data.dates.spans import Scale, names_a_date
from lpformula.exceptions import AmbiguousDataWarning, UnknownLabelWarning, warn

_PACKINGS = {4: "yyyy", 5: "yyyyq", 6: "yyyymm", 7: "yyyyddd", 8: "yyyymmdd"}


def with_constants(
    scale_of: Callable[[pd.Series], Scale], column: Any, sign: str, items: list[Any]
) -> tuple[Array, Array] | None:
    """The rows where ``column sign item`` holds, and those without a date. None for other data.

    A constant names a whole year, quarter, month or day, wherever in it the column's dates fall.
    """
    if not items or not all(map(names_a_date, items)):
        return None
    dates, is_equality = _without_categories(column), sign in ("==", "!=")
    is_labelled = columns.is_categorical(dates) and all(i in dates.cat.categories for i in items)
    if columns.is_dates(dates) and dates.dtype.kind != "m":
        scale = scale_of(dates)
    elif not columns.is_categorical(dates) or (is_labelled and (is_equality or dates.cat.ordered)):
        return None
    elif all(words.is_date(str(item)) for item in items) and (found := read_labels(dates)):
        dates, scale = found[0], Scale(*found)
    else:
        if not is_equality:
            _warn_if_by_alphabet(dates.cat.categories, items[0])
        return None
    known, within = dates.notna().to_numpy(), np.zeros(len(dates), dtype=bool)
    for item in items:
        before, after = scale.place(item)
        within |= known & ~before & ~after
    if is_equality and columns.is_categorical(column) and not within.any():
        message = f"A column is compared with {options.listing(items)}, which it never holds."
        warn(message, UnknownLabelWarning)
    holds = {"<": before, "<=": ~after, ">": after, ">=": ~before, "==": within, "!=": ~within}
    return holds[sign], ~known


def _without_categories(column: Any) -> Any:
    if columns.is_categorical(column) and columns.is_dates(pd.Series(column.cat.categories[:0])):
        return column.astype(column.cat.categories.dtype)
    return column


def _warn_if_by_alphabet(labels: pd.Index, item: Any) -> None:
    def is_dated(cell: Any) -> bool:
        return (
            isinstance(cell, str)
            and not cell.isdecimal()
            and (words.is_date(cell) or cell.lower() in words.MONTHS)
        )

    sample = labels[:: len(labels) // 50 + 1]
    if isinstance(item, str) and sum(map(is_dated, sample)) > len(sample) / 2:
        odd = next((cell for cell in [item, *labels] if not words.is_date(str(cell))), item)
        warn(
            f"A column of text is compared with {item!r} by the alphabet, not by date, since "
            f"{odd!r} cannot be read as a date. Correct it, or convert the column with "
            "pd.to_datetime().",
            AmbiguousDataWarning,
        )


def on_one_scale(left: Any, right: Any) -> tuple[Any, Any]:
    """Two columns, as dates or as periods if both hold dates in some form."""
    sides = [_without_categories(side) for side in (left, right)]
    for i, side in enumerate(sides):
        if not columns.is_dates(side):
            found = read_labels(side)
            if found is None:
                return left, right
            sides[i] = found[0]
    for periods, other in ((0, 1), (1, 0)):
        if isinstance(sides[periods].dtype, pd.PeriodDtype) and sides[other].dtype.kind == "M":
            sides[other] = sides[other].dt.tz_localize(None).dt.to_period(sides[periods].dtype.freq)
    return sides[0], sides[1]


def warn_if_digits_differ(column: Array, items: list[Any]) -> None:
    """``date >= 1992`` holds on every row of a column that counts 199001, 199002, ..."""
    whole = [int(item) for item in items if options.is_whole(item) and 1000 < item < 10**8]
    if not whole or column.dtype.kind != "f":
        return
    sample = column[:: len(column) // 997 + 1]
    sample = np.unique(sample[np.isfinite(sample)])
    if len(sample) < 4 or (sample % 1).any() or not 1000 < sample[0] < sample[-1] < 10**8:
        return
    odd = [item for item in whole if len(str(item)) != len(str(int(sample[0])))]
    own = _packing(sample.astype(np.int64)) if odd else None
    if own and (other := _packing(np.array(odd[:1]))):
        warn(
            f"A column of dates written {own}, such as {sample[0]:.0f}, is compared with "
            f"{odd[0]}, written {other}, as plain numbers. Write both in the same digits.",
            AmbiguousDataWarning,
        )


def _packing(whole: Array) -> str | None:
    width = len(str(whole.max()))
    years = whole // 10 ** (width - 4)
    if years.min() < 1600 or years.max() > 2200:
        return None
    return _PACKINGS[width] if width == 4 or digits.unpack(whole) is not None else None
