"""The columns that all horizons share, in a form that makes normal equations safe.

Normal equations square the condition number. Columns that are far from collinear are used as they
are, with no copy. Otherwise the nuisance controls (static, and with no reported coefficient) are
made orthonormal once, by QR, and the other columns are taken net of them. That changes neither the
residuals nor any reported coefficient, at any horizon.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.estimators.least_squares.precision import rounding_errors
from lpformula.estimators.least_squares.solver import COLLINEAR, independent_columns, qr_triangle

_SMALLEST_EIGENVALUE = 1e-3
_SURELY_INDEPENDENT = 1e3 * COLLINEAR
_ROUNDING_MARGIN = 4
_CACHED_VALUES = 1 << 16


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted cross products of some columns, and their sums in the groups of each effect."""

    gram: Array
    """Outcomes come last, and have a column here but no row."""
    sums: list[Array]

    def net_of(self, absorber: Absorber | None) -> tuple[Array, list[Array]]:
        """The cross products within the effects, and each column's coefficients on them."""
        if absorber is None:
            return self.gram, []
        effects = absorber.solve(self.sums)
        explained = sum(e[: len(self.gram)] @ s.T for s, e in zip(self.sums, effects, strict=True))
        return self.gram - explained, effects


class SharedColumns:
    """Static columns, (column, grid row), whose moments follow a changing set of rows."""

    def __init__(
        self, design: Design, values: Array, places: list[int], dropped: tuple[str, ...] = ()
    ) -> None:
        """``places`` numbers the rows of ``values`` in ``design.columns``."""
        self.values, self.places, self.dropped = values, places, dropped
        self._design = design
        self._used = design.base
        self._weights = None if design.weights is None else row_weights(design, design.base)
        self._moments = self._full_moments()
        self.squares: Array = self._moments.gram.diagonal()
        """Sums of squares over all rows: the scale of the rounding errors in any moments."""

    def weigh(self, values: Array) -> Array:
        return values if self._weights is None else values * self._weights

    def moments(self, used: Array) -> Moments:
        """The moments over ``used``, from the last ones and the rows that enter or leave."""
        rows = np.flatnonzero(used != self._used)
        if len(rows):
            values = self.values.take(rows, axis=1)
            signs = np.where(used[rows], 1.0, -1.0)
            weighted = values * (signs if self._weights is None else signs * self._weights[rows])
            sums = [
                last + effect.sums_at(rows, weighted)
                for last, effect in zip(self._moments.sums, self._design.effects, strict=True)
            ]
            self._moments = Moments(self._moments.gram + weighted @ values.T, sums)
            self._used = used
        return self._moments

    def _full_moments(self) -> Moments:
        gram = np.zeros((len(self.values),) * 2)
        for piece in _rooted_pieces(self.values, self._weights):
            gram += piece @ piece.T
        sums = [np.empty((len(self.values), effect.count)) for effect in self._design.effects]
        for total, effect in zip(sums, self._design.effects, strict=True):
            for i, column in enumerate(self.values):
                total[i] = effect.sums(self.weigh(column))
        return Moments(gram, sums)


def row_weights(design: Design, used: Array, out: Array | None = None) -> Array:
    return np.multiply(used, 1.0 if design.weights is None else design.weights, out=out)


def is_nuisance(design: Design, place: int) -> bool:
    column = design.columns[place]
    return column.role == "control" and not column.reported and not column.term.moves


def shared_columns(design: Design) -> SharedColumns | None:
    """None if the columns are so close to collinear that each regression must decide for itself."""
    plain = SharedColumns(design, design.static, design.static_columns)
    absorber = None
    if design.effects:
        absorber = Absorber(design.effects, row_weights(design, design.base))
    lengths = np.sqrt(plain.squares)
    if lengths.all():
        within, _ = plain.moments(design.base).net_of(absorber)
        eigenvalues = np.linalg.eigvalsh(within / np.outer(lengths, lengths))
        if eigenvalues.min(initial=1) > _SMALLEST_EIGENVALUE:
            return plain
    return _orthogonalised(design, absorber, lengths)


def _orthogonalised(
    design: Design, absorber: Absorber | None, lengths: Array
) -> SharedColumns | None:
    places, values = design.static_columns, design.static
    if absorber is not None:
        values = np.empty_like(design.static)
        for net, column in zip(values, design.static, strict=True):
            net[:] = absorber.residuals(column)
    weights = None if design.weights is None else row_weights(design, design.base)
    lengths = np.where(lengths > 0, lengths, 1.0)
    scaled = _triangle(values, weights) / lengths
    nuisance = [i for i, place in enumerate(places) if is_nuisance(design, place)]
    others = [i for i in range(len(places)) if i not in nuisance]
    kept = independent_columns(scaled, nuisance)
    order, count = kept + others, len(kept)

    triangle = qr_triangle(scaled[:, order])
    left = np.linalg.norm(triangle[count:, count:], axis=0)
    if np.abs([*triangle.diagonal()[:count], *left]).min(initial=1) < _SURELY_INDEPENDENT:
        return None
    columns = [design.columns[place] for place in places]
    rows = np.flatnonzero(design.base)
    sample = design.static, rows, None if weights is None else weights[rows]
    noise = _ROUNDING_MARGIN * rounding_errors(design, columns, *sample) / lengths
    if noise.any() and independent_columns(scaled, order, noise) != order:
        return None
    triangle[count:, count:] = np.eye(len(others))
    transform = np.zeros((len(order), len(places)))
    transform[:, order] = np.linalg.inv(triangle).T / lengths[order]
    transform[count:] *= lengths[others, None]

    redundant = [design.columns[places[i]] for i in nuisance if i not in kept]
    dropped = tuple(c.name for c in redundant if not (c.is_intercept and design.effects))
    return SharedColumns(design, transform @ values, [places[i] for i in order], dropped)


def _triangle(values: Array, weights: Array | None) -> Array:
    """The square R of a QR factorisation of the weighted columns."""
    triangle = np.zeros((len(values),) * 2)
    for piece in _rooted_pieces(values, weights):
        triangle = qr_triangle(np.hstack([triangle.T, piece]).T)
    return triangle


def _rooted_pieces(values: Array, weights: Array | None) -> Iterator[Array]:
    """Runs of rows that fit in the processor's cache, times the root of their weights."""
    step = max(_CACHED_VALUES // max(len(values), 1), 8 * len(values))
    for start in range(0, values.shape[1], step):
        piece = values[:, start : start + step]
        yield piece if weights is None else piece * np.sqrt(weights[start : start + step])
