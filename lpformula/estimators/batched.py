"""Least squares and 2SLS at many horizons at once.

Horizons share their regressors and nearly all their rows. So one Gram matrix is updated by the
rows that enter or leave, effects are removed from it through group sums, and the passes over the
data are three matrix products for a whole batch of horizons. A regression that is too close to
singular for that is handed to the QR route, which also raises all the errors.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from lpformula.arrays import Array
from lpformula.design import capacity
from lpformula.design.design import Design
from lpformula.estimators import regressions
from lpformula.estimators.absorb import Absorber
from lpformula.estimators.batched_columns import (
    Moments,
    SharedColumns,
    row_weights,
    shared_columns,
)
from lpformula.estimators.batched_equations import NearlySingular, NormalEquations, Solution
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import snap_exact_fit
from lpformula.parallel import track

_BATCH_VALUES = 1 << 25
# Residual sums of squares as shares of the outcome's: too small for cross products to resolve, and
# too small for the residuals to be accurate.
_NEARLY_EXACT = 1e-9
_MOSTLY_ROUNDING = 1e-14


@dataclass(eq=False)
class _Sample:
    """Outcomes with the same rows at one horizon. Arrays are 0 on unused rows."""

    horizon: int
    outcomes: tuple[int, ...]
    used: Array
    unused: Array
    """Positions on the grid."""
    moving: Array
    span: slice
    """Where its outcomes are in the batch."""


@dataclass(eq=False)
class _Fit:
    solution: Solution
    effects: list[Array]
    """For each effect, the coefficients of the columns and then of the outcomes."""
    absorbed: int
    nearly_exact: list[int]


def estimate_batched(design: Design, horizons: Sequence[int], progress: bool | None) -> list[Block]:
    """The regressions of all outcomes, in the order of the horizons."""
    shared = shared_columns(design)
    remaining = iter(track(horizons, len(horizons), "horizons", progress))
    if shared is None:
        outcomes = range(len(design.spec.outcomes))
        return [block for h in remaining for block in _one_by_one(design, outcomes, h)]
    estimator = _Estimator(design, shared)
    per_horizon = design.calendar.size * (len(design.spec.outcomes) + len(design.moving_columns))
    blocks: list[Block] = []
    while batch := list(islice(remaining, max(1, _BATCH_VALUES // per_horizon))):
        blocks += estimator.blocks(batch)
    return blocks


def _one_by_one(design: Design, outcomes: Iterable[int], horizon: int) -> list[Block]:
    return [regressions.estimate_one(design, outcome, horizon, "batched") for outcome in outcomes]


class _Estimator:
    """Its columns run: the shared ones, those that move with the horizon, the outcomes."""

    def __init__(self, design: Design, shared: SharedColumns) -> None:
        self.design, self.shared = design, shared
        self.equations = NormalEquations(design, shared.places + design.moving_columns)
        self.n_shared = len(shared.places)
        self.n_columns = self.n_shared + len(design.moving_columns)

    def blocks(self, horizons: list[int]) -> Iterator[Block]:
        design, values = self.design, self.shared.values
        stack = np.empty((len(horizons) * len(design.spec.outcomes), design.calendar.size))
        samples = list(_gather(design, horizons, stack))
        cross = self.shared.weigh(stack) @ values.T
        fits = [self._fit(sample, stack[sample.span], cross[sample.span]) for sample in samples]

        fitted = np.zeros((len(stack), self.n_shared))
        loadings = []
        for sample, fit in zip(samples, fits, strict=True):
            if fit is not None:
                fitted[sample.span] = fit.solution.fitted[:, : self.n_shared]
                loadings.append(fit.solution.loading[:, : self.n_shared])
        _subtract_product(stack, fitted, values)
        shared_parts = iter(_products(loadings, values))
        for sample, fit in zip(samples, fits, strict=True):
            block = fit and self._block(sample, fit, stack[sample.span], next(shared_parts))
            if fit and block and all(_settle(design, block, i) for i in fit.nearly_exact):
                yield block
            else:
                yield from _one_by_one(design, sample.outcomes, sample.horizon)

    def _fit(self, sample: _Sample, y: Array, cross: Array) -> _Fit | None:
        design, nobs = self.design, len(sample.used) - len(sample.unused)
        if nobs <= self.equations.n_exogenous + 1:
            return None
        capacity.check_states(design, sample.used, sample.horizon)
        absorber, absorbed = None, 0
        if design.effects:
            absorber = Absorber(design.effects, row_weights(design, sample.used))
            absorbed = absorber.rank
            if nobs <= self.equations.n_exogenous + absorbed + 1:
                return None
        moments = self._moments(sample, y, cross)
        gram, effects = moments.net_of(absorber)
        squares = moments.gram.diagonal().copy()
        np.maximum(squares[: self.n_shared], self.shared.squares, out=squares[: self.n_shared])
        try:
            solution = self.equations.solve(gram, squares)
        except NearlySingular:
            return None
        resid = np.concatenate([-solution.fitted, np.eye(len(y))], axis=1)
        ssr = (resid @ gram * resid).sum(axis=1)
        is_close = ssr <= _NEARLY_EXACT * squares[self.n_columns :]
        return _Fit(solution, effects, absorbed, is_close.nonzero()[0].tolist())

    def _moments(self, sample: _Sample, y: Array, cross: Array) -> Moments:
        shared, own = self.shared.moments(sample.used), y
        if len(sample.moving):
            own = np.concatenate([sample.moving, y])
            cross = np.concatenate([self.shared.weigh(sample.moving) @ self.shared.values.T, cross])
        weighted, count = self.shared.weigh(own), self.n_shared
        gram = np.empty((count + len(own),) * 2)
        gram[:count, :count], gram[:count, count:] = shared.gram, cross.T
        gram[count:, :count], gram[count:, count:] = cross, weighted @ own.T
        sums = [
            np.concatenate([total, effect.sums(weighted)])
            for total, effect in zip(shared.sums, self.design.effects, strict=True)
        ]
        return Moments(gram, sums)

    def _block(self, sample: _Sample, fit: _Fit, resid: Array, loading: Array) -> Block:
        """``resid`` and ``loading`` arrive with the part of the shared columns alone."""
        design, solution = self.design, fit.solution
        self._complete(resid, -solution.fitted, sample, fit, with_outcomes=True)
        self._complete(loading, solution.loading, sample, fit)
        net = None
        if solution.net is not None:
            net = solution.net[:, : self.n_shared] @ self.shared.values
            self._complete(net, solution.net, sample, fit)
        return Block(
            sample.horizon,
            sample.outcomes,
            sample.used,
            solution.coef,
            self.shared.weigh(loading),
            resid,
            self.equations.n_regressors,
            fit.absorbed,
            None if design.weights is None else row_weights(design, sample.used),
            net,
            find_leverage=partial(regressions.leverage, design, sample.outcomes[0], sample.horizon),
            dropped=self.shared.dropped,
        )

    def _complete(
        self, rows: Array, parts: Array, sample: _Sample, fit: _Fit, with_outcomes: bool = False
    ) -> None:
        """Add the moving columns' part of a combination, and take out the effects, in place."""
        if len(sample.moving):
            _subtract_product(rows, -parts[:, self.n_shared :], sample.moving)
        for effect, coefficients in zip(self.design.effects, fit.effects, strict=True):
            levels = parts @ coefficients[: self.n_columns]
            if with_outcomes:
                levels += coefficients[self.n_columns :]
            effect.subtract(rows, levels)
        _clear(rows, sample.unused)


def _settle(design: Design, block: Block, place: int) -> bool:
    """Clear the rounding errors of an exact fit. False if they blur one that is not exact."""
    y, resid = design.outcome(block.outcomes[place], block.horizon), block.resid[place]
    if resid @ resid > _MOSTLY_ROUNDING * np.square(y[block.used]).sum():
        return True
    if design.effects:
        y = Absorber(design.effects, row_weights(design, block.used)).residuals(y)
    places = design.static_columns + design.moving_columns
    values = dict(zip(places, [*design.static, *design.moving(block.horizon)], strict=True))
    reported = [values[design.columns.index(column)][block.used] for column in design.reported]
    return snap_exact_fit(y[block.used], resid, block.coef[place], np.linalg.norm(reported, axis=1))


def _gather(design: Design, horizons: list[int], stack: Array) -> Iterator[_Sample]:
    """Fill ``stack`` with the outcomes, those that share their rows next to each other."""
    stop = 0
    for horizon in horizons:
        moving = design.moving(horizon)
        ys = [design.outcome(i, horizon) for i in range(len(design.spec.outcomes))]
        for used, outcomes in _by_rows([design.usable(i, y, moving) for i, y in enumerate(ys)]):
            span = slice(stop, stop + len(outcomes))
            stop = span.stop
            for row, outcome in zip(stack[span], outcomes, strict=True):
                row[:] = ys[outcome]
            unused, own = np.flatnonzero(~used), moving.copy()
            _clear(stack[span], unused)
            _clear(own, unused)
            yield _Sample(horizon, tuple(outcomes), used, unused, own, span)


def _by_rows(masks: list[Array]) -> list[tuple[Array, list[int]]]:
    """Each distinct mask, with its places in the list."""
    if len(masks) == 1:
        return [(masks[0], [0])]
    groups: dict[bytes, tuple[Array, list[int]]] = {}
    for i, mask in enumerate(masks):
        groups.setdefault(mask.tobytes(), (mask, []))[1].append(i)
    return list(groups.values())


def _clear(rows: Array, positions: Array) -> None:
    for row in rows:
        row[positions] = 0


def _products(combinations: list[Array], values: Array) -> Iterable[Array]:
    """Each of some equally shaped matrices times ``values``, in one pass over ``values``."""
    if not combinations:
        return ()
    return (np.concatenate(combinations) @ values).reshape(len(combinations), -1, values.shape[1])


def _subtract_product(rows: Array, combinations: Array, values: Array) -> None:
    """``rows -= combinations @ values`` with no temporary array; ``rows`` is C-contiguous."""
    from scipy.linalg.blas import dgemm

    if len(values):
        dgemm(-1.0, values.T, combinations.T, 1.0, rows.T, overwrite_c=True)
