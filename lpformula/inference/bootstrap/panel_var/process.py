"""A process fitted to a panel, from which samples like it can be drawn."""

from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.inference.bootstrap.panel_var.dynamics import Dynamics, fit_dynamics, propagate
from lpformula.inference.bootstrap.panel_var.form import PanelForm, panel_form
from lpformula.inference.bootstrap.panel_var.grid import lagged
from lpformula.inference.bootstrap.panel_var.innovations import Innovations, Residuals
from lpformula.inference.bootstrap.panel_var.population import Population
from lpformula.inference.bootstrap.panel_var.series import OWN

_FACTOR_MARGIN = 1.1
_MEAN_MARGIN = 2.0


@dataclass(frozen=True)
class _Innovation:
    """The parts of one series' innovations, each (date, entity)."""

    observed: Array
    shared: Array
    """What entities have in common. It takes one sign for each date."""
    own: Array
    """The rest, which takes one for each cell."""
    block: int
    """Innovations of one block may be correlated, and so share their signs."""


@dataclass(frozen=True)
class PanelProcess:
    _form: PanelForm
    _dynamics: Dynamics
    _innovations: list[_Innovation]
    _population: Population

    def series(self, rng: np.random.Generator) -> dict[str, Array]:
        """One sample: each simulated expression, by its key, on the calendar's grid."""
        form, shape = self._form, self._form.grid.shape
        by_date = 2.0 * rng.integers(2, size=(3, shape[0], 1)) - 1
        by_cell = 2.0 * rng.integers(2, size=(3, *shape)) - 1
        changes = [
            each.shared * by_date[each.block] + each.own * by_cell[each.block] - each.observed
            for each in self._innovations
        ]
        added = propagate(self._dynamics.slopes, self._dynamics.impact @ np.stack(changes, axis=1))
        sample: dict[str, Array] = {}
        for root in form.roots:
            path = added[:, root.column.series]
            change = np.sum(
                [w * lagged(path, k, 0.0) for k, w in root.column.weights.items()], axis=0
            )
            change = change.cumsum(axis=0) if root.is_summed else change
            exposure = root.exposure
            if form.kinds[root.column.series] != OWN and np.ptp(exposure):
                change = (change @ exposure / (exposure @ exposure))[:, None]
            else:
                change /= np.where(exposure == 0, 1.0, exposure)
            sample.setdefault(root.key, form.grid.at(root.cells + change))
        return sample

    def coefficients(self, outcome: int, horizon: int) -> Array:
        """The population coefficients of ``Design.reported``, which no effects bias."""
        return self._population.coefficients(outcome, horizon)


def fit_panel_process(design: Design) -> PanelProcess:
    """The panel VAR behind a design. It raises ``NoVarForm`` if there is none.

    A sample is the observed one, plus the VAR's response to the change from the observed
    innovations to new ones. So levels, trends, period effects and first values stay.
    """
    form = panel_form(design)
    dynamics = fit_dynamics(form)
    innovations, parts = Innovations(form, dynamics), {}
    for number, block in enumerate(form.blocks):
        for series in block:
            if form.kinds[series] == OWN:
                rows = dynamics.rows if number == 2 else np.flatnonzero(design.base)
                parts[series] = _split(innovations.own(series, rows), number)
            else:
                values = innovations.common(series) * form.exposures[form.kinds[series]]
                parts[series] = _Innovation(values, values, np.zeros(()), number)
    population = Population(form, dynamics)
    return PanelProcess(form, dynamics, [parts[j] for j in sorted(parts)], population)


def _split(residuals: Residuals, block: int) -> _Innovation:
    # Estimated effects vary more than the true ones, which would give persistent series trends.
    observed = residuals.net + (1 - np.sqrt(1 - residuals.noise)) * residuals.means
    counts = np.count_nonzero(residuals.net, axis=0)
    values = residuals.net * np.sqrt(counts / np.maximum(counts - 1, 1))
    shared = _shared(values)
    return _Innovation(observed, shared, values - shared, block)


def _shared(values: Array) -> Array:
    """The dates' means and the principal components, if independence cannot explain them."""
    known = values != 0
    scale = np.sqrt((values**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    scale = np.sqrt((scale**2 + np.mean(scale**2)) / 2)
    if not scale.any():
        return values
    standard, counts = values / scale, np.maximum(known.sum(axis=1, keepdims=True), 1)
    spread = np.sqrt((standard**2).sum(axis=1, keepdims=True) / counts)
    spread = np.sqrt((spread**2 + np.mean(spread**2)) / 2)
    standard /= spread
    sizes, paths = np.linalg.eigh(standard @ standard.T)
    # The largest singular value of independent noise is near the sum of these two lengths.
    edge = sum(np.sqrt((standard**2).sum(axis=axis).mean()) for axis in (0, 1))
    edge *= np.sqrt(standard.size / (known.any(axis=0).sum() * known.any(axis=1).sum()))
    paths = paths[:, sizes > (_FACTOR_MARGIN * edge) ** 2]
    shared = paths @ (paths.T @ standard) * known
    rest = standard - shared
    means = rest.sum(axis=1, keepdims=True) / counts * known
    if (means**2).sum() > _MEAN_MARGIN * (rest**2 / counts).sum():
        shared += means
    return shared * spread * scale
