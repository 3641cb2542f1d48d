"""The posterior of every response in a design, with the checks on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes import classical, convergence, scope
from lpformula.bayes.chains import Chains
from lpformula.bayes.conflicts import warn_of_conflicts
from lpformula.bayes.exceptions import ConvergenceWarning, MovingAverageWarning
from lpformula.bayes.prior import Prior
from lpformula.bayes.projection import Projection, project
from lpformula.bayes.system import Draws, System
from lpformula.design.design import Design
from lpformula.estimators.dose import shock_deviation
from lpformula.exceptions import EstimationError, warn

_HIGHEST_R_HAT = 1.02
_FEWEST_EFFECTIVE = 400
_INCONSISTENT = (
    'errors="ma" is the published moving-average likelihood, which is inconsistent beyond h=0: it '
    "pulls responses toward zero and biases the first stage, however long the sample. Use it only "
    'to replicate; the default, errors="white", is consistent.'
)


@dataclass(frozen=True)
class Settings:
    errors: str
    prior: Prior
    chains: Chains
    rescale: bool
    seed: int
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True)
class Entry:
    """One outcome at one horizon. Its draws of beta are responses to the formula's size."""

    projection: Projection
    draws: Draws
    robust_ratio: float
    prior_share: float
    """The posterior variance of the response as a share of its variance under the stated prior."""
    mixing: dict[str, float]

    @property
    def is_exact(self) -> bool:
        return self.projection.exact is not None


@dataclass(frozen=True)
class Posterior:
    entries: list[Entry]
    size: float
    warnings: list[str]


def sample_posterior(design: Design, settings: Settings, reduced_form: bool = False) -> Posterior:
    """With ``reduced_form`` the instrument takes the shock's place, in one stage."""
    scope.require_supported(design, settings.errors)
    prior, errors = settings.prior, settings.errors
    paths = [
        [project(design, outcome, h, prior, errors, reduced_form) for h in design.horizons]
        for outcome in range(len(design.spec.outcomes))
    ]
    projections = [projection for path in paths for projection in path]
    size = _size(design, projections[0].system)
    ratios = [_robust_ratio(projection, settings.rescale) for projection in projections]
    said = [_INCONSISTENT] if errors == "ma" else []
    if said:
        warn(_INCONSISTENT, MovingAverageWarning)
    # Under smoothing, only each path's first response has the stated prior.
    said += warn_of_conflicts([path[0] for path in paths] if prior.smoothing else projections)
    sampled = settings.chains.run(
        paths, prior.smoothing, settings.seed + reduced_form, settings.n_jobs, settings.progress
    )
    entries = [
        _entry(*three, size, settings) for three in zip(projections, sampled, ratios, strict=True)
    ]
    return Posterior(entries, size, said + _warn_of_poor_mixing(entries))


def _size(design: Design, nearest: System) -> float:
    if not isinstance(design.spec.size, str):
        return design.spec.size
    if not classical.has_spare_rows((nearest.first or nearest.second).controls):
        raise EstimationError(
            'size="sd" is the standard deviation of the shock net of the controls, which needs '
            "more rows than controls. Give size= as a number."
        )
    return shock_deviation(design, 0, design.horizons[0])


def _robust_ratio(projection: Projection, required: bool) -> float:
    if projection.exact is not None:
        return np.nan
    ratio = classical.robust_ratio(projection.system)
    if required and np.isnan(ratio):
        raise EstimationError(
            f"rescale=True needs least-squares standard errors, but {projection.outcome} at "
            f"h={projection.horizon} has too few rows for its controls. Use fewer controls, "
            "or rescale=False."
        )
    return ratio


def _entry(
    projection: Projection, draws: Draws, ratio: float, size: float, settings: Settings
) -> Entry:
    beta = draws.beta
    prior_share = float(beta.var() / settings.prior.response_sd**2)
    if settings.rescale and projection.exact is None:
        beta = np.median(beta) + ratio * (beta - np.median(beta))
    mixing = {"r_hat": convergence.r_hat(beta), "ess": convergence.effective_size(beta)}
    if projection.system.first:
        mixing["first_stage_r_hat"] = convergence.r_hat(draws.pi)
        mixing["first_stage_ess"] = convergence.effective_size(draws.pi)
    return Entry(projection, replace(draws, beta=size * beta), ratio, prior_share, mixing)


def _warn_of_poor_mixing(entries: Sequence[Entry]) -> list[str]:
    def figures(suffix: str) -> Array:
        return np.array([[v for k, v in e.mixing.items() if k.endswith(suffix)] for e in entries])

    r_hat, ess = figures("r_hat"), figures("ess")
    poor = np.flatnonzero(((r_hat > _HIGHEST_R_HAT) | (ess < _FEWEST_EFFECTIVE)).any(axis=1))
    if not len(poor):
        return []
    first = entries[poor[0]].projection
    message = (
        f"The chains are too short for {len(poor)} of {len(entries)} responses, starting with "
        f"{first.outcome} at h={first.horizon}: R-hat reaches {np.nanmax(r_hat):.3f} (the limit is "
        f"{_HIGHEST_R_HAT}) and the effective sample size falls to {np.nanmin(ess):.0f} (the limit "
        f"is {_FEWEST_EFFECTIVE}). Raise draws= and warmup=."
    )
    warn(message, ConvergenceWarning)
    return [message]
