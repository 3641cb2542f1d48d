"""Least squares and 2SLS at many horizons at once.

Horizons share their regressors and nearly all their rows. So one Gram matrix is updated by the
rows that enter or leave, effects are removed from it through group sums, and the passes over the
data are three matrix products for a whole batch of horizons. A regression that is too close to
singular for that is handed to the QR route, which also raises all the errors.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lpformula.arrays import Array
from lpformula.design import capacity
from lpformula.design.design import Design
from lpformula.estimators.batched.columns import Moments, SharedColumns, row_weights, shared_columns
from lpformula.estimators.batched.equations import NearlySingular, NormalEquations, Solution
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import regressions
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.estimators.least_squares.solver import snap_exact_fit
from lpformula.parallel import track

_BATCH_VALUES = 1 << 25
# Below this share of the outcome's sum of squares, rounding errors show in the residuals.
_NEARLY_EXACT = 1e-14


class _Sample:
    """Regressions with the same rows and regressors. Arrays are 0 on unused rows."""

    def __init__(self, used: Array, moving: Array, start: int) -> None:
        """``start`` is the place of its first outcome in the batch."""
        self.used, self.unused = used, np.flatnonzero(~used)
        self.moving = moving.copy()
        _clear(self.moving, self.unused)
        self.span = slice(start, start)
        self.outcomes: dict[int, tuple[int, ...]] = {}
        """By horizon."""

    def add(self, horizon: int, outcome: int) -> None:
        self.outcomes[horizon] = (*self.outcomes.get(horizon, ()), outcome)
        self.span = slice(self.span.start, self.span.stop + 1)


@dataclass(eq=False)
class _Fit:
    solution: Solution
    effects: list[Array]
    """For each effect, the coefficients of the columns and then of the outcomes."""
    absorbed: int


def estimate_batched(design: Design, horizons: Sequence[int], progress: bool | None) -> list[Block]:
    """The regressions of all outcomes, in the order of the horizons."""
    shared = shared_columns(design)
    if shared is None:
        return regressions.estimate_each(design, horizons, "batched", progress=progress)
    n_outcomes = len(design.spec.outcomes)
    total = len(horizons) * n_outcomes
    ticks = iter(track(range(total), total, "regressions", progress))
    estimator = _Estimator(design, shared, ticks)
    per_horizon = design.calendar.size * (n_outcomes + len(design.moving_columns))
    step = max(1, _BATCH_VALUES // per_horizon)
    batches = (horizons[start : start + step] for start in range(0, len(horizons), step))
    blocks = [block for batch in batches for block in estimator.blocks(batch)]
    next(ticks, None)  # closes the progress bar
    return blocks


def _one_by_one(design: Design, outcomes: Iterable[int], horizon: int) -> list[Block]:
    return [regressions.estimate_one(design, outcome, horizon, "batched") for outcome in outcomes]


class _Estimator:
    """Its columns run: the shared ones, those that move with the horizon, the outcomes."""

    def __init__(self, design: Design, shared: SharedColumns, ticks: Iterator[int]) -> None:
        self.design, self.shared, self.ticks = design, shared, ticks
        self.equations = NormalEquations(design, shared.places + design.moving_columns)
        self.n_shared = len(shared.places)
        self.n_columns = self.n_shared + len(design.moving_columns)
        # Fresh memory for every horizon of a large panel costs more than the arithmetic.
        self._scratch = np.empty(design.calendar.size)

    def blocks(self, horizons: Sequence[int]) -> Iterator[Block]:
        design, values = self.design, self.shared.values
        stack = np.empty((len(horizons) * len(design.spec.outcomes), design.calendar.size))
        samples = _gather(design, horizons, stack)
        squares = _row_squares(stack)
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
            if fit is None:
                for horizon, outcomes in sample.outcomes.items():
                    yield from _one_by_one(design, outcomes, horizon)
            else:
                span = sample.span
                yield from self._finish(sample, fit, stack[span], next(shared_parts), squares[span])

    def _fit(self, sample: _Sample, y: Array, cross: Array) -> _Fit | None:
        for _ in y:
            next(self.ticks)
        design, nobs = self.design, len(sample.used) - len(sample.unused)
        if nobs <= self.equations.n_exogenous + 1:
            return None
        capacity.check_states(design, sample.used, min(sample.outcomes))
        absorber, absorbed = None, 0
        if design.effects:
            absorber = Absorber(design.effects, row_weights(design, sample.used, self._scratch))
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
        return _Fit(solution, effects, absorbed)

    def _moments(self, sample: _Sample, y: Array, cross: Array) -> Moments:
        """``cross`` has the products of the outcomes with the shared columns."""
        shared, moving, count = self.shared.moments(sample.used), sample.moving, self.n_shared
        gram = np.empty((self.n_columns, self.n_columns + len(y)))
        gram[:count, :count], gram[:count, self.n_columns :] = shared.gram, cross.T
        if len(moving):
            weighted = self.shared.weigh(moving)
            gram[count:] = np.hstack(
                [weighted @ rows.T for rows in (self.shared.values, moving, y)]
            )
            gram[:count, count : self.n_columns] = gram[count:, :count].T
        own = [self.shared.weigh(rows) for rows in (moving, y) if self.design.effects and len(rows)]
        sums = [
            np.concatenate([total, *map(effect.sums, own)])
            for total, effect in zip(shared.sums, self.design.effects, strict=True)
        ]
        return Moments(gram, sums)

    def _finish(
        self, sample: _Sample, fit: _Fit, resid: Array, loading: Array, squares: Array
    ) -> Iterator[Block]:
        """``resid`` and ``loading`` arrive with the part of the shared columns alone."""
        design, solution = self.design, fit.solution
        self._complete(resid, -solution.fitted, sample, fit, with_outcomes=True)
        self._complete(loading, solution.loading, sample, fit)
        loading = self.shared.weigh(loading)
        net = None
        if solution.net is not None:
            net = solution.net[:, : self.n_shared] @ self.shared.values
            self._complete(net, solution.net, sample, fit)
        weights = None if design.weights is None else row_weights(design, sample.used)
        is_close = (_row_squares(resid) <= _NEARLY_EXACT * squares).tolist()
        own = slice(0, 0)
        for horizon, outcomes in sample.outcomes.items():
            own = slice(own.stop, own.stop + len(outcomes))
            block = Block(
                horizon,
                outcomes,
                sample.used,
                solution.coef[own],
                loading,
                resid[own],
                self.equations.n_regressors,
                fit.absorbed,
                weights,
                net,
                find_leverage=partial(regressions.leverage, design, outcomes[0], horizon),
                dropped=self.shared.dropped,
            )
            if all(_snap(design, block, i) for i, close in enumerate(is_close[own]) if close):
                yield block
            else:
                yield from _one_by_one(design, outcomes, horizon)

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


def _snap(design: Design, block: Block, place: int) -> bool:
    """Whether an outcome is fitted by construction; if so, its rounding errors are cleared."""
    y, resid = design.outcome(block.outcomes[place], block.horizon), block.resid[place]
    if design.effects:
        y = Absorber(design.effects, row_weights(design, block.used)).residuals(y)
    places = design.static_columns + design.moving_columns
    values = dict(zip(places, [*design.static, *design.moving(block.horizon)], strict=True))
    reported = [values[design.columns.index(column)][block.used] for column in design.reported]
    return snap_exact_fit(y[block.used], resid, block.coef[place], np.linalg.norm(reported, axis=1))


def _gather(design: Design, horizons: Sequence[int], stack: Array) -> list[_Sample]:
    """Fill ``stack`` with the outcomes; neighbours with the same regression share a sample."""
    samples: list[_Sample] = []
    places = iter(range(len(stack)))
    for horizon in horizons:
        moving = design.moving(horizon)
        for outcome, place in zip(range(len(design.spec.outcomes)), places, strict=False):
            y = design.outcome(outcome, horizon, out=stack[place])
            used = design.usable(outcome, horizon, y, moving)
            has_moved = len(moving) > 0 and outcome == 0
            if has_moved or not samples or used.tobytes() != samples[-1].used.tobytes():
                samples.append(_Sample(used, moving, place))
            samples[-1].add(horizon, outcome)
            y[samples[-1].unused] = 0
    return samples


def _row_squares(rows: Array) -> Array:
    return (rows[:, None] @ rows[:, :, None]).ravel()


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
