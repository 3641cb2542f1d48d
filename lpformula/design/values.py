"""Arithmetic and logic on columns, under one rule: a missing value stays missing.

NumPy and pandas turn ``NaN > 0`` into False, which would put a row in a state that nobody observed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.exceptions import LPError


def is_column(value: Any, size: int) -> bool:
    is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
    return is_array and value.shape[:1] == (size,)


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
    if isinstance(value, pd.Series) and value.index.dtype.kind == "i" and len(value) <= size:
        is_part_of_grid = value.index.is_unique and value.index.isin(range(size)).all()
        value = value.reindex(range(size)) if is_part_of_grid and len(value) > 1 else value
    if isinstance(value, pd.api.extensions.ExtensionArray | pd.Index | list) and len(value) == size:
        value = pd.Series(value)
    if not is_column(value, size):
        return value
    if value.ndim == 2:
        table = pd.DataFrame(value)
        return pd.DataFrame(table.to_numpy(dtype=float, na_value=np.nan), columns=table.columns)
    return columns.standardise(pd.Series(value).reset_index(drop=True), "", as_labels=True)
