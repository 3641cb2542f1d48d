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
from lpformula.design.foreign.rows import Rows, change, extremes, overwritten

_DEEPEST_EDGE = 12


def guessed_rows(
    code: Code, manner: Manner, calendar: Calendar, result: Any, is_number: bool
) -> tuple[Array, Array]:
    """The rows to blank, and those with a number that may rest on a missing value."""
    size = calendar.size
    blank, doubtful = np.zeros((2, size), dtype=bool)
    has_value = ~values.missing_rows([result], size)
    for key, part, column in () if code.fills(is_number) else _columns(code):
        missing = values.missing_rows([column], size)
        delay = (manner.delays or {}).get(key, 0)
        suspect = calendar.shift(missing, -delay, fill=True) & has_value
        if not suspect.any():
            continue
        is_chooser = columns.is_condition(column) and manner.delays is None
        if "groupby" in code.words and is_number:
            if manner.delays is None and part is None and key not in code.group_keys:
                doubtful |= _unlike_any_known_row(code, manner, key, suspect, result)
            continue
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
    if (
        manner.delays is not None
        and not code.fills(False)
        and _is_indicator(values.as_number(result))
    ):
        blank |= _read_past_an_end(code, manner, calendar, result)
    return blank, doubtful & ~blank


def _unlike_any_known_row(
    code: Code, manner: Manner, key: str, suspect: Array, result: Any
) -> Array:
    """A group's mean belongs to its missing rows too: they move with the others when filled."""
    column = code.inputs[key]
    filled = ({key: overwritten(column, suspect, source)} for source in extremes(column))
    trials = [result, *(manner.rows.column(code, code.inputs | each) for each in filled)]
    if not all(isinstance(trial, np.ndarray) for trial in trials):
        return suspect & False
    kinds = np.unique(np.nan_to_num(np.column_stack(trials)), axis=0, return_inverse=True)[
        1
    ].ravel()
    is_shared = np.isin(kinds, kinds[~suspect])
    return suspect & ~is_shared & (is_shared[suspect].mean() < 0.5)


def _read_past_an_end(code: Code, manner: Manner, calendar: Calendar, result: Any) -> Array:
    """The rows where a comparison met a date before or after the entity's own."""
    rows, moved = manner.rows, np.zeros(calendar.size, dtype=bool)
    places = rows.places[rows.places >= 0]
    if ("shift" not in code.words and "diff" not in code.words) or any(rows.index.names):
        return moved
    edges = np.flatnonzero(np.diff(calendar.entities.codes[places], prepend=-1, append=-1))
    depth = min(_DEEPEST_EDGE, calendar.n_periods // 4)
    padded = Rows.numbered(
        np.insert(places, np.repeat(edges, depth), calendar.size), calendar.size + 1
    )
    for key, column in code.inputs.items():
        for source in extremes(column) if isinstance(column, np.ndarray) else ():
            ends = {k: source if k == key else -1 for k in code.inputs}
            longer = {
                k: values.take(v, np.append(np.arange(calendar.size), ends[k]))
                for k, v in code.inputs.items()
            }
            if isinstance(trial := values.as_number(padded.column(code, longer)), np.ndarray):
                moved |= change(result, trial[:-1]) > 0
    inner = calendar.shift(calendar.shift(np.ones(calendar.size), -depth), 2 * depth)
    return moved & ~(moved & ~np.isnan(calendar.shift(inner, -depth))).any()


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
