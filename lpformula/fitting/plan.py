"""Check the options of a fit against the model, and settle the backend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lpformula import options
from lpformula.design import capacity
from lpformula.design.design import Design
from lpformula.estimators import cholesky, dynamic_gmm, fgls, panel_methods
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference import bias
from lpformula.inference.covariance_choice import DYNAMIC_GMM

PANEL_TRANSFORMS = ("pooled", "random", "between", "first-difference")
_METHODS = ("ols", "2sls", "gmm", "fgls", *PANEL_TRANSFORMS, *DYNAMIC_GMM)
_BACKENDS = ("auto", "statsmodels", "linearmodels", "batched")
_SLOW_SECONDS = 0.1
_SECONDS_PER_CALL = {"statsmodels": 7e-4, "linearmodels": 3.5e-3}
_SECONDS_PER_CELL = 1.5e-7


@dataclass(frozen=True)
class Plan:
    method: str | None
    method_options: Mapping[str, Any]
    bias_correction: str | None
    backend: str
    horizons: Sequence[int]
    """Those of the formula, and any that a bias correction needs."""
    notes: tuple[str, ...]


def make_plan(
    design: Design, method: Any, bias_correction: Any, backend: Any, extra: Mapping[str, Any]
) -> Plan:
    method = _read_method(design, method)
    if bias_correction is not None:
        valid = ("matrix", "recursive", "jackknife")
        bias_correction = options.choice("bias_correction", bias_correction, valid)
        if method is not None:
            raise EstimationError(
                f"Bias corrections are derived for least squares, not method={method!r}. Drop one "
                "of the two options."
            )
    takes = ["bias_horizon"] if bias_correction == "matrix" else []
    if method == "fgls" or method in DYNAMIC_GMM:
        takes = options.keywords_of(fgls.fgls_blocks if method == "fgls" else dynamic_gmm.gmm_block)
    _check_extra(extra, takes)

    last, notes = design.horizons[-1], _method_notes(design, method) + _cholesky_notes(design)
    capacity.check_sample(design, needs_rank=True)
    if extra.get("bias_horizon") is not None:
        last = options.whole("bias_horizon", extra["bias_horizon"], max(last, 0))
        capacity.check_sample(design, needs_rank=True, bias_horizon=last)
    horizons = design.horizons
    if bias_correction in ("matrix", "recursive"):
        notes += bias.check(design, bias_correction)
        horizons = [*(h for h in horizons if h < 0), *range(max(last, 0) + 1)]
    backend = _choose_backend(design, method, backend, len(horizons))
    return Plan(method, extra, bias_correction, backend, horizons, notes)


def _read_method(design: Design, method: Any) -> str | None:
    if method is None:
        return None
    if str(method).upper().startswith(("HC", "HAC", "EWC", "CLUSTER")):
        raise LPError(f"method= names the estimator. Write fit(cov_type={method!r}).")
    method = options.choice("method", method, _METHODS)
    if method in ("ols", "2sls"):
        if (method == "2sls") != bool(design.spec.instruments):
            raise EstimationError(
                f"method={method!r} contradicts the formula: iv() alone decides between OLS and "
                "2SLS. Leave out method=."
            )
        return None
    if method in (*PANEL_TRANSFORMS, *DYNAMIC_GMM) and not design.calendar.is_panel:
        raise EstimationError(f"method={method!r} is for panels. Pass entity= and time= to lp().")
    if design.spec.var_lags is not None and method not in ("pooled", "fgls", "gmm"):
        raise EstimationError(
            f"chol() identifies its shocks by a least-squares VAR, which method={method!r} would "
            "contradict. Leave out method=, and use | fe(...) for entity effects."
        )
    return method


def _check_extra(extra: Mapping[str, Any], takes: Sequence[str]) -> None:
    belongs = {
        **dict.fromkeys(
            options.keywords_of(dynamic_gmm.gmm_block),
            'with method="difference-gmm" or "system-gmm"',
        ),
        **dict.fromkeys(
            ("maxlags", "kernel", "prewhite", "groups", "terms"), "inside cov_kwds={...}"
        ),
        "variant": 'with method="fgls"',
        "bias_horizon": 'with bias_correction="matrix"',
    }
    for name in extra.keys() - set(takes):
        if name in belongs:
            raise LPError(f"{name}= has no effect in this fit. It goes {belongs[name]}.")
    own = ["method", "cov_type", "cov_kwds", "use_t", "bias_correction", "backend", "progress"]
    options.known_keys("fit()", extra, [*own, *takes])


def _cholesky_notes(design: Design) -> tuple[str, ...]:
    if design.spec.var_lags is not None and (left_out := cholesky.controls_left_out(design)):
        return (
            f"The VAR that identifies the shocks of chol() leaves out {', '.join(left_out[:8])}: "
            "it has only its own lags, the intercept, trends and functions of the time columns.",
        )
    return ()


def _method_notes(design: Design, method: str | None) -> tuple[str, ...]:
    if method in PANEL_TRANSFORMS:
        return panel_methods.check(design, method)
    return (dynamic_gmm.NOTE,) if method in DYNAMIC_GMM else ()


def _choose_backend(design: Design, method: str | None, backend: Any, horizons: int) -> str:
    backend = options.choice("backend", backend, _BACKENDS)
    is_iv = bool(design.spec.instruments)
    if method in ("gmm", "fgls", *DYNAMIC_GMM):
        if backend not in ("auto", "batched"):
            raise EstimationError(f"{backend} has no method={method!r}. Leave out backend=.")
        return "batched"
    if backend == "statsmodels" and is_iv:
        raise EstimationError('statsmodels has no 2SLS. Use backend="linearmodels" or "batched".')
    if backend != "auto":
        return backend
    library = "linearmodels" if is_iv or design.calendar.is_panel else "statsmodels"
    cells = design.calendar.size * len(design.columns)
    seconds = _SECONDS_PER_CALL[library] + _SECONDS_PER_CELL * cells
    return library if seconds * horizons * len(design.spec.outcomes) <= _SLOW_SECONDS else "batched"
