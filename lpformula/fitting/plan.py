"""Check the options of a fit against the model, and settle the backend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lpformula import options
from lpformula.design import capacity
from lpformula.design.design import Design
from lpformula.design.facts import Facts
from lpformula.estimators.method import Method
from lpformula.estimators.methods import METHODS, find_method
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference.bias.corrections import CORRECTIONS, Correction

_BACKENDS = ("auto", "statsmodels", "linearmodels", "batched")
_SLOW_SECONDS = 0.1
_SECONDS_PER_CALL = {"statsmodels": 7e-4, "linearmodels": 3.5e-3}
_SECONDS_PER_CELL = 1.5e-7


@dataclass(frozen=True)
class Plan:
    method: Method
    options: Mapping[str, Any]
    correction: Correction | None
    backend: str
    horizons: Sequence[int]
    """Those of the formula, and any that a bias correction needs."""


def make_plan(
    design: Design, method: Any, bias_correction: Any, backend: Any, extra: Mapping[str, Any]
) -> Plan:
    method, facts, correction = find_method(design, method), Facts(design, design.horizons), None
    method.needs.require(method.subject, facts)
    if bias_correction is not None:
        correction = CORRECTIONS[options.choice("bias_correction", bias_correction, CORRECTIONS)]
        if "corrections" not in method.offers:
            raise EstimationError(
                f"Bias corrections are derived for least squares, not {method.subject}. Drop one "
                "of the two options."
            )
        correction.needs.require(correction.subject, facts)
    _check_extra(extra, [*method.options, *(correction.options if correction else ())])

    horizons, last = design.horizons, design.horizons[-1]
    capacity.check_sample(design, needs_rank=True)
    if extra.get("bias_horizon") is not None:
        last = options.whole("bias_horizon", extra["bias_horizon"], max(last, 0))
        capacity.check_sample(design, needs_rank=True, bias_horizon=last)
    if correction and correction.matrix:
        horizons = [*(h for h in horizons if h < 0), *range(max(last, 0) + 1)]
    backend = _choose_backend(design, method, backend, len(horizons))
    return Plan(method, extra, correction, backend, horizons)


def _check_extra(extra: Mapping[str, Any], takes: Sequence[str]) -> None:
    records: list[Method | Correction] = [*METHODS.values(), *CORRECTIONS.values()]
    for name in extra.keys() - set(takes):
        if name in ("maxlags", "kernel", "prewhite", "groups", "terms"):
            raise LPError(f"{name}= has no effect in this fit. It goes inside cov_kwds={{...}}.")
        if owners := [record.subject for record in records if name in record.options]:
            raise LPError(f"{name}= has no effect in this fit. It goes with {' or '.join(owners)}.")
    own = ["method", "cov_type", "cov_kwds", "use_t", "bias_correction", "backend", "progress"]
    options.known_keys("fit()", extra, [*own, *takes])


def _choose_backend(design: Design, method: Method, backend: Any, horizons: int) -> str:
    backend = options.choice("backend", backend, _BACKENDS)
    is_iv = bool(design.spec.instruments)
    if "backends" not in method.offers:
        if backend not in ("auto", "batched"):
            raise EstimationError(f"{backend} has no {method.subject}. Leave out backend=.")
        return "batched"
    if backend == "statsmodels" and is_iv:
        raise EstimationError('statsmodels has no 2SLS. Use backend="linearmodels" or "batched".')
    if backend != "auto":
        return backend
    library = "linearmodels" if is_iv or design.calendar.is_panel else "statsmodels"
    cells = design.calendar.size * len(design.columns)
    seconds = _SECONDS_PER_CALL[library] + _SECONDS_PER_CELL * cells
    return library if seconds * horizons * len(design.spec.outcomes) <= _SLOW_SECONDS else "batched"
