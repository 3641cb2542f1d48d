"""Put the steps of a fit in order, and turn its blocks into labelled responses."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpformula.design.capacity import nearest_horizon
from lpformula.design.design import Design
from lpformula.design.facts import Facts
from lpformula.estimators import cholesky
from lpformula.estimators.block import Block
from lpformula.estimators.dose import shock_deviation
from lpformula.exceptions import RedundantColumnWarning, warn
from lpformula.fitting.plan import Plan
from lpformula.inference import refit
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.linear_map import LinearMap
from lpformula.inference.responses import Coefficients, Responses
from lpformula.inference.suitability.checks import check_suitability
from lpformula.interface import LPResults
from lpformula.results.estimates import Fit
from lpformula.results.labels import Labels, Path


def run_fit(
    model: Any,
    given: Mapping[str, Any],
    design: Design,
    plan: Plan,
    covariance: Covariance,
    progress: bool | None,
) -> LPResults:
    spec = design.spec
    method, correction = plan.method, plan.correction
    job = refit.make_job(
        design, method, covariance, plan.horizons, plan.backend, progress, plan.options
    )
    # Plain estimates first; those of a correction that makes its own, second.
    estimates = [method.estimate(job)]
    if correction and correction.estimate:
        estimates.append(correction.estimate(job))
    _warn_about_dropped(estimates[0])
    check_suitability(design, covariance, estimates[0])

    scales = doses = [1.0 if spec.size == "sd" else float(spec.size)] * len(spec.shocks)
    estimates, impact = refit.identified(design, estimates)
    if impact is not None:
        doses = impact.deviations.tolist() if spec.size == "sd" else doses
    elif spec.size == "sd":
        horizon = nearest_horizon(design.horizons, design.calendar.n_periods)
        scales = doses = [shock_deviation(design, i, horizon) for i in range(len(spec.shocks))]
    labels_of_shocks = [shock.label for shock in spec.shocks]
    scale_of = dict(zip(labels_of_shocks, scales, strict=True))

    paths = _paths(design)
    plain, *again = (_responses(design, Coefficients(run), paths, scale_of) for run in estimates)
    corrected = again[0] if again else None
    if correction and correction.matrix:
        corrected = _correct_bias(design, plan, plain)
    is_free = ~plain.fixed.reshape(len(paths), -1).all(axis=0)
    facts = Facts(design, plain.horizons[is_free].tolist())
    notes = [method.note, *(note for block in estimates[0] for note in block.notes)]
    notes += [*method.needs.check(method.subject, facts), cholesky.note(design)]
    cautions = correction.needs.check(correction.subject, facts) if correction else ()
    dose_of, said = dict(zip(labels_of_shocks, doses, strict=True)), tuple(filter(None, notes))
    fit = Fit(model, given, design, method, correction, plan.backend, dose_of, said, cautions)
    labels = Labels(tuple(paths), tuple(design.horizons))
    return LPResults(fit, labels, corrected or plain, plain if corrected else None, covariance)


def _paths(design: Design) -> dict[Path, tuple[int, int]]:
    """Each path with the numbers of its outcome and its coefficient."""
    paths = {}
    for outcome, expression in enumerate(design.spec.outcomes):
        for number, column in enumerate(design.reported):
            if column.has_path:
                state = design.states.labels[column.state or 0] if design.states else None
                paths[Path(expression.label, column.term.label, state)] = outcome, number
    return paths


def _responses(
    design: Design,
    coefficients: Coefficients,
    paths: Mapping[Path, tuple[int, int]],
    scales: Mapping[str, float],
) -> Responses:
    horizons = np.array(design.horizons)
    anchor = np.array(
        [coefficients.position[*key, h] for key in paths.values() for h in design.horizons]
    )
    scale = np.repeat([scales[path.shock] for path in paths], len(horizons))
    return Responses.multiples(coefficients, anchor, scale, horizons)


def _correct_bias(design: Design, plan: Plan, plain: Responses) -> Responses:
    assert plan.correction and plan.correction.matrix
    coefficients, parts = plain.coefficients, []
    reported = np.isin(plan.horizons, plain.horizons)
    for path in plain.paths():
        first = plain.anchor[path][0]
        outcome, column = int(coefficients.outcome[first]), int(coefficients.column[first])
        feeding = [coefficients.position[outcome, column, h] for h in plan.horizons]
        blocks = [coefficients.blocks[i] for i in coefficients.block[feeding]]
        fixed = coefficients.fixed[feeding]
        correction = plan.correction.matrix(design, blocks, fixed, outcome)
        parts.append((np.array(feeding), correction[reported] * plain.scale[path, None]))
    return plain.with_map(LinearMap.stacked(parts))


def _warn_about_dropped(blocks: Sequence[Block]) -> None:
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
