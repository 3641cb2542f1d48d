"""The circular block bootstrap of rows, net of the controls."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.facts import Needs
from lpformula.exceptions import EstimationError
from lpformula.inference.bootstrap.draws import Draws, reaches, upper_quantile
from lpformula.inference.bootstrap.request import (
    Reach,
    Request,
    Scheme,
    centred,
    refuse_single_event,
)
from lpformula.inference.covariance.sandwich import Clustered

FEWEST_BLOCKS = 4


def default_block_length(n_periods: int, longest_horizon: int) -> int:
    """Long enough to hold the overlap of the outcomes, unless that leaves under eight blocks."""
    return max(int(np.ceil(n_periods ** (1 / 3) - 1e-9)), min(longest_horizon + 1, n_periods // 8))


def block_limits(
    influence: Array, slope: Array, length: int, alpha: float, paths: Array, draws: Draws
) -> Array:
    """How far each interval reaches to either side, from absolute t with Bartlett errors.

    Both arrays are (entry, period). A resample moves the estimate by the sum of its influence over
    the sum of its slope, and its blocks are independent, which gives its own standard error.
    """
    sums, slopes = (_circular_sums(values, length) for values in (influence, slope))
    errors = np.sqrt((sums**2).sum(axis=0) / length)
    n_blocks = round(len(sums) / length)

    def pointwise(entries: slice) -> tuple[Array, Array]:
        statistics = draws.collect(_draw_statistics, sums[:, entries], slopes[:, entries], n_blocks)
        half = upper_quantile(statistics, alpha)
        distances = statistics / np.where(np.isfinite(half), half, 1)
        distances[:, ~np.isfinite(half)] = 0
        return half, distances

    reach, factors = reaches(pointwise, paths, alpha, draws.reps)
    return reach[0] * factors * errors


def _circular_sums(values: Array, length: int) -> Array:
    """(first period, entry)."""
    totals = np.pad(values, [(0, 0), (1, length - 1)], mode="wrap").cumsum(axis=1)
    return (totals[:, length:] - totals[:, :-length]).T


def _draw_statistics(
    count: int, rng: np.random.Generator, sums: Array, slopes: Array, n_blocks: int
) -> Array:
    times = rng.multinomial(n_blocks, np.full(len(sums), 1 / len(sums)), size=count).astype(float)
    total, total_slope = times @ sums, times @ slopes
    with np.errstate(divide="ignore", invalid="ignore"):
        move = total / total_slope
        variance = times @ sums**2 + move * (
            move * (times @ slopes**2) - times @ (2 * sums * slopes)
        )
        statistics = np.abs(total) / np.sqrt(variance)
    # A resample that misses every shock says nothing, and counts against a narrow interval.
    return np.where(np.isnan(statistics), np.inf, statistics)


def _reach(request: Request) -> Reach:
    refuse_single_event(request)
    covariance, length = request.fitted.covariance, request.block_length
    responses, periods = request.fitted.responses, request.fitted.design.calendar.periods
    present = np.flatnonzero(periods.sums(request.used))
    longest = int(np.abs(responses.horizons).max())
    length = length or default_block_length(len(present), longest)
    if len(present) < FEWEST_BLOCKS * length:
        raise EstimationError(
            f"The block bootstrap needs {FEWEST_BLOCKS} blocks or more, but "
            f"{len(present)} periods hold {len(present) // length} of length {length}. Pass a "
            "smaller block_length=."
        )
    cells = np.ix_(request.free, present)
    influence, slope = (
        responses.influence(periods.sums)[cells],
        responses.slope(periods.sums)[cells],
    )
    reach = block_limits(
        centred(influence, slope), slope, length, request.alpha, request.paths, request.draws
    )
    if isinstance(covariance, Clustered) and len(covariance.groups) == 2:
        # Blocks of periods miss the dependence along the other dimension.
        units = covariance.independent_units(responses, length)
        sums = responses.influence(units.sums)
        both, own = (sums * units.weights(responses))[request.free], units.split(sums)[-1]
        reach *= np.linalg.norm(both, axis=1) / np.linalg.norm(own[request.free], axis=1)
    text = (
        f"Block bootstrap of rows, {request.draws.reps} draws of blocks of {length} "
        f"period{'s' * (length > 1)}; symmetric percentile-t."
    )
    return reach, reach, text


SCHEME = Scheme("block", "The block bootstrap", _reach, Needs.of_least_squares())
