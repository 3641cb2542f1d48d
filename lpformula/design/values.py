"""Arithmetic and logic on columns, under one rule: a missing value stays missing.

NumPy and pandas turn ``NaN > 0`` into False, which would put a row in a state that nobody observed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import budget
from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.exceptions import DataError, LPError


@dataclass(frozen=True)
class Categories:
    """What ``C()`` returns."""

    values: Any
    contrast: Any = None
    levels: Any = None


def is_column(value: Any, size: int) -> bool:
    is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
    return is_array and value.shape[:1] == (size,)


def check_width(label: str, width: int, size: int) -> None:
    fix = "Absorb categories with | fe(...), or use fewer lags and interactions."
    budget.check("columns", width, label, fix, DataError)
    budget.check("numbers", width * size, f"{label}, on {size:,} rows,", fix, DataError)


def uncoded(value: Any) -> Any:
    """The column inside ``C()``, or else the value itself."""
    return value.values if isinstance(value, Categories) else value


def take(column: Any, rows: Array) -> Any:
    """These rows of any kind of column, missing at -1."""
    if isinstance(column, np.ndarray):
        return np.where(rows < 0, np.nan, column[rows])
    if isinstance(column, pd.DataFrame):
        return column.reindex(rows).reset_index(drop=True)
    return pd.Series(column.array.take(rows, allow_fill=True))


def blanked(column: Any, rows: Array) -> Any:
    """Missing where the mask is True."""
    return take(column, np.where(rows, -1, np.arange(len(rows)))) if rows.any() else column


def as_number(value: Any) -> Any:
    """Conditions count as 0 and 1."""
    if columns.is_condition(value):
        return value.to_numpy(dtype=float, na_value=np.nan)
    return value


def as_condition(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    missing = np.isnan(value)
    if not np.isin(value[~missing], (0, 1)).all():
        raise LPError(
            "A condition is needed, such as x > 0, or a column of 0 and 1. Beside & and |, put "
            "each comparison in brackets: (x > 0) & (y > 0)."
        )
    return condition(value == 1, missing)


def condition(truth: Any, missing: Any) -> pd.Series:
    truth = np.asarray(truth, dtype=bool)
    return pd.Series(pd.arrays.BooleanArray(truth, np.broadcast_to(missing, truth.shape).copy()))


def missing_rows(values: list[Any], size: int) -> Array:
    missing = np.zeros(size, dtype=bool)
    for value in values:
        if is_column(value, size):
            missing |= np.asarray(pd.isna(value)).reshape(size, -1).any(axis=1)
    return missing


def arithmetic(function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    left, right = as_number(left), as_number(right)
    table = next((side for side in (left, right) if isinstance(side, pd.DataFrame)), None)
    if table is None:
        return function(left, right)
    sides = [np.asarray(side) for side in (left, right)]
    result = function(*(side[:, None] if side.shape == table.shape[:1] else side for side in sides))
    return pd.DataFrame(result)


def for_pandas(value: Any, size: int) -> Any:
    """A private copy in the form that the user's functions and methods expect."""
    if not is_column(value, size):
        return value
    return pd.Series(value, copy=True) if isinstance(value, np.ndarray) else value.copy()


def from_pandas(value: Any, size: int) -> Any:
    """Whatever a function returned, in standard form if it has a value for each row."""
    if isinstance(value, pd.api.extensions.ExtensionArray | pd.Index | list) and len(value) == size:
        value = pd.Series(value)
    if not is_column(value, size):
        return value
    if value.ndim == 2:
        table = pd.DataFrame(value).infer_objects()
        if any(dtype.kind not in "biuf" for dtype in table.dtypes):
            return table.reset_index(drop=True)
        return pd.DataFrame(table.to_numpy(dtype=float, na_value=np.nan), columns=table.columns)
    return columns.standardise(pd.Series(value).reset_index(drop=True), "", as_labels=True)
