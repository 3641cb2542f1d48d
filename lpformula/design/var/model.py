"""A time-series formula with states, weights or nonlinear terms, written on simulated series."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.nodes import Apply, Node, evaluate, filtered, fold, held
from lpformula.design.var.recompute import Translator
from lpformula.design.var.roots import simulated_roots
from lpformula.formula import syntax
from lpformula.formula.spec import Expression


@dataclass(frozen=True, eq=False)
class Entry:
    """An outcome, or a column before its state's weight."""

    node: Node
    form: str = "dated"
    """As in ``Column``."""


@dataclass(frozen=True, eq=False)
class SeriesModel:
    design: Design
    keys: list[str]
    observed: Array
    """(series, date) in the data's units, NaN where missing."""
    filled: Array
    outcomes: list[Entry]
    columns: list[Entry]
    """One for each of the design's. The states of a term share theirs."""
    states: list[Node]
    """The weight of each state."""

    @property
    def has_simulated_state(self) -> bool:
        return any(state.reads for state in self.states)

    def in_sample(self, nodes: list[Node], dates: Array | None = None) -> Array:
        return evaluate(nodes, self.filled[None], dates)[0]

    def effect_dummies(self) -> list[Array]:
        effects, rows = self.design.effects, self.design.base
        return [1.0 * (e.codes == level) for e in effects for level in np.unique(e.codes[rows])]


def series_model(design: Design) -> SeriesModel:
    if design.calendar.n_entities > 1:
        raise NoVarForm("the model is a panel")
    if any(design.columns[index].role != "shock" for index in design.moving_columns):
        raise NoVarForm("a control or an instrument moves with the horizon")
    roots = simulated_roots(design)
    observed = np.array(list(roots.values()))
    filled = np.array([_bridged(values) for values in observed])
    translator = Translator(design, list(roots), filled)
    entries: dict[tuple[object, ...], Entry] = {}
    for column in design.columns:
        if _identity(column) not in entries:
            entries[_identity(column)] = _column_entry(design, translator, column)
    return SeriesModel(
        design=design,
        keys=list(roots),
        observed=observed,
        filled=filled,
        outcomes=[_moving_entry(translator, outcome) for outcome in design.spec.outcomes],
        columns=[entries[_identity(column)] for column in design.columns],
        states=_states(design, translator, filled),
    )


def _identity(column: Column) -> tuple[object, ...]:
    return column.role, column.term.identity, column.part


def _bridged(values: Array) -> Array:
    known = np.flatnonzero(~np.isnan(values))
    if not len(known) or not np.ptp(values[known]):
        raise NoVarForm("one of its series does not vary")
    return np.interp(np.arange(len(values)), known, values[known])


def _moving_entry(translator: Translator, expression: Expression) -> Entry:
    form, root, weights = syntax.outcome_filter(expression.node)
    return Entry(filtered(translator.translate(root), weights), form)


def _column_entry(design: Design, translator: Translator, column: Column) -> Entry:
    term = column.term
    if term.moves:
        return _moving_entry(translator, term.factors[0])
    if not any(translator.is_simulated(factor.node) for factor in term.factors):
        return Entry(held(design.coder.values(term, column.role, 0)[column.part]))
    if column.role == "shock":
        return Entry(translator.translate(term.factors[0].node))
    nodes: list[Node] = []
    coded = design.coder.factor_values(term, column.role, 0, design.coder.evaluator)
    for factor, values in coded[column.part]:
        is_simulated = translator.is_simulated(factor.node)
        nodes.append(_coded(translator, factor, values) if is_simulated else held(values))
    return Entry(fold(np.multiply, nodes))


def _coded(translator: Translator, factor: Expression, values: Array) -> Node:
    """A factor as it enters a column: itself, or for a condition the dummy of either level."""
    node = translator.translate(factor.node)
    for candidate in (node, filtered(node, {0: -1.0}, 1.0)):
        if translator.matches(candidate, values):
            return candidate
    raise NoVarForm(f"the categories of {factor.label} depend on a simulated series")


def _states(design: Design, translator: Translator, filled: Array) -> list[Node]:
    states, state = design.states, design.spec.state
    if states is None or state is None:
        return []
    if not translator.is_simulated(state.node):
        return [held(weights) for weights in states.weights]
    node = translator.translate(state.node)
    if any(lag < 0 for _, lag in node.reads):
        raise NoVarForm(f"the state {state.label} looks ahead")
    known = ~np.isnan(states.weights[0])
    spread = 3 * filled.std(axis=1, keepdims=True) * np.array([0, -1.01, 1.01])[:, None, None]
    values, *beyond = evaluate([node], filled + spread)[:, 0, known]
    if len(states.labels) == 2 and np.allclose(values, states.weights[1, known]):
        if not (np.abs(np.array(beyond) - 0.5) > 0.5).any():
            return [filtered(node, {0: -1.0}, 1.0), node]
    elif np.isin(beyond, levels := [values[w[known].argmax()] for w in states.weights]).all():
        return [Apply(partial(np.equal, level), (node,)) for level in levels]
    raise NoVarForm(f"the state {state.label} would leave its range, as its series is simulated")
