"""The model: a formula and its data."""

from collections.abc import Mapping
from typing import Any

from lpformula import options
from lpformula.arrays import Seed
from lpformula.bayes import Prior
from lpformula.data.table import Table
from lpformula.design import capacity, scope
from lpformula.design.build import build_design
from lpformula.estimators.least_squares import backends, regressions
from lpformula.estimators.least_squares.lag_selection import choose_orders
from lpformula.estimators.native import models
from lpformula.estimators.native.models import HorizonDesign
from lpformula.exceptions import LPError
from lpformula.fitting.assembly import run_fit
from lpformula.fitting.plan import make_plan
from lpformula.formula.tokens import one_line
from lpformula.inference.covariance.choice import choose_covariance
from lpformula.interface import BayesResults, LPResults
from lpformula.parallel import one_blas_thread, picklable
from lpformula.results.labels import Labels, Path
from lpformula.results.posterior import fit_posterior


class LocalProjection:
    """A local projection, made by :func:`lp`, which is ``LocalProjection.from_formula``.

    Attributes
    ----------
    formula : str
    horizons : list of int
    """

    def __init__(self, design: Any) -> None:
        if isinstance(design, str):
            raise LPError("Make a model with lp(formula, data).")
        self._design = design

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any = None,
        entity: Any = None,
        freq: Any = None,
        subset: Any = None,
        weights: Any = None,
        sample: str = "horizon",
        missing: str = "drop",
        eval_env: Any = 0,
        **unknown: Any,
    ) -> "LocalProjection":
        """Specify a local projection, ``y(t+h) = b(h) s(t) + controls + error``.

        Parameters
        ----------
        formula : str
            ``outcomes ~ lp(shocks, h=a:b) + controls | iv(...) | fe(...) | state(...)``; see
            :doc:`/formula`. It is Python code, as in patsy, so it must come from a trusted source.
        data : DataFrame
            Or anything with ``to_pandas()``. It is never modified, and later changes to it do not
            reach the model.
        time : str or list of two str, optional
            A column or index level with periods, dates, integers, fractional years or dates as
            text; or ``[year, quarter]`` or ``[year, month]`` columns. By default the index.
        entity : str, optional
            The column or index level of a panel's units. A two-level index is (entity, time).
        freq : str or int, optional
            The period, if it cannot be inferred: ``"observed"`` (consecutive dates in the data are
            consecutive periods), a pandas frequency, or the step between integers.
        subset : str or boolean mask, optional
            The dates t of the shock to use. Leads and lags still see all rows.
        weights : str or array, optional
            Weights of the rows dated t, as in statsmodels' WLS. Rows with weight 0 are left out.
        sample : {"horizon", "common"}
            All rows that each horizon can use, or the rows that all horizons of an outcome share.
        missing : {"drop", "raise"}
            Whether a missing value or a gap drops the rows that need it, or is an error.
        eval_env : int, mapping or patsy.EvalEnvironment
            Where to look up names that are not columns: 0 is the caller, 1 the caller's caller.

        Raises
        ------
        FormulaError, DataError, EstimationError

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> model = lpf.lp("ldiff(gdp) ~ lp(rate, h=0:12) + lags(diff(gdp), rate, 4)", data)
        >>> len(model.fit().params)
        13
        """
        valid = options.keywords_of(cls.from_formula)
        options.known_keys("lp()", unknown, valid)
        formula = one_line(formula)
        variables = scope.caller_scope(eval_env, frames_up=1)
        table = Table(data, time, entity, freq)
        settings = {"subset": subset, "weights": weights, "sample": sample, "missing": missing}
        return cls(build_design(formula, table, variables, **settings))

    @property
    def formula(self) -> str:
        return self._design.spec.text

    @property
    def horizons(self) -> list[int]:
        return list(self._design.horizons)

    def design(self, h: int, outcome: str | None = None) -> HorizonDesign:
        """The labelled matrices of one horizon, on the rows and columns that the fit uses.

        Parameters
        ----------
        h : int
        outcome : str, optional
            Needed if there are several.

        Examples
        --------
        >>> import lpformula as lpf
        >>> model = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, 2)", lpf.datasets.load_macro())
        >>> list(model.design(4).exog.columns)
        ['Intercept', 'lag(unemp, 1)', 'lag(unemp, 2)', 'rate']
        """
        design = self._design
        if not options.is_whole(h) or h not in design.horizons:
            raise LPError(
                f"h={h!r} is not in the formula. Choose from {options.listing(self.horizons)}."
            )
        capacity.check_sample(design, needs_rank=True)
        names = [expression.label for expression in design.spec.outcomes]
        labels = Labels(tuple(Path(name, "") for name in names), ())
        number = names.index(labels.only("outcome", outcome))
        orders = choose_orders(design, number, int(h), None)
        problem = regressions.pose(design, number, int(h), orders=orders)
        return models.label(design, models.without_redundant(problem, design))

    def fit(
        self,
        method: str | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        bias_correction: str | None = None,
        backend: str = "auto",
        *,
        progress: bool | None = None,
        **kwargs: Any,
    ) -> LPResults:
        """Estimate the responses.

        Below, n is a horizon's rows, k its regressors and absorbed effects, and G the clusters.

        Parameters
        ----------
        method : str, optional
            By default OLS, or 2SLS with ``iv()``. ``"gmm"`` (all horizons as one system) and
            ``"fgls"``: see :doc:`/small-samples`. ``"pooled"``, ``"random"``, ``"between"``,
            ``"first-difference"``, ``"leave-out"``, ``"difference-gmm"``, ``"system-gmm"``: see
            :doc:`/panels`.
        cov_type : str, optional
            ``"HAC"``
                The default for a time series. Bartlett kernel with ``|h| + 1`` lags, by calendar
                distance and within entity. Factor 1.
            ``"nonrobust"``
                Classical. Factor n/(n-k), and t with n-k degrees of freedom.
            ``"HC0"`` to ``"HC3"``
                Factor 1; n/(n-k); squared residuals over 1-leverage; over its square.
            ``"EWC"``
                ``round(0.4 n**(2/3))`` cosines, and t with that many degrees of freedom. Factor 1.
            ``"driscoll-kraay"``
                HAC on the sums by period. Factor 1. The default for a panel whose shock is the
                same for all entities, or with at least as many periods as entities.
            ``"cluster"``
                Factor G/(G-1) (n-1)/(n-K), and t with G-1 degrees of freedom. K is k with the
                effects that are nested in the clusters counted as one. The default for other
                panels.
            ``"panel-corrected"``
                Beck and Katz. Factor 1.
            ``"entity-or-period"``
                The larger of the two one-way clustered variances, corrected for leverage, and t
                with Satterthwaite's degrees of freedom. The default for ``method="leave-out"``.
        cov_kwds : dict, optional
            For HAC and Driscoll-Kraay: ``maxlags`` (an integer, a function of h or ``"auto"``),
            ``kernel`` (``"bartlett"``, ``"parzen"``, ``"quadratic-spectral"``) and ``prewhite``.
            For EWC: ``terms``. For clusters: ``groups``, one column name or two. For all but HC:
            ``use_correction``, which switches the factor (n/(n-k) where the default is 1).
        use_t : bool, optional
            Whether to use the t distribution. By default only where it is named above.
        bias_correction : {"matrix", "recursive", "jackknife"}, optional
            The first two are Herbst and Johannsen's, for a model without and with lagged
            controls. The third is the half-panel jackknife.
        backend : {"auto", "statsmodels", "linearmodels", "batched"}
            All give the same numbers. ``"auto"`` takes statsmodels for OLS and linearmodels for IV
            and panels, unless they would need over about 0.1 s.
        progress : bool, optional
            By default a progress bar appears once a fit proves slow.
        **kwargs
            ``bias_horizon`` for the matrix correction; ``variant`` for FGLS; ``predictable`` for
            leave-out; ``steps``, ``gmm_lags``, ``collapse`` and others for dynamic-panel GMM.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> model = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data)
        >>> model.fit(cov_type="HAC", cov_kwds={"maxlags": lambda h: 2 * h}).method
        'OLS'
        """
        design = self._design
        plan = make_plan(design, method, bias_correction, backend, kwargs)
        covariance = choose_covariance(
            design, plan.method, cov_type, cov_kwds, use_t, plan.horizons
        )
        backends.load(plan.backend)
        given = {
            "method": method,
            "cov_type": cov_type,
            "cov_kwds": picklable(cov_kwds),
            "use_t": use_t,
            "bias_correction": bias_correction,
            **kwargs,
        }
        with one_blas_thread():
            return run_fit(self, given, design, plan, covariance, progress)

    @options.checks_keywords
    def fit_bayes(
        self,
        errors: str = "white",
        draws: int = 2000,
        warmup: int = 300,
        chains: int = 2,
        prior: Prior | None = None,
        seed: Seed = None,
        *,
        rescale: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BayesResults:
        sampled = fit_posterior(
            self._design,
            errors=errors,
            draws=draws,
            warmup=warmup,
            chains=chains,
            prior=prior,
            seed=seed,
            rescale=rescale,
            n_jobs=n_jobs,
            progress=progress,
        )
        return BayesResults(self._design, *sampled)

    fit_bayes.__doc__ = fit_posterior.__doc__

    def __repr__(self) -> str:
        return f"<LocalProjection: {self.formula}>"


lp = LocalProjection.from_formula
