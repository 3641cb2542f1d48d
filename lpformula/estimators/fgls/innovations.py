"""The one-step model whose residuals FGLS takes out of the outcome.

Its state is every regressor and instrument at t, with the outcome at t and any lagged series at the
dates that the formula skips. The whole state is regressed on its own lag. Lags and deterministic
terms are then fitted exactly, and the residuals that remain span the series' innovations.
"""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.estimators.least_squares.partialled import net_of, span
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression

_LEAST_INNOVATION = 1e-6


@dataclass(frozen=True)
class OneStep:
    """Arrays have the grid rows last, are dated at the innovation, and are 0 where unknown."""

    state: Array
    has_state: Array
    innovations: Array
    known: Array
    """Where the innovations are known."""
    predictors: Array
    """An orthonormal basis of the previous period's state."""
    impact: Array
    """(state, innovation)."""

    def response(self, y: Array, rows: Array) -> Array:
        """How an outcome on these rows responds to the innovations at t."""
        coef = np.linalg.lstsq(self.state[:, rows].T, y, rcond=_LEAST_INNOVATION**1.5)[0]
        return coef @ self.impact


def one_step(design: Design, outcome: int) -> OneStep:
    calendar = design.calendar
    columns = np.vstack([design.static, design.outcome(outcome, 0), *_skipped_lags(design)])
    has_state = design.base & ~np.isnan(columns).any(axis=0)
    known = has_state & calendar.shift(has_state, -1, fill=False)
    if known.sum() <= 2 * len(design.static):
        raise EstimationError(
            f'method="fgls" has {known.sum()} pairs of consecutive complete rows for a one-step '
            f"model with {len(design.static)} or more regressors. Use fewer lags, or no method=."
        )
    basis = span(columns[:, has_state].T)
    state = np.zeros((basis.shape[1], calendar.size))
    state[:, has_state] = basis.T
    lagged = span(calendar.shift(state, -1, fill=0)[:, known].T, 1.0)
    left, singular, right = np.linalg.svd(net_of(lagged, state[:, known].T), full_matrices=False)
    real = singular > _LEAST_INNOVATION
    innovations, predictors = (np.zeros((n, calendar.size)) for n in (real.sum(), lagged.shape[1]))
    innovations[:, known], predictors[:, known] = left[:, real].T, lagged.T
    return OneStep(state, has_state, innovations, known, predictors, right[real].T * singular[real])


def _skipped_lags(design: Design) -> list[Array]:
    """Each lagged numeric series from date t back to its longest lag; repeats do no harm."""
    longest: dict[Expression, int] = {}
    for column in design.columns:
        factors = column.term.factors
        if len(factors) == 1 and factors[0].outer_lag > 0:
            node = syntax.arguments(factors[0].node)[0]
            series = Expression(syntax.key(node), syntax.key(node), node)
            longest[series] = max(longest.get(series, 0), factors[0].outer_lag)
    columns = [(design.coder.evaluator.column(series), lag) for series, lag in longest.items()]
    numeric = [(values, lag) for values, lag in columns if isinstance(values, np.ndarray)]
    return [design.calendar.shift(values, -k) for values, lag in numeric for k in range(lag)]
