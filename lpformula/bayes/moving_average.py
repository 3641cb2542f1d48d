"""Moving-average errors, sampled exactly.

The innovations are integrated out: given e, u is normal with covariance sigma^2 CC', a band matrix
whose entries depend on calendar distance, so gaps need no special case. phi moves by
Metropolis-Hastings with the second stage's coefficients integrated out as well.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpbtrf, dpotrf, dpotrs, dtbtrs

from lpformula.arrays import Array
from lpformula.bayes import gaussian
from lpformula.bayes.system import State, System
from lpformula.bayes.white import joint_products

_TARGET_ACCEPTANCE = 0.4
_COEFFICIENTS_PER_MOVE = 10
_CLIMBS = 30
_HALVINGS = 10


class Polynomials:
    """Facts about 1 + phi_1 L + ... + phi_h L^h, for one order h."""

    def __init__(self, order: int) -> None:
        distance = np.subtract.outer(np.arange(order), np.arange(order))
        self._forward = np.where(distance >= 0, distance, order + 1)
        self._backward = np.where(distance >= 0, order - distance, order + 1)

    @staticmethod
    def padded(phi: Array) -> Array:
        """(1, phi, 0): any index beyond the order can point at the zero."""
        weights = np.zeros(len(phi) + 2)
        weights[0], weights[1:-1] = 1.0, phi
        return weights

    def is_invertible(self, padded: Array) -> bool:
        """The Schur-Cohn test that all roots lie outside the unit circle."""
        forward, backward = padded[self._forward], padded[self._backward]
        return not dpotrf(forward.dot(forward.T) - backward.dot(backward.T), lower=1)[1]


@dataclass(slots=True)
class Point:
    """A value of phi, with what a move from it needs."""

    phi: Array
    log_density: float
    band: Array
    """The Cholesky factor L of CC', in band storage."""
    products: Array
    """Cross-products of [Ce, w, z, y] after whitening by L."""
    residual: Array
    step: Array
    """The Gauss-Newton step."""
    curvature: Array
    """The upper Cholesky factor of the Gauss-Newton Hessian."""


class MovingAverageErrors:
    def __init__(self, system: System) -> None:
        self._system, self._posterior = system, gaussian.SecondStagePosterior(system)
        order, dates = len(system.ma_mean), system.second.dates
        self._polynomials = Polynomials(order)
        self._precision = system.ma_sd**-2
        self._rows = dates - dates[0]
        self._span = self._rows[-1] + 1
        self._windows = self._rows[:, None] + order - np.arange(order + 1)
        below = np.minimum(np.arange(len(dates))[:, None] + np.arange(order + 1), len(dates) - 1)
        self._distances = np.minimum(dates[below] - dates[:, None], order + 1)
        self._second = np.vstack([np.zeros(len(dates)), system.second.columns])
        self._first, self._unseen = self._first_stage_on_calendar()
        self._first_windows = self._first.take(self._windows, axis=1)
        lag = self._rows + order - self._unseen[:, None]
        self._unseen_lags = np.where((lag >= 0) & (lag <= order), lag, order + 1)
        self.n_unseen = len(self._unseen)
        self.damping = 0.5
        self._tuned = self._moves = self._accepted = 0
        self._band = np.empty(0)

    def _first_stage_on_calendar(self) -> tuple[Array, Array]:
        """The first stage's columns on every date that C reaches, and the dates that it lacks."""
        first, length = self._system.first, self._windows.max() + 1
        columns = np.zeros((len(self._second) - 1, length))
        if first is None:
            return columns, np.empty(0, dtype=int)
        rows = first.dates - self._system.second.dates[0]
        reached = (rows >= 0) & (rows < length)
        columns[:, rows[reached]] = first.columns[:, reached]
        return columns, np.setdiff1d(self._windows, rows)

    @property
    def acceptance(self) -> float:
        return self._accepted / self._moves

    def start(self, state: State) -> None:
        """Climb to a mode of phi, because the proposal is poor far from one."""
        system, errors = self._system, self.first_errors(state)
        state.phi = system.ma_mean.copy()
        while self.point(state.phi, errors, state) is None:
            state.phi *= 0.95 ** np.arange(1, len(state.phi) + 1)
        for _ in range(_CLIMBS):
            here = self._current(errors, state)
            for halving in range(_HALVINGS):
                there = self.point(here.phi + here.step / 2**halving, errors, state)
                if there and there.log_density > here.log_density:
                    here = there
                    break
            squares = system.second.error_scale + here.residual.dot(here.residual)
            state.phi, state.variance = here.phi, squares / (len(self._rows) + 3)

    def update(self, state: State, rng: np.random.Generator, tune: bool) -> Array:
        """Move phi, and return the cross-products of the whitened [Ce, w, z, y]."""
        if self.n_unseen:
            self._draw_unseen(state, rng)
        errors = self.first_errors(state)
        here = self._current(errors, state)
        for _ in range(math.ceil(len(state.phi) / _COEFFICIENTS_PER_MOVE)):
            there = self._move(here, errors, state, rng)
            self._record(there is not here, tune)
            here = there
        state.phi, self._band = here.phi, here.band
        return here.products

    def joint_products(self, state: State) -> Array:
        weights = Polynomials.padded(state.phi)
        first = self._first_windows @ weights[:-1]
        first[-1] += state.unseen.dot(weights[self._unseen_lags])
        both = _whiten(self._band, np.concatenate([first, self._second[1:]]))
        return joint_products(both[: len(first)], both[len(first) :])

    def first_errors(self, state: State) -> Array:
        errors = self._first[-1] - state.pi * self._first[-2] - state.g.dot(self._first[:-2])
        errors[self._unseen] = state.unseen
        return errors

    def point(self, phi: Array, errors: Array, state: State) -> Point | None:
        """None where the density is zero."""
        weights = Polynomials.padded(phi)
        band = self._factor(weights) if self._polynomials.is_invertible(weights) else None
        if band is None:
            return None
        self._second[0] = self._filter(errors, weights)
        white = _whiten(band, self._second)
        products = white.dot(white.T)
        upper = gaussian.factor(products / state.variance + self._posterior.prior(state))
        mean = gaussian.coefficients(upper, np.zeros(len(upper)))
        residual = -mean.dot(white)
        pull = self._precision * (phi - self._system.ma_mean)
        log_density = (
            -np.log(band[0]).sum()
            - np.log(upper.diagonal()[:-1]).sum()
            - (upper[-1, -1] ** 2 + pull.dot(phi - self._system.ma_mean)) / 2
        )
        slopes = self._slopes(band, weights, residual, mean[0] * errors)
        curvature = self._curvature(slopes, white, upper, state.variance)
        gradient = slopes.dot(residual) / state.variance - pull
        step = dpotrs(curvature.T, gradient, lower=1)[0]
        return Point(phi, log_density, band, products, residual, step, curvature)

    def _current(self, errors: Array, state: State) -> Point:
        point = self.point(state.phi, errors, state)
        assert point is not None, "a chain never leaves the support"
        return point

    def _factor(self, weights: Array) -> Array | None:
        autocovariance = np.correlate(weights, weights, "full")[len(weights) - 1 :]
        band, failed = dpbtrf(autocovariance.take(self._distances).T, lower=1, overwrite_ab=1)
        return None if failed else band

    def _filter(self, series: Array, weights: Array) -> Array:
        return np.correlate(series, weights[-2::-1], "valid")[self._rows]

    def _slopes(self, band: Array, weights: Array, residual: Array, known: Array) -> Array:
        """Whitened derivatives of u by each phi, at the expected innovations."""
        spread = np.zeros(self._span)
        spread[self._rows] = dtbtrs(band, residual, uplo="L", trans="T")[0]
        innovations = np.correlate(spread, weights[:-1], "full") + known
        return _whiten(band, innovations.take(self._windows.T[1:]))

    def _curvature(self, slopes: Array, white: Array, upper: Array, variance: float) -> Array:
        explained = dtrsm(1 / variance, upper.T, white.dot(slopes.T), lower=1)[:-1]
        hessian = slopes.dot(slopes.T) / variance - explained.T.dot(explained)
        hessian.flat[:: len(hessian) + 1] += self._precision
        return gaussian.factor(hessian)

    def _move(self, here: Point, errors: Array, state: State, rng: np.random.Generator) -> Point:
        noise = self.damping * gaussian.solve(here.curvature, rng.standard_normal(len(here.phi)))
        there = self.point(self._proposal_mean(here) + noise, errors, state)
        if there is None:
            return here
        forward = here.log_density + self._log_proposal(here, there.phi)
        backward = there.log_density + self._log_proposal(there, here.phi)
        return there if backward - forward > -rng.standard_exponential() else here

    def _proposal_mean(self, origin: Point) -> Array:
        return origin.phi + (1 - math.sqrt(1 - self.damping**2)) * origin.step

    def _log_proposal(self, origin: Point, phi: Array) -> float:
        scaled = origin.curvature.dot(phi - self._proposal_mean(origin)) / self.damping
        return np.log(origin.curvature.diagonal()).sum() - scaled.dot(scaled) / 2

    def _record(self, accepted: bool, tune: bool) -> None:
        if tune:
            self._tuned += 1
            change = (accepted - _TARGET_ACCEPTANCE) / (self._tuned + 10) ** 0.6
            self.damping = min(1.0, self.damping * math.exp(change))
        else:
            self._moves += 1
            self._accepted += accepted

    def _draw_unseen(self, state: State, rng: np.random.Generator) -> None:
        """Where the first stage has no row, e is one more unknown with a normal posterior."""
        weights, errors = Polynomials.padded(state.phi), self.first_errors(state)
        errors[self._unseen] = 0.0
        stage = self._system.second
        fitted = state.gamma.dot(stage.controls) + state.beta * state.pi * stage.instrument
        target = stage.target - fitted - state.rho * self._filter(errors, weights)
        band = self._factor(weights)
        assert band is not None, "a chain never leaves the support"
        white = _whiten(band, np.vstack([state.rho * weights[self._unseen_lags], target]))
        form = white.dot(white.T) / state.variance
        form.flat[: -1 : len(form) + 1] += 1 / state.first_variance
        form[-1, -1] += 1
        noise = rng.standard_normal(len(form))
        state.unseen = gaussian.coefficients(gaussian.factor(form), noise)[:-1]


def _whiten(band: Array, columns: Array) -> Array:
    return dtbtrs(band, columns.T, uplo="L")[0].T
