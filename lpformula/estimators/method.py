"""The record of an estimator: all that the rest of the library may know of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.design.problem import Problem
from lpformula.estimators.batched.estimator import estimate_batched
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.regressions import Estimator, Transform, estimate_each

WEAK_F = 23.1  # Montiel Olea and Pflueger's 5% critical value for a 10% bias, one instrument
ROBUST = ("HAC", "HC0", "HC1", "EWC", "driscoll-kraay", "cluster")
"""The covariances that need only the scores."""
OFFERS = {
    "backends": "a choice of backend",
    "regression": "regression(h) and R-squared",
    "first_stage": "first_stage",
    "anderson_rubin": "Anderson-Rubin sets",
    "var_bootstrap": "the VAR bootstrap",
    "corrections": "bias corrections",
}


@dataclass(frozen=True)
class Job:
    """What an estimator is given."""

    design: Design
    method: "Method"
    horizons: Sequence[int]
    backend: str
    progress: bool | None
    long_run: Callable[[Array, Block], Array]
    """The fit's covariance of the sums of some scores, for a weight matrix."""
    moment_pvalue: Callable[[Array, Block], float]
    options: Mapping[str, Any]

    @property
    def outcomes(self) -> range:
        return range(len(self.design.spec.outcomes))

    def each(self, estimator: Estimator | None = None) -> list[Block]:
        """Apply an estimator, by default least squares, to every regression in turn."""
        design, transform = self.design, self.method.transform_for(self.design)
        return estimate_each(
            design, self.horizons, self.backend, transform, estimator, self.progress
        )


def least_squares(job: Job) -> list[Block]:
    is_plain = job.method.transform is None and not job.design.spec.lag_choices
    if job.backend == "batched" and is_plain:
        return estimate_batched(job.design, job.horizons, job.progress)
    return job.each()


@dataclass(frozen=True, kw_only=True, eq=False)
class Method:
    name: str
    needs: Needs
    estimate: Callable[[Job], list[Block]] = least_squares
    options: Sequence[str] = ()
    """Its own keywords of ``fit``."""
    offers: frozenset[str] = frozenset()
    """Keys of ``OFFERS``. All else follows from the influence, for every estimator."""
    covariances: tuple[Sequence[str], str] | None = None
    """The only ones that apply, and why."""
    default_covariance: str | None = None
    """Its own ``cov_type``, in place of the one that the design suggests."""
    labels: tuple[str, str] | None = None
    """What results call it without and with weights, if not by its name."""
    note: str = ""
    transform: Callable[[Design, Problem], Problem] | None = None
    """Gives the rows on which least squares is the estimator."""
    native: Callable[[Design, Problem], Any] | None = None
    """Gives linearmodels' own model of an untransformed problem, or None."""
    whole_entities: bool = False
    """Whether only the sum of an entity's influence has a meaning."""
    large_sample: bool = False
    """Whether its errors have no small-sample factor and no t distribution by default."""
    row_unit: str = ""
    """What its rows are, if not dates."""
    removes_entity_bias: bool = False

    @property
    def subject(self) -> str:
        return f'method="{self.name}"'

    def transform_for(self, design: Design) -> Transform | None:
        return None if self.transform is None else partial(self.transform, design)
