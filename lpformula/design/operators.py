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


def _trend(evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
    time = evaluator.calendar.periods.codes + 1.0
    time[evaluator.calendar.padding] = np.nan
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
    data = values.uncoded(data)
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
