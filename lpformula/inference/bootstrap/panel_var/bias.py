"""The bias of a panel VAR's least-squares estimates, in terms of the VAR's own responses."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpformula.arrays import Array
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.within import Within


@dataclass(frozen=True)
class Bias:
    overlaps: Array
    """For k = 1, 2, ...: the hat matrix of the effects, summed over the pairs of one entity's rows
    that are k dates apart, as a share of the residuals' degrees of freedom."""
    dependence: Array
    """By equation, one over the number of independent entities."""
    length: float
    """The mean number of rows of an entity."""

    def of_demeaning(self, slopes: Array, squares: Array) -> Array:
        """By how much the products of lags and residuals (state, equation) fall short of 0.

        Demeaning puts each innovation into the errors of earlier rows. The expectation is exact,
        whatever the effects and the first values are.
        """
        return np.tensordot(self.overlaps, self._responses(slopes, squares), 1)

    def of_ratio(self, slopes: Array, squares: Array, roots: Array) -> Array:
        """The shortfall that amounts to the bias of a ratio, which few entities leave.

        It is Pope's formula as a sum over lags, tapered so that a unit root keeps it finite.
        """
        lags = np.arange(len(self.overlaps))
        taper = np.maximum(1 - (lags + 1) / self.length, 0) ** 2 / self.length
        weights = taper * (lags % 2 + (roots[:, None] ** (lags + 1)).sum(axis=0).real)
        return np.tensordot(weights, self._responses(slopes, squares), 1) * self.dependence

    def _responses(self, slopes: Array, squares: Array) -> Array:
        size = len(slopes)
        responses = np.zeros((len(self.overlaps), slopes.shape[1], size))
        responses[0, :size] = squares
        for last, new in pairwise(responses):
            new[:size], new[size:] = slopes @ last, last[:-size]
        return responses


def overlaps(form: PanelForm, rows: Array, within: Within) -> Array:
    design, grid = form.design, form.grid
    parts = [(column, grid.entities[rows]) for column in within.basis.T]
    nested = [e.take(rows) for e in design.effects if e.within(design.calendar.entities, rows)]
    if nested:
        finest = max(nested, key=lambda groups: groups.count)
        sizes = np.sqrt(finest.sums(within.root**2))
        parts.append((within.root / sizes[finest.codes], finest.codes))
    length = grid.shape[0]
    power = np.zeros(length + 1)
    for column, place in parts:
        cells = np.zeros((place.max() + 1, length))
        cells[place, grid.dates[rows]] = column
        power += (np.abs(np.fft.rfft(cells, 2 * length)) ** 2).sum(axis=0)
    sums = np.fft.irfft(power)[:length]
    return sums[1:] / (len(rows) - sums[0])
