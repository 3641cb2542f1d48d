"""Which effects the estimator leaves out forwards, and which it absorbs."""

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.design import spells
from lpformula.design.design import Design
from lpformula.estimators.leave_out.dates import SUBJECT
from lpformula.exceptions import EstimationError

_MOST_OWN_SHARE = 0.05


def split_effects(design: Design, used: Array) -> tuple[Groups, tuple[Groups, ...]]:
    """The entities, or finer groups in them; and the effects across entities, with the periods."""
    own, periods = spells.mean_groups(design, used)[0], design.calendar.periods
    shared = [periods]
    for effect, term in zip(design.effects, design.spec.effects, strict=True):
        if own.within(effect, used) or periods.within(effect, used):
            continue
        if _own_share(effect.take(used), own.take(used)) > _MOST_OWN_SHARE:
            raise EstimationError(
                f"The levels of fe({term.label}) hold several dates of only a few entities, so "
                f"absorbing them brings back the bias that {SUBJECT} removes. Use a coarser "
                "effect, or cross it with the period."
            )
        shared.append(effect)
    return own, tuple(shared)


def _own_share(effect: Groups, entities: Groups) -> float:
    """The mean share of a level's rows that are other dates of the same entity."""
    cells = effect.crossed(entities).codes
    others = np.bincount(cells)[cells] - 1
    return float(np.mean(others / np.bincount(effect.codes)[effect.codes]))
