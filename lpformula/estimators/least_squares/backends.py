"""Estimates from statsmodels and linearmodels.

Both treat small singular values as zero, and linearmodels inverts cross-products, so each gets
well-scaled columns and the coefficients are mapped back.
"""

from importlib import import_module

import numpy as np

from lpformula.arrays import Array
from lpformula.design.problem import Problem

_MODULES = {"statsmodels": "statsmodels.regression.linear_model", "linearmodels": "linearmodels.iv"}


def load(backend: str) -> None:
    """Import a library ahead of its use, so that the wait is not mistaken for a slow fit."""
    if backend != "batched":
        import_module(_MODULES[backend])


def estimate(problem: Problem, backend: str) -> Array:
    """The coefficients of all regressors of a prepared problem."""
    if not problem.y.any():  # such as ldiff(y) at h=-1, whose R-squared the libraries cannot form
        return np.zeros(len(problem.regressors))
    return _by_statsmodels(problem) if backend == "statsmodels" else _by_linearmodels(problem)


def _by_statsmodels(problem: Problem) -> Array:
    from statsmodels.regression.linear_model import OLS, WLS

    lengths = np.linalg.norm(problem.values, axis=0)
    scaled = problem.values / lengths
    if problem.weights is None:
        model = OLS(problem.y, scaled, hasconst=False)
    else:
        model = WLS(problem.y, scaled, problem.weights, hasconst=False)
    return model.fit(method="qr").params / lengths


def _by_linearmodels(problem: Problem) -> Array:
    from linearmodels.iv import IV2SLS

    regressors, to_original = _orthonormal(problem, problem.regressors)
    parts: tuple[Array | None, ...] = (regressors, None, None)
    if problem.is_iv:
        controls = len(problem.where("control"))
        instruments = _orthonormal(problem, problem.exogenous)[0][:, controls:]
        exog = regressors[:, :controls] if controls else None
        parts = (exog, regressors[:, controls:], instruments)
    result = IV2SLS(problem.y, *parts, weights=problem.weights).fit(cov_type="unadjusted")
    return to_original @ result.params.to_numpy()


def _orthonormal(problem: Problem, columns: list[int]) -> tuple[Array, Array]:
    """A basis with the same nested spans, and the map from its coefficients to the columns'."""
    root = problem.root_weights[:, None]
    basis, triangle = np.linalg.qr(problem.values[:, columns] * root)
    return basis / root, np.linalg.inv(triangle)
