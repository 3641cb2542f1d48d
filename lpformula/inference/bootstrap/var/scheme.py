"""From the t statistics of the VAR bootstrap to the limits of a band."""

import numpy as np

from lpformula import budget
from lpformula.design.facts import Needs
from lpformula.design.var.columns import NoVarForm, VarForm
from lpformula.design.var.form import var_form
from lpformula.inference.bootstrap.draws import reaches, upper_quantile
from lpformula.inference.bootstrap.request import Reach, Request, Scheme, refuse_single_event
from lpformula.inference.bootstrap.var.statistics import var_statistics
from lpformula.inference.fitted import Fitted

_CONSERVATIVE_CORRECTIONS = 3


def form_of(fitted: Fitted, outcomes: set[int]) -> VarForm:
    blocks = fitted.responses.coefficients.blocks
    return var_form(
        fitted.design,
        [(o, b.horizon, b.used) for b in blocks for o in b.outcomes if o in outcomes],
        set.intersection(*(set(block.dropped) for block in blocks)),
    )


def _reach(request: Request) -> Reach:
    from scipy.special import ndtri

    refuse_single_event(request)
    fitted, free, conservative = request.fitted, request.free, request.conservative
    coefficients, maps = (
        fitted.responses.coefficients,
        (fitted.responses.map[free], fitted.plain.map[free]),
    )
    read = np.union1d(*(each.support for each in maps))
    form = form_of(fitted, set(coefficients.outcome[read].tolist()))
    if (coefficients.column[read] >= len(form.shocks)).any():
        raise NoVarForm("the response involves the coefficient of a control")
    is_own = np.isin(coefficients.outcome, coefficients.outcome[read])
    kept = np.flatnonzero(is_own & (coefficients.column < len(form.shocks)))
    weights, target = (each.dense(kept) for each in maps)
    budget.draws("reps", request.draws.reps, 1, 4 * len(free))  # the statistics are kept
    corrections = _CONSERVATIVE_CORRECTIONS if conservative else 1
    errors, statistics = var_statistics(
        form,
        coefficients.values[kept],
        weights,
        target,
        corrections,
        request.draws,
    )
    high, low = (sign * upper_quantile(sign * statistics, request.alpha / 2) for sign in (1, -1))
    middle, half = (high + low) / 2, (high - low) / 2
    _, factors = reaches(
        lambda part: (half[part], np.abs(statistics[:, part] - middle[part]) / half[part]),
        request.paths,
        request.alpha,
        request.draws.reps,
    )
    reach = np.array([half * factors + middle, half * factors - middle])
    if conservative:
        reach = np.maximum(reach, factors * ndtri(1 - request.alpha / 2))
    text = (
        f"VAR wild bootstrap, {request.draws.reps} draws from a VAR({form.order}) in "
        f"{len(form.series)} series; {'conservative ' * conservative}percentile-t with HC3 errors."
    )
    return reach[0] * errors, reach[1] * errors, text


SCHEME = Scheme(
    "var",
    "The VAR bootstrap",
    _reach,
    Needs(
        "series pooled_entities no_mean instruments no_instruments chol moving nonlinear dynamic "
        "static unclear_outcome later_horizons pre_trends biased_pre_trends selected missing",
        refuses={
            "several_entities": "the model is a panel",
            "states": "the model has states",
            "weights": "the model has weights",
            "effects": "the model has absorbed effects",
            "crossed_effects": "the model has absorbed effects",
            "chosen_lags": "the model chooses its lags by a criterion",
        },
    ),
    refits=True,
)
