"""Normal densities held as quadratic forms.

A form M stands for the density exp(-v'Mv / 2), where v is the coefficients followed by -1. The
cross-products of [regressors, target] are such a form, forms add, and one Cholesky factor then
gives the precision, the mean and the residual sum of squares together. LAPACK is called directly
because at these sizes the checks in scipy.linalg cost more than the arithmetic.
"""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from lpformula.arrays import Array
from lpformula.bayes.system import State, System
from lpformula.exceptions import EstimationError


def prior_form(size: int, positions: Array, mean: Array, sd: Array) -> Array:
    """Independent normal priors on the coefficients at ``positions``."""
    rows = np.zeros((len(positions), size))
    rows[np.arange(len(positions)), positions] = 1 / sd
    rows[:, -1] = mean / sd
    form = rows.T @ rows
    form[-1, -1] += 1  # a constant, which keeps the form positive definite when the fit is exact
    return form


def factor(form: Array) -> Array:
    """The upper Cholesky factor. ``form`` is overwritten."""
    upper, failed = dpotrf(form.T, lower=1, overwrite_a=1)
    if failed:
        raise EstimationError(
            "The posterior is singular to machine precision: the controls are collinear and "
            "their prior is too wide to tell them apart. Lower Prior(tightness=), or drop some."
        )
    return upper.T


def solve(upper: Array, right: Array) -> Array:
    return dtrsv(upper.T, right, lower=1, trans=1)


def coefficients(upper: Array, noise: Array) -> Array:
    """v at the mean if ``noise`` is zero, or a draw of v if it is standard normal."""
    noise[-1] = -upper[-1, -1]
    return solve(upper, noise)


class SecondStagePosterior:
    """The conditional posterior of (rho, gamma, beta pi)."""

    def __init__(self, system: System) -> None:
        self._system = system
        stage, count = system.second, len(system.second.controls)
        self._form = prior_form(
            count + 3, 1 + np.arange(count), stage.control_mean, stage.control_sd
        )
        # With one stage Ce is zero, so rho touches nothing and any proper prior will do.
        self._rho_scale = system.first.error_scale if system.first else 1.0

    def prior(self, state: State) -> Array:
        system, form = self._system, self._form.copy()
        mean, precision = state.pi * system.response_mean, (state.pi * system.response_sd) ** -2
        form[0, 0] = self._rho_scale / state.variance
        form[-2, -2] = precision
        form[-2, -1] = form[-1, -2] = precision * mean
        form[-1, -1] += precision * mean**2
        return form
