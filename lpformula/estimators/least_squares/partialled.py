"""A regression with its controls partialled out, which is all that moment tests need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.solver import prepare

_RANK_TOLERANCE = 1e-9


def span(columns: Array, lengths: Array | float | None = None) -> Array:
    """An orthonormal basis of the columns.

    ``lengths`` are their norms before any projection, so that what rounding leaves of a column
    that was projected away does not count.
    """
    if lengths is None:
        lengths = np.linalg.norm(columns, axis=0)
    scaled = columns / np.where(np.greater(lengths, 0), lengths, 1)
    basis, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, singular > _RANK_TOLERANCE]


def net_of(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)


class Partialled:
    """Rows come first, and are multiplied by the roots of their weights."""

    def __init__(self, prepared: Problem, grid_size: int) -> None:
        self.problem, self._grid_size = prepared, grid_size
        self._values = prepared.values * prepared.root_weights[:, None]
        self.controls = span(self._values[:, prepared.where("control")])
        self.y = net_of(self.controls, prepared.y * prepared.root_weights)
        self.shocks = net_of(self.controls, self._values[:, prepared.where("shock")])

    @classmethod
    def of_block(cls, design: Design, block: Block, outcome: int) -> "Partialled":
        problem = design.problem(outcome, block.horizon, block.orders or None)
        problem = problem.keep_rows(block.used[problem.rows])
        return cls(prepare(problem, design), design.calendar.size)

    @cached_property
    def instruments(self) -> Array:
        """An orthonormal basis."""
        return self._net_span(self.problem.where("instrument"))

    @cached_property
    def fits(self) -> Array:
        return self.instruments @ (self.instruments.T @ self.shocks)

    @cached_property
    def spare_instruments(self) -> Array:
        """A basis of what the fits leave of the instruments: the over-identifying moments."""
        rotation = np.linalg.qr(self.instruments.T @ self.shocks, mode="complete").Q
        return self.instruments @ rotation[:, self.shocks.shape[1] :]

    def _net_span(self, positions: list[int]) -> Array:
        return span(net_of(self.controls, span(self._values[:, positions])), 1.0)

    def for_shock(self, shock: int) -> "SingleShock":
        """The other shocks taken out by two-stage least squares."""
        columns = self.problem.columns
        states = [columns[i].state for i in self.problem.where("shock")]
        state = states[shock]
        own = [i for i in self.problem.where("instrument") if columns[i].state in (state, None)]
        other_fits = span(np.delete(self.fits, shock, axis=1))
        others = np.delete(self.shocks, shock, axis=1)
        pair = np.column_stack([self.y, self.shocks[:, shock]])
        pair -= others @ np.linalg.solve(other_fits.T @ others, other_fits.T @ pair)
        instruments = span(net_of(other_fits, self._net_span(own)), 1.0)
        width = max(len(own) - states.count(state) + 1, 1)
        return SingleShock(pair[:, 0], pair[:, 1], instruments[:, :width])

    def on_grid(self, values: Array) -> Array:
        """With the rows last, and 0 where unused."""
        placed = np.zeros((*values.shape[1:], self._grid_size))
        placed[..., self.problem.rows] = values.T
        return placed

    def spare_scores(self, resid: Array) -> Array:
        """The over-identifying moments on the grid, from unweighted residuals on the grid."""
        weighted = resid[self.problem.rows] * self.problem.root_weights
        return self.on_grid(self.spare_instruments * weighted[:, None])


@dataclass(frozen=True)
class SingleShock:
    y: Array
    shock: Array
    instruments: Array
    """An orthonormal basis."""


def inverse_root(covariance: Array) -> Array | None:
    """R such that R'R is the inverse, or None if the matrix is singular."""
    variances = np.diag(covariance)
    if not (variances > 0).all():
        return None
    scale = np.sqrt(variances)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return (vectors / np.sqrt(values)).T / scale if values[0] > 1e-11 * values[-1] else None


def overid_test(statistic: float, df: int) -> dict[str, float]:
    from scipy.special import chdtrc

    if df == 0:
        statistic = np.nan
    return {
        "overid_stat": float(statistic),
        "overid_df": df,
        "overid_pvalue": float(chdtrc(df, statistic)),
    }


def quadratic_form(values: Array, covariance: Array) -> float:
    """``values' inv(covariance) values``, or NaN if there is no inverse."""
    root = inverse_root(covariance) if len(values) else None
    return np.nan if root is None else float(np.sum((root @ values) ** 2))
