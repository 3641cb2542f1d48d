"""Which rows may enter, and with what weight: weights, effects and missing values."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.data.groups import Groups, from_labels
from lpformula.data.table import Table
from lpformula.design import values
from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.exceptions import DataError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec, Term


def read_weights(table: Table, weights: Any) -> Array | None:
    """Weights on the grid; 0 where missing."""
    if weights is None:
        return None
    if isinstance(weights, str):
        found = table.place(table.raw(weights, "weights column"), weights)
    else:
        found = table.place(table.align(weights, "weights"), "weights")
    found = values.as_number(found)
    if not isinstance(found, np.ndarray):
        raise DataError("weights must be numbers: a column name, or one value for each row.")
    if (found < 0).any():
        where = table.calendar.describe(int((found < 0).argmax()))
        raise DataError(f"The weight at {where} is negative. Use weights of 0 or more.")
    if not (found > 0).any():
        raise DataError("No weight is positive. Check the weights.")
    return np.nan_to_num(found)


def read_effect(evaluator: Evaluator, term: Term, selected: Array) -> Groups:
    """The groups of one effect. Rows without a group are taken out of ``selected``."""
    parts = []
    for factor in term.factors:
        groups, known = _factor_groups(evaluator, factor)
        parts.append(groups)
        if known is not None:
            selected &= known
    return reduce(Groups.crossed, parts)


def _factor_groups(evaluator: Evaluator, factor: Expression) -> tuple[Groups, Array | None]:
    node = factor.node
    is_wrapped = syntax.operator(node) == "C" and syntax.arguments(node)
    name = syntax.column_name(syntax.arguments(node)[0] if is_wrapped else node)
    if name is not None and name in evaluator.table:
        return evaluator.table.groups(name)
    value = values.uncoded(evaluator.column(factor))
    if isinstance(value, pd.DataFrame):
        raise evaluator.error("An effect needs one column of labels.", node)
    codes = pd.factorize(value)[0]
    return from_labels(codes + 1), codes >= 0


def refuse_missing(spec: Spec, evaluator: Evaluator, weights: Any) -> None:
    table, calendar = evaluator.table, evaluator.calendar
    names = {name for part in spec.expressions() for name in syntax.variables(part.node)}
    found = {name: table.column(name, as_labels=True) for name in sorted(names) if name in table}
    if weights is not None:
        column = table.raw(weights) if isinstance(weights, str) else table.align(weights, "weights")
        found["weights"] = table.place(column, "weights")
    for name, column in found.items():
        missing = np.array(pd.isna(column))
        missing[calendar.padding] = False
        if missing.any() and not columns.is_dates(column):
            raise DataError(
                f"{name!r} is missing at {calendar.describe(int(missing.argmax()))} and "
                'missing="raise". Fill it in, or use missing="drop".'
            )
