"""From the t statistics of the VAR bootstrap to the limits of a band."""

from dataclasses import replace

import numpy as np

from lpformula import budget
from lpformula.arrays import Array
from lpformula.design.facts import Needs
from lpformula.design.var.columns import NoVarForm, VarForm
from lpformula.design.var.form import var_form
from lpformula.inference.bootstrap.draws import reaches, upper_quantile
from lpformula.inference.bootstrap.request import Reach, Request, Scheme, refuse_single_event
from lpformula.inference.bootstrap.var.extended.projection import Sample
from lpformula.inference.bootstrap.var.extended.statistics import extended_statistics
from lpformula.inference.bootstrap.var.statistics import var_statistics
from lpformula.inference.fitted import Fitted
from lpformula.inference.linear_map import LinearMap

_CONSERVATIVE_CORRECTIONS = 3
_STRETCH = 2


def form_of(fitted: Fitted, outcomes: set[int]) -> VarForm:
    blocks = fitted.responses.coefficients.blocks
    return var_form(
        fitted.design,
        [(o, b.horizon, b.used) for b in blocks for o in b.outcomes if o in outcomes],
        set.intersection(*(set(block.dropped) for block in blocks)),
    )


def _maps(request: Request) -> tuple[list[LinearMap], Array]:
    """The maps to the responses and to their target, and the coefficients that they read."""
    refuse_single_event(request)
    fitted, free = request.fitted, request.free
    budget.draws("reps", request.draws.reps, 1, 4 * len(free))  # the statistics are kept
    maps = [fitted.responses.map[free], fitted.plain.map[free]]
    return maps, np.union1d(*(each.support for each in maps))


def _corrections(request: Request) -> int:
    return _CONSERVATIVE_CORRECTIONS if request.conservative else 1


def _linear_reach(request: Request) -> Reach:
    coefficients, (maps, read) = request.fitted.responses.coefficients, _maps(request)
    form = form_of(request.fitted, set(coefficients.outcome[read].tolist()))
    if (coefficients.column[read] >= len(form.shocks)).any():
        raise NoVarForm("the response involves the coefficient of a control")
    is_own = np.isin(coefficients.outcome, coefficients.outcome[read])
    kept = np.flatnonzero(is_own & (coefficients.column < len(form.shocks)))
    weights, target = (each.dense(kept) for each in maps)
    errors, statistics = var_statistics(
        form, coefficients.values[kept], weights, target, _corrections(request), request.draws
    )
    below, above = _percentile_t(request, statistics) * errors
    source = f"VAR({form.order}) in {len(form.series)} series"
    return below, above, f"VAR wild bootstrap, {_description(request, source)}."


def extended_reach(request: Request) -> Reach:
    """From the VAR that follows the formula's states and terms, and adds the lags that it lacks."""
    design, coefficients = request.fitted.design, request.fitted.responses.coefficients
    maps, read = _maps(request)
    outcomes = np.unique(coefficients.outcome[read])
    kept = np.flatnonzero(np.isin(coefficients.outcome, outcomes))
    samples = [
        Sample(outcome, block.horizon, block.used, block.orders)
        for block in coefficients.blocks
        for outcome in block.outcomes
        if outcome in outcomes
    ]
    weights, target = (each.dense(kept) for each in maps)
    errors, statistics, source = extended_statistics(
        design,
        samples,
        coefficients.values[kept],
        weights,
        target,
        _corrections(request),
        request.draws,
    )
    reach, text = _percentile_t(request, statistics), _description(request, source)
    if request.conservative:
        n_states = 1 if design.states is None else len(design.states.labels)
        stretch = 1 + _STRETCH * np.sqrt(n_states / max(s.rows.sum() for s in samples))
        # Without the outcome's lags, HC3 errors are too small to serve as the floor of a limit.
        reach = stretch * np.maximum(reach, reach.mean(axis=0))
        text += f", widened by {stretch - 1:.0%}"
    below, above = reach * errors
    return below, above, f"Extended VAR bootstrap, {text}."


def _percentile_t(request: Request, statistics: Array) -> Array:
    """How many standard errors the band reaches, as (below or above, entry)."""
    from scipy.special import ndtri

    high, low = (sign * upper_quantile(sign * statistics, request.alpha / 2) for sign in (1, -1))
    middle, half = (high + low) / 2, (high - low) / 2
    _, factors = reaches(
        lambda part: (half[part], np.abs(statistics[:, part] - middle[part]) / half[part]),
        request.paths,
        request.alpha,
        request.draws.reps,
    )
    reach = np.array([half * factors + middle, half * factors - middle])
    if request.conservative:
        reach = np.maximum(reach, factors * ndtri(1 - request.alpha / 2))
    return reach


def _description(request: Request, source: str) -> str:
    kind = f"{'conservative ' * request.conservative}percentile-t with HC3 errors"
    return f"{request.draws.reps} draws from a {source}; {kind}"


def _reach(request: Request) -> Reach:
    try:
        if reason := LINEAR.obstacle(request.fitted):
            raise NoVarForm(reason)
        return _linear_reach(request)
    except NoVarForm as reason:
        if request.fitted.design.spec.var_lags is not None:
            raise NoVarForm(f"chol() needs a linear VAR in its variables, and {reason}") from None
    return extended_reach(request)


_ANY_SERIES = (
    "series pooled_entities no_mean instruments no_instruments chol moving nonlinear dynamic "
    "static unclear_outcome later_horizons pre_trends biased_pre_trends selected missing"
)
_PANEL = {"several_entities": "the model is a panel"}
_EXTENDED = {
    "states": "the model has states",
    "weights": "the model has weights",
    "effects": "the model has absorbed effects",
    "crossed_effects": "the model has absorbed effects",
    "chosen_lags": "the model chooses its lags by a criterion",
}

SCHEME = Scheme(
    "var",
    "The VAR bootstrap",
    _reach,
    Needs(" ".join([_ANY_SERIES, *_EXTENDED]), refuses=_PANEL),
    refits=True,
)
LINEAR = replace(SCHEME, reach=_linear_reach, needs=Needs(_ANY_SERIES, refuses=_PANEL | _EXTENDED))
"""The part of the scheme that ``scheme="auto"`` tries."""
EXTENDED = replace(
    SCHEME,
    reach=extended_reach,
    needs=Needs(
        SCHEME.needs.holds.replace(" chol", ""), refuses={**_PANEL, "chol": "the model has chol()"}
    ),
)
"""The part that adds lags and a margin, which the calibrated band prefers."""
