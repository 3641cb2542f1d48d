"""What a shock does in each state, beyond what the VAR's one set of coefficients says."""

import numpy as np

from lpformula.arrays import Array
from lpformula.inference.bootstrap.panel_var.dynamics import Dynamics
from lpformula.inference.bootstrap.panel_var.form import PanelForm
from lpformula.inference.bootstrap.panel_var.grid import lagged
from lpformula.inference.bootstrap.panel_var.innovations import Innovations
from lpformula.inference.bootstrap.panel_var.series import OWN
from lpformula.inference.bootstrap.panel_var.within import Within

_PERIODS_FOR_A_LAG = 4


def state_effects(form: PanelForm, dynamics: Dynamics, news: Array, shares: Array) -> Array:
    """(state, lag, series, impulse): the later series' innovations, regressed on past news.

    ``news`` is (impulse, date, entity) and ``shares`` (state, date, entity). News counts towards
    the state in which it came.
    """
    design, rows = form.design, dynamics.rows
    depth = min(max(0, *design.horizons), form.grid.shape[0] // _PERIODS_FOR_A_LAG) + 1
    by_state = shares[:, None] * news
    past = np.stack([form.grid.at(lagged(by_state, k, 0.0), rows) for k in range(depth)], axis=1)
    within = Within(rows, design.effects, form.fixed, design.weights)
    regressors = within.remove((past.reshape(-1, len(rows)) * within.root).T)
    innovations = Innovations(form, dynamics)
    effects = np.zeros((len(shares), depth, len(form.cells), len(news)))
    for series in form.blocks[-1]:
        if form.kinds[series] == OWN:
            values = form.grid.at(innovations.own(series, rows).net, rows) * within.root
            fitted = np.linalg.lstsq(regressors, values, rcond=1e-7)[0]
            effects[:, :, series] = fitted.reshape(past.shape[:-1])
    return effects
