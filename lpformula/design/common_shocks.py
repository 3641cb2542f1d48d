"""Shocks that all entities of a panel share, which makes their scores dependent."""

import ast

import numpy as np

from lpformula.design.design import Design
from lpformula.formula import syntax


def has_common_shock(design: Design) -> bool:
    """Whether a shock or an instrument is the same for all entities."""
    if design.calendar.n_entities == 1:
        return False
    for i, column in enumerate(design.columns):
        if column.role == "control" or column.state:
            continue
        if column.state is None and i in design.static_columns:
            if design.calendar.is_common(
                design.static[design.static_columns.index(i)], design.base
            ):
                return True
        elif _is_common(
            design, design.coder.values(column.term, column.role, _first(design))[column.part]
        ):
            return True
    return False


def has_common_factor(design: Design) -> bool:
    """Whether one of them is a product with a common series, as ``I(shock * exposure)`` is."""
    if design.calendar.n_entities == 1:
        return False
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


def _first(design: Design) -> int:
    return max(design.horizons[0], 0)


def _is_common(design: Design, values: object) -> bool:
    if not isinstance(values, np.ndarray) or values.shape != design.base.shape:
        return False
    used = design.base & ~np.isnan(values)
    return design.calendar.is_common(np.nan_to_num(values), used)
