"""What a bootstrap scheme is asked, and the record of one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data.calendar import date_text
from lpformula.design.facts import Needs
from lpformula.exceptions import EstimationError
from lpformula.inference.bootstrap.draws import Draws
from lpformula.inference.covariance.units import rows_with_influence
from lpformula.inference.fitted import Fitted

REPS = 999
ROUNDING = 1e-9

Reach = tuple[Array, Array, str]
"""How far the band reaches below and above each free entry, and what was done."""


@dataclass(frozen=True)
class Request:
    fitted: Fitted
    free: Array
    """The entries that are not fixed by construction."""
    paths: Array
    """For each free entry a label, shared by those that a band must cover together."""
    alpha: float
    draws: Draws
    block_length: int | None
    conservative: bool

    @property
    def used(self) -> Array:
        """The rows that have influence on any response."""
        coefficients = self.fitted.responses.coefficients
        needed = np.unique(coefficients.block[self.fitted.responses.map.support])
        return rows_with_influence(coefficients.blocks[index] for index in needed)


@dataclass(frozen=True, eq=False)
class Scheme:
    name: str
    title: str
    reach: Callable[[Request], Reach]
    """It raises ``NoVarForm`` for a model that it cannot simulate."""
    needs: Needs
    """Each reason follows "because"."""
    refits: bool = False
    """Whether it simulates samples and fits them by least squares, and so has no blocks."""
    reps: int = REPS
    """The default number of draws."""

    def obstacle(self, fitted: Fitted) -> str | None:
        if self.refits and "var_bootstrap" not in fitted.method.offers:
            return "the estimator is neither OLS nor 2SLS"
        return self.needs.refusal(fitted.facts())


def refuse_single_event(request: Request) -> None:
    """A date that alone identifies a response is fitted exactly, so no draw can show its error."""
    responses, calendar = request.fitted.responses, request.fitted.design.calendar
    influence = np.abs(responses.influence(calendar.periods.sums)[request.free])
    slope = responses.slope(calendar.periods.sums)[request.free]
    is_alone = (slope > 0.5) & (influence <= ROUNDING * influence.max(axis=1, keepdims=True))
    if is_alone.any():
        date = date_text(calendar.period_label(int(is_alone.any(axis=0).argmax())))
        raise EstimationError(
            f"A response rests on the shock at one date, {date}, whose error no bootstrap can "
            'measure. If errors are alike at all dates, use cov_type="nonrobust".'
        )


def centred(influence: Array, slope: Array) -> Array:
    """Influence that sums to zero, which that of a jackknife or a GMM step need not do."""
    return influence - slope * influence.sum(axis=1, keepdims=True)
