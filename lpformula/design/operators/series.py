"""Operators on whole series: trends, filters and transitions."""

import ast
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula.design import values
from lpformula.design.operators import transforms
from lpformula.design.operators.operator import Operator

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator


def _trend(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    time = evaluator.calendar.periods.codes + 1.0
    time[evaluator.calendar.padding] = np.nan
    degree = ast.literal_eval(call.args[0])
    return time if degree == 1 else pd.DataFrame(time[:, None] ** np.arange(1, degree + 1))


def _hp(evaluator: "Evaluator", x: Any, lamb: float) -> Any:
    return transforms.hp_cycle(evaluator.calendar, values.as_number(x), lamb)


def _logistic(evaluator: "Evaluator", z: Any, gamma: float) -> Any:
    return transforms.logistic(values.as_number(z), gamma)


OPERATORS = (
    Operator("trend", _trend),
    Operator("hp", _hp, ("x", "lamb"), "hp(x, 1600)"),
    Operator("logistic", _logistic, ("z", "gamma"), "logistic(z, gamma=3)"),
)
