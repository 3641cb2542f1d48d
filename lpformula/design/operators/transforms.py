"""Functions of whole columns, which skip missing values where patsy's own would spread them."""

from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.calendar import Calendar


def logistic(z: Array, gamma: float) -> Array:
    return 0.5 - 0.5 * np.tanh(options.number("gamma", gamma) * z / 2)


class ZScore:
    """Pooled standardising with ddof 1, in the form of a patsy stateful transform."""

    def memorize_chunk(self, x: Array) -> None:
        self.mean, self.sd = x.mean(), x.std(ddof=1)

    def memorize_finish(self) -> None:
        if not self.sd > 0:
            raise ValueError("the variable is constant")

    def transform(self, x: Array) -> Array:
        return (x - self.mean) / self.sd


def apply_stateful(
    transform: Any, is_new: bool, args: list[Any], keywords: dict[str, Any], size: int
) -> Array:
    """Run a patsy stateful transform on the complete rows, learning its state if it is new."""
    is_column = [isinstance(arg, np.ndarray | pd.DataFrame) and len(arg) == size for arg in args]
    known = np.ones(size, dtype=bool)
    for arg, on_grid in zip(args, is_column, strict=True):
        if on_grid:
            known &= ~np.isnan(np.asarray(arg)).reshape(size, -1).any(axis=1)
    args = [np.asarray(a)[known] if c else a for a, c in zip(args, is_column, strict=True)]
    if is_new:
        transform.memorize_chunk(*args, **keywords)
        transform.memorize_finish()
    values = np.asarray(transform.transform(*args, **keywords))
    result = np.full((size, *values.shape[1:]), np.nan)
    result[known] = values
    return result


def hp_cycle(calendar: Calendar, x: Array, lamb: float) -> Array:
    """The cycle of each entity. A gap has no weight in the fit, but keeps its length."""
    from scipy.linalg import solveh_banded

    if options.number("lamb", lamb) <= 0:
        raise ValueError("lamb must be positive, such as 1600 for quarterly data")
    entity = calendar.entities
    known = ~np.isnan(x)
    counts = entity.sums(known)
    known &= counts[entity.codes] > 2
    seen = np.cumsum(known) - (np.cumsum(entity.sums(known)) - entity.sums(known))[entity.codes]
    inside = known | ((seen > 0) & (seen < counts[entity.codes]))
    penalty = lamb * (inside[:-2] & inside[1:-1] & inside[2:])
    penalty = penalty * (entity.codes[:-2] == entity.codes[2:])

    bands = np.zeros((3, len(x)))
    bands[0] = known | ~inside
    stencil = (1, -2, 1)
    for i in range(3):
        for j in range(i, 3):
            bands[j - i, i : len(x) - 2 + i] += stencil[i] * stencil[j] * penalty
    # The trend absorbs any level, and the solve is more accurate without it.
    filled = np.where(known, x, 0.0)
    centred = known * (filled - (entity.sums(filled) / np.maximum(counts, 1))[entity.codes])
    return np.where(known, centred - solveh_banded(bands, centred, lower=True), np.nan)
