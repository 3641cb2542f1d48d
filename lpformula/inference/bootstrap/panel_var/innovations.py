"""The VAR's residuals as uncorrelated innovations, in the order that the formula implies."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.inference.bootstrap.panel_var.dynamics import Dynamics
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.grid import NEGLIGIBLE, lagged
from lpformula.inference.bootstrap.panel_var.series import OWN, entity_means
from lpformula.inference.bootstrap.panel_var.within import Within


@dataclass(frozen=True)
class Residuals:
    """Of one series, as (date, entity), and 0 where there is none."""

    net: Array
    means: Array
    """The part that the entity effects took, net of what the first values predict."""
    noise: float
    """The share of the variance of ``means`` that chance explains."""


class Innovations:
    """Those of a common series are a path (date, 1), to be multiplied by its exposure."""

    def __init__(self, form: PanelForm, dynamics: Dynamics) -> None:
        self._form, self._dynamics = form, dynamics
        self._unmix = np.linalg.inv(dynamics.impact)

    def common(self, series: int) -> Array:
        form = self._form
        paths = np.zeros((*form.cells.shape[:2], 1))
        for index, path in form.paths.items():
            paths[index, :, 0] = path
        errors = self._errors(paths, series)[:, 0]
        dates = np.flatnonzero(~np.isnan(errors))
        fixed = self._common_controls()
        net = np.zeros((len(errors), 1))
        net[dates] = Within(dates, (), fixed, None).remove(errors[dates, None])
        return net

    def own(self, series: int, rows: Array) -> Residuals:
        form, design, grid = self._form, self._form.design, self._form.grid
        errors = grid.at(self._errors(form.cells, series), rows)
        rows, errors = rows[~np.isnan(errors)], errors[~np.isnan(errors)]
        entities = design.calendar.entities
        others = [effect for effect in design.effects if not effect.within(entities, rows)]
        net, gross = np.zeros((2, *grid.shape))
        cells = grid.dates[rows], grid.entities[rows]
        fixed = np.vstack([form.fixed, np.ones(len(grid.dates))])
        for into, effects in ((net, design.effects), (gross, others)):
            into[cells] = Within(rows, effects, fixed, None).remove(errors[:, None])[:, 0]
        used = np.zeros(grid.shape, dtype=bool)
        used[cells] = True
        seen, counts = used.sum(axis=0) > 0, np.maximum(used.sum(axis=0), 1)
        means = (gross - net).sum(axis=0) / counts
        before = np.maximum(used.argmax(axis=0) - 1, 0)
        first = np.nan_to_num(form.cells[:, before, np.arange(len(seen))])
        starts = np.vstack([np.ones(len(seen)), first[form.kinds == OWN]])[:, seen].T
        # Few entities cannot tell what the first values predict.
        starts = starts[:, : max(1, len(starts) // 3)]
        means[seen] -= starts @ np.linalg.lstsq(starts, means[seen], rcond=1e-7)[0]
        chance = ((net**2).sum(axis=0) / counts / np.maximum(counts - 1, 1))[seen].mean()
        chance *= len(starts) - starts.shape[1]
        return Residuals(net, means * used, min(1.0, chance / max(means @ means, NEGLIGIBLE**2)))

    def _errors(self, cells: Array, series: int) -> Array:
        """Before the effects are removed. A missing lag counts as its entity's mean."""
        dynamics, size = self._dynamics, len(cells)
        means = entity_means(cells)
        centred = np.nan_to_num(cells - means)
        slopes = (self._unmix[series] @ dynamics.slopes).reshape(-1, size)
        errors = np.tensordot(self._unmix[series], centred + means, 1)
        for lag, row in enumerate(slopes, 1):
            errors -= np.tensordot(row, lagged(centred, lag, 0.0) + means, 1)
        return np.where(np.isnan(cells[series]), np.nan, errors)

    def _common_controls(self) -> Array:
        """(control, date): a constant, and the fixed controls that are functions of time."""
        form = self._form
        paths = [np.ones(form.grid.shape[0])]
        for values in form.fixed:
            cells = form.grid.spread(np.where(form.design.base, values, np.nan))
            highest = np.fmax.reduce(cells, axis=1)
            if not (highest > np.fmin.reduce(cells, axis=1)).any():
                paths.append(np.nan_to_num(highest))
        return np.array(paths)
