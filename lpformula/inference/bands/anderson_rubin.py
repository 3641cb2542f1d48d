"""Confidence sets that hold their level however weak the instruments are.

The moments g and their covariance V are polynomials, of degree one and two, in the value tested. It
is accepted where g' inv(V) g <= c, so a set can end only where c V - g g' is singular: at the
eigenvalues of a quadratic matrix polynomial. No grid is searched, and no piece is missed.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.estimators.least_squares.partialled import Partialled, inverse_root
from lpformula.exceptions import EstimationError
from lpformula.inference.bands.band import Band, Limits
from lpformula.inference.covariance import hotelling
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.fitted import Fitted
from lpformula.inference.responses import Responses

Intervals = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class _Moments:
    """Coefficients by power of x, for the hypothesis that an entry is ``value - x * unit``."""

    sums: Array
    """(2, moment)."""
    variance: Array
    """(3, moment, moment)."""


def limits(fitted: Fitted, alpha: float) -> Limits:
    if "anderson_rubin" not in fitted.method.offers or getattr(fitted.correction, "estimate", None):
        raise EstimationError(
            "Anderson-Rubin sets invert the moments of plain 2SLS. Fit without method= or the "
            "jackknife."
        )
    if "state difference" in fitted.steps:
        raise EstimationError(
            "A difference between states has two first stages, so its Anderson-Rubin set would "
            "not hold its level. Compute the set of each state, at alpha/2."
        )
    sets = confidence_sets(fitted.design, fitted.responses, fitted.covariance, alpha)
    return of_sets(fitted.responses.values, sets, "Anderson-Rubin")


def of_sets(estimate: Array, sets: list[Intervals], description: str) -> Limits:
    lower, upper = np.transpose([(s[0][0], s[-1][1]) if s else (np.nan, np.nan) for s in sets])
    more = {"shape": [*map(_shape, sets)], "intervals": np.fromiter(sets, object)}
    return Limits(estimate, lower, upper, description, more)


def _shape(pieces: Intervals) -> str:
    if len(pieces) == 0:
        return "empty"
    is_open = np.isinf(pieces[0][0]), np.isinf(pieces[-1][1])
    if len(pieces) == 1:
        return "unbounded" if any(is_open) else "interval"
    return "two rays" if len(pieces) == 2 and all(is_open) else "pieces"


BAND = Band(
    "anderson-rubin",
    "Anderson-Rubin set",
    limits,
    Needs.of_least_squares(
        refuses={"no_instruments": 'is for instrumented shocks. Add | iv(...), or use "pointwise".'}
    ),
)


def confidence_sets(
    design: Design, responses: Responses, covariance: Covariance, alpha: float
) -> list[Intervals]:
    """For each entry, the disjoint intervals of values that the robust test does not reject."""
    roles = [column.role for column in design.columns]
    is_exact = roles.count("instrument") == roles.count("shock")
    _check(design, responses, is_exact)
    covariance = covariance.robust()
    units = np.sqrt(covariance.variances(responses))
    free = np.flatnonzero(~responses.fixed)
    if is_exact:
        moments = _score_moments(responses, covariance, units, free)
    else:
        moments = [_all_moments(design, responses, covariance, units[i], int(i)) for i in free]
    references = hotelling.references(responses, covariance)
    sets: list[Intervals] = [((value, value),) for value in responses.values.tolist()]
    for i, found in zip(free, moments, strict=True):
        value, unit = float(responses.values[i]), float(units[i])
        pieces = _accepted(found, _critical_value(alpha, found.sums.shape[1], references[i]))
        sets[i] = tuple((value - high * unit, value - low * unit) for low, high in pieces[::-1])
    return sets


def _check(design: Design, responses: Responses, is_exact: bool) -> None:
    coefficients = responses.coefficients
    linear = responses.map @ coefficients.values
    if np.abs(linear - responses.values).max() > 1e-8 * np.abs(responses.values).max():
        raise EstimationError(
            "Anderson-Rubin sets are not defined for a curve that is nonlinear in the estimates. "
            "Ask for them before smooth()."
        )
    mixed = responses.map.support
    if any(design.reported[column].role != "shock" for column in coefficients.column[mixed]):
        raise EstimationError(
            "Anderson-Rubin sets are for the coefficient of an instrumented shock, not for a "
            "response that involves controls. Use another method of conf_bands()."
        )
    if responses.is_diagonal:
        return
    if not is_exact or any(shock.moves for shock in design.spec.shocks):
        cause = (
            "with a shock that moves with h" if is_exact else "with more instruments than shocks"
        )
        raise EstimationError(
            f"Anderson-Rubin sets {cause} test one regression at a time, so they cannot follow "
            "cumulative(), smooth() or a bias correction. Ask for them on the plain fit; for a "
            "cumulative response, write the outcome as cum(y)."
        )


def _score_moments(
    responses: Responses, covariance: Covariance, units: Array, free: Array
) -> list[_Moments]:
    """With one instrument for each shock, the only moment is the sum of the null scores."""
    below, centre, above, far = (covariance.variances(responses, x * units) for x in (-1, 0, 1, 3))
    powers = np.array([centre, (above - below) / 2, (above + below) / 2 - centre])
    is_quadratic = np.isclose(np.array([1, 3, 9]) @ powers, far, rtol=1e-7, atol=0)
    moments = []
    for i in free:
        if is_quadratic[i] and powers[2, i] > 0:
            moments.append(_Moments(np.array([[0], [units[i]]]), powers[:, i, None, None]))
        else:
            # A bandwidth or filter chosen from the scores is chosen once, for all values tested.
            entry = responses.take(np.array([i]))
            scores = np.array([entry.influence(), entry.slope() * units[i]])
            moments.append(_from_scores(scores, entry, covariance))
    return moments


def _all_moments(
    design: Design, responses: Responses, covariance: Covariance, unit: float, i: int
) -> _Moments:
    """A first-stage fit is estimated from the same errors, so each instrument keeps its moment."""
    coefficients, anchor, scale = responses.coefficients, responses.anchor[i], responses.scale[i]
    regression = Partialled.of_block(design, responses.blocks[i], coefficients.outcome[anchor])
    single = regression.for_shock(coefficients.column[anchor])
    parts = (scale * single.y - responses.values[i] * single.shock, unit * single.shock)
    scores = np.array([regression.on_grid(single.instruments * part[:, None]) for part in parts])
    return _from_scores(scores, responses.take(np.array([i])), covariance)


def _from_scores(scores: Array, entry: Responses, covariance: Covariance) -> _Moments:
    """``scores`` are (power, moment, grid row)."""
    block, count = entry.blocks[0], scores.shape[1]
    sums = scores.sum(axis=-1)
    # Rows of other states have no scores, and take no share of the mean.
    active = scores.any(axis=(0, 1))
    centred = (scores - sums[..., None] * active / active.sum()).reshape(2 * count, -1)
    joint = covariance.long_run(centred, block)
    level, cross, slope = joint[:count, :count], joint[:count, count:], joint[count:, count:]
    if inverse_root(level) is None:
        raise EstimationError(
            f"At horizon {block.horizon} the covariance of the {count} instruments' moments is "
            "singular. Use fewer instruments, or a covariance with more clusters or terms."
        )
    return _Moments(sums, np.array([level, cross + cross.T, slope]))


def _critical_value(alpha: float, count: int, reference: hotelling.Hotelling) -> float:
    if not reference.supports(count):
        raise EstimationError(
            f"The covariance has {reference.df:.1f} degrees of freedom, too few to test {count} "
            "instruments. Use fewer instruments, a smaller maxlags, or more clusters or terms."
        )
    return reference.critical_value(alpha, count)


def _accepted(moments: _Moments, critical: float) -> list[tuple[float, float]]:
    from scipy.linalg import eigvals

    level, slope = moments.sums
    cross = np.outer(level, slope)
    squares = np.array([np.outer(level, level), cross + cross.T, np.outer(slope, slope)])
    powers = critical * moments.variance - squares
    constant, linear, quadratic = powers / np.abs(powers).max()
    zero, one = np.zeros_like(constant), np.eye(len(constant))
    roots = eigvals(
        np.block([[zero, one], [-constant, -linear]]), np.block([[one, zero], [zero, quadratic]])
    )
    ends = np.unique(roots.real[np.isfinite(roots) & (roots.imag == 0)]).tolist()
    pieces: list[tuple[float, float]] = []
    for low, high in pairwise([-np.inf, *ends, np.inf]):
        x = np.tan((np.arctan(low) + np.arctan(high)) / 2)
        if np.linalg.eigvalsh(constant + x * linear + x**2 * quadratic)[0] >= 0:
            start = pieces.pop()[0] if pieces and pieces[-1][1] == low else low
            pieces.append((start, high))
    return pieces
