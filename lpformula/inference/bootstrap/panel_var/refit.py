"""One regression of a local projection, on many draws at once.

A draw is the observed sample plus the paths that other shocks would have added. With shocks of
their own the units of those paths are the entities. With common shocks they are the exposures, and
the rows shrink to one for each exposure and date, so that a draw's cost does not grow with N.
"""

from abc import ABC, abstractmethod

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.block import Block
from lpformula.inference.bootstrap.panel_var.filters import Paths
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.within import Within

_TINY = 1e-10


class Refit(ABC):
    _dates: Array
    """Of the rows of ``_columns``, in rising order."""
    _rest: Array | float = 0.0
    """The part of the columns' inner products that those rows do not hold."""

    def __init__(self, form: PanelForm, block: Block, outcomes: list[int]) -> None:
        design, grid = form.design, form.grid
        self._horizon, self._n_dates = block.horizon, grid.shape[0]
        rows = np.flatnonzero(block.used)
        rows = rows[np.argsort(grid.dates[rows], kind="stable")]
        places = [i for i in form.columns if design.columns[i].name not in block.dropped]
        kept = [design.columns[i] for i in places]
        self._regressors = [j for j, column in enumerate(kept) if column.role != "instrument"]
        self._exogenous = self._regressors
        if design.spec.instruments:
            self._exogenous = [j for j, column in enumerate(kept) if column.role != "shock"]
        self._present = [k for k, column in enumerate(design.reported) if column in kept]
        self._reported = [kept.index(design.reported[k]) for k in self._present]
        self._shape = len(outcomes), len(design.reported)
        self._filters = [*(form.columns[i] for i in places), *(form.outcomes[o] for o in outcomes)]
        self._states = [*(column.state for column in kept), *(None for _ in outcomes)]

        moving = design.moving(block.horizon)
        by_place = dict(zip(design.static_columns, design.static, strict=True))
        by_place.update(zip(design.moving_columns, moving, strict=True))
        values = [
            *(by_place[i] for i in places),
            *(design.outcome(o, block.horizon) for o in outcomes),
        ]
        within = Within(rows, design.effects, form.fixed, design.weights)
        observed = within.remove((np.array([each[rows] for each in values]) * within.root).T)
        self._prepare(form, rows, within, observed)

    @abstractmethod
    def _prepare(self, form: PanelForm, rows: Array, within: Within, observed: Array) -> None:
        """Keep what all draws share. ``observed`` is (row, column), net of the effects."""

    @abstractmethod
    def _columns(self, paths: Paths) -> list[Array]:
        """Each as (row, draw), net of the effects."""

    def __call__(self, paths: Paths) -> tuple[Array, Array]:
        """Estimates (draw, outcome, coefficient), and their influence with the dates last.

        Each date's influence is divided by one minus its share of the shock's variation.
        """
        parts = self._columns(paths)
        columns = np.empty((parts[0].shape[1], len(parts), len(parts[0])))
        for index, part in enumerate(parts):
            columns[:, index] = part.T
        gram = columns @ columns.swapaxes(1, 2) + self._rest
        (n_outcomes, _), n_regressors = self._shape, len(self._regressors)
        exogenous = gram[:, self._exogenous]
        cross = exogenous[:, :, :n_regressors]
        if self._exogenous is self._regressors:
            solver = np.linalg.inv(cross)
        else:
            first = np.linalg.solve(exogenous[:, :, self._exogenous], cross).swapaxes(1, 2)
            solver = np.linalg.solve(first @ cross, first)
        coefficients = (solver @ exogenous[:, :, -n_outcomes:]).swapaxes(1, 2)

        mixes = np.zeros((len(gram), n_outcomes + len(self._reported), len(parts)))
        mixes[:, :n_outcomes, :n_regressors] = -coefficients
        mixes[:, :n_outcomes, -n_outcomes:] = np.eye(n_outcomes)
        mixes[:, n_outcomes:, self._exogenous] = solver[:, self._reported]
        residuals, loadings = np.split(mixes @ columns, [n_outcomes], axis=1)
        dates, starts = np.unique(self._dates, return_index=True)
        scores = np.add.reduceat(residuals[:, :, None] * loadings[:, None], starts, axis=-1)
        shares = np.add.reduceat(loadings**2, starts, axis=-1)
        shares /= shares.sum(axis=-1, keepdims=True)
        scores /= np.maximum(1 - shares, _TINY)[:, None]

        estimates = np.zeros((len(gram), *self._shape))
        estimates[:, :, self._present] = coefficients[:, :, self._reported]
        influence = np.zeros((*estimates.shape, self._n_dates))
        influence[:, :, np.array(self._present)[:, None], dates] = scores
        return estimates, influence


class OwnShocks(Refit):
    def _prepare(self, form: PanelForm, rows: Array, within: Within, observed: Array) -> None:
        self._dates, self._entities = form.grid.dates[rows], form.grid.entities[rows]
        self._within, self._observed = within, observed
        states = form.design.states
        self._scales: dict[int | None, Array] = {}
        if form.design.weights is not None:
            self._scales[None] = within.root
        if states is not None:
            self._scales.update(enumerate(states.weights[:, rows] * within.root))

    def _columns(self, paths: Paths) -> list[Array]:
        columns = []
        for column, state, observed in zip(
            self._filters, self._states, self._observed.T, strict=True
        ):
            added = paths.at(column, self._horizon, self._dates, self._entities)
            if state in self._scales:
                added *= self._scales[state][:, None]
            added = self._within.remove_roughly(added)
            added += observed[:, None]
            columns.append(added)
        return columns


class CommonShocks(Refit):
    """With X the products of exposures, states and date dummies, net of the effects, the rows are
    the coordinates on ``X (X'X)^(-1/2)``: the orthonormal basis that keeps closest to the dates."""

    def _prepare(self, form: PanelForm, rows: Array, within: Within, observed: Array) -> None:
        from scipy import sparse

        states = form.design.states
        shares = np.ones((1, len(rows))) if states is None else states.weights[:, rows]
        kinds = np.unique(form.kinds[form.impulses])
        exposures = np.array([form.exposures[kind][form.grid.entities[rows]] for kind in kinds])
        values = (shares[:, None] * exposures * within.root).reshape(-1, len(rows))
        dates, position = np.unique(form.grid.dates[rows], return_inverse=True)
        places = position * len(values) + np.arange(len(values))[:, None]
        entries = np.tile(np.arange(len(rows)), len(values)), places.ravel()
        products = sparse.csr_matrix((values.ravel(), entries))
        sizes, vectors = np.linalg.eigh(within.net_gram(products))
        kept = sizes > 10 * _TINY * (values**2).sum()
        vectors, roots = vectors[:, kept], np.sqrt(sizes[kept])
        self._root = vectors * roots @ vectors.T
        self._observed = vectors / roots @ (vectors.T @ (products.T @ observed))
        self._rest = observed.T @ observed - self._observed.T @ self._observed
        self._dates = np.repeat(dates, len(values))
        self._state, self._units = np.divmod(
            np.tile(np.arange(len(values)), len(dates)), len(kinds)
        )

    def _columns(self, paths: Paths) -> list[Array]:
        columns = []
        for column, state, observed in zip(
            self._filters, self._states, self._observed.T, strict=True
        ):
            added = paths.at(column, self._horizon, self._dates, self._units)
            if state is not None:
                added *= (self._state == state)[:, None]
            columns.append(self._root @ added + observed[:, None])
        return columns
