"""Confidence bands and significance bands, labelled."""

from typing import Any

import numpy as np
import pandas as pd

from lpformula import budget, options
from lpformula.arrays import Array, Seed
from lpformula.design.facts import Facts
from lpformula.exceptions import ConstantBandWarning, EstimationError, LPError, warn
from lpformula.formula import syntax
from lpformula.inference.bands import anderson_rubin, significance, symmetric
from lpformula.inference.bootstrap.schemes import bootstrap_bands
from lpformula.inference.covariance.choice import read_maxlags
from lpformula.parallel import one_blas_thread
from lpformula.results.estimates import Estimates

_BOOTSTRAPS = ("bootstrap", "bootstrap-sup-t")
_METHODS = ("pointwise", *symmetric.JOINT_METHODS, *_BOOTSTRAPS, "anderson-rubin")
_SUP_T_DRAWS = 50_000
SIGN_DRAWS = 4_999


class Bands(Estimates):
    def conf_bands(
        self, alpha: float = 0.05, method: str = "pointwise", **kwargs: Any
    ) -> pd.DataFrame:
        """Confidence bands around the responses.

        The first five methods give ``params ± c * bse``. K counts the horizons of one path that
        are not fixed by construction. With ``use_t``, t and F quantiles replace the normal and
        chi-square ones.

        Parameters
        ----------
        alpha : float
            One minus the level.
        method : str
            ``"pointwise"``
                c is the quantile at alpha/2. Covers one horizon at a time.
            ``"sup-t"``
                c is the 1-alpha quantile of the largest absolute t over the path, simulated from
                ``cov_params()``. The narrowest band of this shape that covers the whole path.
            ``"bonferroni"``
                c is the quantile at alpha/(2K).
            ``"scheffe"``
                c is the root of the chi-square(K) quantile. Covers every linear combination.
            ``"jorda"``
                Scheffé's c over the root of K. It is narrower than the pointwise band and covers
                neither the path nor a horizon at the stated level.
            ``"bootstrap"``, ``"bootstrap-sup-t"``
                Percentile-t, pointwise or for the whole path: the VAR wild bootstrap, the wild
                cluster bootstrap for panels, or else a block bootstrap. See :doc:`/bootstrap`.
            ``"anderson-rubin"``
                Pointwise sets that hold their level with weak instruments. Whatever ``use_t``
                is, they use the covariance's effective degrees of freedom.
        **kwargs
            ``reps`` and ``seed`` for sup-t (50,000 draws) and the bootstraps (999); the default
            seed is 0, so that a script gives the same band on every run. The bootstraps also take
            ``n_jobs``, ``progress`` and the options in :doc:`/bootstrap`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``. ``attrs["description"]`` says what was computed.
            Anderson-Rubin sets need not be intervals: ``lower`` and ``upper`` are their hull and
            may be infinite, ``shape`` names their form and ``intervals`` lists their pieces.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
        >>> joint, single = res.conf_bands(method="sup-t"), res.conf_bands()
        >>> bool((joint["upper"] > single["upper"]).all())
        True
        """
        alpha = options.significance_level(alpha)
        method = options.choice("method", method, _METHODS)
        valid = ["reps", "seed"] if method == "sup-t" else []
        if method in _BOOTSTRAPS:
            valid = options.keywords_of(bootstrap_bands, optional_only=True)
        if "level" in kwargs:
            raise LPError("conf_bands() takes one minus the level: alpha=0.1 gives a 90% band.")
        options.known_keys(f"conf_bands(method={method!r})", kwargs, valid)
        with one_blas_thread():
            if method in _BOOTSTRAPS:
                frame, description = self._bootstrap(alpha, method, kwargs)
            elif method == "anderson-rubin":
                frame, description = self._anderson_rubin(alpha), "Anderson-Rubin"
            else:
                frame, description = self._symmetric(alpha, method, **kwargs), method
        frame.attrs.update(method=method, alpha=alpha, description=description)
        return frame

    def _band(self, lower: Any, upper: Any, **more: Any) -> pd.DataFrame:
        return self._frame(
            {"estimate": self._responses.values, "lower": lower, "upper": upper, **more}
        )

    def _symmetric(
        self, alpha: float, method: str, reps: int = _SUP_T_DRAWS, seed: Seed = 0
    ) -> pd.DataFrame:
        reps, rng = budget.draws("reps", reps, 100), options.random_generator(seed)
        critical = symmetric.critical_values(
            self._responses, self._covariance, alpha, method, reps, rng
        )
        width = critical * self._errors
        return self._band(self._responses.values - width, self._responses.values + width)

    def _bootstrap(
        self, alpha: float, method: str, kwargs: dict[str, Any]
    ) -> tuple[pd.DataFrame, str]:
        target = self._responses if self._uncorrected is None else self._uncorrected
        lower, upper, description = bootstrap_bands(
            self._design,
            self._responses,
            self._covariance,
            alpha,
            joint=method == "bootstrap-sup-t",
            target_map=target.map,
            var_allowed="var_bootstrap" in self._fit.method.offers,
            **kwargs,
        )
        return self._band(lower, upper), description

    def _anderson_rubin(self, alpha: float) -> pd.DataFrame:
        if not self._design.spec.instruments:
            raise EstimationError(
                "Anderson-Rubin sets are for instrumented shocks. Add | iv(...), or use "
                'method="pointwise".'
            )
        method, correction = self._fit.method, self._fit.correction
        if "anderson_rubin" not in method.offers or (correction and correction.estimate):
            raise EstimationError(
                "Anderson-Rubin sets invert the moments of plain 2SLS. Fit without method= or "
                "the jackknife."
            )
        if any(step.startswith("state difference") for step in self._steps):
            raise EstimationError(
                "A difference between states has two first stages, so its Anderson-Rubin set "
                "would not hold its level. Compute the set of each state, at alpha/2."
            )
        sets = anderson_rubin.confidence_sets(
            self._design, self._responses, self._covariance, alpha
        )
        intervals = np.empty(len(sets), dtype=object)
        for i, pieces in enumerate(sets):
            intervals[i] = tuple(pieces)
        return self._band(
            [pieces[0][0] if pieces else np.nan for pieces in sets],
            [pieces[-1][1] if pieces else np.nan for pieces in sets],
            shape=[_shape(pieces) for pieces in sets],
            intervals=intervals,
        )

    @options.checks_keywords
    def significance_bands(
        self,
        alpha: float = 0.05,
        method: str = "asymptotic",
        *,
        joint: bool = True,
        constant: bool = False,
        maxlags: Any = None,
        block_length: int | None = None,
        reps: int = SIGN_DRAWS,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Bands around zero that a path leaves with probability alpha if there is no response.

        They rest on the null scores: each row's weight in the estimate, times its residual with
        the response set to zero (Inoue, Jordà and Kuersteiner, 2024).

        Parameters
        ----------
        alpha : float
            The probability of a false rejection, for each path.
        method : {"asymptotic", "bootstrap", "sign-flip"}
            ``"asymptotic"`` applies the fit's covariance, with its factor, to the demeaned null
            scores and multiplies by the normal quantile at alpha/(2K). ``"bootstrap"`` takes that
            standard error from a wild block bootstrap. ``"sign-flip"`` sums the raw scores over
            blocks or clusters into S, and gives ``± q w sqrt(n/(n-k+1))``, where w is the root of
            the sum of S² and q the 1-alpha quantile, over random signs, of the largest
            ``|sum of sign * S| / w``. It holds its level best in small samples.
        joint : bool
            Whether alpha is for the path as a whole, or for each horizon.
        constant : bool
            The 2023 form: the first horizon's width times ``sqrt(n(0)/n(h))``. It is too narrow
            if the outcome's residual variance grows with the horizon.
        maxlags : int, callable or "auto", optional
            Use the Bartlett kernel with these lags instead of the fit's covariance.
        block_length : int, optional
            Periods in a block; by default ``ceil(n**(1/3))``, or the clusters of a panel.
        reps : int
            Draws of the bootstrap or the signs.
        seed : int or Generator

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper``, ``significant``. A response that is fixed by
            construction has a band of width 0 and is never significant.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
        >>> list(res.significance_bands(method="sign-flip").columns)
        ['estimate', 'lower', 'upper', 'significant']
        """
        alpha = options.significance_level(alpha)
        method = options.choice("method", method, ("asymptotic", "bootstrap", "sign-flip"))
        joint, constant = options.flag("joint", joint), options.flag("constant", constant)
        if maxlags is not None and method != "asymptotic":
            raise LPError(
                f'maxlags= is for method="asymptotic"; method={method!r} takes block_length=.'
            )
        if block_length is not None and method == "asymptotic":
            raise LPError('block_length= is for "bootstrap" and "sign-flip". Use maxlags= here.')
        if constant and method == "sign-flip":
            raise LPError('The sign-flip band has no constant form. Use method="asymptotic".')
        responses, draws = self._responses, self._resampling(block_length, reps, seed)
        with one_blas_thread():
            if method == "sign-flip":
                width = significance.sign_flips(responses, *draws).band(responses, alpha, joint)
            else:
                errors = self._null_errors(method, maxlags, draws)
                width = significance.normal_band(responses, errors, alpha, joint)
        if constant:
            self._warn_if_variance_grows()
            width = significance.constant_band(responses, width)
        significant = (np.abs(responses.values) > width) & ~responses.fixed
        frame = self._band(0.0 - width, width, significant=significant)
        frame.attrs.update(method=method, alpha=alpha, joint=joint)
        return frame

    def _facts(self, entries: Any) -> Facts:
        """Of the responses among ``entries`` that are not fixed by construction."""
        horizons = self._labels.columns()["horizon"][entries][~self._responses.fixed[entries]]
        order = self._fit.correction.pre_trend_bias_order if self._fit.correction else 1
        return Facts(self._design, np.unique(horizons).tolist(), order)

    def _resampling(self, block_length: Any, reps: Any, seed: Seed) -> tuple[Any, ...]:
        if block_length is not None:
            block_length = options.whole("block_length", block_length, 1)
            most = self._design.calendar.n_periods // 2
            if block_length > most:
                raise LPError(
                    f"block_length={block_length} leaves under two blocks. Use {most} at most."
                )
        return (
            self._covariance,
            block_length,
            budget.draws("reps", reps, 19),
            options.random_generator(seed),
        )

    def _null_errors(self, method: str, maxlags: Any, draws: tuple[Any, ...]) -> Array:
        if method == "bootstrap":
            return significance.bootstrap_errors(self._responses, *draws)
        covariance = self._covariance
        if maxlags is not None:
            lags = read_maxlags(maxlags, self._labels.horizons, self._design.calendar.n_periods)
            covariance = significance.with_bartlett(covariance, lags)
        return significance.asymptotic_errors(self._responses, covariance)

    def _warn_if_variance_grows(self) -> None:
        spec = self._design.spec
        outcomes = [o for o in spec.outcomes if o.label in self._labels.distinct("outcome")]
        is_summed = "cumulative" in self._steps or any(
            syntax.moves_with_horizon(outcome.node) for outcome in outcomes
        )
        if is_summed or any(map(spec.controls_for_lagged, outcomes)):
            warn(
                "The constant band assumes that the residual variance does not grow with the "
                "horizon, but with lagged outcomes among the controls or a cumulated outcome it "
                'does, and the band is too narrow. Use constant=False or method="sign-flip".',
                ConstantBandWarning,
            )


def _shape(pieces: Any) -> str:
    if len(pieces) == 0:
        return "empty"
    is_open = np.isinf(pieces[0][0]), np.isinf(pieces[-1][1])
    if len(pieces) == 1:
        return "unbounded" if any(is_open) else "interval"
    return "two rays" if len(pieces) == 2 and all(is_open) else "pieces"
