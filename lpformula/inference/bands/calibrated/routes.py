"""Which method holds its level in which design. docs/calibration.rst measures the rule."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lpformula.design.common_shocks import has_common_impulse
from lpformula.design.var.columns import NoVarForm
from lpformula.estimators.leave_out.estimator import METHOD as LEAVE_OUT
from lpformula.estimators.methods import find_method
from lpformula.exceptions import EstimationError, UncalibratedWarning, warn
from lpformula.inference import refit
from lpformula.inference.bands import resampled, symmetric
from lpformula.inference.bands.band import Limits
from lpformula.inference.bias.corrections import JACKKNIFE
from lpformula.inference.bootstrap.draws import Draws
from lpformula.inference.bootstrap.panel_var import scheme as panel_var
from lpformula.inference.bootstrap.request import Scheme
from lpformula.inference.bootstrap.schemes import attempt, run_scheme
from lpformula.inference.bootstrap.var import scheme as var
from lpformula.inference.fitted import Fitted
from lpformula.inference.suitability.comovement import comovement

_MANY_ENTITIES = 50
_FEWEST_FOR_LEAVE_OUT = 40
_FEWEST_DATES = 13
_WEAK_LEAVE_OUT = 10
_LONG, _LONG_PER_HORIZON = 5_000, 1_000


@dataclass(frozen=True)
class Wish:
    alpha: float
    joint: bool
    draws: Draws


_Route = Callable[[Fitted, Wish], Limits]


def choose(fitted: Fitted, wish: Wish) -> Limits:
    """The first route that applies; if none does, the automatic bootstrap."""
    if fitted.method is LEAVE_OUT:
        limits = _described(_analytic(fitted, wish), "The fit is leave-out")
        if fitted.design.calendar.entities.present(fitted.design.base) < _FEWEST_FOR_LEAVE_OUT:
            _warn(["leave-out has too few entities; calibrate the fit without method="], limits)
        return limits
    if (
        fitted.method.needs.verdict("series") != "holds"
        and "anderson_rubin" not in fitted.method.offers
    ):
        return _for_panel_method(fitted, wish)
    fitted, obstacles = least_squares(fitted, wish.draws.progress), []
    for reason, route, is_measured in _routes(fitted):
        try:
            choice = _described(route(fitted, wish), reason)
        except (NoVarForm, EstimationError) as obstacle:
            obstacles.append(str(obstacle))
            continue
        if not is_measured:
            _warn(obstacles or ["it has too few periods"], choice)
        return choice
    reason = "No calibrated method applies"
    if fitted.design.calendar.n_entities > 1 and not JACKKNIFE.needs.refusal(fitted.facts()):
        with suppress(EstimationError):  # halves that are too short
            fitted = refit.with_method(fitted, fitted.method, wish.draws.progress, JACKKNIFE)
            reason += ", so the estimates are the jackknife's"
    choice = _described(_bootstrap(None)(fitted, wish), reason)
    _warn(obstacles, choice)
    return choice


def _for_panel_method(fitted: Fitted, wish: Wish) -> Limits:
    """These allow for entity effects that no fe() names, and least squares would not."""
    obstacle = f"{fitted.method.subject} compares entities, not dates"
    if not fitted.method.row_unit:
        try:
            return _described(_leave_out(fitted, wish), f"In place of {fitted.method.subject}")
        except EstimationError as error:
            obstacle = str(error)
    limits = _described(_analytic(fitted, wish), "No calibrated method applies")
    _warn([obstacle], limits)
    return limits


def least_squares(fitted: Fitted, progress: bool | None) -> Fitted:
    """The plain OLS or 2SLS fit, from which every route starts."""
    if "var_bootstrap" in fitted.method.offers:
        return refit.uncorrected(fitted)
    return refit.with_method(fitted, find_method(fitted.design, None), progress)


def _warn(obstacles: list[str], choice: Limits) -> None:
    causes = "; ".join(obstacle.split(". ")[0].rstrip(".") for obstacle in obstacles)
    warn(
        f"No method is known to hold its level in this design ({causes}), so this "
        f"band may cover too rarely. {choice.description}",
        UncalibratedWarning,
    )


def _routes(fitted: Fitted) -> Iterator[tuple[str, _Route, bool]]:
    """In order of preference: the reason for each, and whether it is measured for that case."""
    design, blocks = fitted.design, fitted.responses.coefficients.blocks
    calendar, reach = design.calendar, int(np.abs(fitted.responses.horizons).max())
    entities = calendar.entities.present(design.base)
    periods = np.count_nonzero(design.base) / entities
    n_dates = calendar.periods.present(design.base)
    is_long = periods >= max(_LONG, _LONG_PER_HORIZON * reach, 100 * entities)
    if is_long:
        yield "The sample is long", _cosine, True
    elif entities == 1:
        yield "A time series", _bootstrap(var.EXTENDED), True
        yield "A time series", _bootstrap(var.SCHEME), True
    elif has_common_impulse(design):
        yield "The entities share their shock", _panel_var, n_dates >= _FEWEST_DATES
    elif entities <= _MANY_ENTITIES and (
        n_dates >= 2 * _FEWEST_DATES or entities < _FEWEST_FOR_LEAVE_OUT
    ):
        yield f"A panel of {entities} entities", _panel_var, n_dates >= _FEWEST_DATES
        yield f"A panel of {entities} entities", _leave_out, entities >= _FEWEST_FOR_LEAVE_OUT
    elif not design.has_entity_effects:
        yield "Many entities, and no entity effects", _clustered, True
    else:
        if comovement(design, refit.with_covariance(fitted, "cluster").covariance, blocks):
            yield "The entities' scores move together", _panel_var, True
        yield "Many entities with their own shocks", _leave_out, True
        yield (
            "Many entities",
            _panel_var,
            entities <= 2 * _MANY_ENTITIES and n_dates >= 2 * _FEWEST_DATES,
        )


def _described(limits: Limits, reason: str) -> Limits:
    return replace(limits, description=f"{reason}: {limits.description}")


def _bootstrap(scheme: Scheme | None) -> _Route:
    def route(fitted: Fitted, wish: Wish) -> Limits:
        run = partial(run_scheme, "auto") if scheme is None else partial(attempt, scheme)
        return resampled.limits(fitted, wish.alpha, wish.joint, wish.draws, run)

    return route


def _panel_var(fitted: Fitted, wish: Wish) -> Limits:
    limits = _bootstrap(panel_var.SCHEME)(fitted, wish)
    return replace(limits, estimate=(limits.lower + limits.upper) / 2)


def _analytic(fitted: Fitted, wish: Wish) -> Limits:
    name = fitted.method.labels[0] if fitted.method.labels else fitted.method.name
    notes = (note for block in fitted.responses.coefficients.blocks for note in block.notes)
    text = " ".join(
        [f"{name} estimates; errors: {fitted.covariance.describe(fitted.responses)}.", *notes]
    )
    strength = min(
        block.statistics.get("first_stage_f", np.inf) for block in fitted.responses.blocks
    )
    if strength < _WEAK_LEAVE_OUT and not fitted.design.spec.instruments:
        warn(
            f"Leave-out's own instrument is weak here (F = {strength:.1f}), so no method is known "
            "to hold its level. Shorten h=.",
            UncalibratedWarning,
        )
    if wish.joint:
        return replace(symmetric.sup_t(fitted, wish.alpha, seed=wish.draws.seed), description=text)
    return Limits(fitted.responses.values, *fitted.interval(wish.alpha), text)


def _cosine(fitted: Fitted, wish: Wish) -> Limits:
    return _analytic(refit.with_covariance(fitted, "EWC"), wish)


def _clustered(fitted: Fitted, wish: Wish) -> Limits:
    return _widest(refit.with_covariance(fitted, "entity-or-period"), fitted, wish)


def _leave_out(fitted: Fitted, wish: Wish) -> Limits:
    return _widest(refit.with_method(fitted, LEAVE_OUT, wish.draws.progress), fitted, wish)


def _widest(chosen: Fitted, original: Fitted, wish: Wish) -> Limits:
    """Clusters that the user named, such as industries, count if they give larger errors."""
    covariance = original.covariance
    if covariance.name == "cluster" and not covariance.reason:
        theirs = replace(chosen, covariance=covariance)
        chosen = theirs if theirs.errors.sum() > chosen.errors.sum() else chosen
    return _analytic(chosen, wish)
