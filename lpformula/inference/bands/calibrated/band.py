"""The band of the chosen route, joined with Anderson-Rubin sets where instruments are weak."""

from functools import partial

import numpy as np

from lpformula.arrays import Array, Seed
from lpformula.estimators.method import WEAK_F
from lpformula.exceptions import EstimationError, UncalibratedWarning, warn
from lpformula.inference import instruments, refit
from lpformula.inference.bands import anderson_rubin, resampled
from lpformula.inference.bands.anderson_rubin import Intervals
from lpformula.inference.bands.band import Band, Limits
from lpformula.inference.bands.calibrated.routes import Wish, choose, least_squares
from lpformula.inference.fitted import Fitted


def calibrated(
    fitted: Fitted,
    alpha: float,
    *,
    joint: bool,
    reps: int | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Limits:
    if reps is None:
        reps = int(np.clip(np.ceil(20 / alpha), 400, 10_000)) - 1
    wish = Wish(alpha, joint, resampled.checked_draws(alpha, reps, seed, n_jobs, progress))
    if not fitted.design.spec.instruments:
        return choose(fitted, wish)
    plain = least_squares(fitted, progress)
    strength = np.array([stage["effective_f"] for stage in instruments.weakest_stages(plain)])
    is_weak = (strength < WEAK_F) & ~plain.responses.fixed
    limits = choose(fitted, wish)
    return _with_sets(plain, limits, is_weak, wish) if is_weak.any() else limits


def _with_sets(fitted: Fitted, limits: Limits, is_weak: Array, wish: Wish) -> Limits:
    """The sets allow for weak instruments and the band for bias, so their union does for both."""
    design = fitted.design
    if design.calendar.n_entities == 1 and not any(shock.moves for shock in design.spec.shocks):
        fitted = refit.with_covariance(fitted, "HC3") if fitted.responses.is_diagonal else fitted
    count = np.count_nonzero(~fitted.responses.fixed) / fitted.responses.n_paths
    try:
        sets = anderson_rubin.limits(fitted, wish.alpha / (count if wish.joint else 1))
    except EstimationError as obstacle:
        warn(
            f"The instruments are weak, and no method is known to hold its level here. {obstacle}",
            UncalibratedWarning,
        )
        return limits
    rows = zip(
        limits.lower.tolist(), limits.upper.tolist(), sets.more["intervals"], is_weak, strict=True
    )
    joined = [_union([(low, high), *(pieces if weak else ())]) for low, high, pieces, weak in rows]
    text = (
        f"{limits.description} Joined with Anderson-Rubin sets for the {is_weak.sum()} responses "
        f"whose effective F is below {WEAK_F}."
    )
    return anderson_rubin.of_sets(limits.estimate, joined, text)


def _union(pieces: list[tuple[float, float]]) -> Intervals:
    merged: list[tuple[float, float]] = []
    for low, high in sorted(pieces):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return tuple(merged)


BANDS = (
    Band("calibrated", "calibrated band", partial(calibrated, joint=False), re_estimates=True),
    Band(
        "calibrated-sup-t",
        "calibrated sup-t band",
        partial(calibrated, joint=True),
        re_estimates=True,
    ),
)
