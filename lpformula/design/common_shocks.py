"""Shocks that all entities of a panel share, which makes their scores dependent."""

import ast
from collections.abc import Iterator

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.formula import syntax

_ENTITIES_TRIED = 100
_FEWEST_DATES = 3


def has_common_shock(design: Design) -> bool:
    """Whether a shock or an instrument is the same for all entities."""
    if design.calendar.n_entities == 1:
        return False
    return any(design.calendar.is_common(*impulse) for impulse in _impulses(design))


def has_common_impulse(design: Design) -> bool:
    """Whether the periods are the observations: a common shock, alone or times an exposure."""
    return has_common_shock(design) or has_common_factor(design)


def has_common_factor(design: Design) -> bool:
    """Whether one of them is a product with a common series, as ``I(shock * exposure)`` is.

    An event at one or two dates does not count: only the entities can measure its error.
    """
    if design.calendar.n_entities == 1:
        return False
    if any(_is_proportional(design, *impulse) for impulse in _impulses(design)):
        return True
    interacted = [
        f for term in design.spec.instruments if len(term.factors) > 1 for f in term.factors
    ]
    sides = [factor.node for factor in interacted]
    for column in design.columns:
        for factor in column.term.factors if column.role != "control" else ():
            for node in syntax.walk(factor.node):
                if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                    sides += [node.left, node.right]
    evaluator = design.coder.evaluator
    return any(_is_common(design, evaluator.remembered(side, _first(design))) for side in sides)


def _impulses(design: Design) -> Iterator[tuple[Array, Array]]:
    """Each shock and instrument before a state weighs it, and the rows where it is known."""
    for i, column in enumerate(design.columns):
        if column.role == "control" or column.state:
            continue
        if column.state is None and i in design.static_columns:
            yield design.static[design.static_columns.index(i)], design.base
        else:
            values = design.coder.values(column.term, column.role, _first(design))[column.part]
            yield np.nan_to_num(values), design.base & ~np.isnan(values)


def _first(design: Design) -> int:
    return max(design.horizons[0], 0)


def _is_common(design: Design, values: object) -> bool:
    if not isinstance(values, np.ndarray) or values.shape != design.base.shape:
        return False
    used, filled = design.base & ~np.isnan(values), np.nan_to_num(values)
    is_common = design.calendar.is_common(filled, used)
    return is_common and design.calendar.periods.present(used & (filled != 0)) >= _FEWEST_DATES


def _is_proportional(design: Design, values: Array, used: Array) -> bool:
    """Whether some evenly spread entities all have a multiple of one series."""
    calendar = design.calendar
    tried = np.arange(0, calendar.n_entities, -(-calendar.n_entities // _ENTITIES_TRIED))
    starts, stops = np.searchsorted(calendar.entities.codes, [tried, tried + 1])
    known, series = np.zeros((2, len(tried), calendar.n_periods))
    for i, rows in enumerate(map(slice, starts, stops)):
        own = calendar.periods.codes[rows][used[rows]]
        known[i, own], series[i, own] = 1, values[rows][used[rows]]
    longest = int(np.count_nonzero(series, axis=1).argmax())
    first = series[longest]
    shared = np.count_nonzero(series * first, axis=1) >= _FEWEST_DATES
    if shared.sum() < 2 or not np.ptp(first[known[longest] > 0]):
        return False
    squares = (series**2 @ known[longest]) * (known @ first**2)
    return bool(((series @ first) ** 2 >= (1 - 1e-8) * squares).all())
