"""New results from fitted ones, with the same interface."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.design import nonlinear
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference import contrasts, refit
from lpformula.inference.responses import Responses
from lpformula.inference.smoothing import smoother
from lpformula.inference.suitability.checks import check_combinations, check_suitability
from lpformula.parallel import one_blas_thread
from lpformula.results.estimates import Estimates
from lpformula.results.labels import Labels


def select(
    results: Estimates, outcome: Any = None, shock: Any = None, state: Any = None
) -> Estimates:
    """Keep some paths.

    Parameters
    ----------
    outcome, shock, state : str or list of str, optional
        Labels as in the index; spaces do not matter. A state that is a condition can also be
        named True or False.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp + infl ~ lp(rate, h=0:8) + lags(unemp, infl, rate, 4)", data).fit()
    >>> res.select(outcome="infl").params.index.name
    'horizon'
    """
    return results.keep(results.labels.select(outcome=outcome, shock=shock, state=state))


def cumulative(results: Estimates) -> Estimates:
    """Running sums of the responses, from the first horizon to each h.

    The standard errors come from the running sums of each row's influence, so they include the
    covariance between horizons. On common rows they equal those of a ``cum(y)`` outcome.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("diff(gdp) ~ lp(rate, h=0:8) + lags(diff(gdp), rate, 4)", data).fit()
    >>> bool(abs(res.cumulative().params[8] - res.params.sum()) < 1e-12)
    True
    """
    if any(shock.moves for shock in results.design.spec.shocks):
        raise EstimationError(
            "A multiplier is already cumulative, and a sum of multipliers has no meaning. "
            "Use the results as they are."
        )
    return results.derive(contrasts.cumulate, "cumulative")


def state_difference(results: Estimates, state: Any = None, baseline: Any = None) -> Estimates:
    """The response in one state minus that in another.

    The new results have all the bands, and their ``significance_test()`` and ``wald_test()``
    test that the two states respond alike at every horizon.

    Parameters
    ----------
    state : str, optional
        By default every state but the baseline.
    baseline : str, optional
        By default the first state, where the condition is false or F is 0.

    Examples
    --------
    >>> import lpformula as lpf
    >>> formula = "gdp ~ lp(rate, h=0:8) + lags(gdp, rate, 2) | state(lag(unemp) > 6)"
    >>> gap = lpf.lp(formula, lpf.datasets.load_macro()).fit().state_difference()
    >>> gap.to_frame()["state"][0]
    '[lag(unemp) > 6] - [not (lag(unemp) > 6)]'
    """
    labels = results.labels
    states = labels.distinct("state")
    if len(states) < 2:
        raise EstimationError(
            "A difference needs two states. Add | state(...) to the formula, and do not "
            "select a single state first."
        )
    chosen = None if state is None else labels.find("state", state)
    others = [label for label in states if label != chosen]
    base = others[0] if baseline is None else labels.find("state", baseline)
    if chosen == base:
        raise LPError(f"state and baseline are both {base!r}. Name two different states.")
    first = [i for i, p in enumerate(labels.paths) if p.state != base and chosen in (None, p.state)]
    second = [labels.paths.index(labels.paths[i]._replace(state=base)) for i in first]
    paths = [labels.paths[i]._replace(state=f"[{labels.paths[i].state}] - [{base}]") for i in first]
    difference = results.derive(
        lambda responses: contrasts.difference(
            responses, labels.entries(first), labels.entries(second)
        ),
        "state difference",
        labels=Labels(tuple(paths), labels.horizons),
    )
    return _checked(difference)


def _checked(results: Estimates) -> Estimates:
    check_combinations(results.design, results.covariance, results.responses)
    return results


def smooth(results: Estimates, method: Any = "spline", **kwargs: Any) -> Estimates:
    options.known_keys("smooth()", kwargs, options.keywords_of(smoother.smooth))
    chosen = []

    def smoothed(responses: Responses) -> Responses:
        with one_blas_thread():
            new, details = smoother.smooth(
                results.design, responses, results.covariance, method, **kwargs
            )
        chosen.append(dict(zip(results.labels.paths, details, strict=True)))
        return new

    name = method if isinstance(method, str) else "minimum distance"
    derived = results.derive(smoothed, f"smoothed ({name})")
    return replace(derived, smoothers=chosen[0], plain_smoothers=chosen[-1])


smooth.__doc__ = smoother.smooth.__doc__


def smoothing(results: Estimates) -> pd.DataFrame:
    """What :meth:`smooth` chose for each path: a penalty, or parameters and their test.

    They describe the path as it was smoothed, before any ``cumulative()`` or ``response()``.
    ``at_limit`` says that cross-validation chose the largest penalty that it tries.
    """
    paths = [path for path in results.labels.paths if path in results.smoothers]
    return pd.DataFrame([{**path._asdict(), **results.smoothers[path]} for path in paths])


def response(
    results: Estimates, size: float | None = None, at: Mapping[str, Any] | None = None
) -> Estimates:
    """The response of a model that is nonlinear in the shock, or interacts it.

    It is the fitted value with the shock at ``s0 + size`` minus that with the shock at ``s0``,
    other things equal. For ``lp(s) + x + I(s**2):x`` that is
    ``b size + f (size**2 + 2 size s0) x``. It is linear in the coefficients, so the
    delta-method errors are exact given the values of the variables.

    Parameters
    ----------
    size : float, optional
        The change in the shock; by default the dose in the formula.
    at : dict, optional
        Values by name, such as ``{"s": 1, "x": 0.5, "lag(u)": 6}``. The shock starts at 0
        unless it is named. Over other variables that are left out, the response is averaged
        across the rows of each horizon and state.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro().assign(s=lambda d: d["rate"].diff())
    >>> res = lpf.lp("unemp ~ lp(s, h=0:8) + np.maximum(s, 0) + lags(unemp, s, 4)", data).fit()
    >>> rise, cut = res.response(size=1), res.response(size=-1)
    >>> bool((abs(cut.params + res.params) < 1e-12).all())
    True
    """
    if at is not None and not isinstance(at, Mapping | pd.Series):
        raise LPError(f'at must be a dictionary such as {{"x": 1.0}}, not {at!r}.')
    if size is not None and options.number("size", size) == 0:
        raise LPError("size must not be 0. It is the change in the shock.")
    design, at = results.design, {} if at is None else dict(at)
    if size is not None and design.spec.var_lags is not None and design.spec.size == "sd":
        raise EstimationError(
            'With chol() and size="sd" the errors include the estimation of the size, so they '
            f"cannot be rescaled. Write size={size:g} in the formula."
        )
    doses = {
        name: dose if size is None else float(size) for name, dose in results.shock_size.items()
    }
    where = "".join(f", {name} = {value}" for name, value in at.items())
    step = f"response{'' if size is None else f' to {size:g}'}{where}"
    if nonlinear.is_linear(design):
        options.known_keys("at= in a model that is linear in the shock", at, list(doses))
        ratios = [doses[name] / results.doses[name] for name in results.labels.columns()["shock"]]
        return results.derive(lambda each: each.scaled(np.array(ratios)), step, doses=doses)
    if results.steps or results.fitted.correction or design.spec.var_lags is not None:
        raise EstimationError(
            "A nonlinear response needs the plain coefficients of each regression. Call "
            "response() before cumulative(), smooth() or state_difference(), and without "
            "chol() or a bias correction."
        )
    shocks = {s: doses[s.label] for s in nonlinear.free_shocks(design) if s.label in doses}
    kept = select(results, shock=[shock.label for shock in shocks])
    return _checked(
        kept.derive(lambda each: contrasts.respond(design, each, shocks, at), step, doses=doses)
    )


def uncorrected(results: Estimates) -> Estimates:
    """The same results without their bias correction, for comparison.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> model = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data)
    >>> model.fit(bias_correction="recursive").uncorrected().params.equals(model.fit().params)
    True
    """
    if results.fitted.correction is None:
        raise EstimationError("These results have no bias correction. Fit with bias_correction=.")
    return replace(
        results, fitted=refit.uncorrected(results.fitted), smoothers=results.plain_smoothers
    )


def get_robustcov_results(
    results: Estimates,
    cov_type: str,
    use_t: bool | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    **kwargs: Any,
) -> Estimates:
    """The same estimates with another covariance.

    Parameters
    ----------
    cov_type, use_t, cov_kwds
        As in :meth:`LocalProjection.fit`, with the same defaults and factors.
    **kwargs
        Entries of ``cov_kwds``, which statsmodels passes this way.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(rate, h=0:8) + lags(unemp, rate, 4)", data).fit()
    >>> res.get_robustcov_results("HAC", maxlags=8).params.equals(res.params)
    True
    """
    settings = {**cov_kwds, **kwargs} if isinstance(cov_kwds, Mapping) else cov_kwds or kwargs
    fitted = refit.with_covariance(results.fitted, cov_type, settings, use_t)
    check_suitability(results.design, fitted.covariance, results.responses.coefficients.blocks)
    return _checked(replace(results, fitted=fitted))
