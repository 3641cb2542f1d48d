"""The facts of a fit, and the one place where a method's needs are checked against them.

Facts judge the rows, not the options: a subset, zero weights and missing values that leave the same
rows give the same facts.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpformula.arrays import Array
from lpformula.design import spells
from lpformula.design.build import without_subset
from lpformula.design.common_shocks import has_common_shock
from lpformula.design.design import Design
from lpformula.exceptions import EstimationError, InconsistentEstimatorWarning, warn
from lpformula.formula import syntax
from lpformula.formula.spec import Expression

_UNDECLARED = "is not known to hold with {}. Do without one of them."


class Facts:
    """Each is found when it is first asked for. ``horizons`` are those estimated or tested."""

    def __init__(self, design: Design, horizons: Sequence[int], bias_order: int | None = 1) -> None:
        """Entity effects leave a bias of order T to the power of ``-bias_order``; None if none."""
        self.design, self.spec, self.calendar = design, design.spec, design.calendar
        self.horizons, self.bias_order = horizons, bias_order
        self._found: dict[str, bool] = {}

    def __getitem__(self, name: str) -> bool:
        if name not in self._found:
            self._found[name] = bool(FACTS[name].is_true(self))
        return self._found[name]

    @cached_property
    def rows(self) -> Array:
        return _complete(self.design)

    def has_own_past(self, outcome: Expression) -> bool:
        return self.spec.controls_for_lagged(outcome) or outcome in self.spec.shocks


def _complete(design: Design, subset_at: int = 0) -> Array:
    known = [~np.isnan(design.outcome(i, 0)) for i in range(len(design.spec.outcomes))]
    return design.base_at(subset_at) & np.logical_and.reduce([*known, *~np.isnan(design.moving(0))])


def _is_selected_by_outcome(facts: Facts) -> bool:
    design = facts.design
    later = {*design.horizons[1:2], design.horizons[-1]} if design.subset.moves else ()
    samples = (facts.rows, *(_complete(design, horizon) for horizon in later))
    return any(spells.depends_on_outcome(design, rows) for rows in samples)


def _is_missing_by_outcome(facts: Facts) -> bool:
    design = facts.design
    whole = design if spells.is_chosen_by_dates(design) else without_subset(design)
    return spells.depends_on_outcome(whole, _complete(whole))


def _has_biased_pre_trends(facts: Facts) -> bool:
    """The bias falls with T, and the standard error with the root of N T."""
    design = facts.design
    if facts.bias_order is None or not facts["pre_trends"]:
        return False
    if not facts["several_entities"] or has_common_shock(design):
        return False
    dummies = (
        syntax.variables(t.factors[0].node) for t in facts.spec.controls if len(t.factors) == 1
    )
    if not design.has_entity_effects and {str(design.table.entity_name)} not in dummies:
        return False
    groups = spells.mean_groups(design, design.base)[0].present(design.base)
    periods = np.count_nonzero(design.base) / groups
    return bool(groups > periods ** (2 * facts.bias_order - 1) / 10**facts.bias_order)


def _has_unclear_outcome(facts: Facts) -> bool:
    operators = (
        {syntax.operator(p) for p in syntax.walk(o.node)} for o in facts.spec.outcomes if o.moves
    )
    return any(found.isdisjoint({"ldiff", "cum"}) for found in operators)


@dataclass(frozen=True)
class Fact:
    phrase: str
    is_true: Callable[[Facts], object]


FACTS = {
    "series": Fact("a time series without entity=", lambda f: not f.calendar.is_panel),
    "several_entities": Fact("a panel", lambda f: f.calendar.n_entities > 1),
    "effects": Fact("fe()", lambda f: f.design.effects),
    "pooled_entities": Fact(
        "a panel without entity effects",
        lambda f: f.calendar.is_panel and not f.design.has_entity_effects,
    ),
    "crossed_effects": Fact(
        "two effects that cross within entities",
        lambda f: len(spells.mean_groups(f.design, f.design.base)) > 1,
    ),
    "no_mean": Fact(
        "a model with no intercept",
        lambda f: not f.design.effects and not any(c.is_intercept for c in f.design.columns),
    ),
    "instruments": Fact("iv()", lambda f: f.spec.instruments),
    "no_instruments": Fact("a model without iv()", lambda f: not f.spec.instruments),
    "states": Fact("state()", lambda f: f.design.states is not None),
    "weights": Fact("weights=", lambda f: f.design.weights is not None),
    "chol": Fact("chol()", lambda f: f.spec.var_lags is not None),
    "chosen_lags": Fact("lags chosen by a criterion", lambda f: f.spec.lag_choices),
    "moving": Fact("a regressor that moves with h", lambda f: f.design.moving_columns),
    "nonlinear": Fact(
        "terms that are not linear in the shock",
        lambda f: not all(column.has_path for column in f.design.reported),
    ),
    "dynamic": Fact(
        "lags of the outcome", lambda f: any(map(f.spec.controls_for_lagged, f.spec.outcomes))
    ),
    "static": Fact(
        "an outcome without its lags", lambda f: not all(map(f.has_own_past, f.spec.outcomes))
    ),
    "unclear_outcome": Fact(
        "an outcome that moves with h without ldiff() or cum()", _has_unclear_outcome
    ),
    "later_horizons": Fact("horizons other than 0", lambda f: any(f.horizons[:2])),
    "pre_trends": Fact("negative horizons", lambda f: len(f.horizons) and f.horizons[0] < 0),
    "biased_pre_trends": Fact("negative horizons under entity effects", _has_biased_pre_trends),
    "selected": Fact(
        "rows that the outcome or the shock selects",
        _is_selected_by_outcome,
    ),
    "missing": Fact("values that are missing because of the outcome", _is_missing_by_outcome),
}


@dataclass(frozen=True)
class Needs:
    """What a method makes of each fact. A reason follows the method's name, and gives the fix.

    ``{}`` in a reason stands for the fact. A fact that is left out is refused.
    """

    holds: str
    """The names of facts, separated by spaces."""
    notes: Mapping[str, str] = field(default_factory=dict)
    warns: Mapping[str, str] = field(default_factory=dict)
    refuses: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_least_squares(cls, **exceptions: Mapping[str, str]) -> "Needs":
        """For what rests on the influence of the regressions alone, and so asks nothing more."""
        named = {name for cells in exceptions.values() for name in cells}
        return cls(" ".join(name for name in FACTS if name not in named), **exceptions)

    def verdict(self, name: str) -> str | None:
        cells = {
            "holds": self.holds.split(),
            **{k: getattr(self, k) for k in ("notes", "warns", "refuses")},
        }
        return next((verdict for verdict, names in cells.items() if name in names), None)

    def _reasons(self, cells: Mapping[str, str], facts: Facts) -> Iterator[str]:
        return (reason.format(FACTS[name].phrase) for name, reason in cells.items() if facts[name])

    def refusal(self, facts: Facts) -> str | None:
        declared = {*self.holds.split(), *self.notes, *self.warns, *self.refuses}
        unknown = {name: _UNDECLARED for name in FACTS if name not in declared}
        return next(self._reasons({**self.refuses, **unknown}, facts), None)

    def require(self, subject: str, facts: Facts) -> None:
        if reason := self.refusal(facts):
            raise EstimationError(f"{subject} {reason}")

    def cautions(self, subject: str, facts: Facts) -> tuple[str, ...]:
        """What the summary should say, warnings first."""
        reasons = dict.fromkeys(self._reasons({**self.warns, **self.notes}, facts))
        return tuple(f"{subject} {reason}" for reason in reasons)

    def check(self, subject: str, facts: Facts) -> tuple[str, ...]:
        """Refuse or warn as declared, and return the cautions."""
        self.require(subject, facts)
        for reason in dict.fromkeys(self._reasons(self.warns, facts)):
            warn(f"{subject} {reason}", InconsistentEstimatorWarning)
        return self.cautions(subject, facts)
