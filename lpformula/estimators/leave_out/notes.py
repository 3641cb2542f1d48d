"""What a leave-out fit says about its form, and about the evidence against it."""

from collections.abc import Iterator

import numpy as np

from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.estimators.leave_out import forms
from lpformula.estimators.method import WEAK_F
from lpformula.exceptions import InconsistentEstimatorWarning, warn

_FALSE_ALARMS = 1e-3
_WEAK_SLOPES = 10.0
_TAKEN_OUT = {
    forms.UNPREDICTABLE: "the unpredictable form: the {} is its own innovation",
    forms.OWN_LAGS: "the predictable form with own lags: the {} is taken net of its own lags",
    forms.PREDICTABLE: "the predictable form: the {} is taken net of all controls, and of the "
    "first lags of itself and the outcome",
}


def first_stage_f(design: Design, block: Block) -> float:
    """The F of the weakest coefficient's own instrument, clustered by entity."""
    entities = design.calendar.entities
    shares = entities.sums(block.loading * block.unweighted(block.loading))
    errors = entities.sums(block.slope()) - shares / shares.sum(axis=1, keepdims=True)
    spare = max(sum(c.role == "instrument" for c in design.columns) - len(errors), 0)
    variance = np.sum(errors**2, axis=1).max() * (1 + spare / len(errors))
    return float(1 / max(variance, np.finfo(float).eps))


def describe(
    design: Design, form: forms.Form, is_chosen: bool, blocks: list[Block]
) -> Iterator[str]:
    """The notes on one outcome. It warns if the estimates are inconsistent."""
    source = "instrument" if design.spec.instruments else "shock"
    outcome = design.spec.outcomes[blocks[0].outcomes[0]].label
    tests = f"p = {form.own_lags_pvalue:.3f} for own lags, {form.controls_pvalue:.3f} for the rest"
    how = (
        "chosen by tests of what predicts it"
        if is_chosen
        else "as asked; tests of what predicts it"
    )
    yield f"For {outcome}, leave-out used {_TAKEN_OUT[form.name].format(source)} ({how}: {tests})."
    if is_chosen and form.name != forms.PREDICTABLE:
        yield (
            f"If the {source} responds to past values of {outcome} too faintly for that test, "
            "these intervals miss their level. predictable=True allows for it, with wider ones."
        )
    if form.is_marginal:
        yield (
            f"The evidence that the controls predict the {source} is marginal, so the estimates "
            f"for {outcome} take half of that prediction out, and their errors allow for all of it."
        )
    if form.omitted_pvalue < _FALSE_ALARMS:
        fix = (
            "Add"
            if is_chosen or form.name == forms.PREDICTABLE
            else "Leave out predictable=, or add"
        )
        caution = (
            f"The past still predicts the {source} (p < {_FALSE_ALARMS}), which biases the "
            f"leave-out estimates for {outcome}. {fix} more lags of both to the controls."
        )
        warn(caution, InconsistentEstimatorWarning)
        yield caution
    if blocks[0].statistics["exit_pvalue"] < _FALSE_ALARMS:
        caution = (
            f"The {source} predicts which later rows are in the sample (p < {_FALSE_ALARMS}), "
            f"which biases the leave-out estimates for {outcome}. Choose the rows by dates or "
            "entities, and use state() for a condition on the past."
        )
        warn(caution, InconsistentEstimatorWarning)
        yield caution
    if form.innovations.strength < _WEAK_SLOPES:
        yield (
            f"The {source}'s own equation is weakly identified (F = "
            f"{form.innovations.strength:.1f}), as near a unit root, so the intervals for "
            f"{outcome} are wide and may miss their level. If the {source} is unpredictable by "
            "design, pass predictable=False."
        )
    weakest = min(
        (b.statistics["first_stage_f"] for b in blocks if not b.fixed.all()), default=np.inf
    )
    if weakest < WEAK_F:
        yield (
            f"Weak instruments: for {outcome} the first-stage F falls to {weakest:.1f}, below "
            f"{WEAK_F}, so these intervals may miss their level. See diagnostics, and "
            "shorten h= or find a stronger instrument."
        )
