"""The results of a Bayesian local projection."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array, Seed
from lpformula.bayes.chains import checked_chains
from lpformula.bayes.posterior import Posterior, Settings, sample_posterior
from lpformula.bayes.prior import Prior
from lpformula.design.design import Design
from lpformula.exceptions import EstimationError, LPError
from lpformula.results.arviz_export import to_arviz
from lpformula.results.labels import Labels, Path


def fit_posterior(
    design: Design,
    *,
    errors: str,
    draws: int,
    warmup: int,
    chains: int,
    prior: Prior | None,
    seed: Seed,
    rescale: bool,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Settings, Posterior, Labels]:
    """Sample the Bayesian local projection: two stages with ``iv()``, one without.

    It covers a time series with one shock and at most one instrument, and may have more controls
    than rows. :class:`BayesResults` states the model.

    Parameters
    ----------
    errors : {"white", "ma"}
        White errors use the moments of two-stage least squares. ``"ma"`` is the moving-average
        likelihood of Santos (2024), for replication only: it is inconsistent beyond horizon 0,
        and warns.
    draws, warmup : int
        Sweeps kept and discarded, in each chain.
    chains : int
        Chains for each outcome and horizon.
    prior : Prior, optional
        By default ``Prior()``, which expects responses between about -20 and 20 and a first-stage
        coefficient between 0 and 10.
    seed : int or Generator, optional
        Fixes the draws, for any ``n_jobs``.
    rescale : bool
        Allow for heteroskedasticity: stretch each response's draws about their median by the ratio
        of the robust (HC0) to the classical least-squares standard error.
    n_jobs : int, optional
        Workers for the chains; -1 for all cores.
    progress : bool, optional
        Whether to show a progress bar. By default it appears once the work proves slow.

    Returns
    -------
    BayesResults

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.simulate.noisy_instrument().sample(200, seed=0)
    >>> model = lpf.lp("y ~ lp(s, h=0:1) + lags(y, s, 1) | iv(z)", data)
    >>> model.fit_bayes(seed=0).params.round(1).tolist()
    [0.4, 0.6]
    """
    if prior is not None and not isinstance(prior, Prior):
        raise LPError(f"prior must be a Prior, as in lpf.Prior(tightness=0.5), not {prior!r}.")
    settings = Settings(
        errors=options.choice("errors", errors, ("white", "ma")),
        prior=prior or Prior(),
        chains=checked_chains(
            chains, draws, warmup, len(design.spec.outcomes) * len(design.horizons)
        ),
        rescale=options.flag("rescale", rescale),
        seed=int(options.random_generator(seed).integers(2**62)),
        n_jobs=n_jobs,
        progress=None if progress is None else options.flag("progress", progress),
    )
    posterior = sample_posterior(design, settings)
    shock = next(column.name for column in design.columns if column.role == "shock")
    return settings, posterior, _labels(design, shock)


def _labels(design: Design, shock: str) -> Labels:
    paths = tuple(Path(outcome.label, shock) for outcome in design.spec.outcomes)
    return Labels(paths, tuple(design.horizons))


@dataclass(frozen=True, eq=False)
class PosteriorEstimates:
    """What ``BayesResults`` holds."""

    design: Design
    settings: Settings
    posterior: Posterior
    labels: Labels
    steps: tuple[str, ...] = ()

    @property
    def prior(self) -> Prior:
        """The prior that was used."""
        return self.settings.prior

    @property
    def shock_size(self) -> dict[str, float]:
        """The dose of the shock, in its own units."""
        return {self.labels.paths[0].shock: float(self.posterior.size)}

    @property
    def params(self) -> pd.Series:
        """The posterior median of each response."""
        return self.labels.series(np.median(self._pooled("beta"), axis=1), "estimate")

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviation of each response."""
        draws = self._pooled("beta")
        return self.labels.series((draws - draws[:, :1]).std(axis=1, ddof=1), "std_err")

    @property
    def nobs(self) -> pd.Series:
        """The rows in each second stage."""
        return self.labels.series(
            self._each(lambda e: len(e.projection.system.second.dates)), "nobs"
        )

    @property
    def draws(self) -> pd.DataFrame:
        """Draws of the responses: a row for each (chain, draw), a column for each response."""
        return self._draws_frame("beta")

    @property
    def first_stage_draws(self) -> pd.DataFrame:
        """Draws of the first-stage coefficient, laid out like :attr:`draws`."""
        self.require_instrument("first_stage_draws")
        return self._draws_frame("pi")

    @property
    def first_stage(self) -> pd.DataFrame:
        """The first-stage coefficient: ``mean``, 95% ``lower`` and ``upper``, ``prob_above_one``.

        An instrument that is the shock plus noise, in the shock's units, has a coefficient of at
        most 1. Mass above 1 is evidence that it also carries something else.
        """
        self.require_instrument("first_stage")
        draws = self._pooled("pi")
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
        above = (draws > 1).mean(axis=1)
        return self.labels.frame(
            {"mean": draws.mean(axis=1), "lower": lower, "upper": upper, "prob_above_one": above}
        )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Checks by horizon.

        ``r_hat`` (rank-normalised, split) and ``ess`` (bulk effective sample size) are for the
        response, and the ``first_stage_`` pair for the first-stage coefficient. ``robust_ratio``
        is the HC0 standard error of the 2SLS or OLS response over the classical one, both without
        a small-sample factor: the stretch of ``rescale=True``. With ``errors="ma"``,
        ``acceptance`` is the share of accepted moves of the moving-average coefficients.
        """
        entries = self.posterior.entries
        columns = {name: [entry.mixing[name] for entry in entries] for name in entries[0].mixing}
        columns["robust_ratio"] = [entry.robust_ratio for entry in entries]
        if self.settings.errors == "ma":
            columns["acceptance"] = [entry.draws.acceptance.mean() for entry in entries]
        return self.labels.frame(dict(nobs=self.nobs.to_numpy(), **columns))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The quantiles ``alpha / 2`` and ``1 - alpha / 2``, in columns 0 and 1."""
        return self.conf_bands(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def conf_bands(self, alpha: float = 0.05, method: str = "pointwise") -> pd.DataFrame:
        """``estimate``, ``lower`` and ``upper``: medians with equal-tailed credible intervals.

        Horizons have no joint posterior, so ``method`` can only be ``"pointwise"``.
        """
        if not isinstance(method, str) or method.lower() != "pointwise":
            raise EstimationError(
                f"method={method!r} is not available: each horizon has a posterior of its own, so "
                "credible bands are pointwise. For other bands, use fit()."
            )
        tail = options.significance_level(alpha) / 2
        lower, upper = np.quantile(self._pooled("beta"), [tail, 1 - tail], axis=1)
        return self.labels.frame(
            {"estimate": self.params.to_numpy(), "lower": lower, "upper": upper}
        )

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each response, with the columns of :meth:`LPResults.to_frame`.

        ``estimate`` is the posterior median, ``std_err`` the posterior standard deviation, and
        ``pvalue`` is NaN.
        """
        bands = self.conf_bands(alpha)
        return self.labels.table(
            self.params, self.bse, np.nan, bands["lower"], bands["upper"], self.nobs
        )

    def select(self, outcome: str | Sequence[str] | None = None) -> PosteriorEstimates:
        """The results for one outcome, or for a list of them."""
        kept = self.labels.select(outcome=outcome)
        entries = [self.posterior.entries[i] for i in self.labels.entries(kept)]
        posterior = replace(self.posterior, entries=entries)
        return replace(self, posterior=posterior, labels=self.labels.keep(kept))

    def one_stage(self) -> PosteriorEstimates:
        r"""The same model with the instrument in the shock's place, sampled on first use.

        It estimates :math:`\beta_h \pi`, so noise in the instrument shrinks it toward zero.
        """
        self.require_instrument("one_stage()")
        return self._one_stage

    @cached_property
    def _one_stage(self) -> PosteriorEstimates:
        posterior = sample_posterior(self.design, self.settings, reduced_form=True)
        labels = _labels(self.design, self.design.columns[-1].name)
        everything = replace(self, posterior=posterior, labels=labels)
        return everything.select(self.labels.distinct("outcome"))

    def to_arviz(self) -> Any:
        """The draws for ArviZ, which is an optional dependency.

        Returns
        -------
        DataTree or InferenceData
            Whichever the installed ArviZ uses. Its ``posterior`` holds ``response`` and, with an
            instrument, ``first_stage``, by chain, draw, outcome and horizon. With
            ``errors="ma"``, ``ma`` has the moving-average coefficients by ``lag`` as well; those
            beyond the horizon are 0.
        """
        return to_arviz(self.posterior, self.labels)

    def require_instrument(self, what: str) -> None:
        if self.posterior.entries[0].projection.system.first is None:
            raise EstimationError(f"{what} needs two stages. Fit a formula that has | iv(...).")

    def _each(self, read: Callable[[Any], Any]) -> Array:
        return np.array([read(entry) for entry in self.posterior.entries])

    def _pooled(self, name: str) -> Array:
        return self._each(lambda entry: getattr(entry.draws, name).ravel())

    def _draws_frame(self, name: str) -> pd.DataFrame:
        chains = self.settings.chains
        rows = pd.MultiIndex.from_product(
            [range(chains.count), range(chains.draws)], names=["chain", "draw"]
        )
        return pd.DataFrame(self._pooled(name).T, index=rows, columns=self.labels.index.copy())
