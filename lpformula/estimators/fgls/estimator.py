"""Feasible GLS: take the innovations after date t out of the outcome at t+h.

The innovations are residuals, and their error has a first-order effect on the responses. It is
added to the influence, where each term is dated at the innovation in it. The influence is then
serially uncorrelated if the one-step model is right, so HC errors are valid.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.design import spells
from lpformula.design.build import without_subset
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.design.problem import Column, Problem
from lpformula.estimators.block import Block
from lpformula.estimators.fgls.innovations import OneStep, one_step
from lpformula.estimators.least_squares.solver import Solution, leverage, prepare, solve, to_block
from lpformula.estimators.method import ROBUST, Job, Method
from lpformula.exceptions import EstimationError
from lpformula.formula import syntax


def estimate(job: Job) -> list[Block]:
    design, variants = job.design, ("lusompa", "breitung-brueggemann")
    variant = options.choice("variant", job.options.get("variant", "lusompa"), variants)
    # Asking that t+1 be in a subset that the data choose would select on the outcome.
    whole = design if spells.is_chosen_by_dates(design) else without_subset(design)
    return [block for o in job.outcomes for block in _blocks(design, whole, o, variant)]


_LINEAR_VAR = (
    "rests on a linear VAR for one time series and does not cover {}. Do without, or leave out "
    "method=."
)
_UNCLEAR = (
    "cannot tell how an outcome moves with h. Write it as y, ldiff(y) or cum(y), or leave out "
    "method=."
)
METHOD = Method(
    name="fgls",
    needs=Needs(
        "series pooled_entities no_mean instruments no_instruments dynamic later_horizons "
        "pre_trends biased_pre_trends selected",
        warns={
            "missing": "needs the rows after each shock, and is biased by {}. Fill them in and "
            "choose the shock's dates with subset=, or leave out method=."
        },
        refuses={
            **dict.fromkeys(
                ("several_entities", "effects", "crossed_effects", "states"), _LINEAR_VAR
            ),
            **dict.fromkeys(("chol", "weights", "chosen_lags", "moving", "nonlinear"), _LINEAR_VAR),
            "unclear_outcome": _UNCLEAR,
            "static": "needs the past of each outcome for its one-step model. Add lags() of it, or "
            "leave out method=.",
        },
    ),
    estimate=estimate,
    options=("variant",),
    covariances=((*ROBUST, "HC2", "HC3"), "its errors include the estimation of the residuals"),
)


def _blocks(design: Design, whole: Design, outcome: int, variant: str) -> list[Block]:
    """One block for each horizon. Up to h=0 there is nothing to take out."""
    target = design.spec.outcomes[outcome]
    if target.moves and syntax.outcome_filter(target.node)[0] == "level":
        raise EstimationError(f"{METHOD.subject} {_UNCLEAR}")
    blocks = {h: _fit(design, design.problem(outcome, h))[0] for h in design.horizons if h <= 0}
    last = max(design.horizons)
    if last > 0:
        estimator = _Estimator(design, outcome, one_step(whole, outcome))
        if variant == "lusompa":
            blocks |= {h: estimator.lusompa(h) for h in range(1, last + 1)}
        else:
            blocks |= {h: estimator.breitung_brueggemann(h) for h in design.horizons if h > 0}
    return [blocks[horizon] for horizon in design.horizons]


def _fit(design: Design, problem: Problem) -> tuple[Block, Problem, Solution]:
    prepared = prepare(problem, design)
    solution = solve(prepared, "batched")
    block = to_block(design, problem, prepared, solution)
    block.find_leverage = partial(leverage, problem, design)
    return block, prepared, solution


class _Estimator:
    def __init__(self, design: Design, outcome: int, model: OneStep) -> None:
        self.design, self.outcome, self.model = design, outcome, model
        rows = np.flatnonzero(model.has_state)
        self.responses = [model.response(design.outcome(outcome, 0)[rows], rows)]
        """The outcome's response to the innovations, at the horizons estimated so far."""

    def lusompa(self, horizon: int) -> Block:
        """Subtract the innovations of t+1..t+h-1, times the responses at shorter horizons."""
        problem = self._problem(horizon, horizon - 1)
        weights = self.responses[:0:-1]
        y = problem.y - sum(w @ self._ahead(problem, j) for j, w in enumerate(weights, 1))
        block = _fit(self.design, replace(problem, y=y))[0]
        self.responses.append(self.model.response(y, problem.rows))
        last = self.responses[0] @ self.model.innovations
        still_in = block.loading * self.design.calendar.shift(last, horizon, fill=0)
        redated = self.design.calendar.shift(still_in, -horizon, fill=0) - still_in
        return self._with_one_step_error(block, weights, redated)

    def breitung_brueggemann(self, horizon: int) -> Block:
        """Subtract the outcome's innovation at t+h, and control for those of t+1..t+h-1."""
        problem = self._problem(horizon, horizon)
        count = len(self.model.innovations)
        added = [row for j in range(1, horizon) for row in self._ahead(problem, j)]
        term = problem.columns[0].term
        columns = [Column(f"innovation {i + 1}", "control", term) for i in range(len(added))]
        problem = replace(
            problem,
            y=problem.y - self.responses[0] @ self._ahead(problem, horizon),
            values=np.column_stack([*added, problem.values]),
            columns=(*columns, *problem.columns),
        )
        block, prepared, solution = _fit(self.design, problem)
        coef = dict(zip(prepared.columns, solution.coef, strict=False))
        weights = np.reshape([coef.get(column, 0.0) for column in columns], (horizon - 1, count))
        return self._with_one_step_error(block, [*weights, self.responses[0]], 0 * block.loading)

    def _problem(self, horizon: int, steps: int) -> Problem:
        """The rows whose innovations are known that many steps ahead."""
        if self.design.sample == "common":
            steps += max(self.design.horizons) - horizon
        shift = self.design.calendar.shift
        complete = self.model.has_state.copy()
        for j in range(1, steps + 1):
            complete &= shift(self.model.known, j, fill=False)
        problem = self.design.problem(self.outcome, horizon)
        problem = problem.keep_rows(complete[problem.rows])
        if len(problem.rows) <= len(self.model.state):
            raise EstimationError(
                f'At horizon {horizon}, method="fgls" has {len(problem.rows)} rows that are '
                f"followed by {steps} complete ones in the sample. Shorten h=, or use no method=."
            )
        return problem

    def _ahead(self, problem: Problem, steps: int) -> Array:
        return self.model.innovations[:, problem.rows + steps]

    def _with_one_step_error(self, block: Block, weights: list[Array], extra: Array) -> Block:
        """``weights[j - 1]`` multiplied the innovations of t+j that were taken out."""
        predictors = self.model.predictors
        for j, weight in enumerate(weights, 1):
            loading = self.design.calendar.shift(block.loading, -j, fill=0)
            extra = extra + (loading @ predictors.T) @ predictors * (
                weight @ self.model.innovations
            )
        return replace(block, extra=extra[None])
