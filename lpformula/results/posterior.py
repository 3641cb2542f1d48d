"""The results of a Bayesian local projection."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array, Seed
from lpformula.bayes.chains import checked_chains
from lpformula.bayes.posterior import Posterior, Settings, sample_posterior
from lpformula.bayes.prior import Prior
from lpformula.design.design import Design
from lpformula.exceptions import EstimationError, LPError
from lpformula.results import posterior_plots
from lpformula.results.figure import draw_responses
from lpformula.results.labels import Labels, Path
from lpformula.results.plots import compared_layers

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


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
) -> BayesResults:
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
    paths = tuple(Path(outcome.label, shock) for outcome in design.spec.outcomes)
    return BayesResults(design, settings, posterior, Labels(paths, tuple(design.horizons)))


class BayesResults:
    r"""The posterior of a local projection, as :meth:`LocalProjection.fit_bayes` returns it.

    With an instrument z, each outcome y and horizon h has two equations,

    .. math::

        x_t = \pi z_t + g'w_t + e_t, \qquad y_{t+h} = \beta_h \pi z_t + \gamma'w_t + u_t,

    where :math:`\beta_h` is the response to the shock variable x. Without one, x takes the place
    of :math:`\pi z` in the second. Each has a posterior of its own, so intervals are pointwise and
    draws for different horizons are unrelated. Series and frames are indexed by horizon, with the
    outcome in front if there are several.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.simulate.noisy_instrument().sample(200, seed=0)
    >>> model = lpf.lp("y ~ lp(s, h=0:2) + lags(y, s, 1) | iv(z)", data)
    >>> results = model.fit_bayes(draws=500, seed=0)
    >>> results.draws.shape
    (1000, 3)
    >>> list(results.first_stage)
    ['mean', 'lower', 'upper', 'prob_above_one']
    >>> list(results.conf_bands(alpha=0.1))
    ['estimate', 'lower', 'upper']
    >>> bool(results.one_stage().params[0] < results.params[0])
    True
    >>> summary, frame = results.summary(), results.to_frame()
    >>> figure = results.plot(compare=model.fit())
    >>> checks = results.plot_first_stage(), results.plot_stages()
    """

    _steps: tuple[str, ...] = ()

    def __init__(
        self, design: Design, settings: Settings, posterior: Posterior, labels: Labels
    ) -> None:
        self._design, self._settings = design, settings
        self._posterior, self._labels = posterior, labels
        self._one_stage: BayesResults | None = None

    def __repr__(self) -> str:
        chains = self._settings.chains
        return (
            f"<BayesResults of {self._design.spec.text!r}: {chains.count} x {chains.draws} draws>"
        )

    @property
    def prior(self) -> Prior:
        """The prior that was used."""
        return self._settings.prior

    @property
    def shock_size(self) -> dict[str, float]:
        """The dose of the shock, in its own units."""
        return {self._labels.paths[0].shock: float(self._posterior.size)}

    @property
    def params(self) -> pd.Series:
        """The posterior median of each response."""
        return self._series(np.median(self._pooled("beta"), axis=1), "estimate")

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviation of each response."""
        draws = self._pooled("beta")
        return self._series((draws - draws[:, :1]).std(axis=1, ddof=1), "std_err")

    @property
    def nobs(self) -> pd.Series:
        """The rows in each second stage."""
        return self._series(self._each(lambda e: len(e.projection.system.second.dates)), "nobs")

    @property
    def draws(self) -> pd.DataFrame:
        """Draws of the responses: a row for each (chain, draw), a column for each response."""
        return self._draws_frame("beta")

    @property
    def first_stage_draws(self) -> pd.DataFrame:
        """Draws of the first-stage coefficient, laid out like :attr:`draws`."""
        self._require_instrument("first_stage_draws")
        return self._draws_frame("pi")

    @property
    def first_stage(self) -> pd.DataFrame:
        """The first-stage coefficient: ``mean``, 95% ``lower`` and ``upper``, ``prob_above_one``.

        An instrument that is the shock plus noise, in the shock's units, has a coefficient of at
        most 1. Mass above 1 is evidence that it also carries something else.
        """
        self._require_instrument("first_stage")
        draws = self._pooled("pi")
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
        above = (draws > 1).mean(axis=1)
        return self._frame(mean=draws.mean(axis=1), lower=lower, upper=upper, prob_above_one=above)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Checks by horizon.

        ``r_hat`` (rank-normalised, split) and ``ess`` (bulk effective sample size) are for the
        response, and the ``first_stage_`` pair for the first-stage coefficient. ``robust_ratio``
        is the HC0 standard error of the 2SLS or OLS response over the classical one, both without
        a small-sample factor: the stretch of ``rescale=True``. With ``errors="ma"``,
        ``acceptance`` is the share of accepted moves of the moving-average coefficients.
        """
        entries = self._posterior.entries
        columns = {name: [entry.mixing[name] for entry in entries] for name in entries[0].mixing}
        columns["robust_ratio"] = [entry.robust_ratio for entry in entries]
        if self._settings.errors == "ma":
            columns["acceptance"] = [entry.draws.acceptance.mean() for entry in entries]
        return self._frame(nobs=self.nobs.to_numpy(), **columns)

    @options.checks_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The quantiles ``alpha / 2`` and ``1 - alpha / 2``, in columns 0 and 1."""
        return self.conf_bands(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    @options.checks_keywords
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
        return self._frame(estimate=self.params.to_numpy(), lower=lower, upper=upper)

    @options.checks_keywords
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each response, with the columns of :meth:`LPResults.to_frame`.

        ``estimate`` is the posterior median, ``std_err`` the posterior standard deviation, and
        ``pvalue`` is NaN.
        """
        bands = self.conf_bands(alpha)
        numbers = {
            "estimate": bands["estimate"].to_numpy(),
            "std_err": self.bse.to_numpy(),
            "pvalue": np.nan,
            "lower": bands["lower"].to_numpy(),
            "upper": bands["upper"].to_numpy(),
            "nobs": self.nobs.to_numpy(),
        }
        return pd.DataFrame(self._labels.columns() | numbers)

    @options.checks_keywords
    def select(self, outcome: str | Sequence[str] | None = None) -> BayesResults:
        """The results for one outcome, or for a list of them."""
        kept = self._labels.select(outcome=outcome)
        entries = [self._posterior.entries[i] for i in self._labels.entries(kept)]
        labels = replace(self._labels, paths=tuple(self._labels.paths[i] for i in kept))
        posterior = replace(self._posterior, entries=entries)
        return BayesResults(self._design, self._settings, posterior, labels)

    def one_stage(self) -> BayesResults:
        r"""The same model with the instrument in the shock's place, sampled on first use.

        It estimates :math:`\beta_h \pi`, so noise in the instrument shrinks it toward zero.
        """
        self._require_instrument("one_stage()")
        if self._one_stage is None:
            posterior = sample_posterior(self._design, self._settings, reduced_form=True)
            instrument = self._design.columns[-1].name
            paths = tuple(Path(outcome.label, instrument) for outcome in self._design.spec.outcomes)
            labels = replace(self._labels, paths=paths)
            everything = BayesResults(self._design, self._settings, posterior, labels)
            self._one_stage = everything.select(self._labels.distinct("outcome"))
        return self._one_stage

    @options.checks_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """The model, the prior, each response with its checks, and notes on what needs care.

        The result prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.
        """
        from lpformula.results.posterior_summary import posterior_summary

        return posterior_summary(self, self._design, self._settings, self._posterior, alpha)

    def plot(
        self,
        *,
        alpha: float = 0.05,
        levels: float | Sequence[float] | None = None,
        compare: Any = None,
        **keywords: Any,
    ) -> Figure:
        """Posterior medians with credible bands, in a panel for each outcome.

        The bands have the ``levels`` given, or else 0.68 and ``1 - alpha``. ``compare``, ``ax``,
        ``title``, ``labels``, ``xlabel``, ``ylabel``, ``legend`` and ``figsize`` are as in
        :meth:`LPResults.plot`.
        """
        valid = ("alpha", "levels", "compare", *posterior_plots.KEYWORDS)
        options.known_keys("plot() of a posterior", keywords, valid)
        outer = 1 - options.significance_level(alpha)
        levels = [min(0.68, outer), outer] if levels is None else levels
        others = [] if compare is None else compared_layers(self, compare)
        own = posterior_plots.layer(self, levels, "Posterior median" if others else "")
        return draw_responses([own, *others], **keywords)

    def plot_stages(self, *, alpha: float = 0.05, **keywords: Any) -> Figure:
        """These responses overlaid with those of :meth:`one_stage`; keywords as in :meth:`plot`."""
        self._require_instrument("plot_stages()")
        options.known_keys("plot_stages()", keywords, posterior_plots.KEYWORDS)
        level = 1 - options.significance_level(alpha)
        two = posterior_plots.layer(self, level, "Two stages")
        one = posterior_plots.layer(self.one_stage(), level, "One stage")
        return draw_responses([two, one], **keywords)

    @options.checks_keywords
    def plot_first_stage(
        self, h: int | None = None, outcome: str | None = None, *, ax: Any = None
    ) -> Figure:
        """The posterior density of the first-stage coefficient, with the mass above 1 shaded.

        Each outcome and horizon has its own draws of it. The default is the first of each.
        """
        self._require_instrument("plot_first_stage()")
        horizons = self._labels.horizons
        if h is not None and (not options.is_whole(h) or h not in horizons):
            raise LPError(f"h={h!r} was not estimated. Choose from {options.listing(horizons)}.")
        entry = self.select(outcome)._posterior.entries[0 if h is None else horizons.index(h)]
        names = self._design.columns[-1].name, self._labels.paths[0].shock
        return posterior_plots.draw_first_stage(
            entry.draws.pi.ravel(), self.prior.first_stage, *names, ax
        )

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
        from lpformula.results.posterior_arviz import to_arviz

        return to_arviz(self._posterior, self._labels)

    @property
    def _has_two_stages(self) -> bool:
        return self._posterior.entries[0].projection.system.first is not None

    def _require_instrument(self, what: str) -> None:
        if not self._has_two_stages:
            raise EstimationError(f"{what} needs two stages. Fit a formula that has | iv(...).")

    def _each(self, read: Callable[[Any], Any]) -> Array:
        return np.array([read(entry) for entry in self._posterior.entries])

    def _pooled(self, name: str) -> Array:
        return self._each(lambda entry: getattr(entry.draws, name).ravel())

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self._labels.index.copy(), name=name)

    def _frame(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self._labels.index.copy())

    def _draws_frame(self, name: str) -> pd.DataFrame:
        chains = self._settings.chains
        rows = pd.MultiIndex.from_product(
            [range(chains.count), range(chains.draws)], names=["chain", "draw"]
        )
        return pd.DataFrame(self._pooled(name).T, index=rows, columns=self._labels.index.copy())
