"""The sampler on arrays, against dense algebra and the prior that it must preserve."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from lpformula.bayes import convergence
from lpformula.bayes.moving_average import MovingAverageErrors, Polynomials

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "calibration" / "bayes" / "geweke.py"
geweke = SimpleNamespace(**runpy.run_path(str(BENCHMARK)))


@pytest.mark.parametrize(
    ("errors", "stages", "gaps"),
    [("white", 1, False), ("white", 2, True), ("ma", 1, True), ("ma", 2, False), ("ma", 2, True)],
)
def test_sweeps_preserve_the_prior(errors, stages, gaps):
    assert geweke.largest_z(errors, stages, gaps, sweeps=2500) < 4


def test_joint_test_notices_a_missing_determinant(monkeypatch):
    correct = MovingAverageErrors.point

    def without_determinant(*arguments):
        point = correct(*arguments)
        if point:
            point.log_density += np.log(point.band[0]).sum()
        return point

    monkeypatch.setattr(MovingAverageErrors, "point", without_determinant)
    assert geweke.largest_z("ma", 1, False, sweeps=2500) > 4


@pytest.mark.parametrize("gaps", [False, True])
def test_density_of_phi_matches_a_dense_normal(gaps):
    rng = np.random.default_rng(1)
    system = geweke.fixed_system("ma", 2, gaps)
    state = geweke.draw_prior(system, rng)
    system = geweke.draw_data(system, state, rng)
    first, second = system.first, system.second
    e = np.zeros(geweke.LENGTH)
    e[first.dates] = first.target - state.pi * first.instrument - state.g @ first.controls
    e[np.setdiff1d(np.add.outer(second.dates, [0, 1, 2]), first.dates)] = state.unseen

    def dense(phi):
        c = np.zeros((len(second.dates), geweke.LENGTH))
        for row, t in zip(c, second.dates, strict=True):
            row[t : t + 3] = phi[1], phi[0], 1
        x = np.column_stack([*second.controls, second.instrument, c @ e])
        mean = [*second.control_mean, state.pi * 0.3, 0]
        variances = [*second.control_sd**2, state.pi**2, state.variance / first.error_scale]
        covariance = state.variance * c @ c.T + x * variances @ x.T
        prior = stats.norm.logpdf(phi, system.ma_mean, system.ma_sd).sum()
        return stats.multivariate_normal.logpdf(second.target, x @ mean, covariance) + prior

    errors = MovingAverageErrors(system)
    points = np.array([[0.5, 0.2], [-0.9, 0.7], [1.2, 0.4]])
    banded = [errors.point(phi, errors.first_errors(state), state).log_density for phi in points]
    np.testing.assert_allclose(np.diff(banded), np.diff([dense(phi) for phi in points]))


@pytest.mark.parametrize("order", [1, 2, 5, 20])
def test_invertibility_matches_the_roots(order):
    polynomials = Polynomials(order)
    draws = np.random.default_rng(order).normal(size=(200, order)) * 0.8 / np.sqrt(order)
    expected = [np.abs(np.roots([1, *phi])).max() < 1 for phi in draws]
    assert [polynomials.is_invertible(polynomials.padded(phi)) for phi in draws] == expected
    assert 0 < sum(expected) < len(expected)


def autocorrelated(rho, shape=(4, 4001)):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(2).normal(size=shape))


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(rho):
    draws = autocorrelated(rho)
    expected = draws.size * (1 - rho) / (1 + rho)
    assert convergence.effective_size(draws) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("shift", "stretch"), [(0, 1), (1, 1), (0, 4)])
def test_convergence_figures_match_arviz(shift, stretch):
    arviz = pytest.importorskip("arviz")
    draws = autocorrelated(0.6).round(1)
    draws[0] = shift + stretch * draws[0]
    assert convergence.r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), abs=1e-6)
    assert convergence.effective_size(draws) == pytest.approx(float(arviz.ess(draws)), rel=0.02)
    assert (convergence.r_hat(draws) > 1.02) == (shift != 0 or stretch != 1)
