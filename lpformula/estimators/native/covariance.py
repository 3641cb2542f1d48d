"""Give a model of statsmodels or linearmodels the covariance of the fit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array

# The libraries count effects in their own ways, and close up gaps in the calendar.
_NEAR = 0.1


@dataclass(frozen=True)
class NativeCovariance:
    """The fit's covariance: as a matrix over all regressors, and in the libraries' terms."""

    name: str
    matrix: Array
    df: float
    use_t: bool
    use_correction: bool
    kernel: str | None = None
    """Set if the errors are a plain kernel on one series, or on the sums by period."""
    lags: int = 0
    clusters: Any = None
    """(row, dimension): the clusters, or the groups within which scores may be dependent."""

    def replaces(self, found: Any, is_same_estimator: bool) -> bool:
        """Whether ``matrix`` must take the place of the covariance that a library has found."""
        own = np.diag(self.matrix)
        if not own.any():  # an exact fit
            return False
        ratios = np.diag(found)[own > 0] / own[own > 0]
        is_near = (ratios > (1 - _NEAR) ** 2) & (ratios < (1 + _NEAR) ** 2)
        return not (is_same_estimator and is_near.all())


def fit_statsmodels(model: Any, covariance: NativeCovariance) -> Any:
    from linearmodels.iv.covariance import KERNEL_LOOKUP

    name = covariance.name
    settings: dict[str, Any] = {}
    if name == "HAC" and covariance.kernel:
        settings = {"maxlags": covariance.lags, "use_correction": covariance.use_correction}
        if covariance.kernel != "bartlett":
            weights = KERNEL_LOOKUP[covariance.kernel](covariance.lags, len(model.endog) - 1)
            settings |= {"maxlags": len(weights) - 1, "kernel": partial(_first_weights, weights)}
    elif name == "cluster":
        groups = covariance.clusters.squeeze()
        settings = {"groups": groups, "use_correction": covariance.use_correction}
    elif name != "nonrobust" and not name.startswith("HC"):
        name = "HC0"
    result = model.fit(cov_type=name, cov_kwds=settings, use_t=covariance.use_t)
    if covariance.replaces(result.cov_params(), name == covariance.name):
        inner = result._results
        inner.cov_params_default, inner.df_resid_inference = covariance.matrix, covariance.df
        inner.cov_type = f"{covariance.name} (fit)"
        inner.cov_kwds = {"description": "Standard errors are those of the local projection."}
    return result


def _first_weights(weights: Array, lags: int) -> Array:
    """statsmodels keeps a kernel in its results, which a lambda would stop from being saved."""
    return weights[: lags + 1]


def fit_iv(model: Any, covariance: NativeCovariance) -> Any:
    from linearmodels.iv.common import f_statistic, find_constant

    settings, is_same = _independent(covariance)
    if covariance.name == "HAC" and covariance.kernel:
        lags = min(covariance.lags, model.dependent.shape[0] - 1)
        settings = {"cov_type": "kernel", "kernel": covariance.kernel, "bandwidth": lags}
        is_same = True
    elif covariance.clusters is not None:  # the result's first stage takes these settings too
        settings = {"cov_type": "clustered", "clusters": covariance.clusters.squeeze()}
        is_same = covariance.name == "cluster"
    result = model.fit(debiased=covariance.use_correction, **settings)
    if covariance.replaces(result.cov, is_same):
        result._cov = _labelled(covariance, result)
        result._f_statistic = f_statistic(
            result.params.to_numpy()[:, None],
            covariance.matrix,
            result.debiased,
            result.df_resid,
            find_constant(np.hstack([model.exog.ndarray, model.endog.ndarray])),
        )
    return result


def fit_panel(model: Any, covariance: NativeCovariance) -> Any:
    """Fit any panel model of linearmodels."""
    settings, is_same = _independent(covariance)
    index, kind = model.dependent.index, type(model).__name__
    if covariance.name == "driscoll-kraay" and covariance.kernel:
        lags = min(covariance.lags, len(np.unique(index.codes[1])) - 2)
        settings = {"cov_type": "kernel", "kernel": covariance.kernel, "bandwidth": lags}
        is_same = True
    elif covariance.name == "cluster" and kind in ("PanelOLS", "PooledOLS", "RandomEffects"):
        settings = {
            "cov_type": "clustered",
            "clusters": pd.DataFrame(covariance.clusters, index=index),
            "group_debias": covariance.use_correction,
        }
        is_same = True
    elif covariance.name == "cluster":  # the other two can follow entities only
        if kind != "BetweenOLS":
            settings = {"cov_type": "clustered", "cluster_entity": True}
        is_same = _are_entities(covariance.clusters, index.codes[0])
    if kind == "PanelOLS" and not covariance.use_correction:
        settings |= {"auto_df": False, "count_effects": False}
    result = model.fit(debiased=covariance.use_correction, **settings)
    if covariance.replaces(result.cov, is_same):
        result.cov, result._cov_type = _labelled(covariance, result), f"{covariance.name} (fit)"
    return result


def _independent(covariance: NativeCovariance) -> tuple[dict[str, Any], bool]:
    """linearmodels' settings for independent rows, and whether they are the fit's estimator."""
    name = "unadjusted" if covariance.name == "nonrobust" else "robust"
    return {"cov_type": name}, covariance.name in ("nonrobust", "HC0", "HC1")


def _are_entities(clusters: Array, entities: Array) -> bool:
    pairs = np.unique(np.column_stack([clusters, entities]), axis=0)
    return all(len(np.unique(codes)) == len(pairs) for codes in pairs.T)


def _labelled(covariance: NativeCovariance, result: Any) -> pd.DataFrame:
    return pd.DataFrame(covariance.matrix, result.params.index, result.params.index)
