"""The public results classes. Each holds its numbers and delegates every member."""

from operator import attrgetter

from lpformula.bayes.posterior import Posterior, Settings
from lpformula.design.design import Design
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.fitted import Fitted
from lpformula.inference.responses import Responses
from lpformula.plots import posterior as posterior_plots
from lpformula.plots import responses as response_plots
from lpformula.plots import states as state_plots
from lpformula.report import posterior as posterior_report
from lpformula.report import summary as report
from lpformula.results import bands, derived, facade, hypotheses, regressions, significance
from lpformula.results.estimates import Estimates, Fit
from lpformula.results.labels import Labels
from lpformula.results.posterior import PosteriorEstimates


class LPResults(facade.Facade):
    """Estimated responses and their inference, from :meth:`LocalProjection.fit`.

    A *path* is one (outcome, shock, state). Entries are ordered by outcome, shock and state as
    written, then by horizon. Series and frames are indexed by ``horizon``, with ``outcome``,
    ``shock`` and ``state`` levels in front where there is more than one.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp + infl ~ lp(rate, h=0:8) + lags(unemp, infl, rate, 4)", data).fit()
    >>> list(res.params.index.names)
    ['outcome', 'horizon']
    """

    def __init__(
        self,
        fit: Fit,
        labels: Labels,
        responses: Responses,
        uncorrected: Responses | None,
        covariance: Covariance,
    ) -> None:
        plain = uncorrected or responses
        fitted = Fitted(fit.design, fit.method, covariance, responses, plain, fit.correction)
        self._held = Estimates(fit, fitted, labels, fit.doses)

    model = facade.attribute(
        attrgetter("fit.model"), "The :class:`LocalProjection` that was fitted."
    )
    backend = facade.attribute(
        attrgetter("fit.backend"),
        'The backend that ran: "statsmodels", "linearmodels" or "batched".',
    )
    method = facade.attribute(Estimates.method)
    bias_correction = facade.attribute(Estimates.bias_correction)
    cov_type = facade.attribute(Estimates.cov_type)
    use_t = facade.attribute(Estimates.use_t)
    shock_size = facade.attribute(Estimates.shock_size)
    params = facade.attribute(Estimates.params)
    bse = facade.attribute(Estimates.bse)
    tvalues = facade.attribute(Estimates.tvalues)
    pvalues = facade.attribute(Estimates.pvalues)
    nobs = facade.attribute(Estimates.nobs)
    diagnostics = facade.attribute(regressions.diagnostics)
    first_stage = facade.attribute(regressions.first_stage)
    smoothing = facade.attribute(derived.smoothing)

    conf_int = facade.method(Estimates.conf_int)
    cov_params = facade.method(Estimates.cov_params)
    to_frame = facade.method(Estimates.to_frame)
    conf_bands = facade.method(bands.conf_bands)
    significance_bands = facade.method(significance.significance_bands)
    significance_test = facade.method(hypotheses.significance_test)
    wald_test = facade.method(hypotheses.wald_test)
    t_test = facade.method(hypotheses.t_test)
    select = facade.method(derived.select)
    cumulative = facade.method(derived.cumulative)
    state_difference = facade.method(derived.state_difference)
    smooth = facade.method(derived.smooth)
    response = facade.method(derived.response)
    uncorrected = facade.method(derived.uncorrected)
    get_robustcov_results = facade.method(derived.get_robustcov_results)
    regression = facade.method(regressions.regression)
    summary = facade.method(report.summary)
    plot = facade.method(response_plots.plot)
    plot_state = facade.method(state_plots.plot_state)

    def __repr__(self) -> str:
        parts = ", ".join([self.method, self.cov_type, *self._held.steps])
        return f"<LPResults: {self._held.design.spec.text} ({parts})>"


class BayesResults(facade.Facade):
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

    def __init__(
        self, design: Design, settings: Settings, posterior: Posterior, labels: Labels
    ) -> None:
        self._held = PosteriorEstimates(design, settings, posterior, labels)

    prior = facade.attribute(PosteriorEstimates.prior)
    shock_size = facade.attribute(PosteriorEstimates.shock_size)
    params = facade.attribute(PosteriorEstimates.params)
    bse = facade.attribute(PosteriorEstimates.bse)
    nobs = facade.attribute(PosteriorEstimates.nobs)
    draws = facade.attribute(PosteriorEstimates.draws)
    first_stage_draws = facade.attribute(PosteriorEstimates.first_stage_draws)
    first_stage = facade.attribute(PosteriorEstimates.first_stage)
    diagnostics = facade.attribute(PosteriorEstimates.diagnostics)

    conf_int = facade.method(PosteriorEstimates.conf_int)
    conf_bands = facade.method(PosteriorEstimates.conf_bands)
    to_frame = facade.method(PosteriorEstimates.to_frame)
    select = facade.method(PosteriorEstimates.select)
    one_stage = facade.method(PosteriorEstimates.one_stage)
    to_arviz = facade.method(PosteriorEstimates.to_arviz)
    summary = facade.method(posterior_report.summary)
    plot = facade.method(posterior_plots.plot)
    plot_stages = facade.method(posterior_plots.plot_stages)
    plot_first_stage = facade.method(posterior_plots.plot_first_stage)

    def __repr__(self) -> str:
        chains, formula = self._held.settings.chains, self._held.design.spec.text
        return f"<BayesResults of {formula!r}: {chains.count} x {chains.draws} draws>"
