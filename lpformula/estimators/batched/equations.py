"""Least squares and 2SLS from cross products alone."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.estimators.batched.columns import is_nuisance

# The relative error is about 1e-16 over the share of a column's squares that its pivot keeps.
_SMALLEST_PIVOT = 1e-5


class NearlySingular(Exception):
    """The normal equations would lose too many digits."""


@dataclass(frozen=True)
class Solution:
    """``fitted``, ``loading`` and ``net`` are combinations of the columns, one in each row."""

    coef: Array
    fitted: Array
    loading: Array
    net: Array | None


class NormalEquations:
    """The roles of the columns of a Gram matrix, worked out once for all horizons."""

    def __init__(self, design: Design, places: list[int]) -> None:
        """``places`` numbers the matrix's columns in ``design.columns``; outcomes follow them."""
        from scipy.linalg.lapack import dposv

        self._dposv = dposv
        nuisance = [i for i, place in enumerate(places) if is_nuisance(design, place)]
        others = [i for i in range(len(places)) if i not in nuisance]
        columns = [design.columns[places[i]] for i in others]
        regressors = [i for i, c in enumerate(columns) if c.role != "instrument"]
        self.is_iv = len(regressors) < len(columns)
        exogenous = [i for i, c in enumerate(columns) if not (self.is_iv and c.role == "shock")]
        self.n_regressors = len(nuisance) + len(regressors)
        self.n_exogenous = len(nuisance) + len(exogenous)
        self._order = np.array(nuisance + others)
        self._n_nuisance = len(nuisance)
        self._regressors, self._exogenous = np.array(regressors), np.array(exogenous)
        ordered = [columns[i] for i in regressors]
        self._reported = np.array([ordered.index(column) for column in design.reported])
        self._identity = np.eye(len(regressors))

    def solve(self, gram: Array, squares: Array) -> Solution:
        """``squares`` has the sums of squares from which the columns' cross products came."""
        count, width = self._n_nuisance, len(self._order)
        rows = gram.take(self._order, axis=0)
        # From here on: the nuisance controls, the other columns, the outcomes.
        rows[:, :width] = rows.take(self._order, axis=1)
        squares = squares[self._order]
        partial = self._solve(rows[:count, :count], rows[:count, count:], squares[:count])
        schur = rows[count:, count:] - rows[count:, :count] @ partial
        squares, regressors = squares[count:], self._regressors

        # Each row of these arrays combines the other columns, net of the nuisance controls.
        chosen = instruments = np.eye(width - count)[regressors]
        if self.is_iv:
            exogenous = self._exogenous
            own = schur[exogenous]
            instruments = np.zeros_like(chosen)
            first = self._solve(own[:, exogenous], own[:, regressors], squares[exogenous])
            instruments[:, exogenous] = first.T
        moments = instruments @ schur
        bread = self._solve(moments[:, regressors], self._identity, squares[regressors])
        coef = (bread @ moments[:, width - count :]).T
        reported = bread[self._reported]

        fitted = self._on_columns(coef @ chosen, partial)
        fitted[:, self._order[:count]] += partial[:, width - count :].T
        net = None
        if self.is_iv:
            own_variance = bread.diagonal()[self._reported, None]
            net = self._on_columns(reported @ chosen / own_variance, partial)
        loading = self._on_columns(reported @ instruments, partial)
        return Solution(coef[:, self._reported], fitted, loading, net)

    def _on_columns(self, combinations: Array, partial: Array) -> Array:
        """Combinations of columns net of the nuisance controls, in terms of the plain columns."""
        on_nuisance = combinations @ partial[:, : combinations.shape[1]].T
        plain = np.empty((len(combinations), len(self._order)))
        plain[:, self._order] = np.concatenate([-on_nuisance, combinations], axis=1)
        return plain

    def _solve(self, matrix: Array, targets: Array, squares: Array) -> Array:
        if not len(matrix):
            return targets
        root, solution, failed = self._dposv(matrix, targets, lower=True)
        if failed or not (root.diagonal() ** 2 > _SMALLEST_PIVOT * squares).all():
            raise NearlySingular
        return solution
