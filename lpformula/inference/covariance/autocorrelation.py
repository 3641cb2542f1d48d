"""Covariances that allow for serial correlation: HAC, Driscoll-Kraay and EWC."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.estimators.block import Block
from lpformula.exceptions import EstimationError
from lpformula.inference.covariance import kernels
from lpformula.inference.covariance.sandwich import Sandwich, span_text
from lpformula.inference.covariance.units import Units, periods_spanned
from lpformula.inference.responses import Responses


@dataclass(frozen=True, eq=False, kw_only=True)
class SerialSandwich(Sandwich):
    by_period: bool
    """Whether scores are summed over entities, which allows any dependence between them."""

    @property
    def allows_common_errors(self) -> bool:
        return self.by_period

    def reduce(self, scores: Array, block: Block) -> Array:
        if self.by_period and self.calendar.n_entities > 1:
            scores = self.calendar.periods.sums(scores)
        return super().reduce(scores, block)

    def used_periods(self, block: Block) -> Array:
        return np.flatnonzero(self.calendar.periods.sums(block.used))

    def independent_units(self, responses: Responses, block_length: int | None = None) -> Units:
        if self.by_period:
            return self.period_units(responses, block_length)
        return super().independent_units(responses, block_length)


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel(SerialSandwich):
    kernel: str = "bartlett"
    maxlags: int | str | Mapping[int, int] | None = None
    """A number, "auto", a number for each horizon, or None for ``|h| + 1``."""
    prewhite: bool = False

    def _series(self, reduced: Array) -> Array:
        series = reduced[:, None] if self.by_period else self.calendar.by_entity(reduced)
        return kernels.prewhiten(series) if self.prewhite else series

    def fixed_lags(self, horizon: int) -> int | None:
        """The bandwidth, unless it depends on the scores."""
        if self.maxlags is None:
            return abs(horizon) + 1
        if isinstance(self.maxlags, str):
            return None
        return self.maxlags if isinstance(self.maxlags, int) else self.maxlags[horizon]

    def _lags(self, series: Array, block: Block) -> Array:
        lags = self.fixed_lags(block.horizon)
        if lags is not None:
            return np.full(len(series), lags)
        return kernels.automatic_lags(series, self.kernel, len(self.used_periods(block)))

    def bandwidths(self, responses: Responses) -> Array:
        if not isinstance(self.maxlags, str):
            return np.array([self.fixed_lags(block.horizon) for block in responses.blocks])
        series = self._series(self.reduced(responses))
        pairs = zip(series, responses.blocks, strict=True)
        return np.concatenate([self._lags(column[None], block) for column, block in pairs])

    def diagonal(self, reduced: Array, block: Block) -> Array:
        series, lags = self._series(reduced), self.fixed_lags(block.horizon)
        if lags is not None:
            return np.maximum(kernels.long_run(series, self.kernel, lags, full=False), 0)
        pairs = zip(series, self._lags(series, block), strict=True)
        own = [kernels.long_run(column[None], self.kernel, lag, False) for column, lag in pairs]
        return np.maximum(np.concatenate(own), 0)

    def products(self, reduced: Array, blocks: list[Block]) -> Array:
        series = self._series(reduced)
        if len(blocks) == 1:
            widest = self._lags(series, blocks[0]).max()
        else:
            widest = max(self._lags(s[None], b)[0] for s, b in zip(series, blocks, strict=True))
        return kernels.long_run(series, self.kernel, int(widest), full=True)

    def degrees_of_freedom(self, block: Block) -> float:
        if self.name == "driscoll-kraay":
            return len(self.used_periods(block)) - 1
        return block.df_resid

    def describe(self, responses: Responses) -> str:
        title = "Driscoll-Kraay" if self.name == "driscoll-kraay" else "HAC"
        title += "" if self.by_period else " within entity"
        lags = "|h|+1" if self.maxlags is None else span_text(self.bandwidths(responses))
        parts = [title, f"{self.kernel.capitalize()} kernel", f"{lags} lags"]
        parts += ["chosen automatically"] * (self.maxlags == "auto") + [
            "prewhitened"
        ] * self.prewhite
        return ", ".join([*parts, self.factor_text()])


@dataclass(frozen=True, eq=False, kw_only=True)
class Cosine(SerialSandwich):
    terms: int | None = None

    def n_terms(self, block: Block) -> int:
        periods = len(self.used_periods(block))
        if self.terms is not None and self.terms >= periods:
            raise EstimationError(
                f"EWC with {self.terms} terms needs more than the {periods} periods of horizon "
                f"{block.horizon}. Use terms={periods - 1} at most."
            )
        return self.terms or max(round(0.4 * periods ** (2 / 3)), 1)

    def _project(self, reduced: Array, blocks: list[Block]) -> Array:
        """Over the span of the used periods. Influence beyond it joins the nearest end."""
        used = periods_spanned(self.calendar.periods, blocks)
        first, last = used.min(), used.max()
        series = reduced[:, first : last + 1].copy()
        series[:, 0] += reduced[:, :first].sum(axis=1)
        series[:, -1] += reduced[:, last + 1 :].sum(axis=1)
        return kernels.cosine_projections(series, min(map(self.n_terms, set(blocks))))

    def diagonal(self, reduced: Array, block: Block) -> Array:
        return super().diagonal(self._project(reduced, [block]), block)

    def products(self, reduced: Array, blocks: list[Block]) -> Array:
        return super().products(self._project(reduced, blocks), blocks)

    def degrees_of_freedom(self, block: Block) -> float:
        return self.n_terms(block)

    def describe(self, responses: Responses) -> str:
        terms = span_text([self.n_terms(block) for block in set(responses.blocks)])
        return f"equal-weighted cosine (EWC), {terms} terms, {self.factor_text()}"
