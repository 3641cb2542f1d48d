"""Which lags enter each equation of the panel VAR, and on which rows."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm, lag_matrix
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.grid import NEGLIGIBLE, lagged
from lpformula.inference.bootstrap.panel_var.series import OWN

_PERIODS_FOR_A_LAG = 12
_MOST_ADDED_ORDER = 4
_FEWEST_PERIODS = 4


def order_and_rows(form: PanelForm) -> tuple[int, Array]:
    """The formula's lags, and more in long samples, where they cost few rows."""
    known = np.where(np.isnan(form.cells).any(axis=0), np.nan, 0.0)
    counts = (known == 0).sum(axis=0)
    length = counts.sum() / max(1, int(np.count_nonzero(counts)))
    least = max(1, *(max(column.weights) for column in form.columns.values()))
    most = max(least, min(int(length / _PERIODS_FOR_A_LAG), _MOST_ADDED_ORDER))
    masks, complete = [], form.design.base
    for lag in range(most + 1):
        complete = complete & (form.grid.at(lagged(known, lag)) == 0)
        masks.append(complete)
    order = max(k for k in range(least, most + 1) if 3 * masks[k].sum() >= 2 * masks[least].sum())
    rows = np.flatnonzero(masks[order])
    n_periods = len(np.unique(form.grid.dates[rows]))
    n_free = len(rows) - len(np.unique(form.grid.entities[rows])) - n_periods - len(form.fixed)
    if n_periods < _FEWEST_PERIODS or n_free <= 2 * len(form.cells) * (order + 1):
        raise NoVarForm("too few rows hold all its series and their lags")
    return order, rows


def predictors(form: PanelForm, rows: Array, net: Array) -> list[Array]:
    """For each equation, its regressors as orthonormal combinations of the lags.

    ``net`` holds all series at lag 0, then at lag 1, and so on. An impulse follows the formula's
    lags, and those of its own that the data ask for. A common series follows only those that have
    its exposure, and so stays common.
    """
    size = len(form.cells)
    order = net.shape[1] // size - 1
    state, owner = np.eye(size * order), np.tile(np.arange(size), order)
    controls = lag_matrix(form.controls, size, order)
    controls = controls[controls.any(axis=1)]
    controls /= np.linalg.norm(controls, axis=1, keepdims=True)
    found = []
    for series, kind in enumerate(form.kinds):
        allowed = state
        if series in form.impulses:
            depth = _own_order(form, rows, net[:, series::size])
            allowed = np.vstack([state[owner == series][:depth], controls])
        if kind != OWN:
            allowed = allowed * (form.kinds[owner] == kind)
        sizes, vectors = np.linalg.eigh(allowed.T @ allowed)
        found.append(vectors[:, sizes > NEGLIGIBLE].T)
    return found


def dependence(form: PanelForm, rows: Array, values: Array) -> float:
    """One over the number of independent entities that serially uncorrelated values amount to."""
    cells = np.zeros(form.grid.shape)
    cells[form.grid.dates[rows], form.grid.entities[rows]] = values
    cells = cells[np.unique(form.grid.dates[rows])]
    products = cells @ cells.T
    if products.trace() <= NEGLIGIBLE * len(rows):
        return 1.0
    share = products[~np.eye(len(cells), dtype=bool)].var() / products.diagonal().mean() ** 2
    return float(np.clip(share, 1 / cells.shape[1], 1))


def _own_order(form: PanelForm, rows: Array, lags: Array) -> int:
    """By Schwarz's criterion, counting entities that move together as one."""
    now, basis = lags[:, 0], np.linalg.qr(lags[:, 1:])[0]
    explained = basis.T @ now
    count = len(np.unique(form.grid.dates[rows])) / dependence(form, rows, now - basis @ explained)
    left = np.maximum(now @ now - np.cumsum([0, *explained**2]), NEGLIGIBLE * len(rows))
    return int(np.argmin(count * np.log(left) + np.arange(len(left)) * np.log(count)))
