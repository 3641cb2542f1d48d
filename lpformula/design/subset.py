"""The rows that ``subset=`` selects, at each horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from lpformula.arrays import Array
from lpformula.data.table import Table
from lpformula.design import values
from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.exceptions import DataError
from lpformula.formula import syntax
from lpformula.formula.parser import parse_condition
from lpformula.formula.spec import Context


class Subset:
    def __init__(self, table: Table, given: Any, context: Context, horizons: Sequence[int]) -> None:
        self.text, self.moves, self.names_keys_only = "", False, given is None
        self._masks: dict[int, Array] = {}
        self.rows = np.ones(table.calendar.size, dtype=bool)
        """Those that some horizon selects."""
        self.rows[table.calendar.padding] = False
        if isinstance(given, str):
            code, self._condition = parse_condition(given, context, horizons)
            self._evaluator = Evaluator(code, table, context.scope)
            self.text, self.moves = " ".join(given.split()), self._condition.moves
            self.rows &= np.logical_or.reduce([*map(self.at, horizons if self.moves else [0])])
            read = syntax.variables(self._condition.node)
            data = {n for n in read if n in table or is_list_like(context.scope.get(n, 0))}
            self.names_keys_only = data <= {*table.time_names, table.entity_name}
            self._evaluator.stored.clear()
        elif given is not None:
            self.text = "the rows of a mask"
            self.rows &= _as_mask(table.place(table.align(given, "subset"), "subset"))
        if not self.rows.any():
            raise DataError("subset selects no rows. Check the condition and its dates.")

    def at(self, horizon: int) -> Array:
        if horizon not in self._masks:
            self._masks[horizon] = _as_mask(self._evaluator.column(self._condition, horizon))
        return self._masks[horizon]


def _as_mask(value: Any) -> Array:
    mask = values.as_number(value)
    if not isinstance(mask, np.ndarray) or not np.isin(mask[~np.isnan(mask)], (0, 1)).all():
        raise DataError(
            'subset must be True or False for each row, or a query such as "year >= 1990".'
        )
    return np.asarray(mask == 1)
