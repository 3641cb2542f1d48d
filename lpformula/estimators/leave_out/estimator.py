"""The record of the leave-out estimator, and the order of its steps."""

from lpformula import options
from lpformula.design.common_shocks import has_common_impulse
from lpformula.design.facts import Needs
from lpformula.estimators.block import Block
from lpformula.estimators.leave_out import dates, notes
from lpformula.estimators.leave_out.forms import choose_form, exit_pvalue
from lpformula.estimators.leave_out.innovations import ShockEquation
from lpformula.estimators.leave_out.regression import Regression
from lpformula.estimators.leave_out.sample import collect
from lpformula.estimators.method import Job, Method
from lpformula.estimators.panel.transforms import FOR_PANELS
from lpformula.exceptions import EstimationError
from lpformula.parallel import track

_NOTE = (
    "Leave-out instruments the shock with its innovation less the mean of those dated after the "
    "outcome, so each entity's last dates drop out. It always removes entity and period effects, "
    "and controls for the first lags of the shock and the outcome."
)
# Random exits from a large, short panel can pass for these facts, so a test of its own warns.
_SELECTED = (
    "needs rows that enter and leave whatever the shock, and these may not. See exit_pvalue in "
    "diagnostics."
)


def _estimate(job: Job) -> list[Block]:
    design, predictable = job.design, job.options.get("predictable")
    if predictable is not None:
        predictable = options.flag("predictable", predictable)
    if design.calendar.n_entities == 1 or has_common_impulse(design):
        raise EstimationError(
            f"{dates.SUBJECT} compares entities within a period, so it needs a shock and "
            "instruments that differ between them, and not by an exposure to a common series "
            "alone. Leave out method=."
        )
    dates.refuse_later_dates(design)
    by_outcome = [_estimate_outcome(job, outcome, predictable) for outcome in job.outcomes]
    return [block for blocks in zip(*by_outcome, strict=True) for block in blocks]


def _estimate_outcome(job: Job, outcome: int, predictable: bool | None) -> list[Block]:
    design = job.design
    equation = ShockEquation(collect(design, outcome))
    form, of_exits = choose_form(equation, predictable), exit_pvalue(equation.sample)
    blocks = [
        Regression(design, equation, form, horizon).block()
        for horizon in track(job.horizons, len(job.horizons), "horizons", job.progress)
    ]
    for block in blocks:
        block.statistics = {
            "form": form.name,
            "own_lags_pvalue": form.own_lags_pvalue,
            "controls_pvalue": form.controls_pvalue,
            "omitted_pvalue": form.omitted_pvalue,
            "exit_pvalue": of_exits,
            "shock_equation_f": form.innovations.strength,
            "first_stage_f": notes.first_stage_f(design, block),
        }
    blocks[0].notes = tuple(notes.describe(design, form, predictable is None, blocks))
    return blocks


METHOD = Method(
    name="leave-out",
    needs=Needs(
        "several_entities effects pooled_entities no_mean instruments no_instruments states "
        "weights moving dynamic static later_horizons pre_trends biased_pre_trends",
        notes={"selected": _SELECTED, "missing": _SELECTED},
        refuses={
            **FOR_PANELS,
            "crossed_effects": "cannot leave the future out of {}. Keep one of them.",
            "chosen_lags": "cannot use {}, which would judge the biased regression. Give the "
            "number of lags.",
            "nonlinear": "has no instruments for {}. Use state() for an interaction, or list the "
            "terms as shocks in lp().",
            "unclear_outcome": "cannot tell the last date of {}. Write it with one of them.",
        },
    ),
    estimate=_estimate,
    options=("predictable",),
    covariances=(("entity-or-period", "cluster"), "its instrument links all dates of an entity"),
    default_covariance="entity-or-period",
    note=_NOTE,
    removes_entity_bias=True,
)
