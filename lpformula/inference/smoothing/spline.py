"""Barnichon and Brownlees' penalised B-splines, as a linear map of one path."""

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.block import Block
from lpformula.exceptions import EstimationError
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.responses import Responses

_RELATIVE_PENALTIES = np.logspace(-3, 8, 45)
_LARGEST_PENALTY = 1e16  # more changes nothing, until rounding wipes out the data


def spline_map(
    path: Responses, covariance: Covariance, penalty: float | None, order: int, folds: int
) -> tuple[Array, dict[str, float]]:
    """The smoother and its description. Without a penalty, cross-validation chooses one."""
    if len(path.horizons) <= order:
        raise EstimationError(
            f"A spline of order={order} needs at least {order + 1} horizons, but there are "
            f"{len(path.horizons)}. Lower order= or widen h=."
        )
    roughness = _roughness(path.horizons, order)
    weights = 1 / path.coefficients.unit_variance[path.anchor]
    at_limit = False
    if penalty is None:
        penalty = _cross_validate(path, covariance, roughness, weights, folds)
        at_limit = bool(penalty >= weights.mean() * _RELATIVE_PENALTIES[-1])
    bounded = min(penalty, weights.mean() * _LARGEST_PENALTY)
    smoother = _smoother(weights, np.sqrt(bounded) * roughness, path.fixed)
    return smoother, {
        "penalty": penalty,
        "effective_df": float(smoother.diagonal()[~path.fixed].sum()),
        "at_limit": at_limit,
    }


def _roughness(horizons: Array, order: int) -> Array:
    """R such that |R theta| is the least |D c| among the splines B c that pass through theta."""
    offsets = horizons - horizons.min()
    size = offsets.max() + 3
    identity = np.eye(size)
    # At its knots a cubic B-spline takes the values 1/6, 4/6, 1/6.
    basis = (identity[offsets] + 4 * identity[offsets + 1] + identity[offsets + 2]) / 6
    differences = np.diff(identity, order, axis=0)
    unseen = differences @ np.linalg.svd(basis)[2][len(horizons) :].T
    seen = np.linalg.qr(unseen, mode="complete").Q[:, unseen.shape[1] :]
    return seen.T @ differences @ np.linalg.pinv(basis)


def _smoother(weights: Array, roughness: Array, fixed: Array) -> Array:
    """Penalised least squares through the fixed entries."""
    free = ~fixed
    root = np.diag(np.sqrt(weights))[free]
    left = np.vstack([root, roughness])[:, free]
    smoother = np.eye(len(weights))
    smoother[free] = np.linalg.lstsq(left, np.vstack([root, -roughness * fixed]), rcond=None)[0]
    return smoother


def _cross_validate(
    path: Responses, covariance: Covariance, roughness: Array, weights: Array, folds: int
) -> float:
    """The penalty that best predicts held-out runs of periods, net of the controls.

    A fold enters the normal equations only through its sum of the influence and its share of the
    shock's sum of squares, so nothing is estimated again.
    """
    n_periods = covariance.period_blocks(path, 1)[0].count
    groups = covariance.period_blocks(path, -(-n_periods // folds))[0]
    scores = path.influence(groups.sums).T
    shares = path.combine(lambda block, _: groups.sums(_row_shares(block)), path.slope_weights).T
    kept = np.maximum(1 - shares, 1e-9)
    estimates = path.values - scores / kept

    def loss(penalty: float) -> float:
        smoothers = [_smoother(weights * k, np.sqrt(penalty) * roughness, path.fixed) for k in kept]
        errors = np.einsum("fij,fj->fi", smoothers, estimates) - path.values
        return float(np.sum(weights * errors * (shares * errors - 2 * scores)))

    return float(min(weights.mean() * _RELATIVE_PENALTIES, key=loss))


def _row_shares(block: Block) -> Array:
    """Unlike the slope, these stay positive under weak instruments."""
    return block.loading * block.unweighted(block.loading) / block.unit_variance[:, None]
