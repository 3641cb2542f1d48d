"""The functions and methods of the closed core. Each works on one row at a time."""

import ast
import builtins
import re
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy.builtins

from lpformula import options
from lpformula.data import columns
from lpformula.design import values
from lpformula.design.operators.table import OPERATORS
from lpformula.design.operators.transforms import ZScore, apply_stateful
from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator

ALWAYS_THERE = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}

Deciding = Callable[[list[Any]], list[Any]]
"""The inputs whose missing values make the result missing."""


def _conditions(inputs: list[Any]) -> list[Any]:
    return list(filter(columns.is_condition, inputs))


def _first_and_conditions(inputs: list[Any]) -> list[Any]:
    return [*inputs[:1], *_conditions(inputs)]


def _none(inputs: list[Any]) -> list[Any]:
    return []


_FUNCTIONS: dict[Any, Deciding] = {
    **dict.fromkeys((abs, round, np.round, np.clip, np.where), _first_and_conditions),
    **dict.fromkeys((np.isnan, np.isfinite, np.fmax, np.fmin, np.nan_to_num), _none),
}
_METHODS: dict[str, Deciding] = {
    **dict.fromkeys(("abs", "round", "clip", "astype"), _first_and_conditions),
    **dict.fromkeys(("where", "mask", "add", "sub", "mul", "div"), _conditions),
    **dict.fromkeys(("isna", "isnull", "notna", "notnull", "fillna", "combine_first"), _none),
}
_OTHER_PROGRAMS = {
    r"[LFD]\d*": "For Stata's L., F. and D., write lag(x) or lags(x, 4), lead(x) and diff(x).",
    "[lfd]": "For fixest's l(), f() and d(), write lag(x) or lags(x, 4), lead(x) and diff(x).",
    "(Entity|Time|Fixed)Effects": "Effects come after a bar, by column: ... | fe(firm, year).",
    "i|factor": "For dummies, write C(x).",
}


def is_operator(node: ast.AST) -> bool:
    return syntax.operator(node) in OPERATORS


def call(evaluator: "Evaluator", node: ast.Call, horizon: int) -> Any:
    """The value of a call, or NotImplemented if it is not of the core."""
    parts = [*node.args, *(item.value for item in node.keywords)]
    names = [item.arg for item in node.keywords]
    is_unpacked = None in names or any(isinstance(p, ast.Starred | ast.Lambda) for p in parts)
    if is_unpacked or {"method", "limit", "out"}.intersection(names):
        return NotImplemented
    method, owner = syntax.method_name(node), getattr(node.func, "value", None)
    if isinstance(node.func, ast.Name) or _is_module(evaluator, owner):
        function = find_function(evaluator, node.func)
        kind = getattr(function, "__patsy_stateful_transform__", None)
        if function is ZScore or kind is not None:
            return _stateful(evaluator, node, horizon, kind or ZScore)
        deciding = next((rule for known, rule in _FUNCTIONS.items() if known is function), None)
        if deciding is None and not (isinstance(function, np.ufunc) and not function.signature):
            return NotImplemented
    elif owner is not None and method in _METHODS:
        function, deciding = partial(_method, str(method)), _METHODS[method]
        parts = [owner, *parts]
    else:
        return NotImplemented
    read = evaluator.labels if method == "astype" else evaluator.evaluate
    inputs = [values.uncoded(read(part, horizon)) for part in parts]
    is_method = isinstance(function, partial)
    if any(map(callable, inputs[: 1 if method == "astype" else None])) or (
        is_method and not values.is_column(inputs[0], evaluator.size)
    ):
        return NotImplemented
    if method == "astype" and is_method and evaluator.table.is_whole(syntax.column_name(parts[0])):
        is_text = len(inputs) > 1 and any(
            inputs[1] is kind or inputs[1] == kind for kind in (str, "str", "string")
        )
        inputs[0] = pd.Series(inputs[0]).astype("Int64") if is_text else inputs[0]
    result = _row_by_row(evaluator, function, inputs, names, deciding or list)
    if isinstance(function, np.ufunc):
        evaluator.warn_if_undefined(node, result, inputs)
    return result


def _is_module(evaluator: "Evaluator", node: ast.expr | None) -> bool:
    name = syntax.column_name(node) if node is not None else None
    if name is None or name == "np" or name in evaluator.table:
        return name == "np"
    return isinstance(evaluator.scope.get(name), ModuleType)


def _method(name: str, column: Any, *args: Any, **kwargs: Any) -> Any:
    return getattr(column, name)(*args, **kwargs)


def _row_by_row(
    evaluator: "Evaluator", function: Any, inputs: list[Any], names: list[Any], deciding: Deciding
) -> Any:
    size, given = evaluator.size, []
    for value in inputs:
        is_plain = columns.is_condition(value) and deciding is not _none
        given.append(
            value.fillna(False).astype(bool) if is_plain else values.for_pandas(value, size)
        )
    positional = len(given) - len(names)
    raw = function(*given[:positional], **dict(zip(names, given[positional:], strict=True)))
    if not any(values.is_column(value, size) for value in inputs):
        return raw
    result = values.from_pandas(raw, size)
    if not values.is_column(result, size):
        return result
    missing = values.missing_rows(deciding(inputs), size)
    missing[evaluator.calendar.padding] = True
    return values.blanked(result, missing)


def _stateful(evaluator: "Evaluator", node: ast.Call, horizon: int, kind: Any) -> Any:
    is_new = evaluator.observed is evaluator
    if is_new:
        evaluator.transforms[syntax.key(node)] = kind()
    else:
        evaluator.observed.evaluate(node, horizon)
    keywords = {str(item.arg): evaluator.evaluate(item.value, horizon) for item in node.keywords}
    inputs = [values.as_number(evaluator.evaluate(part, horizon)) for part in node.args]
    for width in (*inputs[1:2], keywords.get("df", 0), keywords.get("degree", 0)):
        if kind.__name__ in ("BS", "CR", "CC") and options.is_number(width):  # patsy's splines
            values.check_width(syntax.key(node), int(width), evaluator.size)
    transform = evaluator.observed.transforms[syntax.key(node)]
    result = apply_stateful(transform, is_new, inputs, keywords, evaluator.size)
    return values.from_pandas(result, evaluator.size)


def find_function(evaluator: "Evaluator", node: ast.expr) -> Any:
    if isinstance(node, ast.Attribute):
        name = str(syntax.column_name(node.value))
        return getattr(np if name == "np" else evaluator.scope[name], node.attr)
    name = syntax.key(node)
    if name == "zscore":
        return ZScore
    for found in (evaluator.scope.get(name), ALWAYS_THERE.get(name), getattr(builtins, name, None)):
        if callable(found):
            return found
    hint = foreign_hint(name) or options.suggestion(
        name, [*OPERATORS, "lp", "zscore", *ALWAYS_THERE]
    )
    hint = f" Write np.{name}()." if isinstance(getattr(np, name, None), np.ufunc) else hint
    raise evaluator.error(f"There is no function {name}().{hint}", node)


def foreign_hint(name: str) -> str:
    return "".join(f" {hint}" for form, hint in _OTHER_PROGRAMS.items() if re.fullmatch(form, name))
