"""How the rows of a regression lie on the calendar, and whether the outcome put them there."""

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.groups import Groups
from lpformula.design.design import Design

_FEW_BREAKS = 3
_FEWEST_EXITS = 8
_SMALLEST_EFFECT = 0.2  # in standard deviations
_EVIDENCE = 3.9  # by chance in under one sample of a thousand, over all the tests together


def mean_groups(design: Design, used: Array) -> list[Groups]:
    """The groups within entities whose means the effects remove; the entities if there is none."""
    entities = design.calendar.entities
    inside = [effect for effect in design.effects if effect.within(entities, used)]
    finest: list[Groups] = []
    for effect in sorted(inside, key=lambda effect: -effect.present(used)):
        if not any(other.within(effect, used) for other in finest):
            finest.append(effect)
    return finest or [entities]


def is_chosen_by_dates(design: Design) -> bool:
    """Whether the subset can be told from the calendar: by its text, a few spells, or a cycle."""
    rows, calendar = design.subset.rows, design.calendar
    if design.subset.names_keys_only:
        return True
    starts = np.flatnonzero(rows & ~calendar.shift(rows, -1, fill=False))
    steps = np.diff(starts[1:])
    repeats = (np.array_equal(steps[k:], steps[:-k]) for k in range(1, len(steps) // 4 + 1)[:12])
    return len(starts) <= (_FEW_BREAKS + 1) * calendar.n_entities or any(repeats)


def depends_on_outcome(design: Design, used: Array) -> bool:
    """Whether the outcomes and shocks around t tell if row t is used, given that row t-1 is.

    Each is ranked within its entity and the exits are compared within periods, so that a choice of
    entities or of dates is no evidence.
    """
    calendar, evaluator = design.calendar, design.coder.evaluator
    at_risk = calendar.shift(used, -1, fill=False)
    if np.count_nonzero(at_risk & ~used) < _FEWEST_EXITS:
        return False
    last = np.zeros(calendar.n_entities, dtype=np.intp)
    last[calendar.entities.codes[used]] = np.flatnonzero(used)
    spec, is_inside = design.spec, np.arange(calendar.size) <= last[calendar.entities.codes]
    series = [design.outcome(outcome, 0) for outcome in range(len(spec.outcomes))]
    for values in (*series, *map(evaluator.number, spec.shocks)):
        ranks = _centred_ranks(calendar, values)
        for dated in (ranks, calendar.shift(ranks, -1)):
            # A persistent series is most extreme at its ends, so size counts only for returners.
            for feature, among in ((dated, at_risk), (np.abs(dated), at_risk & is_inside)):
                known = among & ~np.isnan(dated)
                if (known & ~used).sum() < _FEWEST_EXITS:
                    continue
                exits = _net(calendar, known & ~used, known, calendar.periods)
                net = _net(calendar, np.nan_to_num(feature), known, calendar.entities)
                spread = max(np.linalg.norm(exits * net), np.linalg.norm(exits) * net[known].std())
                least = _SMALLEST_EFFECT * (exits @ exits) * net[known].std()
                if abs(exits @ net) > max(_EVIDENCE * spread, least) + 1e-9:
                    return True
    return False


def _net(calendar: Calendar, values: Array, known: Array, groups: Groups) -> Array:
    """Net of the groups' means, or of the mean if each group has one row; 0 where unknown."""
    groups = calendar.entities if calendar.n_entities == 1 else groups
    means = groups.sums(1.0 * values * known) / np.maximum(groups.sums(known), 1)
    return (values - means[groups.codes]) * known


def _centred_ranks(calendar: Calendar, values: Array) -> Array:
    grouped = pd.Series(values).groupby(calendar.entities.codes)
    return ((grouped.rank() - 0.5) / grouped.transform("count") - 0.5).to_numpy()
