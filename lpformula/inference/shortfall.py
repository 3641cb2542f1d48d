"""Where ordinary 95% intervals may cover under 0.90. docs/calibration.rst states the rule."""

from collections.abc import Iterator

import numpy as np

from lpformula.design.common_shocks import has_common_impulse
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.formula import syntax
from lpformula.formula.spec import Expression
from lpformula.inference.covariance.sandwich import Clustered
from lpformula.inference.fitted import Fitted
from lpformula.inference.suitability.checks import FEW_CLUSTERS
from lpformula.inference.suitability.concentration import count_without_singletons

_PERSISTENT = 0.9
_FEW_PERIODS = 50
_KERNEL_ROWS, _KERNEL_ROWS_PER_HORIZON, _UNIT_ROOT_ROWS_PER_HORIZON = 50, 13, 60
_HARMFUL_BIAS = 0.5  # in standard errors; 0.65 alone takes 0.95 to 0.90


def causes(fitted: Fitted) -> list[str]:
    blocks = list(dict.fromkeys(fitted.responses.blocks))
    nearest = min(blocks, key=lambda block: abs(block.horizon))
    return [*_entity_effects(fitted, nearest), *_short(fitted, nearest), *_few(fitted, blocks)]


def _entity_effects(fitted: Fitted, block: Block) -> Iterator[str]:
    design, responses = fitted.design, fitted.responses
    entities = design.calendar.entities.present(block.used)
    if entities == 1 or fitted.method.removes_entity_bias or not design.has_entity_effects:
        return
    periods = block.nobs / entities
    # Demeaning subtracts about 1/T of the sum of the responses at earlier horizons.
    paths = responses.coefficients.values[fitted.responses.anchor] * responses.scale
    paths = paths.reshape(responses.n_paths, -1)
    steps = np.diff(responses.horizons, append=responses.horizons[-1])
    bias = np.abs((paths * steps).cumsum(axis=1) - paths * steps).ravel() / periods
    is_large = (bias > _HARMFUL_BIAS * fitted.errors)[~responses.fixed].any()
    if is_large or entities > periods:
        yield (
            f"Nickell bias: with entity effects and {periods:.0f} periods for each entity, the "
            "estimates have a bias of order 1/T that more entities do not remove"
        )


def _short(fitted: Fitted, block: Block) -> Iterator[str]:
    """Where the dates are the observations, coverage depends on the dates for each horizon."""
    design, covariance, responses = fitted.design, fitted.covariance, fitted.responses
    is_panel = design.calendar.n_entities > 1
    if is_panel and covariance.name != "driscoll-kraay" and not has_common_impulse(design):
        return
    rows = design.calendar.periods.present(block.used)
    outcomes = np.unique(responses.coefficients.outcome[responses.anchor])
    levels = (_level(design.spec.outcomes[outcome]) for outcome in outcomes)
    root, label = max((_persistence(design, block, level), level.label) for level in levels)
    reach = int(np.abs(responses.horizons).max())
    # Sample autocorrelations fall short by about (1 + 3 root) / rows.
    carried = min(abs(root) + 4 / rows, 1.0) ** (2 * reach)
    needed = _UNIT_ROOT_ROWS_PER_HORIZON * reach * carried
    if covariance.name in ("HAC", "driscoll-kraay"):
        needed += _KERNEL_ROWS + _KERNEL_ROWS_PER_HORIZON * reach
    share = (
        1.0 if design.states is None else design.states.weights[:, block.used].mean(axis=1).min()
    )
    is_short = rows * np.sqrt(share) < needed
    unit = "periods" if is_panel else "rows"
    if is_short and root >= _PERSISTENT:
        yield f"Short, persistent sample: {rows} {unit}, and {label} has autocorrelation {root:.2f}"
    elif is_short:
        rarest = f", {rows * share:.0f} of them in the rarest state," * bool(share < 1)
        yield f"Short sample: {rows} {unit}{rarest} for a horizon of {reach}"


def _few(fitted: Fitted, blocks: list[Block]) -> Iterator[str]:
    covariance, design = fitted.covariance, fitted.design
    by_period = covariance.name == "driscoll-kraay"
    groups = (
        covariance.groups
        if isinstance(covariance, Clustered)
        else [design.calendar.periods] * by_period
    )
    counts = [count_without_singletons(g, b, design.effects) for g in groups for b in blocks]
    if by_period and min(counts) < _FEW_PERIODS:
        yield f"Few periods: Driscoll-Kraay errors rest on as few as {min(counts)}"
    elif counts and not by_period and min(counts) < FEW_CLUSTERS:
        yield f"Few clusters: with {min(counts)}, errors tend to be too small"


def _level(outcome: Expression) -> Expression:
    """The series inside ``ldiff()`` or ``cum()``, or else the outcome itself."""
    if not outcome.moves:
        return outcome
    calls = (
        part for part in syntax.walk(outcome.node) if syntax.operator(part) in ("ldiff", "cum")
    )
    node = next((syntax.arguments(call)[0] for call in calls), outcome.node)
    return Expression(syntax.key(node), syntax.column_name(node) or syntax.key(node), node)


def _persistence(design: Design, block: Block, series: Expression) -> float:
    now, before = design.calendar.neighbours(design.coder.evaluator.number(series), block.used)
    if len(now) < 3 or not now.std() * before.std():
        return 0.0
    return float(np.corrcoef(now, before)[0, 1])
