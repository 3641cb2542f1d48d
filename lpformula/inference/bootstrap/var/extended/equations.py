"""The regressors of each equation in the VAR behind a formula.

The series that are regressors at date t come first, each with an equation of its own. The others
share their regressors, so that an identity among them holds in every draw.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.model import SeriesModel
from lpformula.design.var.nodes import Held, Lag, Node, evaluate, filtered
from lpformula.inference.bootstrap.var.refit import independent_rows, orthonormal_rows

_LONGEST_ADDED_LAG = 4
_SPARE_ROWS = 5

Regressor = tuple[int, Node]
"""A node times the weight of a state, counted from 1. Slot 0 is common to all states."""


@dataclass(frozen=True)
class Equations:
    series: list[int]
    targets: list[Node]
    """The series on the left, in differences if the formula has only those."""
    regressors: list[Regressor]


@dataclass(frozen=True)
class System:
    stages: list[Equations]
    n_impulses: int
    differenced: list[int]
    dates: Array
    fixed: Array
    """An orthonormal basis, by row, of the regressors that all draws share, on ``dates``."""


def slot_weights(states: list[Node], paths: Array, dates: Array) -> Array:
    """(draw, slot, date)."""
    return evaluate([Held(np.ones(paths.shape[-1])), *states], paths, dates)


def lay_out(model: SeriesModel, orders: tuple[int, ...]) -> System:
    design = model.design
    impulses, differenced = _impulses(model), _differenced(model)
    exogenous = "instrument" if design.spec.instruments else "shock"
    given = [
        (0 if column.state is None else 1 + column.state, entry.node)
        for column, entry in zip(design.columns, model.columns, strict=True)
        if column.role in ("control", exogenous)
        and column.enters_with(orders)
        and all(lag >= 0 for _, lag in entry.node.reads)
    ]
    one = Held(np.ones(design.calendar.size))
    given = [*((slot, one) for slot in range(len(model.states) + 1)), *given]
    own = [
        filtered(Lag(j, 0), {0: 1.0, 1: -1.0} if j in differenced else {0: 1.0})
        for j in range(len(model.keys))
    ]
    dates = _dates(model, [node for _, node in given], differenced)
    is_shared = [
        not node.reads and not (slot and model.has_simulated_state) for slot, node in given
    ]
    shared = _values(model, [r for r, is_so in zip(given, is_shared, strict=True) if is_so], dates)
    fixed = orthonormal_rows(np.vstack([shared, *(d[dates] for d in model.effect_dummies())]))
    given = [regressor for regressor, is_so in zip(given, is_shared, strict=True) if not is_so]

    rest = [j for j in range(len(own)) if j not in impulses]
    stages = []
    for stage, series in enumerate([*([j] for j in impulses), *([rest] if rest else [])]):
        known = set(impulses[:stage])
        has_state = all(_is_known(state, known) for state in model.states)
        certain = [(slot * has_state, node) for slot, node in given if _is_known(node, known)]
        certain += [(0, own[j]) for j in impulses[:stage]]
        certain += [(0, own[j].lagged(1)) for j in series if j in rest]
        chosen = _Choice(model, dates, fixed, [own[j] for j in series], certain)
        for j in series:
            if j in differenced:
                chosen.offer([(0, Lag(j, 1))])
        # A lag that enters by chance goes with the estimate's own error, so most must show more.
        for others in (series, [j for j in range(len(own)) if j not in series]):
            for lag, j in product(range(1, _LONGEST_ADDED_LAG + 1), others):
                is_likely = lag == 1 and (j in series or series == rest)
                chosen.offer([(0, own[j].lagged(lag))], 1 if is_likely else 2)
        if has_state and model.states and not any(s and _is_lagged(n) for s, n in certain):
            for j in series:
                first = own[j].lagged(1)
                chosen.offer([(1 + slot, first) for slot in range(len(model.states))])
        stages.append(Equations(series, [own[j] for j in series], chosen.regressors))
    return System(stages, len(impulses), differenced, dates, fixed)


def _values(model: SeriesModel, regressors: list[Regressor], dates: Array) -> Array:
    weights = slot_weights(model.states, model.filled[None], dates)[0]
    nodes = model.in_sample([node for _, node in regressors], dates)
    return nodes * weights[[slot for slot, _ in regressors]]


class _Choice:
    """The regressors that the formula gives, and those that Schwarz's criterion adds."""

    def __init__(
        self,
        model: SeriesModel,
        dates: Array,
        fixed: Array,
        targets: list[Node],
        certain: list[Regressor],
    ) -> None:
        self._model, self._dates, self._basis = model, dates, fixed
        self._targets = model.in_sample(targets, dates)
        self.regressors: list[Regressor] = []
        self._accept(*self._extended(certain))
        if len(dates) - len(self._basis) <= len(targets):
            raise NoVarForm("there are too few rows to estimate a VAR in all its series")

    def offer(self, regressors: list[Regressor], penalty: int = 1) -> None:
        new, basis = self._extended(regressors)
        size = len(self._dates)
        if new and size - len(basis) > len(self._targets) + _SPARE_ROWS:
            before, after = self._misfit(self._basis), self._misfit(basis)
            if (size * np.log(before / after) > penalty * len(new) * np.log(size)).any():
                self._accept(new, basis)

    def _accept(self, regressors: list[Regressor], basis: Array) -> None:
        self.regressors, self._basis = self.regressors + regressors, basis

    def _extended(self, regressors: list[Regressor]) -> tuple[list[Regressor], Array]:
        values = _values(self._model, regressors, self._dates)
        kept = independent_rows(values, self._basis)
        if not kept:
            return [], self._basis
        net = values[kept] - values[kept] @ self._basis.T @ self._basis
        return [regressors[i] for i in kept], np.vstack([self._basis, np.linalg.qr(net.T)[0].T])

    def _misfit(self, basis: Array) -> Array:
        residuals = self._targets - self._targets @ basis.T @ basis
        return residuals.var(axis=1) + 1e-12 * self._targets.var(axis=1) + np.finfo(float).tiny


def _is_known(node: Node, known: set[int]) -> bool:
    return all(lag > 0 or series in known for series, lag in node.reads)


def _is_lagged(node: Node) -> bool:
    return any(lag > 0 for _, lag in node.reads)


def _impulses(model: SeriesModel) -> list[int]:
    """The series in exogenous regressors dated t: controls first, as they are held constant."""
    design = model.design
    exogenous = "instrument" if design.spec.instruments else "shock"
    columns = list(zip(design.columns, model.columns, strict=True))
    plain = [e.node for c, e in columns if c.role == "control" and not c.reported]
    shocks = [e.node for c, e in columns if c.role == exogenous]
    mixed = [e.node for c, e in columns if c.role == "control" and c.reported]
    found = [j for node in plain for j in _dated(node, 0)]
    for node in shocks:
        found += _dated(node, min((lag for _, lag in node.reads), default=0))
    found += [j for node in mixed for j in _dated(node, 0)]
    if any(j not in found for state in model.states for j in _dated(state, 0)):
        raise NoVarForm("its state responds to the shock at date t, and needs a lag")
    return list(dict.fromkeys(found))


def _dated(node: Node, lag: int) -> list[int]:
    return sorted(series for series, own in node.reads if own == lag)


def _differenced(model: SeriesModel) -> list[int]:
    """The series whose level the formula never uses."""
    entries = [entry for entry in (*model.outcomes, *model.columns) if entry.form != "ldiff"]
    nodes = [*(entry.node for entry in dict.fromkeys(entries)), *model.states]
    moves = np.diag(model.filled.std(axis=1))[:, :, None]
    values = np.nan_to_num(model.in_sample(nodes))
    change = np.abs(np.nan_to_num(evaluate(nodes, model.filled + moves)) - values).max(axis=-1)
    return np.flatnonzero((change <= 1e-7 * values.std(axis=-1)).all(axis=1)).tolist()


def _dates(model: SeriesModel, nodes: list[Node], differenced: list[int]) -> Array:
    """The rows of the sample at which all series are known, with the lags that the formula has."""
    reads = {(j, lag) for j in range(len(model.keys)) for lag in range(2 + (j in differenced))}
    usable = model.design.base.copy()
    for series, lag in reads.union(*(node.reads for node in nodes)):
        usable &= ~np.isnan(model.design.calendar.shift(model.observed[series], -lag))
    if usable.sum() <= _SPARE_ROWS:
        raise NoVarForm("there are too few rows to estimate a VAR in all its series")
    return np.flatnonzero(usable)
