"""Find the panel VAR behind a formula.

A series is simulated if it is an outcome, a shock or an instrument, or if the controls hold a lag
of it. Other controls, the states, the weights and the rows keep their observed values.
"""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.var.columns import Column, NoVarForm
from lpformula.formula import syntax
from lpformula.inference.bootstrap.panel_var.grid import Grid
from lpformula.inference.bootstrap.panel_var.series import OWN, Root, Series
from lpformula.inference.bootstrap.panel_var.uses import Reader, Use

_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class PanelForm:
    design: Design
    grid: Grid
    cells: Array
    """(series, date, entity), NaN where missing."""
    kinds: Array
    paths: dict[int, Array]
    exposures: list[Array]
    """These three as in ``Series``."""
    roots: list[Root]
    outcomes: list[Column]
    columns: dict[int, Column]
    """The simulated columns, by their place in the design."""
    impulses: list[int]
    """The series of the instruments, or else of the shocks."""
    given: list[int]
    """The other series that enter the controls at date t."""

    @property
    def fixed(self) -> Array:
        """(control, row): the controls that every draw shares."""
        design = self.design
        return design.static[[i not in self.columns for i in design.static_columns]]

    @property
    def controls(self) -> list[Column]:
        return [c for i, c in self.columns.items() if self.design.columns[i].role == "control"]

    @property
    def blocks(self) -> list[list[int]]:
        """The series in the order in which they respond to each other within a period."""
        first = [*self.given, *self.impulses]
        return [self.given, self.impulses, [j for j in range(len(self.cells)) if j not in first]]

    @property
    def is_common(self) -> bool:
        """Whether every impulse is one path times a fixed exposure."""
        return bool((self.kinds[self.impulses] != OWN).all())


def panel_form(design: Design) -> PanelForm:
    _refuse_other_models(design)
    grid = Grid.of(design.calendar)
    reader = Reader(design, grid)
    outcomes = [reader.outcome(outcome) for outcome in design.spec.outcomes]
    uses = _simulated_columns(design, reader, outcomes)
    exogenous = "instrument" if design.spec.instruments else "shock"
    impulses = [
        use
        for i, use in uses.items()
        if (column := design.columns[i]).role == exogenous
        or (column.role == "control" and column.reported)
    ]
    _refuse_other_dates(design, reader, uses, impulses)
    series = Series(reader, [*outcomes, *uses.values()], impulses)
    columns = {i: series.column(use) for i, use in uses.items()}
    for use in impulses:
        if series.column(use).is_lagged:
            raise NoVarForm(f"{use.label} is a lag, and the shock must be dated t")
    moved = list(dict.fromkeys(series.column(use).series for use in impulses))
    controls = [c for i, c in columns.items() if design.columns[i].role == "control"]
    return PanelForm(
        design=design,
        grid=grid,
        cells=np.array(series.cells),
        kinds=np.array(series.kinds),
        paths=series.paths,
        exposures=series.exposures,
        roots=list(series.roots.values()),
        outcomes=[series.column(use) for use in outcomes],
        columns=columns,
        impulses=moved,
        given=sorted({c.series for c in controls if not c.is_lagged} - set(moved)),
    )


def _refuse_other_models(design: Design) -> None:
    calendar = design.calendar
    features = {
        "the data are one series": calendar.n_entities == 1,
        "the panel is too large": calendar.n_entities * calendar.n_periods > _MOST_CELLS,
        "the model has chol()": design.spec.var_lags is not None,
        "a control moves with the horizon": any(
            design.columns[i].role == "control" for i in design.moving_columns
        ),
    }
    for feature, is_present in features.items():
        if is_present:
            raise NoVarForm(feature)


def _simulated_columns(design: Design, reader: Reader, outcomes: list[Use]) -> dict[int, Use]:
    wide = {column.term for column in design.columns if column.part}
    read = [None if c.term in wide else reader.term(c.term) for c in design.columns]
    simulated = list(outcomes)
    for column, use in zip(design.columns, read, strict=True):
        if use is None and column.role != "control":
            raise NoVarForm(f"{column.term.label} is no single series that varies over time")
        if use is not None and (column.role != "control" or min(use.weights) > 0):
            simulated.append(use)
    keys = {use.key[0] for use in simulated}
    names = {name for use in simulated for name in reader.names(use.root)}
    uses = {i: use for i, use in enumerate(read) if use is not None and use.key[0] in keys}
    for i, column in enumerate(design.columns):
        if i not in uses and any(names & reader.names(f.node) for f in column.term.factors):
            raise NoVarForm(f"the control {column.term.label} is not linear in its series")
    return uses


def _refuse_other_dates(
    design: Design, reader: Reader, uses: dict[int, Use], impulses: list[Use]
) -> None:
    for i, use in uses.items():
        is_exogenous = use in impulses or design.columns[i].role == "control"
        if is_exogenous and (use.form != "dated" or min(use.weights) < 0):
            raise NoVarForm(f"{use.label} looks ahead")
    state = design.spec.state
    names = {name for use in impulses for name in syntax.unlagged_variables(use.root)}
    names &= {name for use in impulses for name in reader.names(use.root)}
    if state is not None and names & syntax.unlagged_variables(state.node):
        raise NoVarForm(f"the state {state.label} depends on the shock at date t")
