"""The regressions of a formula, to be rebuilt from any draw of its simulated series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import Column, NoVarForm, Projection, Regression, stack
from lpformula.design.var.model import Entry, SeriesModel
from lpformula.design.var.nodes import Apply, Held, Node, evaluate
from lpformula.inference.bootstrap.var.refit import independent_rows, orthonormal_rows


@dataclass(frozen=True)
class Sample:
    """A regression as it was run."""

    outcome: int
    horizon: int
    rows: Array
    orders: tuple[int, ...]


@dataclass(frozen=True)
class Rebuilt:
    form: Projection
    """On the values of ``nodes``. Its shocks include the controls that contain one."""
    nodes: list[Node]
    reported: list[int]
    """The place of each shock in ``Design.reported``, which may also hold redundant controls."""
    undefined: Array
    """(node, date): where the sample has no value, so that no regression needs one."""

    def expand(self, paths: Array) -> Array:
        values = evaluate(self.nodes, paths)
        values[:, self.undefined] = 0
        return values


def rebuild(model: SeriesModel, fits: Sequence[Sample]) -> Rebuilt:
    design = model.design
    if any(c.term.chosen_lags for c in design.columns if c.reported or c.role != "control"):
        raise NoVarForm("a criterion chooses the lags of a shock or an instrument")
    root = Held(
        np.sqrt(np.ones(design.calendar.size) if design.weights is None else design.weights)
    )
    factors: list[Node] = [root, *(Apply(np.multiply, (state, root)) for state in model.states)]
    entries = list(dict.fromkeys([*model.outcomes, *model.columns]))
    nodes = [*factors, *(entry.node for entry in entries)]
    undefined = ~np.isfinite(model.in_sample(nodes))
    sample = np.where(undefined, 0, model.in_sample(nodes))[None]

    def column(entry: Entry, state: int | None = None) -> Column:
        factor = 0 if state is None else 1 + state
        return Column(len(factors) + entries.index(entry), {0: 1.0}, entry.form, factor)

    def values(places: list[int], dates: Array) -> Array:
        return stack([columns[place] for place in places], sample, dates)[0, 0]

    columns = [column(e, c.state) for e, c in zip(model.columns, design.columns, strict=True)]
    controls = [i for i, c in enumerate(design.columns) if c.role == "control"]
    unreported = [i for i in controls if not design.columns[i].reported]
    simulated = [
        i
        for i in unreported
        if nodes[columns[i].series].reads or nodes[columns[i].factor or 0].reads
    ]
    shared = [i for i in unreported if i not in simulated]
    dummies = [root.values * dummy for dummy in model.effect_dummies()]
    fixed = np.vstack([values(shared, np.arange(design.calendar.size)), *dummies])
    numbers = {i: number for number, i in enumerate(shared)}
    numbers |= {i: number for number, i in enumerate(simulated, len(fixed))}

    def kept_controls(orders: tuple[int, ...]) -> list[int]:
        dates = np.flatnonzero(np.any([fit.rows for fit in fits if fit.orders == orders], axis=0))
        entering = [i for i in controls if design.columns[i].enters_with(orders)]
        first, rest = [i for i in entering if i in shared], [i for i in entering if i not in shared]
        basis = orthonormal_rows(np.vstack([values(first, dates), fixed[len(shared) :, dates]]))
        return [*first, *(rest[i] for i in independent_rows(values(rest, dates), basis))]

    kept = {orders: kept_controls(orders) for orders in {fit.orders for fit in fits}}
    left_out = {k: frozenset(numbers[i] for i in unreported if i not in kept[k]) for k in kept}
    exogenous = [i for i in controls if i not in unreported and all(i in k for k in kept.values())]
    shocks = [i for i, c in enumerate(design.columns) if c.role == "shock"] + exogenous
    instruments = [i for i, c in enumerate(design.columns) if c.role == "instrument"]
    if instruments:
        dates = np.flatnonzero(np.any([fit.rows for fit in fits], axis=0))
        basis = orthonormal_rows(values(kept[fits[0].orders], dates))
        found = independent_rows(values(instruments, dates), basis)
        instruments = [instruments[i] for i in found] + exogenous
    form = Projection(
        fixed=fixed,
        controls=tuple(columns[i] for i in simulated),
        shocks=tuple(columns[i] for i in shocks),
        instruments=tuple(columns[i] for i in instruments),
        regressions=tuple(
            Regression(column(model.outcomes[f.outcome]), f.horizon, f.rows, left_out[f.orders])
            for f in fits
        ),
    )
    return Rebuilt(
        form, nodes, [design.reported.index(design.columns[i]) for i in shocks], undefined
    )
