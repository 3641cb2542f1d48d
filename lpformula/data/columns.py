"""Bring a column of any pandas dtype into one of four forms, or say why it cannot be used.

The forms: a float array; a nullable boolean Series; a categorical Series; a Series of dates.
"""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lpformula.arrays import Array
from lpformula.data import amounts
from lpformula.exceptions import DataError

_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def standardise(column: pd.Series, name: object, as_labels: bool = False) -> Any:
    """``as_labels`` says that categories were asked for, so text may look like numbers."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if (
            not as_labels
            and not isinstance(dtype.categories, pd.IntervalIndex)
            and not types.is_numeric_dtype(dtype.categories.dtype)
        ):
            amounts.refuse_numbers(column, name)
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
        return _convert(column, name, to_dates=False)
    if kind in ("date", "datetime"):
        return _convert(column, name, to_dates=True)
    if kind == "period" and is_dates(periods := pd.Series(column.tolist(), index=column.index)):
        return periods
    try:
        labels = column.astype("category")
    except TypeError:
        raise _containers(name) from None
    if not as_labels:
        amounts.refuse_numbers(labels, name)
    return labels


def is_dates(value: Any) -> bool:
    if not isinstance(value, pd.Series):
        return False
    return isinstance(value.dtype, pd.PeriodDtype) or value.dtype.kind in "mM"


def is_condition(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype)


def is_categorical(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def narrow_float(dtype: Any) -> np.dtype[Any] | None:
    """float16 or float32, if that is how a NumPy, nullable, Arrow or sparse column is stored."""
    stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    is_narrow = isinstance(stored, np.dtype) and stored.kind == "f" and stored.itemsize < 8
    return stored if is_narrow else None


def factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """A code for each row, -1 where missing, and the distinct values in order of appearance."""
    try:
        codes, labels = pd.factorize(column.astype(float) if column.dtype == "float16" else column)
    except (TypeError, NotImplementedError):
        raise _containers(column.name) from None
    except OverflowError:
        raise DataError(f"{column.name!r} holds numbers out of range. Correct them.") from None
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories[labels.codes]
    return codes, labels.to_flat_index().set_names([column.name])


def _containers(name: object) -> DataError:
    return DataError(f"{name!r} holds lists or other containers. Use one value a cell.")


def _convert(column: pd.Series, name: object, to_dates: bool) -> Any:
    try:
        if not to_dates:
            return column.to_numpy(dtype=float, na_value=np.nan)
        zones = {getattr(cell, "tzinfo", None) for cell in column.dropna()}
        return pd.to_datetime(column, utc=len(zones) > 1 and None not in zones)
    except (OverflowError, ValueError) as error:
        raise DataError(f"{name!r} holds values out of range or of mixed kinds: {error}") from None
