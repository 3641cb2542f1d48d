"""Warn, or refuse, when a covariance estimator does not suit the sample or the shock."""

from collections.abc import Sequence

import numpy as np

from lpformula.design.common_shocks import has_common_factor
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.exceptions import (
    CommonShockWarning,
    ConcentratedShockWarning,
    EstimationError,
    FewClustersWarning,
    SerialCorrelationWarning,
    warn,
)
from lpformula.inference.autocorrelation import SerialSandwich
from lpformula.inference.covariance import Covariance
from lpformula.inference.sandwich import Clustered, Sandwich

FEW_CLUSTERS = 30
_VERY_FEW_PERIODS = 10
_ONE_EVENT_SHARE = 0.9


def check_suitability(design: Design, covariance: Covariance, blocks: Sequence[Block]) -> None:
    is_panel = design.calendar.n_entities > 1
    if is_panel or isinstance(covariance, Clustered):
        for block in blocks:
            _refuse_vanishing_sums(covariance, block)
        _warn_if_few_units(covariance, blocks)
    if not is_panel and isinstance(covariance, Sandwich):
        _warn_if_one_event(design, blocks[0])
    is_shared = covariance.common_shock or has_common_factor(design)
    if is_shared and not covariance.allows_common_errors:
        warn(
            "The shock or its instrument is the same for all entities, or a multiple of a common "
            "series, but these errors treat entities as independent and can be far too small. Use "
            'cov_type="driscoll-kraay", or cluster by period too.',
            CommonShockWarning,
        )
    is_summed = any(shock.moves for shock in design.spec.shocks) and design.horizons[-1] > 0
    if is_summed and not isinstance(covariance, SerialSandwich | Clustered):
        warn(
            "A shock summed over the horizon gives serially correlated scores, which "
            f'cov_type={covariance.name!r} ignores. Use "HAC" or "EWC".',
            SerialCorrelationWarning,
        )


def _warn_if_few_units(covariance: Covariance, blocks: Sequence[Block]) -> None:
    if isinstance(covariance, Clustered):
        fewest, enough, name = min(map(covariance.n_clusters, blocks)), FEW_CLUSTERS, "clusters"
    elif isinstance(covariance, SerialSandwich) and covariance.by_period:
        fewest = min(len(covariance.used_periods(block)) for block in blocks)
        enough, name = _VERY_FEW_PERIODS, "periods"
    else:
        return
    if fewest < enough:
        warn(
            f"There are only {fewest} {name}, so errors with cov_type={covariance.name!r} tend to "
            'be too small. Use conf_bands(method="bootstrap").',
            FewClustersWarning,
        )


def _warn_if_one_event(design: Design, block: Block) -> None:
    """The fit passes through a lone event, so its residual says nothing about the noise."""
    squares = block.loading[: sum(column.role == "shock" for column in design.reported)] ** 2
    lone = squares > _ONE_EVENT_SHARE * squares.sum(axis=1, keepdims=True)
    if lone.any():
        warn(
            f"Nearly all the variation that identifies a response is at "
            f"{design.calendar.describe(int(lone.any(axis=0).argmax()))}, so robust errors are far "
            'too small. Use cov_type="nonrobust".',
            ConcentratedShockWarning,
        )


def _refuse_vanishing_sums(covariance: Covariance, block: Block) -> None:
    """With as many regressors as periods or clusters, the scores can sum to zero in each."""
    if isinstance(covariance, Clustered):
        units, name = covariance.groups, "clusters"
    elif isinstance(covariance, SerialSandwich) and covariance.by_period:
        units, name = (covariance.calendar.periods,), "periods"
    else:
        return
    for groups in units:
        count = groups.present(block.used)
        if count > block.n_regressors + 2:
            continue
        scores = block.influence()
        sums, sizes = (np.linalg.norm(part, axis=-1) for part in (groups.sums(scores), scores))
        if (sums < 1e-8 * sizes).any():
            raise EstimationError(
                f"At horizon {block.horizon} the {count} {name} are too few for "
                f"cov_type={covariance.name!r}: the standard error would be zero by construction. "
                "Use fewer horizons or controls, or another covariance."
            )
