"""The same responses from another estimator, or under another covariance."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpformula.estimators import cholesky
from lpformula.estimators.method import Job, Method
from lpformula.inference import instruments
from lpformula.inference.bias.corrections import Correction
from lpformula.inference.covariance.choice import choose_covariance
from lpformula.inference.fitted import Fitted
from lpformula.inference.linear_map import LinearMap
from lpformula.inference.responses import Coefficients, Responses


def uncorrected(fitted: Fitted) -> Fitted:
    return replace(fitted, responses=fitted.plain, correction=None) if fitted.correction else fitted


def with_covariance(
    fitted: Fitted, cov_type: Any, cov_kwds: Any = None, use_t: Any = None
) -> Fitted:
    horizons = sorted({block.horizon for block in fitted.responses.coefficients.blocks})
    covariance = choose_covariance(
        fitted.design, fitted.method, cov_type, cov_kwds, use_t, horizons
    )
    return replace(fitted, covariance=covariance)


def with_method(
    fitted: Fitted, method: Method, progress: bool | None, correction: Correction | None = None
) -> Fitted:
    """With the method's defaults. The dose, selection, sums and smoother stay as they were."""
    design = fitted.design
    method.needs.check(method.subject, fitted.facts())
    covariance = choose_covariance(design, method, None, None, None, design.horizons)
    pvalue = partial(instruments.moment_pvalue, covariance)
    job = Job(design, method, design.horizons, "batched", progress, covariance.long_run, pvalue, {})
    blocks = ((correction and correction.estimate) or method.estimate)(job)
    if design.spec.var_lags is not None:
        impact = cholesky.estimate_impact(design)
        blocks = [cholesky.orthogonalise(design, block, impact) for block in blocks]
    for block in blocks if design.states else ():
        block.fix_exact_coefficients()
    responses = _rebased(fitted.plain, Coefficients(blocks))
    return Fitted(design, method, covariance, responses, responses, correction, fitted.steps)


def _rebased(responses: Responses, new: Coefficients) -> Responses:
    old = responses.coefficients
    numbers = np.array([new.position.get(key, 0) for key in old.position])
    mapped = LinearMap(numbers[responses.map.sources], responses.map.weights)
    curvature = responses.values - responses.map @ old.values  # 0 but for a nonlinear smoother
    values = mapped @ new.values + curvature * (np.abs(curvature) > 1e-9 * np.abs(responses.values))
    return Responses(new, values, mapped, numbers[responses.anchor], responses.horizons)
