"""Calls of functions and methods that are not operators of the formula language."""

import ast
import builtins
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy.builtins

from lpformula import options
from lpformula.data import columns
from lpformula.design import values
from lpformula.design.comparisons import compare
from lpformula.design.operators import OPERATORS, shift
from lpformula.design.transforms import ZScore, apply_stateful
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluator import Evaluator

ALWAYS_THERE = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_HANDLES_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna"}
_ACROSS_ROWS = {"shift", "diff", "pct_change", "rolling", "expanding", "ewm", "roll", "gradient"}
_ACROSS_ROWS |= {"cumsum", "cumprod", "cummax", "cummin", "ffill", "bfill", "interpolate"}


def call(evaluator: "Evaluator", node: ast.Call, horizon: int) -> Any:
    if evaluator.overrides:
        observed = evaluator.observed.evaluate(node, horizon)
        if _is_statistic(observed, evaluator.size):
            return observed  # x.mean() describes the sample, whatever value x is given
    keywords = {str(item.arg): evaluator.evaluate(item.value, horizon) for item in node.keywords}
    inputs = [evaluator.evaluate(part, horizon) for part in node.args]
    if isinstance(node.func, ast.Attribute):
        name = node.func.attr
        _refuse_crossing_entities(evaluator, name, node)
        is_numpy = syntax.is_from_numpy(node.func)
        owner = np if is_numpy else evaluator.evaluate(node.func.value, horizon)
        if values.is_column(owner, evaluator.size):
            return _call_method(evaluator, owner, name, inputs, keywords)
        function = getattr(owner, name)
    elif isinstance(node.func, ast.Name):
        name, function = node.func.id, _find_function(evaluator, node.func)
    else:
        name, function = "", evaluator.evaluate(node.func, horizon)
    kind = ZScore if function is ZScore else getattr(function, "__patsy_stateful_transform__", None)
    if kind is not None:
        is_new = not evaluator.overrides
        if is_new:
            evaluator.transforms[syntax.key(node)] = kind()
        transform = evaluator.observed.transforms[syntax.key(node)]
        numbers = [values.as_number(value) for value in inputs]
        result = apply_stateful(transform, is_new, numbers, keywords, evaluator.size)
        return values.from_pandas(result, evaluator.size)
    result = _call_with_columns(function, name, inputs, keywords, evaluator.size)
    if isinstance(function, np.ufunc):
        evaluator.warn_if_undefined(node, result, inputs)
    return result


def _is_statistic(value: Any, size: int) -> bool:
    return isinstance(value, int | float | np.number | np.ndarray) and not values.is_column(
        value, size
    )


def _find_function(evaluator: "Evaluator", node: ast.Name) -> Any:
    name = node.id
    if name == "zscore":
        return ZScore
    for found in (evaluator.scope.get(name), ALWAYS_THERE.get(name), getattr(builtins, name, None)):
        if callable(found):
            return found
    hint = stata_hint(name) or options.suggestion(name, [*OPERATORS, "lp", "zscore", *ALWAYS_THERE])
    hint = f" Write np.{name}()." if isinstance(getattr(np, name, None), np.ufunc) else hint
    raise evaluator.error(f"There is no function {name}().{hint}", node)


def stata_hint(name: str) -> str:
    if not re.fullmatch(r"[LFD]\d*", name):
        return ""
    return " For Stata's L., F. and D., write lag(x) or lags(x, 4), lead(x) and diff(x)."


def _refuse_crossing_entities(evaluator: "Evaluator", name: str, node: ast.Call) -> None:
    is_grouped = any(getattr(part, "attr", None) == "groupby" for part in ast.walk(node.func))
    if name in _ACROSS_ROWS and evaluator.calendar.n_entities > 1 and not is_grouped:
        raise evaluator.error(
            f"{name}() would run from one entity into the next. Use lag(), lead() or diff(), "
            "or compute the column first with groupby().",
            node,
        )


def _call_method(
    evaluator: "Evaluator", owner: Any, name: str, inputs: list[Any], keywords: dict[str, Any]
) -> Any:
    if name == "shift" and len(inputs) <= 1 and not keywords:
        return shift(evaluator.calendar, owner, -(inputs[0] if inputs else 1))
    if name == "between" and len(inputs) == 2 and not keywords:
        above = compare(evaluator.table, ast.GtE(), owner, inputs[0])
        return above & compare(evaluator.table, ast.LtE(), owner, inputs[1])
    if name == "isin" and (columns.is_dates(owner) or columns.is_categorical(owner)):
        return compare(evaluator.table, ast.In(), owner, *inputs, *keywords.values())
    if name in ("rolling", "expanding", "ewm"):
        owner = values.as_number(owner)
    elif name == "groupby":
        keywords = {"observed": True} | keywords  # text arrives as categories, and pandas 2 warns
    elif name in ("map", "apply", "replace") and columns.is_categorical(owner):
        owner = owner.astype(object)  # or numbers mapped from text would stay categories

    def method(column: Any, *args: Any, **kwargs: Any) -> Any:
        return getattr(column, name)(*args, **kwargs)

    return _call_with_columns(method, name, [owner, *inputs], keywords, evaluator.size)


def _call_with_columns(
    function: Any, name: str, inputs: list[Any], keywords: dict[str, Any], size: int
) -> Any:
    """Statistics skip missing rows, and rows that can only have been guessed at stay missing."""
    given = [*inputs, *keywords.values()]

    def run(rows: Any = slice(None)) -> Any:
        def prepared(value: Any) -> Any:
            if not values.is_column(value, size):
                return value
            is_plain = columns.is_condition(value) and name not in _HANDLES_MISSING
            return (
                value.fillna(False).astype(bool) if is_plain else values.for_pandas(value, size)
            )[rows]

        return function(*map(prepared, inputs), **{k: prepared(v) for k, v in keywords.items()})

    raw = run()
    if not any(values.is_column(value, size) for value in given):
        return raw
    if name in _HANDLES_MISSING:
        return values.from_pandas(raw, size)
    if _is_statistic(raw, size):
        missing = values.missing_rows(given, size)
        return run(~missing) if missing.any() else raw
    result = values.from_pandas(raw, size)
    if not values.is_column(result, size):
        return result
    cannot_hold_nan = getattr(getattr(raw, "dtype", None), "kind", "f") in "biuU"
    suspects = [value for value in given if cannot_hold_nan or columns.is_condition(value)]
    guessed = values.missing_rows(suspects, size)
    if isinstance(result, np.ndarray):
        return np.where(guessed, np.nan, result)
    result = result.copy()
    result.loc[guessed] = np.nan if isinstance(result, pd.DataFrame) else None
    return result
