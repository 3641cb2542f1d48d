"""Responses together with all that bands and tests need to know of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.design.facts import Facts
from lpformula.estimators.method import Method
from lpformula.inference import distributions
from lpformula.inference.bias.corrections import Correction
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.responses import Responses
from lpformula.parallel import one_blas_thread


@dataclass(frozen=True, eq=False)
class Fitted:
    design: Design
    method: Method
    covariance: Covariance
    responses: Responses
    plain: Responses
    """The same responses without their bias correction."""
    correction: Correction | None = None
    steps: tuple[str, ...] = ()
    """What was done to the responses after the fit, in words."""

    def __post_init__(self) -> None:
        _ = self.errors  # now, so that what they have to say is said by the call that made them

    @cached_property
    def errors(self) -> Array:
        with one_blas_thread():
            return np.sqrt(self.covariance.variances(self.responses)) * ~self.responses.fixed

    @cached_property
    def df(self) -> Array:
        return self.covariance.reference_df(self.responses)

    @cached_property
    def joint(self) -> Array:
        """The dense covariance of all entries."""
        free = ~self.responses.fixed
        with one_blas_thread():
            return self.covariance.matrix(self.responses) * np.outer(free, free)

    @property
    def tvalues(self) -> Array:
        return self.responses.values / np.where(self.errors > 0, self.errors, np.nan)

    @property
    def pvalues(self) -> Array:
        return distributions.two_sided_pvalue(self.tvalues, self.df)

    def interval(self, alpha: float) -> tuple[Array, Array]:
        width = distributions.critical_value(alpha, self.df) * self.errors
        return self.responses.values - width, self.responses.values + width

    def facts(self, entries: Any = slice(None)) -> Facts:
        """Of the responses among ``entries`` that are not fixed by construction."""
        responses = self.responses
        horizons = np.tile(responses.horizons, responses.n_paths)[entries][
            ~responses.fixed[entries]
        ]
        order = self.correction.pre_trend_bias_order if self.correction else 1
        left = None if self.method.removes_entity_bias else order
        return Facts(self.design, np.unique(horizons).tolist(), left)
