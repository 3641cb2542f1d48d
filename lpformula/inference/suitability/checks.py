"""Warn, or refuse, when a covariance estimator does not suit the sample or the shock."""

from collections.abc import Sequence

import numpy as np

from lpformula.data.groups import Groups
from lpformula.design.common_shocks import has_common_factor
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.exceptions import (
    ApproximationWarning,
    CommonShockWarning,
    ConcentratedShockWarning,
    EstimationError,
    FewClustersWarning,
    SerialCorrelationWarning,
    warn,
)
from lpformula.inference.covariance.autocorrelation import SerialSandwich
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.sandwich import Clustered, Sandwich
from lpformula.inference.responses import Responses
from lpformula.inference.suitability.comovement import comovement
from lpformula.inference.suitability.concentration import (
    Spread,
    count_without_singletons,
    hidden_share,
    mixed_loadings,
    shock_loadings,
    spreads,
)

FEW_CLUSTERS = 30
LONE_UNIT_FIX = {
    "cluster": 'cov_type="driscoll-kraay", if periods are many',
    "period": 'cov_type="cluster", if entities are many and independent',
}
_FEW = {"cluster": FEW_CLUSTERS, "period": 10}
_FEW_CARRYING = {"cluster": 10, "period": 5}
# With fewer equal events, a 5% test rejects 14% of the time or more.
_FEW_ROWS, _FEW_ROWS_HC3 = 4.5, 3.5


def check_suitability(design: Design, covariance: Covariance, blocks: Sequence[Block]) -> None:
    for groups, unit in _units_or_rows(covariance):
        found = list(spreads(shock_loadings(design, blocks), groups))
        _check_spreads(design, covariance, found, groups, unit)
    if cause := shared_shock_cause(design, covariance, blocks):
        warn(
            f"{cause}, but these errors treat entities as independent and can be far too small. "
            'Use cov_type="driscoll-kraay", or cluster by period too.',
            CommonShockWarning,
        )
    _warn_if_rank_is_doubtful(design, covariance, blocks)
    is_summed = any(shock.moves for shock in design.spec.shocks) and design.horizons[-1] > 0
    if is_summed and not isinstance(covariance, SerialSandwich | Clustered):
        warn(
            "A shock summed over the horizon gives serially correlated scores, which "
            f'cov_type={covariance.name!r} ignores. Use "HAC" or "EWC".',
            SerialCorrelationWarning,
        )


def check_combinations(design: Design, covariance: Covariance, responses: Responses) -> None:
    """A sum of coefficients may rest on a few units although the shock's own does not."""
    for groups, unit in _units_or_rows(covariance):
        if found := list(spreads(mixed_loadings(responses), groups)):
            _check_spreads(design, covariance, found, groups, unit, is_derived=True)


def shared_shock_cause(design: Design, covariance: Covariance, blocks: Sequence[Block]) -> str:
    """Why errors that treat entities as independent do not suit; empty if they do."""
    if covariance.allows_common_errors:
        return ""
    if covariance.common_shock or has_common_factor(design):
        return (
            "The shock or its instrument is common to all entities, or a multiple of a common "
            "series"
        )
    if found := comovement(design, covariance, blocks):
        return (
            "The entities' scores move together, as under a common shock times an exposure: at "
            f"horizon {found[0]} errors clustered by period are {found[1]:.1f} times as large"
        )
    return ""


def summed_units(covariance: Covariance) -> list[tuple[Groups, str]]:
    """The groups within which the covariance sums scores, each with the name of one."""
    if isinstance(covariance, Clustered):
        return [(groups, "cluster") for groups in covariance.groups]
    is_by_period = isinstance(covariance, SerialSandwich) and covariance.by_period
    if is_by_period and covariance.calendar.n_entities > 1:
        return [(covariance.calendar.periods, "period")]
    return []


def _units_or_rows(covariance: Covariance) -> Sequence[tuple[Groups | None, str]]:
    if units := summed_units(covariance):
        return units
    return [(None, "row")] if isinstance(covariance, Sandwich) else []


def _check_spreads(
    design: Design,
    covariance: Covariance,
    found: Sequence[Spread],
    groups: Groups | None,
    unit: str,
    is_derived: bool = False,
) -> None:
    """What counts is how many units carry a response: a state or a treatment may have few."""
    if groups is None:
        _warn_if_few_rows(design, covariance, found, is_derived)
        return
    worst = min(found, key=_severity)
    fewest = _FEW[unit]
    for spread in found:
        block = spread.block
        if spread.active < _FEW[unit]:
            fewest = min(fewest, count_without_singletons(groups, block, design.effects))
        most = block.n_regressors + 2
        is_short = spread.active <= most and groups.present(block.used) <= most
        if not is_derived and (spread.is_lone or is_short):
            _refuse_vanishing_sums(covariance, block, groups, unit, spread.is_lone)
    if worst.is_lone:
        warn(
            f"At horizon {worst.block.horizon} nearly all the variation that identifies a response "
            f"is in one {unit}, so errors with cov_type={covariance.name!r} are far too small. Use "
            f"{LONE_UNIT_FIX[unit]}.",
            ConcentratedShockWarning,
        )
        return
    if fewest < _FEW[unit]:
        few = "" if is_derived else f"There are only {fewest} {unit}s"
        if few and fewest < min(groups.present(spread.block.used) for spread in found):
            few += " apart from singletons"
    else:
        few = (
            f"At horizon {worst.block.horizon} a response rests on the equivalent of "
            f"{worst.carrying:.0f} of the {groups.present(worst.block.used)} {unit}s"
        ) * (worst.carrying < _FEW_CARRYING[unit] - 1e-9)
    if few:
        warn(
            f"{few}, so errors with cov_type={covariance.name!r} tend to be too small. Use "
            'conf_bands(method="bootstrap").',
            FewClustersWarning,
        )


def _severity(spread: Spread) -> tuple[bool, bool, float]:
    """The worst comes first. An outcome that is fitted by construction has no error at all."""
    return bool(spread.block.fixed.all()), not spread.is_lone, round(spread.carrying, 1)


def _warn_if_few_rows(
    design: Design, covariance: Covariance, found: Sequence[Spread], is_derived: bool
) -> None:
    """The fit passes close to a few events, so their residuals say little about the noise."""
    least = _FEW_ROWS_HC3 if covariance.name == "HC3" else _FEW_ROWS
    few = [
        spread
        for spread in found
        if spread.carrying < least
        and (spread.is_lone or is_derived or hidden_share(spread.block, design) > 1 / least)
    ]
    if not few:
        return
    spread = min(few, key=_severity)
    fix = 'cov_type="nonrobust"'
    if design.spec.instruments and not spread.is_lone:
        fix = 'conf_bands(method="anderson-rubin")'
    where = design.calendar.describe(spread.leader)
    cause = f"a response rests on the equivalent of {spread.carrying:.1f} rows, led by {where}"
    if spread.is_lone:
        cause = f"nearly all the variation that identifies a response is at {where}"
    warn(
        f"At horizon {spread.block.horizon} {cause}, so robust errors are "
        f"{'far ' * spread.is_lone}too small. Use {fix}.",
        ConcentratedShockWarning,
    )


def _warn_if_rank_is_doubtful(
    design: Design, covariance: Covariance, blocks: Sequence[Block]
) -> None:
    if len(design.effects) < 3 or not covariance.use_correction:
        return
    block = min(blocks, key=lambda block: block.df_resid)
    if block.absorbed and Absorber(design.effects, block.used).has_doubtful_rank:
        warn(
            "These effects have too many linked levels for an exact count of their degrees of "
            "freedom. The count may be too high, and the errors too large by over 5%. Remove an "
            "effect that the others imply, or compare with a covariance that has no factor.",
            ApproximationWarning,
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
