"""Operators that move along the calendar: lags, leads, differences and running sums."""

import ast
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula.data.calendar import Calendar
from lpformula.design import values
from lpformula.design.operators.operator import Operator
from lpformula.design.values import Categories
from lpformula.exceptions import LPError
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator


def shift(calendar: Calendar, value: Any, periods: int) -> Any:
    """Any kind of column, ``periods`` ahead."""
    if isinstance(value, Categories):
        return Categories(shift(calendar, value.values, periods), value.contrast, value.levels)
    if not values.is_column(value, calendar.size):
        raise TypeError("only a column can be shifted")
    if isinstance(value, np.ndarray):
        return calendar.shift(value, periods)
    return values.take(value, calendar.shift(np.arange(calendar.size), periods, fill=-1))


def _ahead(evaluator: "Evaluator", node: ast.expr, horizon: int, periods: int) -> Any:
    return shift(evaluator.calendar, evaluator.at_date(periods).remembered(node, horizon), periods)


def _lag(evaluator: "Evaluator", node: ast.expr, horizon: int, periods: int = 0) -> Any:
    """Nested lags and leads move once, so that they lose no row at an end of the sample."""
    while isinstance(node, ast.Call) and (name := syntax.operator(node)) in ("lag", "lead"):
        periods += evaluator.amount(node, horizon) * (-1 if name == "lag" else 1)
        node = node.args[0]
        if evaluator.at_date(periods).is_set(node):
            break
    return _ahead(evaluator, node, horizon, periods)


def _diff(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    now = evaluator.remembered(call.args[0], horizon)
    before = _lag(evaluator, call.args[0], horizon, -evaluator.amount(call, horizon))
    return values.arithmetic(np.subtract, now, before)


def _lags(evaluator: "Evaluator", call: ast.Call, horizon: int) -> pd.DataFrame:
    *series, listed = call.args
    orders = ast.literal_eval(listed)
    if max(orders) >= evaluator.calendar.spans.max():
        raise LPError(f"The sample bears at most {evaluator.calendar.spans.max() - 1} lags.")
    widths = (np.shape(evaluator.remembered(node, horizon))[1:2] or (1,) for node in series)
    values.check_width("lags()", len(orders) * sum(width for (width,) in widths), evaluator.size)
    lagged = [values.as_number(_ahead(evaluator, x, horizon, -k)) for x in series for k in orders]
    return pd.DataFrame(np.column_stack(lagged).astype(float))


def _ldiff(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    if syntax.moves_with_horizon(call.args[0]):
        raise evaluator.error("ldiff() takes a variable that does not move with the horizon.", call)
    ends = (_ahead(evaluator, call.args[0], horizon, periods) for periods in (horizon, -1))
    return values.arithmetic(np.subtract, *ends)


def _cum(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    if horizon < 0:
        message = "cum() sums from t to t+h, so h cannot be negative. Use ldiff() for pre-trends."
        raise evaluator.error(message, call)
    node = call.args[0]
    if syntax.moves_with_horizon(node):
        return _running_sum(evaluator, node, horizon)
    if evaluator.overrides:
        return sum(values.as_number(_ahead(evaluator, node, 0, h)) for h in range(horizon + 1))
    # Windows of 1, 2, 4, ... periods, joined as in the binary digits of the length.
    window, length = values.as_number(evaluator.remembered(node, horizon)), horizon + 1
    total, covered = 0.0, 0
    for digit in range(length.bit_length()):
        if digit:
            window = window + shift(evaluator.calendar, window, 1 << (digit - 1))
        if length >> digit & 1:
            total = total + shift(evaluator.calendar, window, covered)
            covered += 1 << digit
    return total


def _running_sum(evaluator: "Evaluator", node: ast.expr, horizon: int) -> Any:
    """It carries on from the last horizon asked for, so that nesting does not multiply the work."""
    key = f"sum {syntax.key(node)}"
    reached, total = evaluator.stored.get(key, (-1, 0.0))
    if reached > horizon:
        reached, total = -1, 0.0
    for h in range(reached + 1, horizon + 1):
        total = total + values.as_number(evaluator.remembered(node, h))
    evaluator.stored[key] = horizon, total
    return total


OPERATORS = (
    Operator("lag", _lag),
    Operator("lead", _lag),
    Operator("diff", _diff),
    Operator("lags", _lags),
    Operator("ldiff", _ldiff),
    Operator("cum", _cum),
)
