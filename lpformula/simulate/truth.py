"""The true value of each response that a formula estimates.

Outcome and shock are both linear filters of the process's variables. The truth is the response of
the outcome's filter at horizon h over that of the shock's, which for a plain shock is its impact.
"""

import ast

import numpy as np
from numpy.typing import ArrayLike

from lpformula import options
from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec
from lpformula.simulate.process import VAR

_FIX = "Pass truth=, with a value for each row of the results' params."


def implied_truth(process: VAR, spec: Spec, states: int) -> Array:
    """In the order of ``params``. The process is linear, so all states have one response."""
    if isinstance(spec.size, str):
        raise LPError(f'With size="sd" the true dose depends on the controls. {_FIX}')
    horizons = np.array(spec.horizons)
    paths = [
        np.tile(_path(process, outcome, shock, horizons), states)
        for outcome in spec.outcomes
        for shock in spec.shocks
    ]
    return spec.size * np.concatenate(paths)


def given_truth(truth: ArrayLike, rows: int) -> Array:
    try:
        values = np.broadcast_to(np.asarray(truth, dtype=float), rows)
    except (TypeError, ValueError, OverflowError):
        raise LPError(f"truth must be one number, or {rows}: one for each response.") from None
    if not np.isfinite(values).all():
        raise LPError("truth has a missing or infinite value. Give a number for each response.")
    return values


def _path(process: VAR, outcome: Expression, shock: Expression, horizons: Array) -> Array:
    form, root, weights = syntax.outcome_filter(shock.node)
    source = _column(root, shock, list(process.shocks), "shock")
    if min(weights) != 0:
        raise LPError(f"The shock {shock.label} is not dated t, so its truth is unknown. {_FIX}")
    dated = np.zeros_like(horizons) if form == "level" else horizons
    dose = _filtered_response(process, shock, source, dated)
    if np.any(np.abs(dose) < 1e-12):
        raise LPError(f"The shock leaves {shock.label} unchanged at some horizon. {_FIX}")
    return _filtered_response(process, outcome, source, horizons) / dose


def _filtered_response(process: VAR, expression: Expression, shock: str, horizons: Array) -> Array:
    form, root, weights = syntax.outcome_filter(expression.node)
    column = _column(root, expression, process.names, "outcome")
    last = max(horizons.max(), 0)
    level = process.response(column, shock, last - min(0, *weights))

    def at(dates: Array) -> Array:
        shifted = [level.reindex(dates - lag, fill_value=0.0).to_numpy() for lag in weights]
        return np.array(list(weights.values())) @ shifted

    if form == "cum":
        return np.array([at(np.arange(h + 1)).sum() for h in horizons])
    return at(horizons) - at(np.array([-1])) if form == "ldiff" else at(horizons)


def _column(root: ast.expr, expression: Expression, valid: list[str], role: str) -> str:
    name = syntax.column_name(root)
    if name not in valid:
        raise LPError(
            f"The process implies no truth for the {role} {expression.label}: only for "
            f"{options.listing(valid)}, with their multiples, differences and sums. {_FIX}"
        )
    return str(name)
