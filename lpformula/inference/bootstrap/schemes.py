"""Bootstrap confidence bands: the choice of scheme, and the limits that each gives."""

from dataclasses import dataclass

import numpy as np

from lpformula import budget, options
from lpformula.arrays import Array, Seed
from lpformula.data.calendar import date_text
from lpformula.design.design import Design
from lpformula.design.var.columns import NoVarForm
from lpformula.design.var.form import var_form
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference.bootstrap import block_bootstrap, cluster_bootstrap
from lpformula.inference.bootstrap.draws import Draws, reaches, upper_quantile
from lpformula.inference.bootstrap.var.statistics import var_statistics
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.sandwich import Clustered
from lpformula.inference.covariance.units import rows_with_influence
from lpformula.inference.responses import Responses
from lpformula.inference.suitability.concentration import LONE_SHARE

_SCHEMES = ("auto", "var", "block", "wild-cluster")
_CONSERVATIVE_CORRECTIONS = 3
_FEWEST_CLUSTERS = 4
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Request:
    design: Design
    responses: Responses
    free: Array
    """The entries that are not fixed by construction."""
    paths: Array
    """For each free entry a label, shared by those that a band must cover together."""
    alpha: float
    draws: Draws

    @property
    def used(self) -> Array:
        """The rows that have influence on any response."""
        coefficients = self.responses.coefficients
        needed = np.unique(coefficients.block[self.responses.map.any(axis=0)])
        return rows_with_influence(coefficients.blocks[index] for index in needed)


_Limits = tuple[Array, Array, str]
"""How far the band reaches below and above each free entry, and what was done."""


def bootstrap_bands(
    design: Design,
    responses: Responses,
    covariance: Covariance,
    alpha: float,
    *,
    joint: bool,
    target_map: Array,
    var_allowed: bool,
    reps: int = 999,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    block_length: int | None = None,
    scheme: str = "auto",
    conservative: bool = True,
) -> tuple[Array, Array, str]:
    """Lower and upper limits, and a description of the bootstrap that gave them.

    ``target_map`` is ``responses.map`` without its bias correction. With ``joint`` the band covers
    each whole path. The other options are those of ``conf_bands``.
    """
    draws = Draws(budget.draws("reps", reps, int(np.ceil(2 / alpha)) - 1), seed, n_jobs, progress)
    conservative = options.flag("conservative", conservative)
    if block_length is not None:
        block_length = options.whole("block_length", block_length, 1)
    chosen = _choose_scheme(scheme, design, covariance, block_length)
    lower, upper = responses.values.copy(), responses.values.copy()
    free = np.flatnonzero(~responses.fixed)
    if not len(free):
        return lower, upper, "No bootstrap: every response is fixed by construction."
    paths = free // len(responses.horizons) if joint else free
    request = _Request(design, responses, free, paths, alpha, draws)

    if chosen != "wild-cluster":
        _refuse_single_event(request)
    if chosen == "wild-cluster":
        below, above, text = _cluster_limits(request, covariance, block_length)
    elif chosen == "block":
        below, above, text = _block_limits(request, covariance, block_length)
    else:
        try:
            if not var_allowed:
                raise NoVarForm("the estimator is neither OLS nor 2SLS")
            below, above, text = _var_limits(request, target_map, conservative)
        except NoVarForm as reason:
            if chosen == "var":
                raise EstimationError(
                    f'The VAR bootstrap does not apply, because {reason}. Leave out scheme="var" '
                    "to get the bootstrap that does."
                ) from None
            below, above, text = _block_limits(request, covariance, None)
            text += f" The VAR bootstrap does not apply, because {reason}."
    lower[free] -= below
    upper[free] += above
    return lower, upper, text


def _choose_scheme(
    scheme: str, design: Design, covariance: Covariance, block_length: int | None
) -> str:
    """The scheme to run. It stays "auto" where the VAR should be tried first."""
    scheme = options.choice("scheme", scheme, _SCHEMES)
    if scheme == "var" and block_length is not None:
        raise LPError('The VAR bootstrap has no blocks: leave out block_length= or scheme="var".')
    if scheme != "auto":
        return scheme
    if design.calendar.n_entities > 1 or covariance.name == "cluster":
        return "wild-cluster"
    return "auto" if block_length is None else "block"


def _refuse_single_event(request: _Request) -> None:
    """A date that alone identifies a response is fitted exactly, so no draw can show its error."""
    responses, calendar = request.responses, request.design.calendar
    influence = np.abs(responses.influence(calendar.periods.sums)[request.free])
    slope = responses.slope(calendar.periods.sums)[request.free]
    is_alone = (slope > 0.5) & (influence <= _ROUNDING * influence.max(axis=1, keepdims=True))
    if is_alone.any():
        date = date_text(calendar.period_label(int(is_alone.any(axis=0).argmax())))
        raise EstimationError(
            f"A response rests on the shock at one date, {date}, whose error no bootstrap can "
            'measure. If errors are alike at all dates, use cov_type="nonrobust".'
        )


def _var_limits(request: _Request, target_map: Array, conservative: bool) -> _Limits:
    from scipy.special import ndtri

    coefficients, free = request.responses.coefficients, request.free
    weights, target = request.responses.map[free], target_map[free]
    outcomes = np.unique(coefficients.outcome[weights.any(axis=0) | target.any(axis=0)])
    form = var_form(
        request.design,
        [(o, b.horizon, b.used) for b in coefficients.blocks for o in b.outcomes if o in outcomes],
        set.intersection(*(set(block.dropped) for block in coefficients.blocks)),
    )
    kept = np.isin(coefficients.outcome, outcomes) & (coefficients.column < len(form.shocks))
    if weights[:, ~kept].any():
        raise NoVarForm("the response involves the coefficient of a control")
    budget.draws("reps", request.draws.reps, 1, 4 * len(free))  # the statistics are kept
    corrections = _CONSERVATIVE_CORRECTIONS if conservative else 1
    errors, statistics = var_statistics(
        form,
        coefficients.values[kept],
        weights[:, kept],
        target[:, kept],
        corrections,
        request.draws,
    )
    high, low = (sign * upper_quantile(sign * statistics, request.alpha / 2) for sign in (1, -1))
    middle, half = (high + low) / 2, (high - low) / 2
    _, factors = reaches(
        lambda part: (half[part], np.abs(statistics[:, part] - middle[part]) / half[part]),
        request.paths,
        request.alpha,
        request.draws.reps,
    )
    reach = np.array([half * factors + middle, half * factors - middle])
    if conservative:
        reach = np.maximum(reach, factors * ndtri(1 - request.alpha / 2))
    text = (
        f"VAR wild bootstrap, {request.draws.reps} draws from a VAR({form.order}) in "
        f"{len(form.series)} series; {'conservative ' * conservative}percentile-t with HC3 errors."
    )
    return reach[0] * errors, reach[1] * errors, text


def _block_limits(request: _Request, covariance: Covariance, length: int | None) -> _Limits:
    responses, periods = request.responses, request.design.calendar.periods
    present = np.flatnonzero(periods.sums(request.used))
    longest = int(np.abs(responses.horizons).max())
    length = length or block_bootstrap.default_block_length(len(present), longest)
    if len(present) < block_bootstrap.FEWEST_BLOCKS * length:
        raise EstimationError(
            f"The block bootstrap needs {block_bootstrap.FEWEST_BLOCKS} blocks or more, but "
            f"{len(present)} periods hold {len(present) // length} of length {length}. Pass a "
            "smaller block_length=."
        )
    cells = np.ix_(request.free, present)
    influence, slope = (
        responses.influence(periods.sums)[cells],
        responses.slope(periods.sums)[cells],
    )
    reach = block_bootstrap.block_limits(
        _centred(influence, slope), slope, length, request.alpha, request.paths, request.draws
    )
    if isinstance(covariance, Clustered) and len(covariance.groups) == 2:
        # Blocks of periods miss the dependence along the other dimension.
        units = covariance.independent_units(responses, length)
        sums = responses.influence(units.sums)
        both, own = (sums * units.weights(responses))[request.free], units.split(sums)[-1]
        reach *= np.linalg.norm(both, axis=1) / np.linalg.norm(own[request.free], axis=1)
    text = (
        f"Block bootstrap of rows, {request.draws.reps} draws of blocks of {length} "
        f"period{'s' * (length > 1)}; symmetric percentile-t."
    )
    return reach, reach, text


def _cluster_limits(request: _Request, covariance: Covariance, length: int | None) -> _Limits:
    responses = request.responses
    units = covariance.independent_units(responses, length)
    sums, slopes = (
        units.split(of(units.sums)[request.free]) for of in (responses.influence, responses.slope)
    )
    for slope in slopes:
        _refuse_few_clusters(np.abs(slope), units.name)
    present = units.sums(request.used) > 0
    weights = units.weights(responses)[request.free]
    counts = [int(part.sum()) for part in units.split(present)]
    kind = "Webb" if min(counts) <= cluster_bootstrap.MOST_WEBB_CLUSTERS else "Rademacher"
    below, above = cluster_bootstrap.cluster_limits(
        (np.hstack(list(map(_centred, sums, slopes))) * weights)[:, present],
        (np.hstack(slopes) * weights)[:, present],
        request.alpha,
        request.paths,
        request.draws,
        cluster_bootstrap.SUPPORTS[kind],
    )
    text = (
        f"Wild cluster bootstrap, {request.draws.reps} draws of {kind} weights on "
        f"{' and '.join(map(str, counts))} groups ({units.name}); the null is imposed and the test "
        "inverted."
    )
    return below, above, text


def _refuse_few_clusters(sizes: Array, name: str) -> None:
    is_lone = (sizes > LONE_SHARE * sizes.sum(axis=1, keepdims=True)).any()
    fewest = 1 if is_lone else int(np.count_nonzero(sizes > _ROUNDING, axis=1).min())
    if fewest < _FEWEST_CLUSTERS:
        raise EstimationError(
            f"The wild cluster bootstrap needs {_FEWEST_CLUSTERS} independent groups or more, but "
            f"a response rests on {fewest} ({name}). Choose finer clusters, or pass a "
            "block_length= that cuts the periods into more blocks."
        )


def _centred(influence: Array, slope: Array) -> Array:
    """Influence that sums to zero, which that of a jackknife or a GMM step need not do."""
    return influence - slope * influence.sum(axis=1, keepdims=True)
