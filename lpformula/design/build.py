"""Assemble the Design from a formula, the data and the model's options."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.table import Table
from lpformula.design import capacity, selection
from lpformula.design.coding import TermCoder
from lpformula.design.design import Design
from lpformula.design.evaluator import Evaluator
from lpformula.design.nonlinear import contains_shock
from lpformula.design.problem import Column, Role
from lpformula.design.states import States, read_states
from lpformula.exceptions import CalendarWarning, warn
from lpformula.formula.parser import parse_formula
from lpformula.formula.spec import Spec, Term
from lpformula.formula.terms import INTERCEPT


def build_design(
    formula: str,
    table: Table,
    scope: Mapping[str, Any],
    *,
    subset: Any,
    weights: Any,
    sample: str,
    missing: str,
) -> Design:
    sample = options.choice("sample", sample, ("horizon", "common"))
    missing = options.choice("missing", missing, ("drop", "raise"))
    spec = parse_formula(formula, scope, table.calendar.n_periods)
    evaluator = Evaluator(spec.text, table, scope)
    first = capacity.nearest_horizon(spec.horizons, table.calendar.n_periods)
    for outcome in spec.outcomes:
        evaluator.at_horizon(outcome, first)
    states = None if spec.state is None else read_states(evaluator, spec.state)
    coder = TermCoder(evaluator, first)
    columns = _lay_out_columns(spec, coder, states)
    capacity.check_instruments(spec, columns)
    if missing == "raise":
        selection.refuse_missing(spec, evaluator, weights)

    selected = selection.read_subset(table, subset, scope)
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
        lag_rows, sample, selection.describe_subset(subset),
    )  # fmt: skip
    capacity.check_sample(design, needs_rank=False)
    return design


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
    roles: list[tuple[Role, Sequence[Term]]] = [
        ("control", controls),
        ("shock", shocks),
        ("instrument", spec.instruments),
    ]
    columns = []
    for role, terms in roles:
        for term in terms:
            reported = role == "shock" or (role == "control" and contains_shock(spec, term))
            for part, name in enumerate(coder.names(term, role)):
                if states is None or term.common:
                    columns.append(Column(name, role, term, part, None, reported))
                    continue
                for state, label in enumerate(states.labels):
                    columns.append(Column(f"{name} [{label}]", role, term, part, state, reported))
    return tuple(columns)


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
