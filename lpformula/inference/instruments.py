"""The strength and validity of the instruments in one regression."""

from dataclasses import replace
from functools import partial

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.partialled import (
    Partialled,
    net_of,
    overid_test,
    quadratic_form,
)
from lpformula.inference.covariance import hotelling
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.fitted import Fitted
from lpformula.inference.responses import Responses

_EXACT_FIT = 1e-20


def weakest_stages(fitted: Fitted) -> list[dict[str, float]]:
    """For each entry, the weakest first stage of the shocks that it involves."""
    responses, plain, design = fitted.responses, fitted.plain, fitted.design
    found = []
    for entry, block in enumerate(plain.blocks):
        outcome = int(plain.coefficients.outcome[plain.anchor[entry]])
        mixed = [responses.anchor[entry], *responses.map[entry : entry + 1].support]
        stages = (
            first_stage(design, block, outcome, column, fitted.covariance)
            for column in np.unique(responses.coefficients.column[mixed]).tolist()
            if design.reported[column].role == "shock"
        )
        found.append(min(stages, key=lambda stage: stage["effective_f"]))
    return found


def first_stage(
    design: Design, block: Block, outcome: int, column: int, covariance: Covariance
) -> dict[str, float]:
    """The first-stage statistics of one shock, and the regression's over-identification test.

    With p the shock's coefficients on an orthonormal basis of its q instruments, and V their
    covariance with the factor n/(n-k), the robust F is p' inv(V) p / q and the effective F of
    Montiel Olea and Pflueger is p'p / trace(V). Other shocks are taken out first, as Sanderson and
    Windmeijer do, so that an instrument counts only for what it adds to their fits.
    """
    regression = Partialled.of_block(design, block, outcome)
    resid = block.resid[block.outcomes.index(outcome)]
    return {
        **_strength(regression, block, column, covariance),
        **_overidentification(regression, block, resid, covariance),
    }


def moment_pvalue(covariance: Covariance, scores: Array, block: Block) -> float:
    """That ``scores`` (moment, grid row) have mean zero, when the moments are many.

    Hansen's J does not demean them, which caps it near rows / bandwidth: against a chi-square with
    a df for each horizon it could never reject.
    """
    sums = scores.sum(axis=1)
    variance = covariance.long_run(scores - np.outer(sums, block.used) / block.nobs, block)
    reference = hotelling.references(Responses.of_block(block), covariance)[0]
    return reference.pvalue(quadratic_form(sums, variance), len(sums))


def _strength(
    regression: Partialled, block: Block, column: int, covariance: Covariance
) -> dict[str, float]:
    single = regression.for_shock(column)
    coef = single.instruments.T @ single.shock
    resid = net_of(regression.instruments, single.shock)
    total = single.shock @ single.shock
    if resid @ resid <= _EXACT_FIT * total:
        return {"f_stat": np.inf, "effective_f": np.inf, "partial_r2": 1.0}
    root = regression.problem.root_weights
    stage = Block(
        horizon=block.horizon,
        outcomes=(0,),
        used=block.used,
        coef=coef[None],
        loading=regression.on_grid(single.instruments * root[:, None]),
        resid=regression.on_grid(resid / root)[None],
        n_regressors=regression.controls.shape[1] + regression.instruments.shape[1],
        absorbed=block.absorbed,
        weights=block.weights,
        find_leverage=partial(_leverage, regression, block),
    )
    variance = replace(covariance, use_correction=True).matrix(Responses.of_block(stage))
    return {
        "f_stat": quadratic_form(coef, variance) / len(coef),
        "effective_f": float(coef @ coef / np.trace(variance)),
        "partial_r2": float(coef @ coef / total),
    }


def _leverage(regression: Partialled, block: Block) -> Array:

    return block.leverage + regression.on_grid(np.sum(regression.spare_instruments**2, axis=1))


def _overidentification(
    regression: Partialled, block: Block, resid: Array, covariance: Covariance
) -> dict[str, float]:
    """Hansen's J at the two-step estimate, which needs only the spare moments; or Sargan's."""
    scores = regression.spare_scores(resid)
    if not scores.any():
        return overid_test(np.nan, len(scores))
    if covariance.name == "nonrobust":
        squares = resid**2 if block.weights is None else resid**2 * block.weights
        variance = np.eye(len(scores)) * squares.sum() / (block.nobs - block.absorbed)
    else:
        variance = covariance.long_run(scores, block)
    return overid_test(quadratic_form(scores.sum(axis=1), variance), len(scores))
