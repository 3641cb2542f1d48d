"""Bootstrap confidence bands."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpformula import budget, options
from lpformula.arrays import Seed
from lpformula.inference.bands.band import Band, Limits
from lpformula.inference.bootstrap.draws import Draws
from lpformula.inference.bootstrap.request import REPS, Reach, Request
from lpformula.inference.bootstrap.schemes import SCHEMES, run_scheme
from lpformula.inference.fitted import Fitted


def bootstrap(
    fitted: Fitted,
    alpha: float,
    *,
    joint: bool,
    reps: int | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    block_length: int | None = None,
    scheme: str = "auto",
    conservative: bool = True,
) -> Limits:
    """With ``joint`` the band covers each whole path."""
    scheme = options.choice("scheme", scheme, ("auto", *SCHEMES))
    if reps is None:
        reps = SCHEMES[scheme].reps if scheme in SCHEMES else REPS
    draws = checked_draws(alpha, reps, seed, n_jobs, progress)
    conservative = options.flag("conservative", conservative)
    if block_length is not None:
        block_length = options.whole("block_length", block_length, 1)
    return limits(
        fitted, alpha, joint, draws, partial(run_scheme, scheme), block_length, conservative
    )


def checked_draws(
    alpha: float, reps: int, seed: Seed, n_jobs: int | None, progress: bool | None
) -> Draws:
    return Draws(budget.draws("reps", reps, int(np.ceil(2 / alpha)) - 1), seed, n_jobs, progress)


def limits(
    fitted: Fitted,
    alpha: float,
    joint: bool,
    draws: Draws,
    run: Callable[[Request], Reach],
    block_length: int | None = None,
    conservative: bool = True,
) -> Limits:
    values, free = fitted.responses.values, np.flatnonzero(~fitted.responses.fixed)
    lower, upper = values.copy(), values.copy()
    if not len(free):
        return Limits(
            values, lower, upper, "No bootstrap: every response is fixed by construction."
        )
    paths = free // len(fitted.responses.horizons) if joint else free
    request = Request(fitted, free, paths, alpha, draws, block_length, conservative)
    below, above, text = run(request)
    lower[free] -= below
    upper[free] += above
    return Limits(values, lower, upper, text)


BANDS = (
    Band("bootstrap", "bootstrap band", partial(bootstrap, joint=False)),
    Band("bootstrap-sup-t", "bootstrap sup-t band", partial(bootstrap, joint=True)),
)
