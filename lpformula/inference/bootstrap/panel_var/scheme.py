"""From the draws of the panel VAR bootstrap to the limits of a band."""

import numpy as np

from lpformula import budget
from lpformula.arrays import Array
from lpformula.design.facts import Needs
from lpformula.design.var.columns import NoVarForm
from lpformula.inference.bootstrap.draws import reaches, upper_quantile
from lpformula.inference.bootstrap.panel_var.form import PanelForm, panel_form
from lpformula.inference.bootstrap.panel_var.statistics import Experiment, draw, set_up
from lpformula.inference.bootstrap.request import ROUNDING, Reach, Request, Scheme

_FEWEST_PERIODS = 8
_FEWEST_EVENTS = 4
_FAINT_DATE = 0.1
_MOST_OWN_CELLS = 100_000
_TAILS = (0.01, 0.99)

# The conservative band. These were chosen on other designs than those that the manual reports.
_CORRECTIONS = 1.2
_DOUBT_OF_BIAS = 0.3
_FEW_DATES = 1.5


def _reach(request: Request) -> Reach:
    from scipy.special import ndtri

    fitted, free, alpha = request.fitted, request.free, request.alpha
    form, coefficients = panel_form(fitted.design), fitted.responses.coefficients
    if not form.is_common and np.prod(form.grid.shape) > _MOST_OWN_CELLS:
        raise NoVarForm(
            f"the entities have shocks of their own, and over {_MOST_OWN_CELLS:,} rows to simulate"
        )
    n_events = _count_events(request, form)
    maps = fitted.responses.map[free], fitted.plain.map[free]
    regression = coefficients.block * len(form.outcomes) + coefficients.outcome
    kept = np.flatnonzero(np.isin(regression, regression[np.union1d(*(m.support for m in maps))]))
    weights, target = (each.dense(kept) for each in maps)
    budget.draws("reps", request.draws.reps, 1, 4 * (len(kept) + len(free)))  # the draws are kept
    experiment = set_up(form, coefficients, kept, weights)
    try:
        errors = _observed_errors(experiment, coefficients.values[kept])
        drawn, drawn_errors = np.hsplit(request.draws.collect(draw, experiment), [len(kept)])
    except np.linalg.LinAlgError:
        raise NoVarForm("its regressors are collinear at some horizons") from None

    # Instrumented estimates have no mean.
    centres = np.clip(drawn, *np.quantile(drawn, _TAILS, axis=0)).mean(axis=0)
    bias = weights @ centres - target @ experiment.truth
    distances = np.abs((drawn - centres) @ weights.T)
    statistics = distances / drawn_errors
    critical = upper_quantile(statistics, alpha)
    _, factors = reaches(
        lambda part: (critical[part], statistics[:, part] / critical[part]),
        request.paths,
        alpha,
        request.draws.reps,
    )
    half = critical * errors
    if request.conservative:
        by_entity = fitted.responses.influence(fitted.design.calendar.entities.sums)[free]
        errors = np.maximum(errors, np.linalg.norm(by_entity, axis=1))
        half = np.maximum(critical, ndtri(1 - alpha / 2)) * errors
        half = np.maximum(half, upper_quantile(distances, alpha))
        half *= 1 + _FEW_DATES / np.sqrt(n_events) + _relative_bias(experiment, centres)
        half = np.hypot(half, _DOUBT_OF_BIAS * bias * ndtri(1 - alpha / 2) / ndtri(0.975))
        bias *= _CORRECTIONS
    text = (
        f"Panel VAR bootstrap, {request.draws.reps} draws of the shocks' signs by period, from a "
        f"VAR({experiment.dynamics.order}) in {len(form.cells)} series; "
        f"{'conservative ' * request.conservative}percentile-t with errors clustered by period, "
        "around the estimate less its bias."
    )
    return half * factors + bias, half * factors - bias, text


def _count_events(request: Request, form: PanelForm) -> Array:
    """For each entry, the dates that hold more than a faint share of the shock's variation."""
    fitted = request.fitted
    shares = np.abs(fitted.responses.slope(fitted.design.calendar.periods.sums)[request.free])
    n_periods = np.count_nonzero(shares > ROUNDING**2, axis=1)
    if n_periods.min() < _FEWEST_PERIODS:
        raise NoVarForm(
            f"a response rests on {n_periods.min()} periods, and it needs {_FEWEST_PERIODS}"
        )
    n_events = np.count_nonzero(shares > _FAINT_DATE / n_periods[:, None], axis=1)
    # The dates without an event share in the variation too, once the mean is removed.
    unusual = (np.abs(cells - np.nanmedian(cells)) > 0 for cells in form.cells[form.impulses])
    if min(n_events.min(), *(each.any(axis=1).sum() for each in unusual)) < _FEWEST_EVENTS:
        raise NoVarForm(f"a response rests on the shocks of fewer than {_FEWEST_EVENTS} dates")
    return n_events


def _observed_errors(experiment: Experiment, estimates: Array) -> Array:
    (rebuilt,), (errors,) = experiment(np.ones((experiment.impulses.shape[1], 1)))
    if not (np.abs(experiment.weights @ (rebuilt - estimates)) <= 1e-3 * errors).all():
        raise NoVarForm("its estimates are not those of least squares on all their rows")
    return errors


def _relative_bias(experiment: Experiment, centres: Array) -> Array:
    """The bias as a share of the response, up to 1.

    The bias is estimated from the response, so its correction repeats that share of the error.
    """
    sizes = np.abs(experiment.weights)
    bias, peaks = sizes @ np.abs(centres - experiment.truth), sizes @ experiment.peaks
    return bias / np.maximum(peaks, bias)


SCHEME = Scheme(
    "panel-var",
    "The panel VAR bootstrap",
    _reach,
    Needs(
        "several_entities effects pooled_entities crossed_effects no_mean instruments "
        "no_instruments states weights moving nonlinear dynamic static unclear_outcome "
        "later_horizons pre_trends biased_pre_trends",
        refuses={
            "series": "the data are one series",
            "chol": "the model has chol()",
            "chosen_lags": "the model chooses its lags by a criterion",
            "selected": "the outcome or the shock selects the rows",
            "missing": "values are missing because of the outcome",
        },
    ),
    refits=True,
    reps=399,
)
