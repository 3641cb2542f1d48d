"""Warn, or refuse, when a covariance estimator does not suit the sample or the shock."""

from collections.abc import Sequence

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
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
LONE_SHARE = 0.9  # above this share of a shock's variation, one date or cluster stands alone
LONE_UNIT_FIX = {
    "cluster": 'cov_type="driscoll-kraay", if periods are many',
    "period": 'cov_type="cluster", if entities are many and independent',
}
_FEW = {"cluster": FEW_CLUSTERS, "period": 10}
_FEW_CARRYING = {"cluster": 10, "period": 5}


def check_suitability(design: Design, covariance: Covariance, blocks: Sequence[Block]) -> None:
    units = summed_units(covariance)
    for groups, unit in units:
        _check_units(design, covariance, blocks, groups, unit)
    if not units and isinstance(covariance, Sandwich):
        _warn_if_one_event(design, blocks[0])
    if ignores_shared_shock(design, covariance):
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


def ignores_shared_shock(design: Design, covariance: Covariance) -> bool:
    """Whether entities share a shock or instrument, yet the errors treat them as independent."""
    if covariance.allows_common_errors:
        return False
    return covariance.common_shock or has_common_factor(design)


def summed_units(covariance: Covariance) -> list[tuple[Groups, str]]:
    """The groups within which the covariance sums scores, each with the name of one."""
    if isinstance(covariance, Clustered):
        return [(groups, "cluster") for groups in covariance.groups]
    is_by_period = isinstance(covariance, SerialSandwich) and covariance.by_period
    if is_by_period and covariance.calendar.n_entities > 1:
        return [(covariance.calendar.periods, "period")]
    return []


def _check_units(
    design: Design, covariance: Covariance, blocks: Sequence[Block], groups: Groups, unit: str
) -> None:
    """What counts is how many units carry a response: a state or a treatment may have few."""
    counts = [groups.present(block.used) for block in blocks]
    squares = groups.sums(_shock_loadings(design, blocks[0]) ** 2)
    shares = squares / np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    is_lone = bool(shares.max() > LONE_SHARE)
    for block, count in zip(blocks, counts, strict=True):
        if is_lone or count <= block.n_regressors + 2:
            _refuse_vanishing_sums(covariance, block, groups, unit, is_lone)
    fewest, carrying = min(counts), 1 / max((shares**2).sum(axis=1).max(), 1 / counts[0])
    if is_lone:
        warn(
            f"Nearly all the variation that identifies a response is in one {unit}, so errors with "
            f"cov_type={covariance.name!r} are far too small. Use {LONE_UNIT_FIX[unit]}.",
            ConcentratedShockWarning,
        )
    elif fewest < _FEW[unit] or carrying < _FEW_CARRYING[unit]:
        few = f"There are only {fewest} {unit}s"
        if fewest >= _FEW[unit]:
            few = f"A response rests on the equivalent of {carrying:.0f} of the {fewest} {unit}s"
        warn(
            f"{few}, so errors with cov_type={covariance.name!r} tend to be too small. Use "
            'conf_bands(method="bootstrap").',
            FewClustersWarning,
        )


def _shock_loadings(design: Design, block: Block) -> Array:
    return block.loading[: sum(column.role == "shock" for column in design.reported)]


def _warn_if_one_event(design: Design, block: Block) -> None:
    """The fit passes through a lone event, so its residual says nothing about the noise."""
    squares = _shock_loadings(design, block) ** 2
    lone = squares > LONE_SHARE * squares.sum(axis=1, keepdims=True)
    if lone.any():
        warn(
            f"Nearly all the variation that identifies a response is at "
            f"{design.calendar.describe(int(lone.any(axis=0).argmax()))}, so robust errors are far "
            'too small. Use cov_type="nonrobust".',
            ConcentratedShockWarning,
        )


def _refuse_vanishing_sums(
    covariance: Covariance, block: Block, groups: Groups, unit: str, is_lone: bool
) -> None:
    """With one unit for a response, or one for each regressor, the scores sum to zero in each."""
    scores = block.influence()
    sums, sizes = (np.linalg.norm(part, axis=-1) for part in (groups.sums(scores), scores))
    if (sums < 1e-8 * sizes).any():
        cause = f"the {groups.present(block.used)} {unit}s are too few"
        fix = "fewer horizons or controls, or another covariance"
        if is_lone:
            cause, fix = f"a response rests on one {unit}, too few", LONE_UNIT_FIX[unit]
        raise EstimationError(
            f"At horizon {block.horizon} {cause} for cov_type={covariance.name!r}: the standard "
            f"error would be zero by construction. Use {fix}."
        )
