"""Minimum-distance fits of a curve with few parameters to one path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.least_squares.partialled import inverse_root, quadratic_form, span
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference.covariance.hotelling import Hotelling

Curve = Callable[[Array, Array], Array]
_STARTS_TRIED = 3


@dataclass(frozen=True)
class Fit:
    parameters: Array
    values: Array
    gradient: Array
    """(horizon, direction): spans the ways in which the parameters can move the curve."""


class Distance:
    """The estimates that are not fixed, and the metric in which a curve should be near them."""

    def __init__(self, horizons: Array, values: Array, covariance: Array, efficient: bool) -> None:
        self.horizons, self.values, self.covariance = horizons.astype(float), values, covariance
        root = inverse_root(covariance if efficient else np.diag(np.diag(covariance)))
        if root is None:
            raise EstimationError(
                f"The covariance of the {len(values)} responses is singular, so it cannot weight "
                'them. Pass weighting="diagonal", or use fewer horizons.'
            )
        self.root = root

    def projection(self, gradient: Array) -> Array:
        """The derivative of the fitted curve with respect to the estimates."""
        basis = span(self.root @ gradient)
        return np.linalg.solve(self.root, basis @ basis.T @ self.root)

    def test(self, fit: Fit, reference: Hotelling) -> dict[str, float]:
        """Whether the misfit is noise. Under efficient weights this is the minimised distance."""
        tangent = span(self.root @ fit.gradient)
        normal = np.linalg.qr(tangent, mode="complete").Q[:, tangent.shape[1] :].T @ self.root
        misfit = normal @ (self.values - fit.values)
        statistic = quadratic_form(misfit, normal @ self.covariance @ normal.T)
        return {
            "overid_stat": statistic,
            "overid_df": len(normal),
            "overid_pvalue": reference.pvalue(statistic, len(normal)),
        }

    def polynomial(self, degree: int) -> Fit:
        self._require(degree + 1, "degree=")
        domain = [self.horizons.min() - 1, self.horizons.max() + 1]
        centred = np.interp(self.horizons, domain, [-1, 1])
        basis = np.polynomial.legendre.legvander(centred, degree)
        coef = self._linear_fit(basis)
        powers = np.polynomial.Legendre(coef, domain).convert(kind=np.polynomial.Polynomial).coef
        return Fit(powers, basis @ coef, basis)

    def gaussian(self, terms: int) -> Fit:
        """Adds one bell at a time, starting from the best few on a grid of peaks and widths."""
        self._require(3 * terms, "terms=")
        first, last = self.horizons.min(), self.horizons.max()
        length = last - first
        peaks = np.linspace(first - length / 2, last, 19)
        grid = [(peak, width) for peak in peaks for width in np.geomspace(1, 2 * length, 9)]
        # A path that only decays would send the peak to minus infinity.
        limits = np.array(
            [[-np.inf, first - 2 * length, 0.5], [np.inf, last + length, 10 * length]]
        )
        shapes = np.empty((0, 2))
        for count in range(1, terms + 1):
            starts = [self._with_heights(np.vstack([shapes, shape])) for shape in grid]
            starts.sort(key=lambda start: self._distance(_bells(self.horizons, start)))
            bounds = tuple(np.tile(limits, count))
            fits = [self._minimise(_bells, start, bounds)[0] for start in starts[:_STARTS_TRIED]]
            best = min(fits, key=lambda fit: self._distance(fit.values))
            shapes = best.parameters.reshape(-1, 3)[:, 1:]
        return best

    def custom(self, curve: Curve, start: Array) -> Fit:
        self._require(len(start), "the length of start=")
        curve = partial(_checked_values, curve)
        first = curve(self.horizons, start)
        if not np.isfinite(first).all():
            raise LPError(
                "The function given to smooth() must return one finite number for each horizon. "
                f"With {len(self.horizons)} horizons and start={start.tolist()} it gave {first!r}."
            )
        failure = EstimationError(
            f"The curve did not converge from start={start.tolist()}. Try other starting "
            "values, or a curve with fewer parameters."
        )
        try:
            fit, converged = self._minimise(curve, start, (-np.inf, np.inf))
        except LPError:
            raise
        except ValueError as error:  # the search reached parameters where the curve is undefined
            raise failure from error
        if not converged:
            raise failure
        return fit

    def _require(self, n_parameters: int, option: str) -> None:
        if n_parameters > len(self.values):
            raise EstimationError(
                f"A curve with {n_parameters} parameters cannot be fitted to {len(self.values)} "
                f"estimated responses. Lower {option} or widen h=."
            )

    def _distance(self, curve: Array) -> float:
        return float(np.sum((self.root @ (self.values - curve)) ** 2))

    def _linear_fit(self, basis: Array) -> Array:
        return np.linalg.lstsq(self.root @ basis, self.root @ self.values, rcond=None)[0]

    def _with_heights(self, shapes: Array) -> Array:
        basis = _unit_bells(self.horizons, shapes)
        heights = self._linear_fit(basis * (basis.max(axis=0) > 1e-6))
        return np.column_stack([heights, shapes]).ravel()

    def _minimise(self, curve: Curve, start: Array, bounds: Any) -> tuple[Fit, bool]:
        from scipy.optimize import least_squares

        found = least_squares(
            lambda theta: self.root @ (curve(self.horizons, theta) - self.values),
            start,
            jac="3-point",
            bounds=bounds,
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-12,
            gtol=None,
            max_nfev=500 * len(start),
        )
        values = np.asarray(curve(self.horizons, found.x))
        return Fit(found.x, values, np.linalg.solve(self.root, found.jac)), found.success


def _checked_values(curve: Curve, horizons: Array, parameters: Array) -> Array:
    """The caller's function may fail at any step of the search, or change its arguments."""
    try:
        values = np.asarray(curve(horizons.copy(), parameters.copy()), dtype=float)
    except Exception as error:
        raise LPError(
            f"The function given to smooth() failed at {parameters.tolist()}: {error!r}. It must "
            "take (h, parameters), and start= must have a value for each parameter."
        ) from error
    if values.shape != horizons.shape:
        raise LPError(
            "The function given to smooth() must return one finite number for each horizon, but "
            f"for {len(horizons)} horizons it gave {values!r}."
        )
    return values


def _unit_bells(horizons: Array, shapes: Array) -> Array:
    return np.exp(-(((horizons[:, None] - shapes[:, 0]) / shapes[:, 1]) ** 2))


def _bells(horizons: Array, parameters: Array) -> Array:
    table = parameters.reshape(-1, 3)
    return _unit_bells(horizons, table[:, 1:]) @ table[:, 0]
