"""The VAR bootstrap of a time series with states, weights or nonlinear terms."""

from functools import reduce

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.model import series_model
from lpformula.inference.bootstrap.draws import Draws
from lpformula.inference.bootstrap.var.extended.equations import slot_weights
from lpformula.inference.bootstrap.var.extended.fit import fit_model
from lpformula.inference.bootstrap.var.extended.limit import Limit, batches
from lpformula.inference.bootstrap.var.extended.process import Process, visits_states
from lpformula.inference.bootstrap.var.extended.projection import Rebuilt, Sample, rebuild
from lpformula.inference.bootstrap.var.statistics import Statistic

_SPARE_DRAWS = 50
_MOST_ATTEMPTS = 20


def extended_statistics(
    design: Design,
    samples: list[Sample],
    estimates: Array,
    weights: Array,
    target_weights: Array,
    corrections: float,
    draws: Draws,
) -> tuple[Array, Array, str]:
    """As ``var_statistics``, on all reported coefficients, and with the name of the VAR."""
    model = series_model(design)
    rebuilt = rebuild(model, samples)
    kept = np.arange(len(estimates)).reshape(len(samples), -1)[:, rebuilt.reported].ravel()
    statistic = Statistic.of(rebuilt.form, weights[:, kept])
    errors = statistic.sample_errors(rebuilt.expand(model.filled[None])[0], estimates[kept])
    if errors is None:
        raise NoVarForm("its regressions cannot be rebuilt from the series of a VAR")
    process = fit_model(model, corrections)
    limits, *fits = zip(*draws.each(_draw_fits, process, rebuilt, statistic), strict=True)
    # Taken from the same draws, the limit shares their noise, which then cancels.
    target = target_weights[:, kept] @ reduce(Limit.join, limits).coefficients().ravel()
    values, spreads = map(np.concatenate, fits)
    name = f"VAR({process.order}) in {len(model.keys)} series"
    if model.states:
        name += f", with the state {'recomputed' if model.has_simulated_state else 'as observed'}"
    return errors, (values - target) / spreads, name


def _draw_fits(
    count: int, rng: np.random.Generator, process: Process, rebuilt: Rebuilt, statistic: Statistic
) -> tuple[Limit, Array, Array]:
    """Estimates and their errors by draw. A draw that is too short of a state is replaced."""
    form, sample = rebuilt.form, process.observed[None]
    rows = np.flatnonzero(min((each.rows for each in form.regressions), key=np.count_nonzero))
    observed = slot_weights(process.states, sample, rows)[0]
    width = (len(form.controls) + len(form.shocks)) // max(len(process.states), 1)
    limit, found = Limit(form, rebuilt.expand(sample)), np.empty((0, 2, len(statistic.weights)))
    for _ in range(_MOST_ATTEMPTS):
        for paths in batches(process, count + _SPARE_DRAWS, rng):
            values = rebuilt.expand(paths)
            limit.add(values)
            values = values[
                visits_states(slot_weights(process.states, paths, rows), observed, width)
            ]
            for start in range(0, len(values), statistic.draws_at_once):
                found = np.vstack(
                    [found, _fits(statistic, values[start : start + statistic.draws_at_once])]
                )
            if len(found) >= count:
                return limit, found[:count, 0], found[:count, 1]
    raise NoVarForm("too few samples from its VAR can be fitted, as when a state is seldom visited")


def _fits(statistic: Statistic, values: Array) -> Array:
    """(draw, estimate or error, entry), without the draws that cannot be fitted."""
    try:
        with np.errstate(all="ignore"):
            estimates, errors = statistic(values)
            fits = np.stack([estimates @ statistic.weights.T, errors], axis=1)
    except np.linalg.LinAlgError:
        if len(values) == 1:
            return np.empty((0, 2, len(statistic.weights)))
        return np.vstack([_fits(statistic, draw[None]) for draw in values])
    return fits[np.isfinite(fits).all(axis=(1, 2)) & (errors > 0).all(axis=1)]
