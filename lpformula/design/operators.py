"""The operators of the formula language. Each takes the evaluator, its call and the horizon."""

import ast
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.data.calendar import Calendar
from lpformula.design import transforms, values
from lpformula.design.transforms import Categories
from lpformula.exceptions import LPError
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluator import Evaluator


def shift(calendar: Calendar, value: Any, periods: int) -> Any:
    """Any kind of column, ``periods`` ahead."""
    if isinstance(value, Categories):
        return Categories(shift(calendar, value.values, periods), value.contrast, value.levels)
    if not values.is_column(value, calendar.size):
        raise TypeError("only a column can be shifted")
    if isinstance(value, np.ndarray):
        return calendar.shift(value, periods)
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(calendar.shift(value.to_numpy(float).T, periods).T)
    source = calendar.shift(np.arange(calendar.size), periods, fill=-1)
    return pd.Series(value.array.take(source, allow_fill=True))


def _amount(evaluator: "Evaluator", call: ast.Call, horizon: int) -> int:
    amount = syntax.shift_amount(call)
    if amount is None:
        amount = eval(syntax.key(call.args[1]), {**evaluator.scope, syntax.HORIZON: horizon})
        if not options.is_whole(amount):
            raise ValueError(f"the shift is {amount} at h={horizon}, not a whole number")
    return int(amount)


def _lag(evaluator: "Evaluator", node: ast.expr, horizon: int, periods: int = 0) -> Any:
    """Nested lags and leads move once, so that they lose no row at an end of the sample."""
    while isinstance(node, ast.Call) and (name := syntax.operator(node)) in ("lag", "lead"):
        periods += _amount(evaluator, node, horizon) * (-1 if name == "lag" else 1)
        node = node.args[0]
    return shift(evaluator.calendar, evaluator.remembered(node, horizon), periods)


def _diff(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    now = evaluator.evaluate(call.args[0], horizon)
    before = _lag(evaluator, call.args[0], horizon, -_amount(evaluator, call, horizon))
    return values.arithmetic(np.subtract, now, before)


def _lags(evaluator: "Evaluator", call: ast.Call, horizon: int) -> pd.DataFrame:
    *series, listed = call.args
    orders = ast.literal_eval(listed)
    if max(orders) >= evaluator.calendar.spans.max():
        raise LPError(f"The sample bears at most {evaluator.calendar.spans.max() - 1} lags.")
    lagged = [
        shift(evaluator.calendar, values.as_number(evaluator.remembered(node, horizon)), -k)
        for node in series
        for k in orders
    ]
    return pd.DataFrame(np.column_stack(lagged).astype(float))


def _ldiff(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    if syntax.moves_with_horizon(call.args[0]):
        raise evaluator.error("ldiff() takes a variable that does not move with the horizon.", call)
    level = values.as_number(evaluator.remembered(call.args[0], horizon))
    return shift(evaluator.calendar, level, horizon) - shift(evaluator.calendar, level, -1)


def _cum(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    if horizon < 0:
        message = "cum() sums from t to t+h, so h cannot be negative. Use ldiff() for pre-trends."
        raise evaluator.error(message, call)
    node = call.args[0]
    if syntax.moves_with_horizon(node):
        return sum(values.as_number(evaluator.remembered(node, h)) for h in range(horizon + 1))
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


def _trend(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    time = evaluator.calendar.periods.codes + 1.0
    degree = ast.literal_eval(call.args[0])
    return time if degree == 1 else pd.DataFrame(time[:, None] ** np.arange(1, degree + 1))


def _inputs(
    evaluator: "Evaluator", call: ast.Call, horizon: int, names: tuple[str, ...], usage: str
) -> list[Any]:
    given = dict(zip(names, call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
    if set(given) != set(names) or len(call.args) + len(call.keywords) != len(names):
        raise evaluator.error(f"Wrong arguments. Write {usage}.", call)
    return [evaluator.evaluate(given[name], horizon) for name in names]


def _hp(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    x, lamb = _inputs(evaluator, call, horizon, ("x", "lamb"), "hp(x, 1600)")
    return transforms.hp_cycle(evaluator.calendar, values.as_number(x), lamb)


def _logistic(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    z, gamma = _inputs(evaluator, call, horizon, ("z", "gamma"), "logistic(z, gamma=3)")
    return transforms.logistic(values.as_number(z), gamma)


def _identity(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    return _inputs(evaluator, call, horizon, ("x",), "I(expression)")[0]


def _quoted(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    return evaluator.variable(_inputs(evaluator, call, horizon, ("name",), 'Q("name")')[0], call)


def _categories(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Categories:
    if not call.args:
        raise evaluator.error("C() needs a variable, as in C(region).", call)
    first, *rest = call.args
    data = evaluator.labels(first, horizon)
    keywords = {str(item.arg): evaluator.evaluate(item.value, horizon) for item in call.keywords}
    data = data.values if isinstance(data, Categories) else data
    found = Categories(data, *(evaluator.evaluate(part, horizon) for part in rest), **keywords)
    if not values.is_column(data, evaluator.size) or data.ndim != 1:
        raise LPError("C() takes one column, as in C(region).")
    if found.levels is not None:
        unlisted = set(pd.Series(data).dropna().unique().tolist()) - set(found.levels)
        if unlisted:
            raise LPError(f"levels= must list every value, and lacks {options.listing(unlisted)}.")
    return found


OPERATORS: dict[str | None, Callable[["Evaluator", ast.Call, int], Any]] = {
    "lag": _lag,
    "lead": _lag,
    "diff": _diff,
    "lags": _lags,
    "ldiff": _ldiff,
    "cum": _cum,
    "trend": _trend,
    "hp": _hp,
    "logistic": _logistic,
    "I": _identity,
    "Q": _quoted,
    "C": _categories,
}
