"""Steps that all fits share, and the same responses from another method or covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from lpformula.design.design import Design
from lpformula.estimators import cholesky
from lpformula.estimators.block import Block
from lpformula.estimators.method import Job, Method
from lpformula.inference import instruments
from lpformula.inference.bias.corrections import Correction
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.choice import choose_covariance
from lpformula.inference.fitted import Fitted
from lpformula.inference.linear_map import LinearMap
from lpformula.inference.responses import Coefficients, Responses


def make_job(
    design: Design,
    method: Method,
    covariance: Covariance,
    horizons: Sequence[int],
    backend: str,
    progress: bool | None,
    options: Mapping[str, Any],
) -> Job:
    pvalue = partial(instruments.moment_pvalue, covariance)
    return Job(design, method, horizons, backend, progress, covariance.long_run, pvalue, options)


def identified(
    design: Design, runs: list[list[Block]]
) -> tuple[list[list[Block]], cholesky.Impact | None]:
    """Each run of blocks rotated by ``chol()``, if any, and with its exact coefficients fixed."""
    impact = None if design.spec.var_lags is None else cholesky.estimate_impact(design)
    if impact is not None:
        runs = [[cholesky.orthogonalise(design, block, impact) for block in run] for run in runs]
    for block in chain(*runs) if design.states else ():
        block.fix_exact_coefficients()
    return runs, impact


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
    job = make_job(design, method, covariance, design.horizons, "batched", progress, {})
    (blocks,), _ = identified(
        design, [((correction and correction.estimate) or method.estimate)(job)]
    )
    responses = _rebased(fitted.plain, Coefficients(blocks))
    return Fitted(design, method, covariance, responses, responses, correction, fitted.steps)


def _rebased(responses: Responses, new: Coefficients) -> Responses:
    old = responses.coefficients
    numbers = np.array([new.position.get(key, 0) for key in old.position])
    mapped = LinearMap(numbers[responses.map.sources], responses.map.weights)
    curvature = responses.values - responses.map @ old.values  # 0 but for a nonlinear smoother
    values = mapped @ new.values + curvature * (np.abs(curvature) > 1e-9 * np.abs(responses.values))
    return Responses(new, values, mapped, numbers[responses.anchor], responses.horizons)
