"""Warnings for priors that the data contradict, most often through their units or sign."""

from collections.abc import Sequence

from lpformula.bayes import classical
from lpformula.bayes.exceptions import PriorConflictWarning
from lpformula.bayes.projection import Projection
from lpformula.exceptions import warn


def warn_of_conflicts(projections: Sequence[Projection]) -> list[str]:
    """Warn once about the first stage and once about the responses; return what was said."""
    found = (
        next(filter(None, map(check, projections)), None)
        for check in (_first_stage_conflict, _response_conflict)
    )
    messages = [message for message in found if message]
    for message in messages:
        warn(message, PriorConflictWarning)
    return messages


def _first_stage_conflict(projection: Projection) -> str | None:
    first, (low, high) = projection.system.first, projection.system.bounds
    if first is None:
        return None
    estimate = classical.instrument_coefficient(first)
    if low <= estimate <= high:
        return None
    wrong_sign = estimate < 0 <= low or high <= 0 < estimate
    fix = "Change the instrument's sign" if wrong_sign else "Change the instrument's units"
    return (
        f"The data put the first-stage coefficient at {estimate:.3g}, outside the prior's bounds "
        f"({low:g}, {high:g}), which distorts every response. {fix}, or set "
        "Prior(first_stage=(lower, upper))."
    )


def _response_conflict(projection: Projection) -> str | None:
    system = projection.system
    if projection.exact is not None:
        return None
    pi = classical.instrument_coefficient(system.first) if system.first else 1.0
    estimate = classical.instrument_coefficient(system.second) / pi if pi else float("inf")
    if abs(estimate - system.response_mean) <= 2 * system.response_sd:
        return None
    weak = " A weak instrument can also cause this." if system.first else ""
    return (
        f"The data put the unit response of {projection.outcome} at h={projection.horizon} at "
        f"{estimate:.3g}, far from the prior's mean {system.response_mean:g} for its standard "
        f"deviation {system.response_sd:g}, so the prior pulls it in. Change the units of the "
        f"data, or set Prior(response_sd=).{weak}"
    )
