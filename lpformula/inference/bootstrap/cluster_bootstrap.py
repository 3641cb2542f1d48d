"""The wild cluster bootstrap, with the null imposed and the test inverted.

Let S and F be the cluster sums of an estimate's influence and slope. Under the hypothesis that it
is too large by d, the scores are S + d F. A draw multiplies them by weights w; it moves the
estimate by m = sum w (S + d F) and leaves the scores w (S + d F) - m F. So m is linear in d and its
variance quadratic, and five numbers for each draw give its t statistic under every hypothesis.
"""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.facts import Needs
from lpformula.exceptions import EstimationError
from lpformula.inference.bootstrap.draws import Draws, reaches, upper_quantile
from lpformula.inference.bootstrap.request import (
    ROUNDING,
    Reach,
    Request,
    Scheme,
    centred,
)
from lpformula.inference.suitability.concentration import LONE_SHARE

MOST_WEBB_CLUSTERS = 12
SUPPORTS = {
    "Webb": np.sqrt([0.5, 1, 1.5, 0.5, 1, 1.5]) * np.repeat([-1, 1], 3),
    "Rademacher": np.array([-1.0, 1.0]),
}
_FEWEST_CLUSTERS = 4
_CLUSTERS_AT_ONCE = 4096
_SEARCHED = np.concatenate([[0], np.geomspace(1, 1000, 31)])
_BISECTIONS = 24


def cluster_limits(
    sums: Array, slopes: Array, alpha: float, paths: Array, draws: Draws, support: Array
) -> tuple[Array, Array]:
    """How far each interval reaches below and above its estimate. Inputs are (entry, cluster)."""
    errors = np.sqrt((sums**2).sum(axis=1))

    def pointwise(entries: slice) -> tuple[Array, Array]:
        scores = sums[entries].T / errors[entries]
        moments = draws.collect(_draw_moments, scores, slopes[entries].T, support)
        moments = moments.swapaxes(0, 1).copy()
        reach = np.array([_last_accepted(moments, side, alpha) for side in (1, -1)])
        unrestricted = _statistics(moments, np.zeros(scores.shape[1]))
        return reach, unrestricted / upper_quantile(unrestricted, alpha)

    (below, above), factors = reaches(pointwise, paths, alpha, draws.reps)
    return below * factors * errors, above * factors * errors


def _draw_moments(
    count: int, rng: np.random.Generator, sums: Array, slopes: Array, support: Array
) -> Array:
    """(draw, 5, entry): the two coefficients of the move, then the three of its variance."""
    linear, square = np.zeros((4, count, sums.shape[1])), np.zeros((3, count, sums.shape[1]))
    for start in range(0, len(sums), _CLUSTERS_AT_ONCE):
        s, f = (values[start : start + _CLUSTERS_AT_ONCE] for values in (sums, slopes))
        weights = support[rng.integers(len(support), size=(count, len(s)))]
        linear += weights @ np.array([s, f, s * f, f * f])
        square += weights**2 @ np.array([s * s, s * f, f * f])
    (s, f, sf, ff), concentration = linear, (slopes**2).sum(axis=0)
    constant = square[0] - 2 * s * sf + s * s * concentration
    cross = square[1] - s * ff - f * sf + s * f * concentration
    quadratic = square[2] - 2 * f * ff + f * f * concentration
    return np.stack([s, f, constant, 2 * cross, quadratic], axis=1)


def _statistics(moments: Array, distance: Array) -> Array:
    """Absolute t statistics (draw, entry) when the truth is ``distance`` errors below."""
    variance = moments[2] + distance * (moments[3] + distance * moments[4])
    return np.abs(moments[0] + distance * moments[1]) / np.sqrt(np.maximum(variance, 1e-30))


def _last_accepted(moments: Array, side: int, alpha: float) -> Array:
    """The distance, in standard errors, of the farthest value that the test accepts."""

    def accepts(distance: Array) -> Array:
        # A draw with equal weights ties with the sample, and rounding must not break the tie.
        as_large = _statistics(moments, side * distance) >= distance * (1 - 1e-7)
        return as_large.sum(axis=0) >= int((moments.shape[1] + 1) * alpha + 1e-9)

    accepted = np.array([accepts(np.full(moments.shape[2], distance)) for distance in _SEARCHED])
    last = len(_SEARCHED) - 1 - accepted[::-1].argmax(axis=0)
    inside, outside = _SEARCHED[last], _SEARCHED[np.minimum(last + 1, len(_SEARCHED) - 1)]
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = np.where(accepts(middle), (middle, outside), (inside, middle))
    return np.where(accepted[-1], np.inf, inside)


def _reach(request: Request) -> Reach:
    responses = request.fitted.responses
    units = request.fitted.covariance.independent_units(responses, request.block_length)
    sums, slopes = (
        units.split(of(units.sums)[request.free]) for of in (responses.influence, responses.slope)
    )
    for slope in slopes:
        _refuse_few_clusters(np.abs(slope), units.name)
    present = units.sums(request.used) > 0
    weights = units.weights(responses)[request.free]
    counts = [int(part.sum()) for part in units.split(present)]
    kind = "Webb" if min(counts) <= MOST_WEBB_CLUSTERS else "Rademacher"
    below, above = cluster_limits(
        (np.hstack(list(map(centred, sums, slopes))) * weights)[:, present],
        (np.hstack(slopes) * weights)[:, present],
        request.alpha,
        request.paths,
        request.draws,
        SUPPORTS[kind],
    )
    text = (
        f"Wild cluster bootstrap, {request.draws.reps} draws of {kind} weights on "
        f"{' and '.join(map(str, counts))} groups ({units.name}); the null is imposed and the test "
        "inverted."
    )
    return below, above, text


def _refuse_few_clusters(sizes: Array, name: str) -> None:
    is_lone = (sizes > LONE_SHARE * sizes.sum(axis=1, keepdims=True)).any()
    fewest = 1 if is_lone else int(np.count_nonzero(sizes > ROUNDING, axis=1).min())
    if fewest < _FEWEST_CLUSTERS:
        raise EstimationError(
            f"The wild cluster bootstrap needs {_FEWEST_CLUSTERS} independent groups or more, but "
            f"a response rests on {fewest} ({name}). Choose finer clusters, or pass a "
            "block_length= that cuts the periods into more blocks."
        )


SCHEME = Scheme("wild-cluster", "The wild cluster bootstrap", _reach, Needs.of_least_squares())
