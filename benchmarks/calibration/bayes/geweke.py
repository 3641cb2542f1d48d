"""Geweke's joint-distribution test of the Bayesian sampler.

A chain that alternates one sweep with a fresh draw of the data has the prior as its stationary
distribution if, and in practice only if, every step of the sweep is right. The table compares each
parameter's mean and variance with direct draws from the prior. A correct sampler has |z| < 4.
"""

import argparse
from dataclasses import replace

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes.moving_average import MovingAverageErrors
from lpformula.bayes.sampler import Sampler
from lpformula.bayes.system import Stage, State, System

HORIZON = 2
LENGTH = 12
BATCHES = 40
VARIANTS = [
    (errors, stages, gaps)
    for errors in ("white", "ma")
    for stages in (1, 2)
    for gaps in (False, True)
]


def fixed_system(errors: str, stages: int, gaps: bool) -> System:
    rng = np.random.default_rng(0)
    instrument = rng.standard_normal(LENGTH)
    controls = np.vstack([np.ones(LENGTH), rng.standard_normal(LENGTH)])
    first = np.setdiff1d(np.arange(LENGTH), [4, 5, 11] if gaps else [])
    second = np.setdiff1d(first[first < LENGTH - HORIZON], [0, 8] if gaps else [])

    def stage(dates: Array, mean: list[float], scale: float) -> Stage:
        data = np.zeros(len(dates)), instrument[dates], controls[:, dates]
        return Stage(dates, *data, np.array(mean), np.array([0.7, 0.5]), scale)

    lags = np.arange(1, HORIZON + 1) if errors == "ma" else np.empty(0)
    return System(
        first=stage(first, [0.2, 0.5], 6.0) if stages == 2 else None,
        second=stage(second, [-0.3, 0.4], 9.0),
        response_mean=0.3,
        response_sd=1.0,
        bounds=(0.0, 1.5),
        wishart_df=8.0,
        ma_mean=0.85**lags,
        ma_sd=0.89 / lags,
    )


def draw_prior(system: System, rng: np.random.Generator) -> State:
    first, second, df = system.first, system.second, system.wishart_df
    phi = rng.normal(system.ma_mean, system.ma_sd)
    while len(phi) and np.abs(np.roots([1, *phi])).max() >= 1:
        phi = rng.normal(system.ma_mean, system.ma_sd)
    variance = second.error_scale / rng.chisquare(df if first else df - 1)
    return State(
        beta=rng.normal(system.response_mean, system.response_sd),
        pi=rng.uniform(*system.bounds) if first else 1.0,
        rho=rng.normal(0, np.sqrt(variance / first.error_scale)) if first else 0.0,
        g=rng.normal(first.control_mean, first.control_sd) if first else np.zeros(2),
        gamma=rng.normal(second.control_mean, second.control_sd),
        first_variance=first.error_scale / rng.chisquare(df - 1) if first else 1.0,
        variance=variance,
        phi=phi,
        unseen=np.empty(0),
    )


def draw_data(system: System, state: State, rng: np.random.Generator) -> System:
    """Data from the model. The first-stage errors that they do not reveal go into ``state``."""
    first, second = system.first, system.second
    e = rng.normal(0, np.sqrt(state.first_variance), LENGTH)
    eta = state.rho * e + rng.normal(0, np.sqrt(state.variance), LENGTH)
    u = np.convolve(eta, [1, *state.phi], "valid")[second.dates]
    y = state.beta * state.pi * second.instrument + state.gamma @ second.controls + u
    if first:
        x = state.pi * first.instrument + state.g @ first.controls + e[first.dates]
        reached = np.add.outer(second.dates, np.arange(len(state.phi) + 1))
        state.unseen = e[np.setdiff1d(reached, first.dates)]
        first = replace(first, target=x)
    return replace(system, first=first, second=replace(second, target=y))


def parameters(system: System, state: State) -> list[float]:
    values = [state.beta, *state.gamma, np.log(state.variance), *state.phi]
    if system.first:
        values += [state.pi, state.rho, *state.g, np.log(state.first_variance)]
    return values


def largest_z(errors: str, stages: int, gaps: bool, sweeps: int, seed: int = 0) -> float:
    system, rng = fixed_system(errors, stages, gaps), np.random.default_rng(seed)
    direct = np.array([parameters(system, draw_prior(system, rng)) for _ in range(sweeps)])
    state, chain = draw_prior(system, rng), np.empty_like(direct)
    for row in chain:
        sampler = Sampler(draw_data(system, state, rng), rng)
        if isinstance(sampler.errors, MovingAverageErrors):
            sampler.errors.damping = 0.8
        sampler.sweep(state)
        row[:] = parameters(system, state)
    centre = direct.mean(axis=0)
    direct, chain = (np.hstack([draws, (draws - centre) ** 2]) for draws in (direct, chain))
    batch_means = np.array([batch.mean(axis=0) for batch in np.array_split(chain, BATCHES)])
    error = np.sqrt(direct.var(axis=0) / sweeps + batch_means.var(axis=0, ddof=1) / BATCHES)
    return float(np.abs((chain.mean(axis=0) - direct.mean(axis=0)) / error).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("errors  stages  gaps   largest |z|")
    for errors, stages, gaps in VARIANTS:
        z = largest_z(errors, stages, gaps, arguments.sweeps, arguments.seed)
        print(f"{errors:<8}{stages:<8}{gaps!s:<7}{z:.2f}", flush=True)


if __name__ == "__main__":
    main()
