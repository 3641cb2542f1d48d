"""One- and two-step GMM with entity clusters, and its specification tests. Arrays only."""

from functools import cached_property

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups

_NEGLIGIBLE = 1e-9


def orthonormal_basis(columns: Array) -> tuple[Array, Array]:
    """A basis of the columns' span, and the positions of columns that span it."""
    from scipy.linalg import qr

    norms = np.linalg.norm(columns, axis=0)
    scaled = columns / np.where(norms > 0, norms, 1)
    basis, triangle, order = qr(scaled, mode="economic", pivoting=True, overwrite_a=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _NEGLIGIBLE)
    return basis[:, :rank], np.sort(order[:rank])


class Step:
    """The estimate under the weight matrix ``root.T @ root``."""

    def __init__(self, y: Array, x: Array, z: Array, root: Array) -> None:
        self.weight = root.T @ root
        scale = np.linalg.norm(x, axis=0)
        self.gain: Array = np.linalg.pinv(root @ (z.T @ x) / scale) @ root / scale[:, None]
        """(coefficient, moment): how the estimate moves with the moments."""
        self.coef: Array = self.gain @ (z.T @ y)
        self.resid: Array = y - x @ self.coef


class Solution:
    """``z`` is orthonormal, so the first step, optimal for independent errors, has unit weights."""

    def __init__(self, y: Array, x: Array, z: Array, entities: Groups) -> None:
        self.y, self.x, self.z, self.entities = y, x, z, entities
        self.first = Step(y, x, z, np.eye(z.shape[1]))
        self.scores = self._by_entity(z, self.first.resid)

    def _by_entity(self, columns: Array, factor: Array) -> Array:
        return self.entities.sums(columns.T * factor).T

    @cached_property
    def second(self) -> Step | None:
        """None if the entities do not identify the covariance of the moments."""
        if self.z.shape[1] >= self.entities.count:
            return None
        _, singular, directions = np.linalg.svd(self.scores, full_matrices=False)
        if singular[-1] <= _NEGLIGIBLE * singular[0]:
            return None
        return Step(self.y, self.x, self.z, directions / singular[:, None])

    def indirect_gain(self, step: Step) -> Array:
        """How the estimate moves with the moments through its weight matrix (Windmeijer)."""
        if step is self.first:
            return np.zeros_like(step.gain)
        tilt = step.weight @ (self.z.T @ step.resid)
        through_x = self.z.T @ (self.x * (self.scores @ tilt)[self.entities.codes, None])
        through_resid = self.scores.T @ self._by_entity(self.x, self.z @ tilt)
        return step.gain @ (through_x + through_resid) @ self.first.gain

    def hansen(self) -> float:
        """The minimum of the two-step criterion."""
        if self.second is None or self.z.shape[1] == self.x.shape[1]:
            return np.nan
        moments = self.z.T @ self.second.resid
        return float(moments @ self.second.weight @ moments)

    def serial_correlation(self, step: Step, now: Array, before: Array) -> float:
        """Arellano and Bond's normal statistic for the differences that end on these rows."""
        change_before = step.resid[before] - step.resid[before - 1]
        products = (step.resid[now] - step.resid[now - 1]) * change_before
        by_entity = self.entities.sums_at(now, products)
        gradient = change_before @ (self.x[now] - self.x[now - 1])
        direct = self._by_entity(self.z, step.resid) @ step.gain.T @ gradient
        total = self.scores @ (step.gain + self.indirect_gain(step)).T @ gradient
        variance = by_entity @ by_entity - 2 * by_entity @ direct + total @ total
        return float(by_entity.sum() / np.sqrt(variance)) if variance > 0 else np.nan
