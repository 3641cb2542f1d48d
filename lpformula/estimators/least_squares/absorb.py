"""Weighted least squares on any number of fixed effects, without their dummies."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.estimators.least_squares.effect_rank import EffectRank
from lpformula.exceptions import EstimationError

_DENSE_LEVELS = 600
_DENSE_LEVELS_OF_MANY_EFFECTS = 2000
_LEVERAGE_LEVELS = 5000
_DENSE_CELLS = 4_000_000
_LEVELS_AT_ONCE = 1024  # few enough to stay in the cache
_ZERO_EIGENVALUE = 1e-11
_TOLERANCE = 1e-13


class Absorber:
    """The projection on the dummies of some effects.

    The effect with most levels is eliminated by group means. That leaves a small system, the Schur
    complement, in the levels of the others. Arrays have the rows last, and a weight of 0 marks an
    unused row.
    """

    def __init__(self, effects: Sequence[Groups], weights: Array) -> None:
        self._effects = tuple(effects)
        self._weights = np.asarray(weights, dtype=float)
        self._used = self._weights > 0
        self._totals = [effect.sums(self._weights) for effect in self._effects]
        self._levels = [int(np.count_nonzero(total)) for total in self._totals]
        self._kept = self._largest_first()
        self._rest = self._kept[1:]
        self._edges = np.cumsum([0, *(self._effects[i].count for i in self._rest)])
        self._rest_levels = sum(self._levels[i] for i in self._rest)
        limit = _DENSE_LEVELS if len(self._rest) == 1 else _DENSE_LEVELS_OF_MANY_EFFECTS
        self._is_dense = self._rest_levels <= limit

    @cached_property
    def rank(self) -> int:
        """The degrees of freedom absorbed."""
        if not self._rest:
            return sum(self._levels[i] for i in self._kept)
        if self._is_dense:
            return self._levels[self._kept[0]] + self._inverse_root.shape[1]
        return int(self._sparse_rank().value)

    @property
    def has_doubtful_rank(self) -> bool:
        return not self._is_dense and self._sparse_rank().is_doubtful

    def _sparse_rank(self) -> EffectRank:
        return EffectRank([self._effects[i].take(self._used) for i in self._kept])

    def solve(self, sums: Sequence[Array]) -> list[Array]:
        """Coefficients of each effect, from its weighted group sums. Both are (column, group)."""
        coefficients = [np.zeros(part.shape) for part in sums]
        if not self._kept:
            return coefficients
        means = sums[self._kept[0]] * self._inverse_totals
        if self._rest:
            target = np.concatenate([sums[i] for i in self._rest], axis=-1) - means @ self._cross
            if self._is_dense:
                rest = target @ self._inverse_root @ self._inverse_root.T
            else:
                rest = self._iterate(target, np.concatenate([sums[i] for i in self._rest], axis=-1))
            means -= (rest @ self._cross.T) * self._inverse_totals
            for i, (start, stop) in zip(self._rest, pairwise(self._edges), strict=True):
                coefficients[i] = rest[..., start:stop]
        coefficients[self._kept[0]] = means
        return coefficients

    def residuals(self, values: Array) -> Array:
        """The values net of the effects, and 0 on unused rows."""
        net = np.array(values, dtype=float, order="C")
        unused = np.flatnonzero(~self._used)
        net[..., unused] = 0
        # Rounding errors scale with the values, so the second pass removes those of the first.
        for _ in range(2 if self._rest else 1):
            weighted = net * self._weights
            coefficients = self.solve([effect.sums(weighted) for effect in self._effects])
            for i in self._kept:
                self._effects[i].subtract(net, coefficients[i])
        net[..., unused] = 0
        return net

    def leverage(self) -> Array:
        """The diagonal of the hat matrix of the dummies."""
        if not self._kept:
            return np.zeros(len(self._weights))
        largest = self._effects[self._kept[0]].codes
        form = self._inverse_totals[largest]
        if self._rest:
            if self._rest_levels > _LEVERAGE_LEVELS:
                raise EstimationError(
                    f"Leverage is out of reach with {self._rest_levels} levels in the smaller "
                    "effects. Choose a covariance without a leverage correction."
                )
            inverse = self._inverse_root @ self._inverse_root.T
            shares = _dense(self._cross) * self._inverse_totals[:, None]
            solved = shares @ inverse
            form += np.einsum("gr,gr->g", solved, shares)[largest]
            levels = [
                self._effects[i].codes + start
                for i, start in zip(self._rest, self._edges[:-1], strict=True)
            ]
            for own in levels:
                form += sum(inverse[own, other] for other in levels) - 2 * solved[largest, own]
        return self._weights * form

    def _largest_first(self) -> list[int]:
        """The effects by falling size, without those that a finer one contains."""
        kept: list[int] = []
        for i in sorted(range(len(self._effects)), key=lambda i: -self._levels[i]):
            if not any(self._effects[j].within(self._effects[i], self._used) for j in kept):
                kept.append(i)
        return kept

    @cached_property
    def _inverse_totals(self) -> Array:
        return _reciprocal(self._totals[self._kept[0]])

    @cached_property
    def _rest_totals(self) -> Array:
        return np.concatenate([self._totals[i] for i in self._rest])

    def _table(self, i: int, j: int) -> Any:
        """The total weight of each pair of levels of two effects; sparse if large."""
        down, across = self._effects[i], self._effects[j]
        shape = (down.count, across.count)
        if (down.axis, across.axis) == (-2, -1):
            return self._weights.reshape(shape)
        if (down.axis, across.axis) == (-1, -2):
            return self._weights.reshape(shape[::-1]).T
        if self._is_dense and down.count * across.count <= _DENSE_CELLS:
            cells = down.codes.astype(np.int64) * across.count + across.codes
            return np.bincount(cells, self._weights, down.count * across.count).reshape(shape)
        from scipy import sparse

        pairs = (down.codes[self._used], across.codes[self._used])
        return sparse.csr_array((self._weights[self._used], pairs), shape=shape)

    @cached_property
    def _cross(self) -> Any:
        return _assemble([[self._table(self._kept[0], j) for j in self._rest]])

    @cached_property
    def _rest_gram(self) -> Any:
        if len(self._rest) == 1 and self._is_dense:
            return np.diag(self._rest_totals)
        return _assemble([[self._table(i, j) for j in self._rest] for i in self._rest])

    @cached_property
    def _inverse_root(self) -> Array:
        """(level, rank): times its transpose, a generalised inverse of the Schur complement."""
        present = np.flatnonzero(self._rest_totals)
        roots = np.sqrt(self._inverse_totals)[:, None]
        step = _LEVELS_AT_ONCE if isinstance(self._cross, np.ndarray) else len(roots)
        schur = _dense(self._rest_gram).copy()
        for start in range(0, len(roots), step):
            scaled = self._cross[start : start + step] * roots[start : start + step]
            schur -= _dense(scaled.T @ scaled)
        scale = self._rest_totals[present, None] ** -0.5
        values, vectors = np.linalg.eigh(schur[np.ix_(present, present)] * scale * scale.T)
        positive = values > _ZERO_EIGENVALUE
        root = np.zeros((len(schur), np.count_nonzero(positive)))
        root[present] = scale * vectors[:, positive] / np.sqrt(values[positive])
        return root

    def _iterate(self, targets: Array, raw_sums: Array) -> Array:
        """Solve the Schur complement by conjugate gradients, scaled to a unit Gram diagonal."""
        from scipy.sparse.linalg import LinearOperator, cg

        scale = np.sqrt(_reciprocal(self._rest_totals))
        cross, back = self._cross, self._cross.T

        def product(vector: Array) -> Array:
            levels = scale * vector
            shared = back @ (self._inverse_totals * (cross @ levels))
            # The ridge keeps rounding errors in the null space from stalling the iteration.
            return scale * (self._rest_gram @ levels - shared) + _TOLERANCE * vector

        operator = LinearOperator((len(scale),) * 2, product, dtype=float)
        solution = np.empty(targets.shape)
        for index in np.ndindex(targets.shape[:-1]):
            floor = _TOLERANCE * 1e-2 * np.linalg.norm(scale * raw_sums[index])
            found, failed = cg(operator, scale * targets[index], rtol=_TOLERANCE, atol=floor)
            if failed:
                raise EstimationError(
                    "The fixed effects could not be absorbed: their levels are too weakly "
                    "connected. Remove an effect from fe()."
                )
            solution[index] = scale * found
        return solution


def _reciprocal(totals: Array) -> Array:
    return np.divide(1.0, totals, out=np.zeros(len(totals)), where=totals > 0)


def _dense(table: Any) -> Array:
    return table if isinstance(table, np.ndarray) else table.toarray()


def _assemble(tables: list[list[Any]]) -> Any:
    if len(tables[0]) == 1:
        return tables[0][0]
    if all(isinstance(table, np.ndarray) for row in tables for table in row):
        return np.block(tables)
    from scipy import sparse

    blocks = [[sparse.csr_array(table) for table in row] for row in tables]
    return sparse.csr_array(sparse.bmat(blocks))
