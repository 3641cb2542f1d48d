"""Two-step GMM on the stacked moments of all horizons.

Each horizon's moments can be rotated into those that 2SLS sets to zero and the spare ones. The
efficient estimate is then 2SLS less its regression on the spare moments of all horizons, and J is
their Wald statistic, so only their covariance is ever inverted.

That regression has many regressors for its few independent observations, and its own residuals
understate the error badly. Each row's influence therefore uses slopes estimated without its fold.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.design.problem import Problem
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.partialled import (
    Partialled,
    inverse_root,
    overid_test,
    quadratic_form,
)
from lpformula.estimators.least_squares.regressions import estimate_one
from lpformula.estimators.method import ROBUST, Job, Method
from lpformula.exceptions import EstimationError, ManyInstrumentsWarning, warn

LongRun = Callable[[Array, Block], Array]
MomentTest = Callable[[Array, Block], float]
_FOLDS = 10
_ROWS_PER_MOMENT = 3
_MOST_OVERFIT = 1.5
_REMEDY = "Use fewer horizons or instruments, or leave out method= for 2SLS."


def estimate(job: Job) -> list[Block]:
    design = job.design
    return [b for o in job.outcomes for b in _system(design, o, job.long_run, job.moment_pvalue)]


METHOD = Method(
    name="gmm",
    needs=Needs(
        "series several_entities effects pooled_entities crossed_effects no_mean instruments "
        "no_instruments states weights moving nonlinear dynamic static unclear_outcome "
        "later_horizons pre_trends biased_pre_trends selected missing",
        refuses={
            "chol": "adds nothing to chol(), which is just identified. Leave out method=, and pass "
            'sample="common" for the same rows.',
            "chosen_lags": "estimates all horizons at once and cannot choose lags for each. Give "
            "lags() a number.",
        },
    ),
    estimate=estimate,
    offers=frozenset({"first_stage"}),
    covariances=(ROBUST, "its weight matrix is a covariance of moments"),
)


def _system(design: Design, outcome: int, long_run: LongRun, pvalue: MomentTest) -> list[Block]:
    """One block for each horizon, on the rows that all share."""
    on_common_rows = partial(_keep_rows, _common_rows(design, outcome))
    blocks = [estimate_one(design, outcome, h, "batched", on_common_rows) for h in design.horizons]
    spare: list[Array] = []
    for block in blocks:
        if design.spec.instruments and block.resid.any():
            spare.extend(Partialled.of_block(design, block, outcome).spare_scores(block.resid[0]))
    if not spare:
        return [replace(block, statistics=overid_test(np.nan, 0)) for block in blocks]
    return _second_step(design, blocks, np.array(spare), long_run, pvalue)


def _common_rows(design: Design, outcome: int) -> Array:
    usable = [
        design.usable(outcome, h, design.outcome(outcome, h), design.moving(h))
        for h in design.horizons
    ]
    return np.logical_and.reduce(usable)


def _keep_rows(used: Array, problem: Problem) -> Problem:
    return problem.keep_rows(used[problem.rows])


def _second_step(
    design: Design, blocks: list[Block], spare: Array, long_run: LongRun, pvalue: MomentTest
) -> list[Block]:
    widest = max(blocks, key=lambda block: abs(block.horizon))
    influence = np.concatenate([block.influence()[0] for block in blocks])
    count, sums = len(spare), spare.sum(axis=1)
    if _ROWS_PER_MOMENT * (count + len(influence)) > widest.df_resid:
        raise EstimationError(
            f'method="gmm" has {count + len(influence)} moments for {widest.nobs} rows, and needs '
            f"{_ROWS_PER_MOMENT} rows for each beyond the regressors to weight them. {_REMEDY}"
        )
    scores = np.vstack([spare, influence])
    varying = scores.any(axis=1)

    def covariance(rows: Array) -> Array:
        joint = np.zeros((len(scores), len(scores)))
        joint[np.ix_(varying, varying)] = long_run(scores[varying] * rows, widest)
        return joint

    joint = covariance(widest.used)
    slopes = _slopes(joint, count)
    extra = np.zeros_like(influence)
    for fold in _folds(design, widest):
        extra[:, fold] = -_slopes(covariance(widest.used & ~fold), count) @ spare[:, fold]
    _warn_of_overfit(influence - slopes @ spare, influence + extra, widest, long_run, count)
    test = overid_test(quadratic_form(sums, joint[:count, :count]), count)
    test["overid_pvalue"] = pvalue(spare, widest)
    changes, extras = np.split(slopes @ sums, len(blocks)), np.split(extra, len(blocks))
    return [
        replace(block, coef=block.coef - change, extra=more[None], statistics=dict(test))
        for block, change, more in zip(blocks, changes, extras, strict=True)
    ]


def _slopes(joint: Array, count: int) -> Array:
    root = inverse_root(joint[:count, :count])
    if root is None:
        raise EstimationError(
            f'The weight matrix of method="gmm" is singular: its {count} over-identifying moments '
            f"are more than the covariance's clusters or terms can support. {_REMEDY}"
        )
    return joint[count:, :count] @ root.T @ root


def _folds(design: Design, block: Block) -> list[Array]:
    """Runs of periods, or groups of entities where the default errors are clustered by entity."""
    calendar = design.calendar
    shocks = [i for i, c in enumerate(design.static_columns) if design.columns[c].role != "control"]
    is_wide = calendar.n_entities > calendar.n_periods
    by_entity = is_wide and not any(
        calendar.is_common(design.static[i], block.used) for i in shocks
    )
    codes = (calendar.entities if by_entity else calendar.periods).codes
    present = np.unique(codes[block.used])
    return [np.isin(codes, part) for part in np.array_split(present, min(_FOLDS, len(present)))]


def _warn_of_overfit(
    within: Array, held_out: Array, block: Block, long_run: LongRun, count: int
) -> None:
    varying = within.any(axis=1)
    low, high = (np.diag(long_run(scores[varying], block)) for scores in (within, held_out))
    ratio = np.median(high / low)
    if ratio > _MOST_OVERFIT:
        warn(
            f'The weight matrix of method="gmm" overfits its {count} over-identifying moments: '
            f"variances are {ratio:.1f} times the textbook ones on held-out rows. The errors allow "
            f"for it, but 2SLS may be more precise. {_REMEDY}",
            ManyInstrumentsWarning,
        )
