"""Bring a column of any pandas dtype into one of four forms, or say why it cannot be used.

The forms: a float array; a nullable boolean Series; a categorical Series; a Series of dates.
"""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lpformula.exceptions import DataError

_NUMBER_LIKE = re.compile(
    r"\W*\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?(?:\W*| [a-zA-Z]{1,3})"  # (1,234), 3%, 25 bp
    r"|\D{0,5}\d*[.,]\d+\D{0,12}"  # R$ 1.5, 2.5 billion
)
_MISSING_MARK = re.compile(r"\W*|#?n[./]?[ad]\.?|nan|null|none|missing|#value!|#div/0!", re.I)
_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def standardise(column: pd.Series, name: object, as_labels: bool = False) -> Any:
    """``as_labels`` says that categories were asked for, so text may look like numbers."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if not as_labels and not types.is_numeric_dtype(dtype.categories.dtype):
            _refuse_numbers_as_text(column, name)
        return column.cat.remove_unused_categories()
    if types.is_bool_dtype(dtype):
        return column.astype("boolean")
    if types.is_complex_dtype(dtype):
        raise DataError(f"{name} holds complex numbers. Take the real part first.")
    if as_labels and types.is_integer_dtype(dtype) and (column.abs() > 2**53).any():
        return column.astype("category")  # as floats, neighbouring identifiers would merge
    if types.is_numeric_dtype(dtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if is_dates(column):
        return column
    column = column.astype(object).where(column.notna(), np.nan)
    kind = types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean")
    is_mixed = kind.startswith("mixed") and all(isinstance(cell, Real | Decimal) for cell in column)
    if kind in _NUMERIC_KINDS or is_mixed:
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    try:
        labels = column.astype("category")
    except TypeError:
        raise DataError(f"{name} holds lists or other containers. Use one value a cell.") from None
    if not as_labels:
        _refuse_numbers_as_text(labels, name)
    return labels


def is_dates(value: Any) -> bool:
    if not isinstance(value, pd.Series):
        return False
    return isinstance(value.dtype, pd.PeriodDtype) or value.dtype.kind in "mM"


def is_condition(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype)


def is_categorical(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def _refuse_numbers_as_text(labels: pd.Series, name: object) -> None:
    counts = labels.value_counts(sort=False)
    counts = counts[counts > 0]
    cells = [str(cell) for cell in counts.index]
    numeric = np.array([_NUMBER_LIKE.fullmatch(cell) is not None for cell in cells], dtype=bool)
    marks = np.array(
        [_MISSING_MARK.fullmatch(cell.strip()) is not None for cell in cells], dtype=bool
    )
    if not numeric.any() or counts[numeric].sum() * 2 <= counts[~marks].sum():
        return
    unreadable = pd.to_numeric(pd.Series(cells), errors="coerce").isna().to_numpy()
    cell = cells[int(unreadable.argmax())]
    if "," in cell:
        fix = 'Read the file with decimal="," or thousands=",", whichever the comma means'
    elif unreadable.any() and not numeric[unreadable.argmax()]:
        fix = f"If that marks a missing value, read the file with na_values=[{cell!r}]"
    else:
        fix = "Strip any signs and units and convert it with pd.to_numeric()"
    raise DataError(
        f"Column {name!r} holds numbers as text, such as the cell {cell!r}. {fix}. If the values "
        "are labels, wrap the column in C()."
    )
