"""The series of one outcome's regressions, on the rows where the shock's equation is known."""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.estimators.least_squares import solver
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.estimators.leave_out import dates
from lpformula.estimators.leave_out.dates import SUBJECT
from lpformula.estimators.leave_out.effects import split_effects
from lpformula.estimators.leave_out.histories import Histories
from lpformula.exceptions import EstimationError


@dataclass(frozen=True)
class Series:
    """(column, row), net of the effects across entities."""

    within: Array
    """Net of the entities' effects too."""
    level: Array

    def __getitem__(self, columns: Array | slice) -> "Series":
        return Series(self.within[columns], self.level[columns])


@dataclass(frozen=True, eq=False)
class Sample:
    outcome: int
    rows: Array
    """Positions on the grid, in the order of ``histories``."""
    histories: Histories
    entities: Groups
    shared_effects: tuple[Groups, ...]
    weights: Array
    """Those of each group's first row, which no later shock can have moved."""
    absorber: Absorber
    """Of all effects, with those weights."""
    sources: Series
    """The shocks, or their instruments, before a state weighs them."""
    instruments: list[tuple[int, int | None]]
    """The source and the state of each."""
    predictors: Series
    """The controls, and the first lags of the sources and of the outcome if they lack them."""
    is_own_lag: Array
    controls: Array
    """The predictors as they are in the data."""
    probes: Array
    """Lags that the predictors leave out, to test whether they predict the sources."""
    is_own_response: bool
    """Whether the outcome is made of a source, so that the source's leads would determine it."""
    dropped: tuple[str, ...]


def collect(design: Design, outcome: int) -> Sample:
    calendar, expression = design.calendar, design.spec.outcomes[outcome]
    columns = dates.source_columns(design, design.columns)
    series = dates.outcome_series(design, outcome)
    added = _source_values(design, columns)
    is_added_own = [True] * len(added) + [False]
    if not design.spec.controls_for_lagged(expression):
        added = np.vstack([added, series])
    used = design.base & ~np.isnan(calendar.shift(added, -1)).any(axis=0)
    if not used.any():
        raise EstimationError(
            f"{SUBJECT} needs the shock, or its instrument, and the outcome in the period before "
            "each row, and no row has them. Check freq=, or fill in the missing dates."
        )
    own, shared = split_effects(design, used)
    kept, dropped = _independent_columns(design, outcome, used, (own, *shared))
    rows = np.flatnonzero(used)
    rows = rows[np.argsort(own.codes[rows], kind="stable")]
    histories, shared = Histories(own.take(rows), rows), tuple(e.take(rows) for e in shared)
    weights = np.ones(len(rows))
    if design.weights is not None:
        weights = design.weights[rows[histories.first]]
    absorber = Absorber((histories.groups, *shared), weights)

    columns = dates.source_columns(design, kept)
    sources, keys = _source_values(design, columns), _source_keys(columns)
    controls = [column for column in kept if column.role == "control"]
    static = [design.static_columns.index(design.columns.index(column)) for column in controls]
    lags = calendar.shift(added, -1)[:, rows]
    raw = np.vstack([design.static[static][:, rows], lags, sources[:, rows]])
    within = absorber.residuals(raw)
    chosen = _independent_predictors(raw, within, len(sources))
    level = within + histories.means(Absorber(shared, weights).residuals(raw))
    both = Series(within, level)

    names = set(dates.latest(design, [f for column in columns for f in column.term.factors]))
    read = (set(dates.latest(design, column.term.factors)) for column in controls)
    is_own_lag = [bool(found) and found <= names for found in read] + is_added_own
    entities = calendar.entities.take(rows)
    if len(chosen) >= entities.count:
        raise EstimationError(
            f"{SUBJECT} needs many more entities than controls, and has {entities.count} for "
            f"{len(chosen)}. Use fewer controls, and no slopes or trends for each entity."
        )
    return Sample(
        outcome=outcome,
        rows=rows,
        histories=histories,
        entities=entities,
        shared_effects=shared,
        weights=weights,
        absorber=absorber,
        sources=both[-len(sources) :],
        instruments=[(keys.index(_key(column)), column.state) for column in columns],
        predictors=both[chosen],
        is_own_lag=np.array(is_own_lag)[chosen],
        controls=raw[chosen],
        probes=_probes(design, np.vstack([sources, series]), rows, histories, shared),
        is_own_response=set(dates.latest(design, [expression])) <= names,
        dropped=dropped,
    )


def _key(column: Column) -> Column:
    return replace(column, name="", state=None)


def _source_keys(columns: list[Column]) -> list[Column]:
    return list(dict.fromkeys(map(_key, columns)))


def _source_values(design: Design, columns: list[Column]) -> Array:
    keys = _source_keys(columns)
    return np.array([design.coder.values(key.term, key.role, 0)[key.part] for key in keys], float)


def _independent_columns(
    design: Design, outcome: int, used: Array, effects: tuple[Groups, ...]
) -> tuple[tuple[Column, ...], tuple[str, ...]]:
    """Those that a regression with the effects keeps, and the names of those to report as lost.

    A control that only the method's own effects make redundant is no slip of the user's.
    """
    moving = np.nan_to_num(design.moving(0))
    problem = design.problem_on(used, outcome, 0, np.zeros(len(used)), moving)
    prepared = solver.prepare(
        replace(problem, effects=tuple(e.take(used) for e in effects)), design
    )
    has_periods = any(effect.within(design.calendar.periods, used) for effect in design.effects)
    is_as_written = has_periods and design.has_entity_effects
    return prepared.columns, solver.dropped_names(problem, prepared) if is_as_written else ()


def _independent_predictors(raw: Array, within: Array, sources: int) -> Array:
    """The last columns are the sources, which the others must not determine."""
    lengths = np.linalg.norm(raw, axis=1)
    triangle = solver.qr_triangle(within.T / np.where(lengths > 0, lengths, 1))
    kept = solver.independent_columns(triangle, list(range(len(raw))))
    if kept[-sources:] != list(range(len(raw) - sources, len(raw))):
        raise EstimationError(
            f"{SUBJECT} finds no innovation in a shock or an instrument: the effects, the controls "
            "and the first lags determine it. If one is a lag of another, remove it."
        )
    return np.array(kept[:-sources], dtype=int)


def _probes(
    design: Design, values: Array, rows: Array, histories: Histories, shared: tuple[Groups, ...]
) -> Array:
    """The first lag beyond the controls', as its distance from the last that they may hold."""
    factors = (factor for term in design.spec.controls for factor in term.factors)
    last = max([1, *(factor.lag for factor in factors)])
    calendar = design.calendar
    steps = (calendar.shift(values, -last) - calendar.shift(values, -last - 1))[:, rows]
    known = ~np.isnan(steps).any(axis=0)
    return Absorber(shared, 1.0 * known).residuals(steps) if known.any() else steps[:0]
