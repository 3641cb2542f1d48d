"""Scores that move together within a period, which errors by entity or cluster leave out."""

from collections.abc import Sequence

import numpy as np

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.groups import Groups
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.sandwich import Clustered
from lpformula.inference.suitability.concentration import count_shocks

_LEAST_RATIO = 2.0  # of variances; a 5% test then rejects 17% of the time
_FALSE_ALARMS = 1e-4  # for a whole fit
_UNEVEN = 0.6  # the square of a normal common shock varies by 1.4 times its mean
_TRIED = 1000


def comovement(
    design: Design, covariance: Covariance, blocks: Sequence[Block]
) -> tuple[int, float] | None:
    """A horizon at which errors by period are larger beyond doubt, and by what factor."""
    calendar = design.calendar
    if calendar.n_entities == 1 or covariance.allows_common_errors or covariance.whole_entities:
        return None
    clusters = covariance.groups if isinstance(covariance, Clustered) else (calendar.entities,)
    shocks = count_shocks(design)
    level = _FALSE_ALARMS / (shocks * sum(len(block.outcomes) for block in blocks))
    scores = np.empty(calendar.size)
    for block in blocks:
        for resid in block.resid:
            for loading in block.loading[:shocks]:
                np.multiply(resid, loading, out=scores)
                by_period, by_row = _variance(scores, calendar.periods), scores @ scores
                if by_period <= _LEAST_RATIO * by_row:
                    continue
                if by_row * block.nobs <= 1e-18 * (resid @ resid) * (loading @ loading):
                    continue  # rounding errors, in a state that is fitted exactly
                ratio = min(_ratio(scores, loading, calendar.periods, c, level) for c in clusters)
                if ratio > _LEAST_RATIO and _is_shared(
                    calendar, block.unweighted(loading), block.used
                ):
                    return block.horizon, float(np.sqrt(ratio))
    return None


def _is_shared(calendar: Calendar, shock: Array, used: Array) -> bool:
    """Whether the shock shows a common factor: in its mean, its spread or its pattern by period.

    Without one, sums by period are large only because entity effects bias each period's scores in
    its own way, which no covariance repairs.
    """
    counts = calendar.periods.sums(used)
    present = counts > 0
    spread = calendar.periods.sums(shock**2)[present] / counts[present]
    has_mean = _variance(shock, calendar.periods) > _LEAST_RATIO * (shock @ shock)
    if has_mean or spread.std() > _UNEVEN * spread.mean():
        return True
    rows = np.flatnonzero(
        used & (calendar.entities.codes % (calendar.n_entities // _TRIED + 1) == 0)
    )
    grid = np.zeros((_TRIED, int(present.sum())))
    entity = calendar.entities.take(rows).codes
    grid[entity, (np.cumsum(present) - 1)[calendar.periods.codes[rows]]] = shock[rows]
    changes = np.diff(grid[: entity.max() + 1, :_TRIED])  # or persistence would pass for a factor
    singular = np.linalg.svd(changes, compute_uv=False) ** 2
    by_chance = 2 * sum(size**-0.5 for size in changes.shape) ** 2
    return bool(singular[0] > min(1.5 * by_chance, 0.7) * singular.sum())


def _variance(scores: Array, groups: Groups) -> float:
    sums = groups.sums(scores)
    return float(sums @ sums)


def _ratio(scores: Array, loading: Array, periods: Groups, clusters: Groups, level: float) -> float:
    """The variance by period over that by cluster; 0 if independent clusters could explain it.

    If they are independent, a period's sum has the variance of its cells, so the sum of squares is
    about chi-square, with as many degrees of freedom as there are periods that carry the scores.
    A persistent shock leaves fewer, since a chance alignment of the clusters then lasts.
    """
    from scipy.special import chdtri

    cells = clusters.crossed(periods)
    expected = periods.sums(cells.sums(scores)[cells.codes] * scores)
    persistence = (loading[1:] @ loading[:-1] / (loading @ loading)) ** 2
    carrying = expected.sum() ** 2 / (expected @ expected)
    df = max(carrying * (1 - persistence) / (1 + persistence), 1)
    ratio = _variance(scores, periods) / max(_variance(scores, clusters), expected.sum())
    return float(ratio) if ratio > chdtri(df, level) / df else 0.0
