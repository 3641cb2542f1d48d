"""Assemble the Design from a formula, the data and the model's options."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.table import Table
from lpformula.design import capacity, selection, shock_terms
from lpformula.design.coding import TermCoder
from lpformula.design.design import Design
from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.design.evaluation.foreign_code import mark_delays
from lpformula.design.problem import Column, Role
from lpformula.design.scope import Scope
from lpformula.design.states import States, read_states
from lpformula.design.subset import Subset
from lpformula.exceptions import CalendarWarning, warn
from lpformula.formula.parser import parse_formula
from lpformula.formula.spec import Context, Spec, Term
from lpformula.formula.terms import INTERCEPT


def build_design(
    formula: str,
    table: Table,
    scope: Scope,
    *,
    subset: Any,
    weights: Any,
    sample: str,
    missing: str,
) -> Design:
    sample = options.choice("sample", sample, ("horizon", "common"))
    missing = options.choice("missing", missing, ("drop", "raise"))
    context = Context(scope, table.calendar.n_periods, table, table.entity_name)
    spec = parse_formula(formula, context)
    evaluator = Evaluator(spec.text, table, scope)
    first = capacity.nearest_horizon(spec.horizons, table.calendar.n_periods)
    for outcome in spec.outcomes:
        evaluator.at_horizon(outcome, first)
    for shock in spec.shocks:
        evaluator.number(shock, first)
    states = None if spec.state is None else read_states(evaluator, spec.state)
    coder = TermCoder(evaluator, first)
    columns = _lay_out_columns(spec, coder, states)
    capacity.check_instruments(spec, columns)
    if missing == "raise":
        selection.refuse_missing(spec, evaluator, weights)

    subset = Subset(table, subset, context, spec.horizons_within(context.periods))
    selected = subset.rows.copy()
    row_weights = selection.read_weights(table, weights)
    if row_weights is not None:
        selected &= row_weights > 0
    effects = tuple(selection.read_effect(evaluator, term, selected) for term in spec.effects)
    if effects and table.counts_rows:
        warn(
            "The formula has fe(), but the rows are read as one time series, so leads and lags "
            "would run from one entity into the next. For a panel, pass entity= and time=. For a "
            "single series, pass time=.",
            CalendarWarning,
        )
    capacity.check_lags_early(spec, evaluator, columns, selected)
    static, base, lag_rows = _fill_static(coder, columns, states, selected)
    design = Design(
        spec, table, coder, columns, static, base, selected, row_weights, effects, states,
        lag_rows, sample, subset,
    )  # fmt: skip
    capacity.check_sample(design, needs_rank=False)
    _settle_moving_code(design)
    scope.seal()
    return design


def without_subset(design: Design) -> Design:
    """The same columns on all the rows that have them."""
    table, everything = design.table, Context({}, 0)
    subset = Subset(table, None, everything, ())
    static, base, lag_rows = _fill_static(design.coder, design.columns, design.states, subset.rows)
    return replace(
        design, static=static, base=base, selected=subset.rows, lag_rows=lag_rows, subset=subset,
        sample="horizon",
    )  # fmt: skip


def with_series(design: Design, series: Mapping[str, Array]) -> Design:
    """The same model on other values of some expressions. No row joins the sample."""
    coder = copy.copy(design.coder)
    coder.evaluator = design.coder.evaluator.simulating(series)
    state = design.spec.state
    states = None if state is None else read_states(coder.evaluator, state)
    static, base, lag_rows = _fill_static(coder, design.columns, states, design.base)
    return replace(
        design, coder=coder, static=static, base=base, states=states, lag_rows=lag_rows,
        _common_rows={},
    )  # fmt: skip


def _settle_moving_code(design: Design) -> None:
    """Run foreign code for every horizon now, while all that it reads is as the caller meant."""
    if any(horizon is not None for _, horizon in design.coder.evaluator.settled):
        for horizon in design.horizons:
            design.moving(horizon)
            for outcome in range(len(design.spec.outcomes)):
                design.outcome(outcome, horizon)


def _lay_out_columns(spec: Spec, coder: TermCoder, states: States | None) -> tuple[Column, ...]:
    controls = list(spec.controls)
    has_intercept = any(not term.factors for term in controls)
    # Effects contain a constant, so categories are coded as if there were an intercept.
    constant = [INTERCEPT] if spec.effects and not has_intercept else []
    shocks = [Term((shock,)) for shock in spec.shocks]
    coder.learn(controls, "control", [*constant, *shocks])
    coder.learn(spec.instruments, "instrument", [*constant, *controls])
    if spec.effects:
        controls = [term for term in controls if term.factors or (states and not term.common)]
    evaluator = coder.evaluator
    for expression in spec.expressions() if evaluator.settled else ():
        mark_delays(evaluator, expression.node)
    with_shock = [
        t for t in controls if any(shock_terms.holds(evaluator, spec, t, s) for s in spec.shocks)
    ]
    endogenous = _instrumented_controls(spec, coder, with_shock)
    roles: list[tuple[Role, Sequence[Term]]] = [
        ("control", [term for term in controls if term not in endogenous]),
        ("shock", [*shocks, *endogenous]),
        ("instrument", spec.instruments),
    ]
    columns = []
    for role, terms in roles:
        for term in terms:
            reported = role == "shock" or (role == "control" and term in with_shock)
            has_path = role == "shock" and term not in endogenous
            for part, name in enumerate(coder.names(term, role)):
                column = Column(name, role, term, part, None, reported, has_path)
                if states is None or term.common:
                    columns.append(column)
                    continue
                for state, label in enumerate(states.labels):
                    columns.append(replace(column, name=f"{name} [{label}]", state=state))
    return tuple(columns)


def _instrumented_controls(spec: Spec, coder: TermCoder, with_shock: list[Term]) -> list[Term]:
    """A function of an instrumented shock is endogenous too. ``iv()`` covers it if it can."""
    terms = shock_terms.endogenous_controls(coder.evaluator, spec, with_shock)
    if not terms:
        return []
    needed = len(spec.shocks) + sum(len(coder.names(term, "control")) for term in terms)
    given = sum(len(coder.names(term, "instrument")) for term in spec.instruments)
    own = {frozenset([shock.key]) for shock in spec.shocks}
    is_plain = not any(term.common or term.chosen_lags or term.identity in own for term in terms)
    if is_plain and given >= needed and all(shock_terms.has_instrument(spec, t) for t in terms):
        for term in terms:
            coder.instrument(term)
        return terms
    shock_terms.warn_of_exogenous(terms)
    return []


def _fill_static(
    coder: TermCoder, columns: Sequence[Column], states: States | None, selected: Array
) -> tuple[Array, Array, dict[tuple[int, int], Array]]:
    fixed = [column for column in columns if not column.term.moves]
    static = np.empty((len(fixed), len(selected)))
    missing = ~selected if states is None else ~selected | np.isnan(states.weights[0])
    lag_rows: dict[tuple[int, int], Array] = {}
    for row, column in zip(static, fixed, strict=True):
        if column.part == 0 and not column.state:
            parts = coder.values(column.term, column.role, 0)
        row[:] = parts[column.part]
        if states is not None and column.state is not None:
            row *= states.weights[column.state]
        unknown = np.isnan(row)
        if column.term.chosen_lags:
            row[unknown] = 0.0
            for chosen in column.term.chosen_lags:
                lag_rows[chosen] = lag_rows.get(chosen, True) & ~unknown
        else:
            missing |= unknown
    static[:, np.flatnonzero(missing)] = 0.0
    return static, ~missing, lag_rows
