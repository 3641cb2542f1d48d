"""A copy of the caller's data that no later change reaches.

Copy-on-write does not cover writes through NumPy, and a copy of a large frame would double its
memory for columns that the model never reads. So a large frame's numbers are copied when first
read, and a fingerprint tells if one that ``fit()`` names later has changed in between.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.exceptions import DataError

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_MOST_CELLS_COPIED = 10_000_000
_SAMPLE = 2000
_BLOCK = 1 << 16


class Snapshot:
    def __init__(self, data: Any) -> None:
        data = _as_frame(data)
        is_shared = _COPIES_ON_WRITE and data.size > _MOST_CELLS_COPIED
        self.frame = data.copy(deep=not is_shared)
        self.frame.index = data.index.copy(deep=True)
        self._fingerprints: dict[int, int] = {}
        for place, dtype in enumerate(data.dtypes if is_shared else []):
            column = self.frame.iloc[:, place]
            if _is_plain(dtype):
                self._fingerprints[place] = _fingerprint(column.to_numpy())
            else:
                self.frame.isetitem(place, column.copy())

    def __contains__(self, name: Hashable) -> bool:
        return name in self.frame.columns or (name is not None and name in self.frame.index.names)

    def column(self, name: Hashable) -> pd.Series:
        """A column or index level."""
        frame = self.frame
        if name not in frame.columns:
            return level(frame.index, list(frame.index.names).index(name))
        column = frame[name]
        if isinstance(column, pd.DataFrame):
            fix = HEADER_LEVELS if frame.columns.nlevels > 1 else "Rename or drop all but one."
            raise DataError(f"Several columns are called {name!r}. {fix}")
        place = int(np.ravel(np.arange(frame.shape[1])[frame.columns.get_loc(name)])[0])
        if place in self._fingerprints:
            column = column.copy()
            if self._fingerprints[place] != _fingerprint(column.to_numpy()):
                raise DataError(
                    f"The array behind the column {name!r} has changed since lp(), which does not "
                    "copy the unused columns of a large frame. Make the model again."
                )
            frame.isetitem(place, column)
            del self._fingerprints[place]
        return column


HEADER_LEVELS = (
    "The header has several levels (a MultiIndex): keep one, as with data.droplevel(1, axis=1), or "
    "stack() one into the rows for a panel."
)


def level(index: pd.Index, number: int) -> pd.Series:
    """By position. pandas would take an integer for a name, if a level is called so."""
    values = index.set_names(list(range(index.nlevels))).get_level_values(number)
    return pd.Series(values, index=index).rename(index.names[number])


def _as_frame(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame | type) and callable(getattr(data, "to_pandas", None)):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas DataFrame or have to_pandas(), not {type(data).__name__}. "
            "Wrap it in pd.DataFrame()."
        )
    if data.empty:
        raise DataError("The data has no rows or no columns. Check how it was read and filtered.")
    return data


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iufb" and dtype.itemsize <= 8


def _may_label(values: Array) -> bool:
    """Whether floats could name clusters, the only use of a column that comes after ``lp()``."""
    sample = pd.Series(values[:: len(values) // _SAMPLE + 1], dtype=float).dropna()
    return not sample.is_unique or bool(np.array_equal(sample, sample.round()))


def _fingerprint(values: Array) -> int:
    if values.dtype.kind == "f" and not _may_label(values):
        values = values[:: len(values) // _SAMPLE + 1]
    bits = values.view(f"u{values.itemsize}")
    weights = np.random.default_rng(0).integers(2**63, size=min(len(bits), _BLOCK), dtype="u8") | 1
    blocks = (bits[start : start + _BLOCK] for start in range(0, len(bits), _BLOCK))
    # Folding the high bits down keeps whole floats, whose low bits are all zero, apart.
    folded = (block ^ (block >> 4 * block.itemsize) for block in blocks)
    return hash(tuple(int(block @ weights[: len(block)]) for block in folded))
