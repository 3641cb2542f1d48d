"""Refusal of the formulas that the Bayesian model does not describe."""

from collections.abc import Iterator

from lpformula.design.design import Design
from lpformula.exceptions import EstimationError
from lpformula.options import listing


def require_supported(design: Design, errors: str) -> None:
    for what, fix in _unsupported(design, errors):
        raise EstimationError(f"fit_bayes() does not cover {what}. {fix}, or use fit().")


def _unsupported(design: Design, errors: str) -> Iterator[tuple[str, str]]:
    spec = design.spec
    shocks, instruments = (
        [column.name for column in design.columns if column.role == role]
        for role in ("shock", "instrument")
    )
    nonlinear = [column.name for column in design.reported if column.role == "control"]
    if design.calendar.is_panel:
        yield "panels", "Pass one entity's rows without entity="
    if spec.effects:
        yield "absorbed effects", "Write them as C(...) among the controls"
    if spec.state is not None:
        yield "state()", "Fit each state by itself with subset="
    if spec.var_lags is not None:
        yield "chol()", "Name one shock, with the variables ordered before it as controls"
    if len(shocks) > 1:
        yield f"several shocks ({listing(shocks)})", "Keep one in lp()"
    if len(instruments) > 1:
        yield f"several instruments ({listing(instruments)})", "Keep one in iv()"
    if nonlinear:
        yield f"controls that contain the shock ({listing(nonlinear)})", "Remove them"
    if design.weights is not None:
        yield "weights", "Remove weights="
    if spec.lag_choices:
        yield "lags chosen by a criterion", "Give a generous number, which the prior will shrink"
    if min(spec.horizons) < 0:
        yield "negative horizons", "Start h= at 0"
    if errors == "ma" and spec.shocks[0].moves:
        yield 'errors="ma" for a shock that moves with the horizon', 'Keep errors="white"'
