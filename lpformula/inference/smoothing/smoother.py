"""Smooth each path of responses."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.exceptions import LPError, ManyRestrictionsWarning, warn
from lpformula.inference.covariance import hotelling
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.responses import Responses
from lpformula.inference.smoothing.distance import Curve, Distance, Fit
from lpformula.inference.smoothing.spline import spline_map

_Smoother = Callable[[Responses, Covariance], tuple[Array, Array, dict[str, Any]]]
_PIECES_PER_RESTRICTION = 10
_OPTIONS = {
    "spline": ("penalty", "order", "folds"),
    "gaussian": ("terms", "weighting"),
    "polynomial": ("degree", "weighting"),
    "function": ("start", "weighting"),
}


def smooth(
    design: Design,
    responses: Responses,
    covariance: Covariance,
    method: str | Curve = "spline",
    *,
    penalty: float | str = "cv",
    order: int = 2,
    folds: int | None = None,
    degree: int | None = None,
    terms: int | None = None,
    start: Sequence[float] | None = None,
    weighting: str | None = None,
) -> tuple[Responses, list[dict[str, Any]]]:
    """Smooth each response across horizons.

    Parameters
    ----------
    method : {"spline", "gaussian", "polynomial"} or callable
        ``"spline"`` (Barnichon and Brownlees) takes cubic B-splines ``B`` with a knot at every
        horizon, and minimises ``sum w(h) (b(h) - B(h) c)**2 + penalty * |D c|**2``, where ``w(h)``
        is the sum of squares of the shock net of the controls (of its first-stage fit under IV).
        The others choose the parameters of a curve ``f`` to minimise ``(b - f)' W (b - f)``:
        ``"gaussian"`` (Barnichon and Matthes) is a sum of bells
        ``height * exp(-((h - peak) / width)**2)``, and a function ``f(h, theta)`` receives an
        array of horizons.
    penalty : float or "cv"
        For the spline. ``"cv"`` cross-validates it for each path, on runs of consecutive periods.
    order : int
        For the spline: ``D`` takes differences of this order, so a large penalty gives a
        polynomial of degree ``order - 1``.
    folds : int, default 5
        For ``penalty="cv"``.
    degree : int, default 3
        For the polynomial.
    terms : int, default 1
        The number of Gaussian bells.
    start : sequence of float
        Starting values of ``theta``, for a function.
    weighting : {"efficient", "diagonal"}, default "efficient"
        ``W`` is the inverse of ``cov_params()``, or of its diagonal. The first is noisy when the
        horizons are many for the sample, and its bands are then too narrow: a warning says so.

    Returns
    -------
    LPResults
        With delta-method errors, which ignore the bias that smoothing adds and the choice of the
        penalty; in the tail of a Gaussian bell they shrink to zero with the curve.
        ``smoothing`` holds each path's penalty, or its parameters and the test that the
        curve fits, whose p-value is Hotelling's for the covariance's degrees of freedom.
        A response that is fixed by construction keeps its value.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:12) + lags(unemp, rate, 4)", data).fit()
    >>> line = res.smooth("polynomial", degree=1, weighting="diagonal")
    >>> bool(line.params.diff().std() < 1e-12)
    True
    """
    optional: dict[str, Any] = {"folds": folds, "degree": degree, "terms": terms, "start": start}
    optional["weighting"] = weighting
    given = {key: value for key, value in optional.items() if value is not None}
    if not (isinstance(penalty, str) and penalty.lower() == "cv"):
        given["penalty"] = penalty
    if not (options.is_whole(order) and order == 2):
        given["order"] = order
    smoother = _choose(method, given)
    jacobians, values = [], responses.values.copy()
    details: list[dict[str, Any]] = []
    for entries in responses.paths():
        path = responses.take(entries)
        detail: dict[str, Any] = {}
        jacobian = np.eye(len(path.values))
        if not path.fixed.all():
            jacobian, values[entries], detail = smoother(path, covariance)
        jacobians.append(jacobian)
        details.append(detail)
    return responses.transform(jacobians, values), details


def _choose(method: str | Curve, given: dict[str, Any]) -> _Smoother:
    named = ("spline", "gaussian", "polynomial")
    name = "function" if callable(method) else options.choice("method", method, named)
    options.known_keys(f"smooth() with a {name}", given, _OPTIONS[name])
    if name == "spline":
        order = options.whole("order", given.get("order", 2), 1)
        folds = options.whole("folds", given.get("folds", 5), 2)
        return partial(_spline, _penalty(given), order, folds)
    fit: Callable[[Distance], Fit]
    if callable(method):
        fit = partial(Distance.custom, curve=method, start=_start(given.get("start")))
    elif name == "gaussian":
        fit = partial(Distance.gaussian, terms=options.whole("terms", given.get("terms", 1), 1))
    else:
        fit = partial(Distance.polynomial, degree=options.whole("degree", given.get("degree", 3)))
    weighting = given.get("weighting", "efficient")
    efficient = options.choice("weighting", weighting, ("efficient", "diagonal")) == "efficient"
    return partial(_minimum_distance, fit, efficient)


def _penalty(given: dict[str, Any]) -> float | None:
    if "penalty" not in given:
        return None
    penalty = given["penalty"]
    if not options.is_number(penalty) or penalty < 0:
        raise LPError(f'penalty must be "cv" or a number of at least 0, not {penalty!r}.')
    if "folds" in given:
        raise LPError('folds= is for penalty="cv": remove it, or the fixed penalty.')
    return float(penalty)


def _start(start: Any) -> Array:
    values = (
        []
        if start is None
        else options.items(start[()] if isinstance(start, np.ndarray) else start)
    )
    if not values or not all(map(options.is_number, values)):
        raise LPError(
            "smooth() with a function f(h, theta) needs start=, a list with a first guess for "
            f"each parameter, not {start!r}."
        )
    return np.array(values, dtype=float)


def _spline(
    penalty: float | None, order: int, folds: int, path: Responses, covariance: Covariance
) -> tuple[Array, Array, dict[str, Any]]:
    matrix, detail = spline_map(path, covariance, penalty, order, folds)
    return matrix, matrix @ path.values, detail


def _minimum_distance(
    fit_curve: Callable[[Distance], Fit], efficient: bool, path: Responses, covariance: Covariance
) -> tuple[Array, Array, dict[str, Any]]:
    free = ~path.fixed
    pairs = np.ix_(free, free)
    joint = covariance.matrix(path)[pairs]
    distance = Distance(path.horizons[free], path.values[free], joint, efficient)
    fit = fit_curve(distance)
    jacobian, values = np.eye(len(free)), path.values.copy()
    jacobian[pairs], values[free] = distance.projection(fit.gradient), fit.values
    reference = min(hotelling.references(path, covariance), key=lambda found: found.df)
    test = distance.test(fit, reference)
    if efficient and reference.df < _PIECES_PER_RESTRICTION * test["overid_df"]:
        warn(
            f"The curve puts {test['overid_df']} restrictions on a covariance with about "
            f"{reference.df:.0f} degrees of freedom, so efficient weights are noisy and the bands "
            'too narrow. Pass weighting="diagonal".',
            ManyRestrictionsWarning,
        )
    return jacobian, values, {"parameters": tuple(fit.parameters.tolist()), **test}
