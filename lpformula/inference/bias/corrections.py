"""The table of bias corrections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.estimators.block import Block
from lpformula.estimators.method import Job
from lpformula.estimators.panel.jackknife import jackknife_block
from lpformula.inference.bias import formulas


@dataclass(frozen=True, kw_only=True, eq=False)
class Correction:
    """It either maps the plain estimates of a path, or estimates them again."""

    name: str
    needs: Needs
    options: Sequence[str] = ()
    matrix: Callable[[Design, Sequence[Block], Array, int], Array] | None = None
    """From the blocks of one outcome at all horizons up to the last, and which are fixed."""
    estimate: Callable[[Job], list[Block]] | None = None
    pre_trend_bias_order: int = 1

    @property
    def subject(self) -> str:
        return f'bias_correction="{self.name}"'


def _jackknife(job: Job) -> list[Block]:
    return job.each(partial(jackknife_block, job.design, backend=job.backend))


_NO_ENTITY_EFFECTS = (
    "removes the bias that entity effects cause, and this model has none. Add them with | fe(...) "
    "in a panel, or remove the correction."
)
_BEYOND_ITS_FORMULA = {
    "selected": "does not cover {}: the bias then depends on how they are chosen. Compare with the "
    "plain fit, or choose the rows by dates or entities.",
    "crossed_effects": "allows for one effect within entities, and does not cover {}. Keep the "
    "finer one, or remove the correction.",
}
_NOT_DERIVED = {
    "states": "is not derived for state(): remove the state or the correction.",
    "moving": "needs the same regressors at every horizon, but one moves with h. For a multiplier, "
    "correct the two responses in a model of their own.",
    "nonlinear": "is derived for a model that is linear in the shock: remove its other terms.",
    "pooled_entities": _NO_ENTITY_EFFECTS,
    "no_mean": "removes the bias that estimating a mean causes, but the formula has no intercept.",
    "unclear_outcome": "cannot tell how an outcome moves with h: write it with ldiff() or cum().",
}
_ANY_IDENTIFICATION = (
    "several_entities effects instruments no_instruments weights chol chosen_lags later_horizons "
    "biased_pre_trends missing"
)

MATRIX = Correction(
    name="matrix",
    needs=Needs(
        f"{_ANY_IDENTIFICATION} series static pre_trends",
        notes={
            "dynamic": "is derived without controls. With lags of the outcome it overcorrects "
            'short horizons: bias_correction="recursive" allows for them.'
        },
        warns=_BEYOND_ITS_FORMULA,
        refuses=_NOT_DERIVED,
    ),
    options=("bias_horizon",),
    matrix=formulas.matrix_correction,
)
RECURSIVE = Correction(
    name="recursive",
    needs=Needs(
        f"{_ANY_IDENTIFICATION} series dynamic",
        notes={
            "static": "is derived for controls that hold the past of the outcome. Add its lags, or "
            'use bias_correction="matrix".'
        },
        warns={
            **_BEYOND_ITS_FORMULA,
            "pre_trends": "leaves {} uncorrected, so a pre-trend may be pure bias. Start h= at 0, "
            'or use bias_correction="jackknife" in a panel.',
        },
        refuses=_NOT_DERIVED,
    ),
    matrix=formulas.recursive_correction,
)
JACKKNIFE = Correction(
    name="jackknife",
    needs=Needs(
        f"{_ANY_IDENTIFICATION} no_mean states moving nonlinear dynamic static unclear_outcome "
        "pre_trends selected",
        warns={"crossed_effects": _BEYOND_ITS_FORMULA["crossed_effects"]},
        refuses=dict.fromkeys(("series", "pooled_entities"), _NO_ENTITY_EFFECTS),
    ),
    estimate=_jackknife,
    pre_trend_bias_order=2,
)

CORRECTIONS = {correction.name: correction for correction in (MATRIX, RECURSIVE, JACKKNIFE)}
