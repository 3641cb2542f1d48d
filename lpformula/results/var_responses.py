"""The impulse responses of a statsmodels VAR, in the form and scale of a local projection."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.exceptions import LPError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec
from lpformula.results.labels import Labels

_Weights = dict[tuple[str, int], float]
"""A sum of the VAR's variables: the weight of each (name, periods after t)."""


class _NotLinearError(Exception):
    """The VAR implies no response for this expression."""


def is_var(item: Any) -> bool:
    """Whether it is a fitted VAR, SVAR or VECM, or what the ``irf()`` of one returns."""
    return hasattr(item, "irfs") or (hasattr(item, "irf") and hasattr(item, "ma_rep"))


def var_frame(
    var: Any, design: Design, labels: Labels, shock_size: Mapping[str, float], cumulative: int
) -> pd.DataFrame:
    """Orthogonalised responses, scaled so that each shock moves by the same dose.

    ``cumulative`` is how many running sums the local projection's responses have been through.
    """
    analysis = var if hasattr(var, "irfs") else var.irf(1)
    spec, names = design.spec, [str(name) for name in analysis.model.names]
    _check_shocks(spec, names)
    scope = design.coder.evaluator.scope
    numbers = {k: v for k, v in scope.items() if options.is_number(v) and k not in design.table}
    reader = _Reader(names, numbers)
    outcomes = {outcome.label: outcome for outcome in spec.outcomes}
    shocks = {shock.label: shock for shock in spec.shocks}
    horizons = np.array(labels.horizons)
    frames = []
    for outcome, shock in dict.fromkeys(path[:2] for path in labels.paths):
        cause = shocks.get(shock) or Expression(shock, shock, ast.Name(shock))  # an instrument
        try:
            effects = [reader.dated(outcomes[outcome], h, h) for h in labels.horizons]
            doses = [reader.dated(cause, h, 0) for h in labels.horizons]
            if not cause.moves and any(date > 0 for _, date in doses[0]):
                continue  # a shock that lies ahead is not the VAR's innovation at t
            path = shock_size[shock] * _per_unit(analysis, names, effects, doses)
        except _NotLinearError:
            continue
        for _ in range(cumulative):
            path = path.cumsum()
        named = {"outcome": outcome, "shock": shock, "state": None, "horizon": horizons}
        frames.append(pd.DataFrame({**named, "estimate": path})[horizons >= 0])
    if not any(map(len, frames)):
        raise LPError(
            f"The VAR has none of the plotted responses. Its variables are {options.listing(names)}"
            ": fit it on a DataFrame whose columns are named like the outcome and the shock, or "
            "like the series that they sum, difference or scale."
        )
    return pd.concat(frames, ignore_index=True)


def _per_unit(
    analysis: Any, names: list[str], effects: list[_Weights], doses: list[_Weights]
) -> Array:
    """At each horizon, the response of the outcome over that of the shock."""
    sources = {name for dose in doses for name, _ in dose}
    if len(sources) != 1:
        raise _NotLinearError
    column = names.index(sources.pop())
    last = max(date for weights in (*effects, *doses) for _, date in weights)
    responses = analysis.model.ma_rep(max(1, last)) @ np.asarray(analysis.P)[:, column]

    def total(weights: _Weights) -> float:
        terms = weights.items()
        return sum(w * responses[date, names.index(name)] for (name, date), w in terms if date >= 0)

    moved = np.array([total(dose) for dose in doses])
    if not moved.all():
        raise _NotLinearError
    return np.array([total(effect) for effect in effects]) / moved


@dataclass(frozen=True)
class _Reader:
    """Reads an expression as a weighted sum of the VAR's variables."""

    names: list[str]
    numbers: Mapping[str, Any]
    """The caller's variables that are numbers."""

    def dated(self, expression: Expression, horizon: int, date: int) -> _Weights:
        """``date`` is for an expression that does not do its own dating."""
        if expression.label in self.names:
            return {(expression.label, horizon if expression.moves else date): 1.0}
        return self._read(expression.node, horizon, 0 if expression.moves else date)

    def _read(self, node: ast.expr, horizon: int, date: int) -> _Weights:
        node = syntax.unwrap(node)
        if (name := syntax.column_name(node) or syntax.key(node)) in self.names:
            return {(name, date): 1.0}
        weights: _Weights = {}
        for factor, part, part_horizon, shift in self._parts(node, horizon):
            for key, weight in self._read(part, part_horizon, date + shift).items():
                weights[key] = weights.get(key, 0.0) + factor * weight
        return weights

    def _parts(self, node: ast.expr, h: int) -> list[tuple[float, ast.expr, int, int]]:
        """The terms that ``node`` adds up, each as (factor, operand, horizon, periods ahead)."""
        name, arguments = syntax.operator(node), syntax.arguments(node)
        if name in syntax.SHIFTS:
            k = self._periods(arguments[1], h)
            shifts = {"lag": [(1, -k)], "lead": [(1, k)], "diff": [(1, 0), (-1, -k)]}[name]
            return [(sign, arguments[0], h, shift) for sign, shift in shifts]
        if name == "ldiff":
            return [(1, arguments[0], h, h), (-1, arguments[0], h, -1)]
        if name == "cum":
            moves = syntax.moves_with_horizon(arguments[0])
            return [(1, arguments[0], j, 0 if moves else j) for j in range(h + 1)]
        match node:
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return [(-1 if isinstance(op, ast.USub) else 1, operand, h, 0)]
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                return [(1, left, h, 0), (-1 if isinstance(op, ast.Sub) else 1, right, h, 0)]
            case ast.BinOp(left, ast.Mult(), right) if factor := self._number(left):
                return [(factor, right, h, 0)]
            case ast.BinOp(left, ast.Mult() | ast.Div() as op, right) if by := self._number(right):
                return [(by if isinstance(op, ast.Mult) else 1 / by, left, h, 0)]
        if self._number(node) is None:
            raise _NotLinearError
        return []

    def _periods(self, amount: ast.expr, horizon: int) -> int:
        try:
            return int(eval(syntax.key(amount), {**self.numbers, syntax.HORIZON: horizon}))
        except NameError:  # it calls a function of the user's
            raise _NotLinearError from None

    def _number(self, node: ast.expr) -> float | None:
        """The value of arithmetic on literals and on the caller's numbers."""
        for part in ast.walk(node):
            is_other = isinstance(part, ast.Name) and part.id not in self.numbers
            if is_other or isinstance(part, ast.Call):
                return None
        value = eval(syntax.key(node), dict(self.numbers))
        return float(value) if options.is_number(value) else None


def _check_shocks(spec: Spec, names: list[str]) -> None:
    written = (syntax.column_name(shock.node) or shock.label for shock in spec.shocks)
    order = [name for name in written if name in names]
    if spec.var_lags is not None and order != [name for name in names if name in order]:
        raise LPError(
            "The VAR orders its variables differently from chol(), so its shocks are other shocks. "
            f"Fit it on data[{order!r}]."
        )
