"""Run the estimator that a plan names."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from lpformula.design.design import Design
from lpformula.estimators import dynamic_gmm, fgls, jackknife, panel_methods, system_gmm
from lpformula.estimators.batched import estimate_batched
from lpformula.estimators.block import Block
from lpformula.estimators.regressions import Transform, estimate_each
from lpformula.exceptions import RedundantColumnWarning, warn
from lpformula.fitting.plan import PANEL_TRANSFORMS, Plan
from lpformula.inference import instruments
from lpformula.inference.covariance import Covariance
from lpformula.inference.covariance_choice import DYNAMIC_GMM


def row_transform(design: Design, plan: Plan) -> Transform | None:
    if plan.method in PANEL_TRANSFORMS:
        return partial(panel_methods.transform, design, plan.method)
    return None


def estimate(
    design: Design, plan: Plan, covariance: Covariance, progress: bool | None
) -> list[Block]:
    """The blocks before any bias correction."""
    outcomes, extra = range(len(design.spec.outcomes)), plan.method_options
    if plan.method == "gmm":
        pvalue = partial(instruments.moment_pvalue, covariance)
        return [
            b
            for o in outcomes
            for b in system_gmm.system_blocks(design, o, covariance.long_run, pvalue)
        ]
    if plan.method == "fgls":
        return [block for o in outcomes for block in fgls.fgls_blocks(design, o, **extra)]
    if plan.method in DYNAMIC_GMM:
        estimator = partial(dynamic_gmm.gmm_block, design, method=plan.method, **extra)
        return estimate_each(design, plan.horizons, plan.backend, None, estimator, progress)
    if (
        plan.backend == "batched"
        and plan.method in (None, "pooled")
        and not design.spec.lag_choices
    ):
        return estimate_batched(design, plan.horizons, progress)
    transform = row_transform(design, plan)
    return estimate_each(design, plan.horizons, plan.backend, transform, None, progress)


def estimate_jackknife(design: Design, plan: Plan, progress: bool | None) -> list[Block]:
    estimator = partial(jackknife.jackknife_block, design, backend=plan.backend)
    return estimate_each(design, plan.horizons, plan.backend, None, estimator, progress)


def warn_about_dropped(blocks: Sequence[Block]) -> None:
    horizons = defaultdict(set)
    for block in blocks:
        for name in block.dropped:
            horizons[name].add(block.horizon)
    if not horizons:
        return
    everywhere = {block.horizon for block in blocks}
    named = [
        name if found == everywhere else f"{name} (at some horizons, first {min(found)})"
        for name, found in horizons.items()
    ]
    more = f" and {len(named) - 10} more" if len(named) > 10 else ""
    warn(
        f"Dropped as redundant, being empty or a combination of the other columns and effects: "
        f"{', '.join(named[:10])}{more}. The responses are unaffected; remove the terms to "
        "silence this.",
        RedundantColumnWarning,
    )
