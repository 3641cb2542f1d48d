"""The Minnesota prior on the controls.

Its mean is what the coefficients would be if the left-hand series were an AR(1) with the prior's
decay, and its spread follows that AR(1)'s forecast error. Both therefore depend on whether the
left-hand side is a level, a long difference or a sum.
"""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes.prior import Prior
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Term

_WIDEST = 100.0
_FEWEST_PAIRS = 4


def innovation_sd(series: Array, dates: Array) -> float:
    """The residual standard deviation of an AR(1) with a constant, fitted on ``dates``.

    ``series`` spans the calendar. If too few dates have a known neighbour, as when the series is
    seen once a year, its successive observations stand in.
    """
    dates = dates[dates > 0]
    pairs = np.array([series[dates], series[dates - 1]])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    if pairs.shape[1] < _FEWEST_PAIRS:
        known = series[~np.isnan(series)]
        pairs = np.array([known[1:], known[:-1]])
    if pairs.shape[1] < _FEWEST_PAIRS:
        return 0.0
    now, before = pairs - pairs.mean(axis=1, keepdims=True)
    residual = now - before * (now @ before / (before @ before or 1.0))
    return float(np.sqrt(residual @ residual / (len(residual) - 2)))


@dataclass(frozen=True)
class Controls:
    """The controls as the prior sees them, one entry each."""

    terms: list[Term]
    lags: Array
    innovation_sd: Array
    size: Array
    """The root mean square, about the mean if the model has an intercept."""


class Target:
    """The left-hand side of one stage at one horizon."""

    def __init__(self, expression: Expression, horizon: int, prior: Prior) -> None:
        form, root, self._filter = syntax.outcome_filter(expression.node)
        self._root, self._tightness = syntax.key(root), prior.tightness
        is_differenced = abs(sum(self._filter.values())) < 1e-12 * max(self._filter.values())
        self.decay = 0.0 if is_differenced else prior.decay
        powers = self.decay ** np.arange(horizon + 1)
        # A sum hidden inside a larger expression gets the wider spread of a sum.
        is_sum = form == "cum" or (form == "level" and expression.moves)
        self._growth = float(np.linalg.norm(np.cumsum(powers) if is_sum else powers))
        self._own_lag = {
            "level": self.decay * powers[-1],
            "ldiff": self.decay * powers[-1] - 1,
            "cum": self.decay * powers.sum(),
        }[form]

    def shares_series_with(self, term: Term) -> bool:
        roots = [syntax.key(syntax.linear_filter(factor.node)[0]) for factor in term.factors]
        return roots == [self._root]

    def mean(self, controls: Controls) -> Array:
        mean = np.zeros(len(controls.terms))
        for i, term in enumerate(controls.terms):
            if multiple := self._multiple_of_first_lag(term):
                mean[i] = self._own_lag / multiple
                break
        return mean

    def sd(self, controls: Controls, own_sd: float, own_size: float) -> Array:
        """Minnesota's, up to a wide limit that intercepts and trends reach: they have no noise."""
        forecast_sd = self._growth * own_sd
        shrunk = controls.lags * controls.innovation_sd / (self._tightness * forecast_sd)
        wide = controls.size / (_WIDEST * max(forecast_sd, own_size) * max(1, self._tightness))
        return 1 / np.maximum(shrunk, wide)

    def _multiple_of_first_lag(self, term: Term) -> float:
        """c if the term is c times the first lag of this series, else 0."""
        if not self.shares_series_with(term):
            return 0.0
        weights = syntax.linear_filter(term.factors[0].node)[1]
        if set(weights) != {lag + 1 for lag in self._filter}:
            return 0.0
        theirs = np.array([weights[lag + 1] for lag in self._filter])
        ours = np.array(list(self._filter.values()))
        multiple = float(theirs @ ours / (ours @ ours))
        return multiple if np.allclose(theirs, multiple * ours, atol=0) else 0.0


def lag_order(term: Term, data_names: set[str]) -> int:
    """The shortest lag at which data enter the term. Date t and later count as the first lag."""
    dated = [
        (name, lag)
        for factor in term.factors
        for part, lag in syntax.dated_parts(factor.node)
        if (name := syntax.column_name(part)) is not None
    ]
    lags = [lag for name, lag in dated if name in data_names] or [lag for _, lag in dated]
    return max(1, min(lags, default=1))
