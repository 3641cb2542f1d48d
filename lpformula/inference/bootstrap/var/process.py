"""The VAR from which the bootstrap draws its samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm, VarForm, lag_matrix, stack
from lpformula.inference.bootstrap.var.refit import orthonormal_rows

MOST_GROWTH = 1e4
_LEAST_INNOVATION = 1e-6


@dataclass(frozen=True)
class VarProcess:
    slopes: Array
    """(series, state): the coefficients on all series at lag 1, then at lag 2, and so on."""
    drift: Array
    """(series, date): the part that the fixed controls explain."""
    impact: Array
    """(series, innovation), triangular with ``VarForm.impulses`` first."""
    innovations: Array
    """(innovation, date), uncorrelated with variance 1; NaN where the VAR has no residual."""
    n_impulses: int
    initial: Array
    """(choice, lag, series): runs of observed values to start from, oldest first."""
    span: tuple[int, int]
    shuffles: bool
    """Whether innovations also move between dates, so that their variance has sampling error."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Samples as (draw, series, date)."""
        (start, stop), order = self.span, self.initial.shape[1]
        paths = np.zeros((self.drift.shape[1], len(self.drift), count))
        dates = slice(start + order, stop)
        paths[dates] = self.impact @ self._wild(dates, count, rng) + self.drift.T[dates, :, None]
        chosen = self.initial[rng.integers(len(self.initial), size=count)]
        paths[start : start + order] = chosen.transpose(1, 2, 0)
        return self._propagate(paths, dates)

    def impulse_responses(self, date: int, length: int) -> Array:
        """The paths (innovation, series, date) that follow each innovation at ``date``."""
        paths = np.zeros((length, *self.impact.shape))
        paths[date] = self.impact
        return self._propagate(paths, slice(date, length))

    def _wild(self, dates: slice, count: int, rng: np.random.Generator) -> Array:
        """Innovations with random signs, as (date, innovation, draw).

        Each impulse has its own sign. One sign for a whole date would leave the products of
        innovations as they are, and so give the impact response no sampling error at all.
        """
        observed = self.innovations.T
        values = np.repeat(observed[dates, :, None], count, axis=2)
        gaps = np.isnan(values[:, 0, 0]) | self.shuffles
        known = observed[~np.isnan(observed[:, 0])]
        values[gaps] = known[rng.integers(len(known), size=(gaps.sum(), count))].swapaxes(1, 2)
        signs = 2.0 * rng.integers(2, size=(len(values), self.n_impulses + 1, count)) - 1
        return values * signs[:, np.minimum(np.arange(values.shape[1]), self.n_impulses)]

    def _propagate(self, paths: Array, dates: slice) -> Array:
        n_series, order = len(self.slopes), self.initial.shape[1]
        oldest_first = self.slopes.reshape(n_series, order, n_series)[:, ::-1].reshape(n_series, -1)
        for date in range(dates.start, dates.stop):
            paths[date] += oldest_first @ paths[date - order : date].reshape(n_series * order, -1)
        return np.ascontiguousarray(paths.transpose(2, 1, 0))


def fit_process(form: VarForm, corrections: float) -> VarProcess:
    """Least squares, less ``corrections`` times its estimated bias as far as stability allows."""
    n_series, size = form.series.shape
    dates = var_dates(form)
    fixed = orthonormal_rows(form.fixed[:, dates])
    n_free = len(dates) - len(fixed) - len(form.predictors)
    if n_free <= n_series:
        raise NoVarForm("there are too few rows to estimate a VAR in all its series")
    now, past = form.series[:, dates], stack(form.predictors, form.series[None], dates)[0, 0]
    net_now, net_past = (values - values @ fixed.T @ fixed for values in (now, past))
    coefficients = np.linalg.lstsq(net_past.T, net_now.T, rcond=None)[0].T
    residuals = net_now - coefficients @ net_past
    covariance = residuals @ residuals.T / n_free
    impact = _recursive_impact(covariance, form.impulses)

    selection = lag_matrix(form.predictors, n_series, form.order)
    n_trends = count_trends(fixed, dates)
    radius = spectral_radius(coefficients @ selection)
    if radius > MOST_GROWTH ** (1 / (form.span[1] - form.span[0])):
        raise NoVarForm(f"its VAR is explosive, with a root of {radius:.3f}")
    if radius < 1 - 1e-8:
        bias = pope_bias(coefficients, selection, covariance, n_trends) / len(dates)
        step = -corrections * bias
        coefficients += step * _stable_share(coefficients @ selection, step @ selection)

    explained = (now - coefficients @ past) @ fixed.T @ fixed
    drift = _trend(explained, dates, size, n_trends)
    drift[:, dates] = explained
    innovations = np.full((n_series, size), np.nan)
    innovations[:, dates] = np.linalg.solve(impact, residuals) * np.sqrt(len(dates) / n_free)
    initial = _initial_values(form, dates, _trend(now, dates, size, n_trends))
    return VarProcess(
        slopes=coefficients @ selection,
        drift=drift,
        impact=impact,
        innovations=innovations,
        n_impulses=len(form.impulses),
        initial=initial,
        span=form.span,
        shuffles=form.recursive == "sd",
    )


def var_dates(form: VarForm) -> Array:
    dates = np.flatnonzero(form.usable & ~np.isnan(form.series).any(axis=0))
    dates = dates[dates >= form.order]
    past = stack(form.predictors, form.series[None], dates)[0, 0]
    return dates[~np.isnan(past).any(axis=0)]


def pope_bias(coefficients: Array, selection: Array, covariance: Array, n_trends: int) -> Array:
    """The first-order bias of least squares in a stable VAR, times the number of rows.

    With companion matrix A, its roots r, the state's covariance G, the innovations' covariance S
    and d powers of time, it is ``-S [d inv(I - A') + A' inv(I - A'A') + sum r inv(I - r A')]
    inv(G)``. Regressors that are ``selection`` times the state take the matching projection.
    """
    from scipy.linalg import solve_discrete_lyapunov

    companion = _companion(coefficients @ selection)
    identity, n_series = np.eye(len(companion)), len(covariance)
    noise = identity[:, :n_series] @ covariance
    state = solve_discrete_lyapunov(companion, noise @ identity[:n_series], method="bilinear")
    total = n_trends * np.linalg.solve(identity - companion, noise)
    total += companion @ np.linalg.solve(identity - companion @ companion, noise)
    for root in np.linalg.eigvals(companion):
        total += (root * np.linalg.solve(identity - root * companion, noise)).real
    return -np.linalg.solve(selection @ state @ selection.T, selection @ total).T


def spectral_radius(slopes: Array) -> float:
    return float(np.abs(np.linalg.eigvals(_companion(slopes))).max())


def _companion(slopes: Array) -> Array:
    n_series, n_states = slopes.shape
    return np.vstack([slopes, np.eye(n_states - n_series, n_states)])


def _stable_share(slopes: Array, step: Array) -> float:
    """How much of a step a stable VAR can take and stay stable."""
    return largest_share(lambda share: spectral_radius(slopes + share * step) < 1)


def largest_share(is_allowed: Callable[[float], bool]) -> float:
    if is_allowed(1.0):
        return 1.0
    share = 0.0
    for half in 0.5 ** np.arange(1, 11):
        share += half * is_allowed(share + half)
    return share


def _recursive_impact(covariance: Array, first: list[int]) -> Array:
    # The series have variance 1, so the threshold has no units.
    if np.linalg.eigvalsh(covariance)[0] < _LEAST_INNOVATION**2:
        raise NoVarForm("one of its series is an exact function of the others and their lags")
    order = [*first, *(index for index in range(len(covariance)) if index not in first)]
    impact = np.empty_like(covariance)
    impact[order] = np.linalg.cholesky(covariance[np.ix_(order, order)])
    return impact


def count_trends(fixed: Array, dates: Array) -> int:
    """How many powers of time, from the constant up, the fixed controls span."""
    time = (dates - dates.mean()) / np.ptp(dates)
    for degree in range(len(fixed)):
        power = time**degree
        if not np.allclose(power @ fixed.T @ fixed, power, rtol=0, atol=1e-9):
            return degree
    return len(fixed)


def _trend(values: Array, dates: Array, size: int, n_trends: int) -> Array:
    """The polynomial fitted to ``values`` at ``dates``, on the whole calendar."""
    powers = np.vander((np.arange(size) - dates.mean()) / np.ptp(dates), max(n_trends, 1))
    return (powers @ np.linalg.lstsq(powers[dates], values.T, rcond=None)[0]).T


def _initial_values(form: VarForm, dates: Array, trend: Array) -> Array:
    """The values before each row of the VAR, moved along the trend to the start of the sample."""
    lags = np.arange(form.order)
    deviations = (form.filled - trend).T[dates[:, None] - form.order + lags]
    return deviations + trend.T[form.span[0] + lags]
