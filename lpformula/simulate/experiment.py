"""Fit one formula to many samples of a process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpformula import budget, options
from lpformula.arrays import Seed
from lpformula.design import scope
from lpformula.exceptions import LPError, warn
from lpformula.formula.parser import parse_formula
from lpformula.formula.spec import Context
from lpformula.interface import LPResults
from lpformula.model import lp
from lpformula.parallel import collected_warnings, inner_work, spawn_seeds
from lpformula.simulate.band_checks import BandRequest, band_checks, call_options
from lpformula.simulate.process import VAR
from lpformula.simulate.replications import Replications
from lpformula.simulate.results import MonteCarloResults
from lpformula.simulate.truth import given_truth, implied_truth


@options.checks_keywords
def monte_carlo(
    process: VAR,
    formula: str,
    *,
    periods: int = 100,
    reps: int = 1000,
    fit: Mapping[str, Any] | None = None,
    smooth: Mapping[str, Any] | None = None,
    conf_bands: BandRequest = "pointwise",
    significance_bands: BandRequest = (),
    alpha: float = 0.05,
    truth: ArrayLike | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MonteCarloResults:
    """Measure the bias, RMSE, coverage, width and rejection rates of a local projection.

    Parameters
    ----------
    process : VAR
        What to draw samples from.
    formula : str
        As for :func:`lpformula.lp`, in the variables of the process.
    periods : int
        The length of each sample, before leads and lags are taken.
    reps : int
        The number of samples.
    fit : dict, optional
        Options of ``fit()``, such as ``{"bias_correction": "matrix"}``.
    smooth : dict, optional
        Options of ``smooth()``, to be applied to each fit.
    conf_bands, significance_bands : str, list of str or dict
        The bands to check, all on the same fits: a method, a list of methods, or a dict from a
        label to the options of ``conf_bands()`` or ``significance_bands()``. The options may
        include ``cov_type``, with its ``cov_kwds`` and ``use_t``, for that band alone.
    alpha : float
        One minus the level of the bands that do not set their own.
    truth : float or array_like, optional
        The true values, in the order of ``params``. By default they are the structural responses,
        put in the formula's form: level, ``diff``, ``ldiff``, ``cum``, multiplier and ``size``.
        A formula that fails to identify them shows as bias.
    seed : int or Generator, optional
        An integer gives the same samples for any formula, options and ``n_jobs``.
    n_jobs : int, optional
        Workers; -1 uses all cores.
    progress : bool, optional
        Show a progress bar. By default it appears if the work proves slow.

    Returns
    -------
    MonteCarloResults

    Raises
    ------
    LPError
        If the formula implies no truth and none is given, or if any sample cannot be fitted:
        leaving it out would flatter the method.

    Examples
    --------
    >>> import lpformula as lpf
    >>> study = lpf.simulate.monte_carlo(
    ...     lpf.simulate.autoregression(rho=0.9),
    ...     "y ~ lp(s, h=0:2) + lag(y)",
    ...     reps=20,
    ...     conf_bands={"Newey-West": {}, "HC3": {"cov_type": "HC3"}},
    ...     seed=0,
    ... )
    >>> study.accuracy["truth"].round(2).tolist()
    [1.0, 0.9, 0.81]
    >>> study.joint.index.tolist()
    ['Newey-West', 'HC3']
    """
    if not isinstance(process, VAR):
        raise LPError(f"process must be a simulate.VAR, such as autoregression(), not {process!r}.")
    if not isinstance(formula, str):
        raise LPError(f'formula must be text, such as "y ~ lp(s, h=0:8)", not {formula!r}.')
    reps = budget.draws("reps", reps, 2)
    experiment = _Experiment(
        process,
        formula,
        scope.caller_scope(0, frames_up=2),  # past the decorator
        options.whole("periods", periods, 1),
        call_options("fit", {} if fit is None else fit),
        None if smooth is None else call_options("smooth", smooth),
    )
    bands = band_checks(conf_bands, significance_bands, options.significance_level(alpha))
    seeds = spawn_seeds(seed, reps)
    with collected_warnings(), inner_work():
        target = experiment.target(seeds[0], truth)
    experiment.variables.seal()  # the trial fit has read all that the formula needs
    title = f"{formula}\n{reps} samples of {periods} periods from {process!r}"
    study, warned = Replications(experiment, bands).measure(title, target, seeds, n_jobs, progress)
    for category, message in warned.items():
        warn(f"In one sample or more: {message}", category)
    return study


@dataclass(frozen=True)
class _Experiment:
    process: VAR
    formula: str
    variables: scope.Scope
    periods: int
    fit: dict[str, Any]
    smooth: dict[str, Any] | None

    def target(self, seed: np.random.SeedSequence, truth: ArrayLike | None) -> pd.Series:
        """The truth, labelled like the estimates of a trial fit."""
        rows = self._results(np.random.default_rng(seed)).params.index
        if truth is not None:
            return pd.Series(given_truth(truth, len(rows)), rows)
        states = len(rows.unique("state")) if "state" in rows.names else 1
        spec = parse_formula(
            self.formula, Context(self.variables, self.periods, self.process.names)
        )
        return pd.Series(implied_truth(self.process, spec, states), rows)

    def __call__(self, rng: np.random.Generator) -> tuple[LPResults, None]:
        return self._results(rng), None

    def _results(self, rng: np.random.Generator) -> LPResults:
        data = self.process.sample(self.periods, seed=rng)
        model = lp(self.formula, data, eval_env=self.variables)
        fastest: dict[str, Any] = {} if "method" in self.fit else {"backend": "batched"}
        results = model.fit(**fastest | self.fit)
        return results if self.smooth is None else results.smooth(**self.smooth)
