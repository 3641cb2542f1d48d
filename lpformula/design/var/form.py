"""Find the VAR behind a formula: its series, and each column as a filter of one of them.

A series is simulated if it is an outcome, a shock or an instrument, or if the controls hold a lag
of it. It is modelled in differences if every use of it is a difference. Other controls, such as
trends and dummies, keep their observed values in every draw.
"""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.values import as_number
from lpformula.design.var.columns import Column, NoVarForm, Regression, VarForm, lag_matrix
from lpformula.formula import syntax
from lpformula.formula.spec import Expression

_SAME_SERIES = 1e-4


@dataclass(frozen=True)
class _Use:
    label: str
    root: ast.expr
    weights: dict[int, float]
    form: str = "dated"

    @property
    def is_difference(self) -> bool:
        total = sum(self.weights.values())
        return self.form == "ldiff" or abs(total) < 1e-12 * max(map(abs, self.weights.values()))

    def of_differences(self) -> tuple[dict[int, float], str]:
        """The same column as a filter of the root's first difference."""
        if self.form == "ldiff":
            return self.weights, "cum"
        lags = range(min(self.weights), max(self.weights))
        totals = np.cumsum([self.weights.get(lag, 0.0) for lag in lags])
        return dict(zip(lags, totals.tolist(), strict=True)), self.form


def var_form(
    design: Design, regressions: Sequence[tuple[int, int, Array]], dropped: set[str]
) -> VarForm:
    """The form of these regressions, each (outcome, horizon, rows), without ``dropped`` columns."""
    outcomes = {index: _moving_use(design.spec.outcomes[index]) for index, _, _ in regressions}
    shocks, instruments = (_impulse_uses(design, role, dropped) for role in ("shock", "instrument"))
    controls, fixed = _split_controls(design, [*outcomes.values(), *shocks, *instruments], dropped)
    series = _Series(design, [*outcomes.values(), *shocks, *instruments, *controls])
    form = VarForm(
        series=np.array(series.observed),
        filled=np.array(series.filled),
        usable=design.base,
        fixed=fixed,
        predictors=tuple(c for c in map(series.column, controls) if c.is_lagged),
        controls=tuple(map(series.column, controls)),
        shocks=tuple(map(series.column, shocks)),
        instruments=tuple(map(series.column, instruments)),
        regressions=tuple(
            Regression(series.column(outcomes[index]), horizon, rows)
            for index, horizon, rows in regressions
        ),
    )
    for use in (*(instruments or shocks), *controls):
        column = series.column(use)
        if column.form != "dated" or min(column.weights) < 0:
            raise NoVarForm(f"{use.label} looks ahead")
        if not _is_controlled(form, column):
            raise NoVarForm(f"{use.label} holds lags that are not among the controls")
    if any(column.is_lagged for column in form.instruments or form.shocks):
        raise NoVarForm("a shock or instrument is a lag")
    if design.spec.var_lags is not None:
        return _recursive_form(design, form, design.spec.var_lags)
    for use in outcomes.values():
        if not _is_controlled(form, Column(series.column(use).series, {1: 1.0})):
            raise NoVarForm(f"the controls lack the first lag of the outcome {use.label}")
    return form


def _recursive_form(design: Design, form: VarForm, order: int) -> VarForm:
    """The form whose VAR is the one that ``chol()`` itself estimates."""
    n_series = len(form.series)
    if not order or form.instruments:
        raise NoVarForm("chol() has instruments or no lags")
    if len(form.shocks) != n_series or any(list(shock.weights) != [0] for shock in form.shocks):
        raise NoVarForm("an outcome or a lagged control is not among the variables of chol()")
    lags = [Column(index, {lag: 1.0}) for lag in range(1, order + 1) for index in range(n_series)]
    # With the variables at date t, one lag fewer still spans all that predicts their future.
    looks_back = any(
        each.horizon < 0 or each.outcome.form == "ldiff" or max(each.outcome.weights) > 0
        for each in form.regressions
    )
    if not all(_is_controlled(form, lag) for lag in (lags if looks_back else lags[:-n_series])):
        raise NoVarForm("the controls have too few of the lags in the VAR of chol()")
    usable = design.selected & ~np.isnan(form.fixed).any(axis=0)
    size = "sd" if design.spec.size == "sd" else "unit"
    return replace(form, predictors=tuple(lags), usable=usable, recursive=size)


def _moving_use(expression: Expression) -> _Use:
    form, root, weights = syntax.outcome_filter(expression.node)
    if syntax.moves_with_horizon(root):
        raise NoVarForm(f"{expression.label} is no linear filter of one series")
    return _Use(expression.label, root, weights, form)


def _dated_use(expression: Expression) -> _Use:
    if expression.moves:
        return _moving_use(expression)
    return _Use(expression.label, *syntax.linear_filter(expression.node))


def _impulse_uses(design: Design, role: str, dropped: set[str]) -> list[_Use]:
    uses = []
    for column in design.columns:
        if column.role == role and column.name not in dropped:
            if len(column.term.factors) != 1 or column.part:
                raise NoVarForm(f"{column.term.label} is no single series")
            uses.append(_dated_use(column.term.factors[0]))
    return uses


def _split_controls(
    design: Design, others: list[_Use], dropped: set[str]
) -> tuple[list[_Use], Array]:
    """The controls that are simulated, and the values of the rest."""
    if any(design.columns[i].role == "control" for i in design.moving_columns):
        raise NoVarForm("a control moves with the horizon")
    columns = dict(
        enumerate(c for c in design.columns if c.role == "control" and c.name not in dropped)
    )
    plain = {
        row: use
        for row, column in columns.items()
        if len(column.term.factors) == 1
        and is_series(design, (use := _dated_use(column.term.factors[0])).root)
    }
    simulated = [*others, *(use for use in plain.values() if min(use.weights) > 0)]
    keys = {syntax.key(use.root) for use in simulated}
    variables = {name for use in simulated for name in data_names(design, use.root)}
    controls = {row: use for row, use in plain.items() if syntax.key(use.root) in keys}
    fixed = [row for row in columns if row not in controls]
    for row in fixed:
        if any(variables & syntax.variables(factor.node) for factor in columns[row].term.factors):
            raise NoVarForm(f"the control {columns[row].term.label} is not linear in its series")
    values = [design.coder.values(columns[i].term, "control", 0)[columns[i].part] for i in fixed]
    return list(controls.values()), np.reshape(values, (len(fixed), design.calendar.size))


def data_names(design: Design, root: ast.AST) -> set[str]:
    return {name for name in syntax.variables(root) if name in design.table}


def evaluate_root(design: Design, root: ast.expr) -> object:
    key = syntax.key(root)
    return as_number(design.coder.evaluator.column(Expression(key, key, root)))


def is_series(design: Design, root: ast.expr) -> bool:
    if not syntax.variables(root) or syntax.operator(root) == "C":
        return False
    values = evaluate_root(design, root)
    return isinstance(values, np.ndarray) and values.ndim == 1


class _Series:
    """The series of the VAR, each scaled to variance 1.

    Roots with proportional values are one series: a stored growth rate is a difference too.
    """

    def __init__(self, design: Design, uses: list[_Use]) -> None:
        self.observed: list[Array] = []
        self.filled: list[Array] = []
        self._places: dict[str, tuple[int, float, bool]] = {}
        made_from: dict[frozenset[str], int] = {}
        for key, use in {syntax.key(use.root): use for use in uses}.items():
            if not is_series(design, use.root):
                raise NoVarForm(f"{use.label} is no numeric series")
            differenced = all(u.is_difference for u in uses if syntax.key(u.root) == key)
            index, scale = self._add(
                np.asarray(evaluate_root(design, use.root), float), differenced
            )
            self._places[key] = index, scale, differenced
            names = frozenset(data_names(design, use.root))
            if names and made_from.setdefault(names, index) != index:
                raise NoVarForm(f"the model is not linear in {', '.join(sorted(names))}")

    def column(self, use: _Use) -> Column:
        index, scale, differenced = self._places[syntax.key(use.root)]
        weights, form = use.of_differences() if differenced else (use.weights, use.form)
        return Column(index, {lag: scale * w for lag, w in weights.items() if w}, form)

    def _add(self, values: Array, differenced: bool) -> tuple[int, float]:
        known = np.flatnonzero(~np.isnan(values))
        filled = np.interp(np.arange(len(values)), known, values[known])
        if differenced:
            values, filled = np.diff(values, prepend=np.nan), np.diff(filled, prepend=filled[0])
        for index, other in enumerate(self.observed):
            scale = _proportion(values, other)
            if scale:
                new = np.isnan(other) & ~np.isnan(values)
                other[new] = self.filled[index][new] = values[new] / scale
                return index, scale
        scale = float(np.nanstd(values)) if np.isfinite(values).any() else 0.0
        if not scale:
            raise NoVarForm("one of its series does not vary")
        self.observed.append(values / scale)
        self.filled.append(filled / scale)
        return len(self.observed) - 1, scale


def _proportion(values: Array, other: Array) -> float:
    """The number that turns ``other`` into ``values`` where both are known, or 0."""
    both = ~np.isnan(values + other)
    values, other = values[both], other[both]
    if np.count_nonzero(other) < 3:
        return 0.0
    scale = float(values @ other / (other @ other))
    misfit = np.linalg.norm(values - scale * other)
    return scale if misfit <= _SAME_SERIES * np.linalg.norm(values) else 0.0


def _is_controlled(form: VarForm, column: Column) -> bool:
    """Whether the lags in a column are a combination of the lagged controls."""
    columns = [*form.predictors, column]
    order = max(1, *(max(each.weights) for each in columns))
    matrix = lag_matrix(columns, len(form.series), order)
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    matrix /= np.where(lengths > 0, lengths, 1)
    return bool(np.linalg.matrix_rank(matrix) <= len(form.predictors))
