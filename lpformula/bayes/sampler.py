"""The Gibbs sampler for one outcome at one horizon; the symbols are those of ``system.py``."""

import math

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes import gaussian
from lpformula.bayes.moving_average import MovingAverageErrors
from lpformula.bayes.system import Draws, Stage, State, System
from lpformula.bayes.white import WhiteErrors, joint_positions

_START_SPREAD = 2.0
_IDENTITY = np.eye(4)


def run_chain(system: System, draws: int, warmup: int, seed: np.random.SeedSequence) -> Draws:
    sampler = Sampler(system, np.random.default_rng(seed))
    state = sampler.start()
    for _ in range(warmup):
        sampler.sweep(state, tune=True)
    kept = []
    for _ in range(draws):
        sampler.sweep(state)
        kept.append((state.beta, state.pi, state.phi))
    beta, pi, phi = map(np.array, zip(*kept, strict=True))
    return Draws(beta, pi, phi.T, np.array(sampler.errors.acceptance))


class Sampler:
    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self._system, self._rng = system, rng
        self.errors = MovingAverageErrors(system) if len(system.ma_mean) else WhiteErrors(system)
        self._second = gaussian.SecondStagePosterior(system)
        self._both = _BothStages(system, system.first) if system.first else None

    def start(self) -> State:
        """A starting point, scattered so that chains which agree have had to move."""
        system, zeros = self._system, np.zeros(len(self._system.second.controls))
        state = State(
            beta=0.0,
            pi=1.0,
            rho=0.0,
            g=zeros,
            gamma=system.second.control_mean,
            first_variance=1.0,
            variance=system.second.error_scale * self._rng.lognormal(),
            phi=system.ma_mean,
            unseen=np.zeros(self.errors.n_unseen),
        )
        if self._both:
            self._both.start(state, self._rng)
        self.errors.start(state)
        return state

    def sweep(self, state: State, tune: bool = False) -> None:
        system, rng = self._system, self._rng
        products = self.errors.update(state, rng, tune)
        upper = gaussian.factor(products / state.variance + self._second.prior(state))
        drawn = gaussian.coefficients(upper, rng.standard_normal(len(upper)))
        squares = system.second.error_scale + float(drawn.dot(products).dot(drawn))
        df = system.wishart_df + len(system.second.dates)
        if self._both is None:
            state.gamma, state.beta = drawn[1:-2], float(drawn[-2])
            state.variance = squares / rng.chisquare(df - 1)
            return
        state.rho = float(drawn[0])
        squares += self._both.first.error_scale * state.rho**2
        state.variance = squares / rng.chisquare(df + 1)
        self._both.draw_first_variance(state, rng)
        self._both.draw_coefficients(state, self.errors.joint_products(state), rng)


class _BothStages:
    """The steps that only a model with two stages has."""

    def __init__(self, system: System, first: Stage) -> None:
        self._system, self.first, second = system, first, system.second
        self._count = count = len(first.controls)
        self._in_first, size = joint_positions(count)[0], 2 * count + 4
        self._first_products = first.columns @ first.columns.T
        self._spread_products = np.zeros((size, size))
        self._spread_products[np.ix_(self._in_first, self._in_first)] = self._first_products
        self._prior = gaussian.prior_form(
            size,
            np.arange(2 * count),
            np.concatenate([first.control_mean, second.control_mean]),
            np.concatenate([first.control_sd, second.control_sd]),
        )
        self._prior[-2, -2] = 1.0  # v ends in -1 twice here, for y and for x
        self._prior[-4, -4] = np.finfo(float).tiny  # for a second stage without rows
        self._weights = np.full(count + 2, -1.0)
        self._scales = np.empty(size)

    def start(self, state: State, rng: np.random.Generator) -> None:
        first, count, (low, high) = self.first, self._count, self._system.bounds
        prior = gaussian.prior_form(
            count + 2, np.arange(count), first.control_mean, first.control_sd
        )
        upper = gaussian.factor(self._first_products / first.error_scale + prior)
        drawn = gaussian.coefficients(upper, _START_SPREAD * rng.standard_normal(count + 2))
        margin = min(0.01 * (high - low), 0.1 / upper[-2, -2])
        state.g, state.pi = drawn[:-2], float(np.clip(drawn[-2], low + margin, high - margin))
        state.first_variance = first.error_scale

    def draw_first_variance(self, state: State, rng: np.random.Generator) -> None:
        weights, unseen = self._weights, state.unseen
        weights[:-2], weights[-2] = state.g, state.pi
        squares = weights.dot(self._first_products).dot(weights) + unseen.dot(unseen)
        df = self._system.wishart_df - 1 + len(self.first.dates) + len(unseen)
        state.first_variance = (self.first.error_scale + float(squares)) / rng.chisquare(df)

    def draw_coefficients(self, state: State, products: Array, rng: np.random.Generator) -> None:
        """pi, beta, g and gamma as one block.

        Drawn in turn, pi and beta would crawl along beta pi = constant if the instrument is weak.
        """
        scales, sd = self._scales, math.sqrt(state.variance)
        scales.fill(1 / sd)
        scales[self._in_first] = state.rho / sd
        form = products * scales
        form *= scales[:, None]
        form += self._spread_products / state.first_variance
        form += self._prior
        upper = gaussian.factor(form)
        reduced_row, pi_row = upper[-4:-2, -4:].tolist()
        state.pi, state.beta = _draw_pi_and_beta(self._system, state.pi, reduced_row, pi_row, rng)
        right = rng.standard_normal(len(upper))
        upper[-4:, -4:], right[-4:] = _IDENTITY, (state.beta * state.pi, state.pi, -1.0, -1.0)
        drawn = gaussian.solve(upper, right)
        state.g, state.gamma = drawn[: self._count], drawn[self._count : -4]


def _draw_pi_and_beta(
    system: System,
    pi: float,
    reduced_row: list[float],
    pi_row: list[float],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Slice-sample pi with beta integrated out, then draw beta.

    The rows are those of beta pi and of pi in the Cholesky factor, from beta pi's column on.
    """
    mean, variance = system.response_mean, system.response_sd**2
    own, cross, reduced_target = reduced_row[0], reduced_row[1], reduced_row[2] + reduced_row[3]
    slope, pi_target = pi_row[1], pi_row[2] + pi_row[3]

    def deviance(value: float) -> float:
        spread = 1 + (own * value) ** 2 * variance
        miss = reduced_target - (cross + own * mean) * value
        return (slope * value - pi_target) ** 2 + math.log(spread) + miss * miss / spread

    level = deviance(pi) + 2 * rng.standard_exponential()
    low, high = system.bounds
    while deviance(candidate := low + (high - low) * rng.random()) > level:
        low, high = (candidate, high) if candidate < pi else (low, candidate)
    loading = own * candidate
    precision = 1 / variance + loading**2
    centre = (mean / variance + loading * (reduced_target - cross * candidate)) / precision
    return candidate, centre + rng.standard_normal() / math.sqrt(precision)
