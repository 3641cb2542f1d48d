"""The series of a panel VAR, and how each expression of the formula is made from them."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import Column, NoVarForm
from lpformula.inference.bootstrap.panel_var.grid import common_factor, lagged, proportion
from lpformula.inference.bootstrap.panel_var.uses import Reader, Use

OWN = -1
_STORED_FILTERS = ({0: 1.0}, {0: 1.0, 1: -1.0}, {1: 1.0})


@dataclass(frozen=True)
class Root:
    """An expression that, times ``exposure``, is a filter of a series or of its running sum."""

    key: str
    cells: Array
    exposure: Array
    column: Column
    is_summed: bool


class Series:
    """Each has variance 1 within entities. A stored difference or lag is no new series."""

    def __init__(self, reader: Reader, uses: list[Use], impulses: list[Use]) -> None:
        self.cells: list[Array] = []
        self.kinds: list[int] = []
        """For a common series its place in ``exposures``, otherwise ``OWN``."""
        self.paths: dict[int, Array] = {}
        """Of each common series, which is its path times its exposure."""
        self.exposures: list[Array] = []
        self.roots: dict[tuple[str, ...], Root] = {}
        made_from: dict[frozenset[str], Root] = {}
        for use in sorted(uses, key=lambda use: not use.is_difference):
            if use.key in self.roots:
                continue
            # Levels nest differences, but a shock must not seem to follow a level that the
            # formula does not control for.
            is_summed = any(each.key == use.key for each in impulses) and all(
                each.is_difference for each in uses if each.key == use.key
            )
            cells, exposure = np.asarray(reader.cells(use.root)), reader.exposure(use)
            values = (cells - lagged(cells, 1) if is_summed else cells) * exposure
            root = Root(use.key[0], cells, exposure, self._place(values, use.label), is_summed)
            self.roots[use.key] = root
            names = frozenset(reader.names(use.root))
            first = made_from.setdefault(names, root)
            if names and first.key != root.key and first.column.series != root.column.series:
                raise NoVarForm(f"the model is not linear in {', '.join(sorted(names))}")

    def column(self, use: Use) -> Column:
        root, outer, form = self.roots[use.key], use.weights, use.form
        if root.is_summed and form == "ldiff":
            form = "cum"
        elif root.is_summed:
            lags = range(min(outer), max(outer))
            outer = {k: sum(w for lag, w in outer.items() if lag <= k) for k in lags}
        weights: dict[int, float] = {}
        for lag, weight in outer.items():
            for more, factor in root.column.weights.items():
                weights[lag + more] = weights.get(lag + more, 0.0) + weight * factor
        return Column(root.column.series, {k: w for k, w in weights.items() if w}, form)

    def _place(self, values: Array, label: str) -> Column:
        for weights in _STORED_FILTERS:
            for index, cells in enumerate(self.cells):
                made = np.sum([w * lagged(cells, lag) for lag, w in weights.items()], axis=0)
                if scale := proportion(values, made):
                    return Column(index, {lag: scale * w for lag, w in weights.items()})
        spread = np.nan_to_num(values - entity_means(values))
        scale = float(np.sqrt((spread**2).sum() / max(np.count_nonzero(~np.isnan(values)), 1)))
        if not scale:
            raise NoVarForm(f"{label} does not vary over time")
        self.cells.append(values / scale)
        self.kinds.append(self._kind(values / scale))
        return Column(len(self.cells) - 1, {0: scale})

    def _kind(self, cells: Array) -> int:
        factor = common_factor(cells)
        if factor is None:
            return OWN
        path, exposure = factor
        seen = np.where(np.isnan(cells).all(axis=0), np.nan, exposure)
        for kind, other in enumerate(self.exposures):
            if scale := proportion(np.tile(seen, 3), np.tile(other, 3)):
                self.paths[len(self.kinds)] = path * scale
                return kind
        self.paths[len(self.kinds)] = path
        self.exposures.append(exposure)
        return len(self.exposures) - 1


def entity_means(cells: Array) -> Array:
    counts = np.count_nonzero(~np.isnan(cells), axis=-2, keepdims=True)
    return np.nansum(cells, axis=-2, keepdims=True) / np.maximum(counts, 1)
