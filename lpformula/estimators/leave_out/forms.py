"""Choose what to take out of the shock, by tests that weak instruments do not distort."""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.estimators.leave_out.algebra import inverse_root
from lpformula.estimators.leave_out.innovations import Innovations, ShockEquation
from lpformula.estimators.leave_out.sample import Sample, Series

UNPREDICTABLE, OWN_LAGS, PREDICTABLE = "unpredictable", "own lags", "predictable"
_LEVEL_OF_OWN_LAGS = 0.05
_LEVEL_OF_CONTROLS = 0.1
_LEVEL_OF_CLEAR_EVIDENCE = 0.01
_LEVEL_OF_STATIONARITY = 0.05


@dataclass(frozen=True)
class Form:
    name: str
    innovations: Innovations
    leads: Innovations
    """Those whose leads are controls. They are net of own lags in every form, or a correlation
    too faint for the test would drop out of the response."""
    own_lags_pvalue: float
    controls_pvalue: float
    omitted_pvalue: float
    """Of the hypothesis that what this form leaves in the shock is unpredictable."""
    is_marginal: bool


def choose_form(equation: ShockEquation, predictable: bool | None) -> Form:
    """The smallest form that the tests accept, since each slope costs precision."""
    own = equation.sample.is_own_lag
    chosen = {UNPREDICTABLE: np.zeros_like(own), OWN_LAGS: own, PREDICTABLE: np.ones_like(own)}
    fits = {name: equation.fit(chosen[name]) for name in (UNPREDICTABLE, OWN_LAGS)}
    of_own = _entry_pvalue(equation, fits[UNPREDICTABLE].resid, chosen[UNPREDICTABLE], own)
    of_controls = _entry_pvalue(equation, fits[OWN_LAGS].resid, own, ~own)
    if predictable is not None:
        name = PREDICTABLE if predictable else UNPREDICTABLE
    elif of_controls < _LEVEL_OF_CONTROLS:
        name = PREDICTABLE
    else:
        name = OWN_LAGS if of_own < _LEVEL_OF_OWN_LAGS else UNPREDICTABLE
    innovations = fits.get(name) or equation.fit(chosen[name])
    omitted = _omitted_pvalue(equation, innovations, ~chosen[name])
    is_marginal = (
        predictable is None and _LEVEL_OF_CLEAR_EVIDENCE < of_controls < _LEVEL_OF_CONTROLS
    )
    if is_marginal:
        # Slopes that pass by chance are two errors from zero. Half of them, with the errors of
        # the whole, cover the truth either way.
        full, small = innovations.resid, fits[OWN_LAGS].resid
        halfway = Series((full.within + small.within) / 2, (full.level + small.level) / 2)
        innovations = replace(innovations, resid=halfway)
    leads = fits[OWN_LAGS] if name == UNPREDICTABLE else innovations
    return Form(name, innovations, leads, of_own, of_controls, omitted, is_marginal)


def _entry_pvalue(equation: ShockEquation, resid: Series, inside: Array, tried: Array) -> float:
    """Whether one more predictor lowers the GMM criterion, whose weight is that of the null.

    Near a unit root forward moments have little power, so moments in levels join them unless the
    two disagree. Those need a stationary mean, and so may choose a form but never estimate one.
    """
    from scipy.special import chdtrc

    sample = equation.sample
    in_levels, predictors = equation.backward * sample.weights, sample.predictors
    slopes = np.vstack([equation.moments @ predictors.within.T, in_levels @ predictors.level.T])
    statistics = []
    for within, level in zip(resid.within, resid.level, strict=True):
        sums = sample.entities.sums(np.vstack([equation.moments * within, in_levels * level]))
        totals, products = sums.sum(axis=1), sums @ sums.T
        for candidate in np.flatnonzero(tried):
            larger = inside | (np.arange(len(inside)) == candidate)
            for levels in (larger, np.zeros_like(larger)):
                moments = np.concatenate([larger, levels])
                root = inverse_root(products[np.ix_(moments, moments)])
                target, columns = root @ totals[moments], root @ slopes[moments]
                explained = _explained(target, columns[:, larger])
                if chdtrc(larger.sum(), target @ target - explained) > _LEVEL_OF_STATIONARITY:
                    break
            statistics.append(explained - _explained(target, columns[:, inside]))
    return _bonferroni(np.array(statistics))


def _explained(target: Array, columns: Array) -> float:
    return float(np.sum((inverse_root(columns.T @ columns) @ columns.T @ target) ** 2))


def _omitted_pvalue(equation: ShockEquation, innovations: Innovations, left_out: Array) -> float:
    """Score tests of further forward moments, allowing for the estimated slopes."""
    sample = equation.sample
    moments = np.vstack([equation.moments_of(sample.probes), equation.moments[left_out]])
    plain = sample.entities.sums(moments * innovations.resid.within[:, None])
    slopes = moments @ innovations.predictors.within.T
    sums = plain - slopes @ sample.entities.sums(innovations.errors)
    variances = np.sum(sums**2, axis=-1)
    is_free = variances > 1e-12 * np.sum(plain**2, axis=-1)
    return _bonferroni(sums.sum(axis=-1)[is_free] ** 2 / variances[is_free])


def exit_pvalue(sample: Sample) -> float:
    """Whether the sources tell if an entity's next date is in the sample.

    They are measured against the entity's past alone, which an exit at random cannot change.
    """
    exits = 1.0 * (sample.histories.ahead(1) < 0)
    exits = Absorber(sample.shared_effects, sample.weights).residuals(exits[None])
    exits[np.abs(exits) < 1e-9] = 0.0
    recent = sample.histories.backward(sample.sources.within)
    sums = sample.entities.sums(exits * recent * sample.weights)
    sums = sums[sums.any(axis=1)]
    return _bonferroni(sums.sum(axis=1) ** 2 / np.sum(sums**2, axis=1))


def _bonferroni(statistics: Array) -> float:
    """For the largest of some statistics that are each chi-square with one degree of freedom."""
    from scipy.special import chdtrc

    if not statistics.size:
        return 1.0
    return min(1.0, statistics.size * float(chdtrc(1, max(statistics.max(), 0.0))))
