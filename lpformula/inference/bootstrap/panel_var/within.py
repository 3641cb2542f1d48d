"""Remove effects and fixed controls from many columns that share their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups

_RIDGE = 1e-8
_MOST_DENSE_LEVELS = 200
_ABSORBED = 1e-7


class Within:
    """Weighted least squares. Columns are (row, column), already multiplied by ``root``."""

    def __init__(
        self, rows: Array, effects: Sequence[Groups], fixed: Array, weights: Array | None
    ) -> None:
        self.root = np.ones(len(rows)) if weights is None else np.sqrt(weights[rows])
        self._dummies = None
        if effects:
            self._dummies = _unit_dummies([effect.take(rows) for effect in effects], self.root)
            self._sums = self._dummies.T.tocsr()
            self._solve = _Solver(self._sums @ self._dummies)
        self.basis = np.zeros((len(rows), 0))
        """Orthonormal columns that span the fixed controls, net of the effects."""
        controls = (fixed[:, rows] * self.root).T
        controls = controls[:, controls.any(axis=0)]
        if controls.size:
            net = self.remove(controls / np.linalg.norm(controls, axis=0))
            basis, singular, _ = np.linalg.svd(net, full_matrices=False)
            self.basis = basis[:, singular > _ABSORBED]

    def remove(self, columns: Array) -> Array:
        """A second pass takes out what the ridge leaves of large effects."""
        return self.remove_roughly(self.remove_roughly(columns))

    def remove_roughly(self, columns: Array) -> Array:
        if self._dummies is not None:
            columns = columns - self._dummies @ self._solve(self._sums @ columns)
        if self.basis.size:
            columns = columns - self.basis @ (self.basis.T @ columns)
        return columns

    def net_gram(self, columns: Any) -> Array:
        """The inner products of sparse columns after ``remove``, which would make them dense."""
        on_basis = columns.T @ self.basis
        gram = (columns.T @ columns).toarray() - on_basis @ on_basis.T
        if self._dummies is not None:
            sums = (self._sums @ columns).toarray()
            means = self._solve(sums)
            gram -= sums.T @ means + _RIDGE * means.T @ means
        return gram


def _unit_dummies(effects: list[Groups], root: Array) -> Any:
    from scipy import sparse

    starts = np.cumsum([0, *(effect.count for effect in effects)])[:-1]
    places = np.column_stack([effect.codes for effect in effects]) + starts
    values = np.column_stack([root / np.sqrt(e.sums(root**2))[e.codes] for e in effects])
    pointers = np.arange(len(root) + 1) * len(effects)
    return sparse.csr_matrix((values.ravel(), places.ravel(), pointers))


class _Solver:
    """One of the solutions that the normal equations of overlapping effects allow."""

    def __init__(self, gram: Any) -> None:
        self._gram = gram
        self._factor: Any = None
        self._inverse: Array | None = None
        if gram.shape[0] <= _MOST_DENSE_LEVELS:
            self._inverse = np.linalg.inv(gram.toarray() + _RIDGE * np.eye(gram.shape[0]))

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled.
        return {**self.__dict__, "_factor": None}

    def __call__(self, sums: Array) -> Array:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        if self._inverse is not None:
            return self._inverse @ sums
        if self._factor is None:
            gram = self._gram + _RIDGE * sparse.identity(self._gram.shape[0])
            self._factor = splu(gram.tocsc(), permc_spec="COLAMD", diag_pivot_thresh=0.0)
        return self._factor.solve(sums)
