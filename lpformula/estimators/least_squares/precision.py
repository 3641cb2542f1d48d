"""How much of a column is the rounding error of data stored in single precision."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.formula import syntax

_LAST_BITS = 0b111
_EPSILON = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class _Source:
    """Where a rounded column's magnitude is read."""

    static: int | None
    difference: tuple[str, dict[int, float]] | None
    """A difference has the errors of the levels: their name, and the weight of each lag."""


_SOURCES: WeakKeyDictionary[Design, dict[Column, _Source]] = WeakKeyDictionary()


def rounding_errors(
    design: Design, columns: Sequence[Column], values: Array, rows: Array, weights: Array | None
) -> Array:
    """A bound on the length of each column's error, which is 0 in double precision.

    ``rows`` are places on the grid, and ``values`` (column, row) is read for moving columns only.
    """
    if design not in _SOURCES:
        _SOURCES[design] = {c: _source(design, c) for c in _rounded_columns(design)}
    sources, sums = _SOURCES[design], np.zeros(len(columns))
    for i, column in enumerate(columns if sources else ()):
        if (source := sources.get(column)) is None:
            continue
        if source.difference is not None:
            name, lags = source.difference
            levels = design.table.column(name)
            parts = [w * design.calendar.shift(levels, -k)[rows] for k, w in lags.items()]
            squares = np.nansum(np.square(parts), axis=0)
        else:
            squares = (
                values[i] if source.static is None else design.static[source.static, rows]
            ) ** 2
        sums[i] = squares.sum() if weights is None else squares @ weights
    return _EPSILON * np.sqrt(sums)


def _source(design: Design, column: Column) -> _Source:
    if column.term.moves:
        return _Source(None, None)
    static = design.static_columns.index(design.columns.index(column))
    root, lags = syntax.linear_filter(column.term.factors[0].node)
    name = syntax.column_name(root)
    is_difference = len(lags) > 1 and len(column.term.factors) == 1 and column.state is None
    return _Source(static, (name, lags) if is_difference and name is not None else None)


def _rounded_columns(design: Design) -> list[Column]:
    names = {
        column: {name for factor in column.term.factors for name in syntax.variables(factor.node)}
        for column in design.columns
    }
    rounded = {name for name in set().union(*names.values()) if _is_rounded(design, name)}
    if not rounded:
        return []
    # The powers of one variable share its rounding, so however little parts them is real.
    forms = defaultdict(set)
    for term in design.spec.controls:
        roots = [syntax.linear_filter(factor.node)[0] for factor in term.factors]
        for root in roots:
            for name in syntax.variables(root):
                forms[name].add(syntax.key(root))
    single = {name for name in rounded if len(forms[name]) < 2}
    return [c for c, own in names.items() if own & (single if c.role == "control" else rounded)]


def _is_rounded(design: Design, name: str) -> bool:
    """Not dummies, counts and dates such as 1990.25, which single precision holds exactly."""
    if name not in design.table:
        return False
    raw = design.table.raw(name)
    if getattr(raw.dtype, "numpy_dtype", raw.dtype) != np.float32:
        return False
    values = raw.dropna().to_numpy(np.float32, copy=True)
    is_whole = (values == np.round(values)) & (np.abs(values) <= 2**24)
    is_exact = is_whole | (values.view(np.uint32) & _LAST_BITS == 0)
    return not is_exact.all()
