"""What foreign code made of missing values.

A result that cannot hold NaN, such as a condition or a label, is blanked where it rests on one. A
number may be meant, as in a mean over the columns that are there, so it stays, with a warning.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.calendar import Calendar
from lpformula.design import values
from lpformula.design.foreign.code import Code
from lpformula.design.foreign.probes import Manner
from lpformula.design.foreign.rows import change, extremes, overwritten


def guessed_rows(
    code: Code, manner: Manner, calendar: Calendar, result: Any, is_number: bool
) -> tuple[Array, Array]:
    """The rows to blank, and those with a number that may rest on a missing value."""
    size = calendar.size
    blank, doubtful = np.zeros((2, size), dtype=bool)
    has_value = ~values.missing_rows([result], size)
    for key, part, column in () if code.fills else _columns(code):
        missing = values.missing_rows([column], size)
        delay = (manner.delays or {}).get(key, 0)
        suspect = calendar.shift(missing, -delay, fill=True) & has_value
        if not suspect.any():
            continue
        is_chooser = columns.is_condition(column) and manner.delays is None
        if "groupby" in code.words and is_number:
            continue  # a group's mean or count belongs to its missing rows too
        if (not is_number or is_chooser) and part is None:
            blank |= suspect
            if manner.delays is None:
                continue
        moved = _moved_by_filling(code, manner, key, part, missing, result) & has_value
        if not is_number and moved[suspect].any():
            blank |= suspect
        if manner.delays is None:
            doubtful |= suspect & moved[suspect].any()
        elif not is_number or _is_indicator(result):
            doubtful |= moved | suspect
    return blank, doubtful & ~blank


def _columns(code: Code) -> Iterator[tuple[str, int | None, Any]]:
    for key, value in code.inputs.items():
        if isinstance(value, pd.DataFrame):
            for part in range(value.shape[1]):
                yield key, part, values.from_pandas(value.iloc[:, part], len(value))
        else:
            yield key, None, value


def _moved_by_filling(
    code: Code, manner: Manner, key: str, part: int | None, missing: Array, result: Any
) -> Array:
    """The rows whose result depends on what the missing values of one column really were."""
    whole = code.inputs[key]
    column = whole if part is None else values.from_pandas(whole.iloc[:, part], len(whole))
    moved = np.zeros(len(missing), dtype=bool)
    if missing.all():
        return ~moved
    drawn = np.random.default_rng(0).choice(np.flatnonzero(~missing), (2, len(missing)))
    for source in (*extremes(column), *drawn):
        filled = overwritten(column, missing, source)
        if part is not None:
            filled, own = whole.copy(), filled
            filled.isetitem(part, own)
        moved |= change(result, manner.rows.column(code, code.inputs | {key: filled})) > 0
    return moved


def _is_indicator(result: Any) -> bool:
    return isinstance(result, np.ndarray) and set(np.unique(np.nan_to_num(result))) <= {-1, 0, 1}
