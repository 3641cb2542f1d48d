"""patsy's wrappers: I(), Q() and C()."""

import ast
from typing import TYPE_CHECKING, Any

import pandas as pd

from lpformula import options
from lpformula.design import values
from lpformula.design.operators.operator import Operator
from lpformula.design.values import Categories
from lpformula.exceptions import LPError

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator


def _quoted(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    name = Operator("Q", _itself, ("name",), 'Q("name")')(evaluator, call, horizon)
    return evaluator.variable(name, call)


def _itself(evaluator: "Evaluator", value: Any) -> Any:
    return value


def _categories(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Categories:
    if not call.args:
        raise evaluator.error("C() needs a variable, as in C(region).", call)
    first, *rest = call.args
    data = evaluator.labels(first, horizon)
    keywords = {str(item.arg): evaluator.evaluate(item.value, horizon) for item in call.keywords}
    data = values.uncoded(data)
    found = Categories(data, *(evaluator.evaluate(part, horizon) for part in rest), **keywords)
    if not values.is_column(data, evaluator.size) or data.ndim != 1:
        raise LPError("C() takes one column, as in C(region).")
    if found.levels is not None:
        unlisted = set(pd.Series(data).dropna().unique().tolist()) - set(found.levels)
        if unlisted:
            raise LPError(f"levels= must list every value, and lacks {options.listing(unlisted)}.")
    return found


OPERATORS = (
    Operator("I", _itself, ("x",), "I(expression)"),
    Operator("Q", _quoted),
    Operator("C", _categories),
)
