"""The weights and names of the states."""

import ast
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.design import values
from lpformula.design.coding import level_codes, read_levels
from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.formula import syntax
from lpformula.formula.spec import Expression

MAX_STATES = 50


@dataclass(frozen=True, eq=False)
class States:
    labels: tuple[str, ...]
    weights: Array
    """(state, grid row), summing to 1 over the states; NaN where the state is unknown."""
    is_smooth: bool = False


def read_states(evaluator: Evaluator, state: Expression) -> States:
    value = evaluator.column(state)
    levels = None if columns.is_condition(value) else read_levels(value)
    if levels is not None:
        if not 2 <= len(levels) <= MAX_STATES:
            message = f"As a state, {state.label} must have from 2 to {MAX_STATES} levels."
            raise evaluator.error(f"{message} Use a condition or a coarser category.", state.node)
        codes = level_codes(value, levels)
        weights = np.where(codes < 0, np.nan, codes == np.arange(len(levels))[:, None])
        # A bare number would not say what it counts.
        named = [x if isinstance(x, str) else f"{state.label} == {x}" for x in levels]
        return States(tuple(named), weights)

    weight = values.as_number(value)
    if not isinstance(weight, np.ndarray) or (weight < 0).any() or (weight > 1).any():
        raise evaluator.error(
            f"The state {state.label} must be a condition, a category or a weight in [0, 1]. "
            "Write a threshold such as lag(x) > 0, a transition such as "
            "lag(logistic(zscore(x), gamma=3)), or C(x) for categories.",
            state.node,
        )
    is_smooth = bool(((weight > 0) & (weight < 1)).any())
    labels = _smooth_labels(state) if is_smooth else _condition_labels(state)
    return States(labels, np.stack([1 - weight, weight]), is_smooth)


def _condition_labels(state: Expression) -> tuple[str, str]:
    needs_brackets = isinstance(state.node, ast.Compare | ast.BoolOp | ast.BinOp | ast.UnaryOp)
    return f"not ({state.label})" if needs_brackets else f"not {state.label}", state.label


def _smooth_labels(state: Expression) -> tuple[str, str]:
    """A logistic weight falls as its argument rises, so its state is the low one."""
    root, weights = syntax.linear_filter(state.node)
    if isinstance(root, ast.Call) and syntax.operator(root) == "logistic" and root.args:
        gamma = syntax.literal([*root.args, *(item.value for item in root.keywords)][-1])
        if isinstance(gamma, int | float) and gamma > 0 and list(weights.values()) == [1.0]:
            (lag,) = weights
            name = syntax.key(root.args[0])
            name = name if lag == 0 else f"lag({name})" if lag == 1 else f"lag({name}, {lag})"
            return f"high {name}", f"low {name}"
    is_sum = isinstance(state.node, ast.BinOp)
    return f"1 - ({state.label})" if is_sum else f"1 - {state.label}", state.label
