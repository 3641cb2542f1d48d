"""Covariances that are quadratic forms in the influence: HC and clusters.

Each block's scores are scaled by the root of its small-sample factor and reduced (to cluster sums,
say) before the responses' map is applied, so a derived response needs no factor of its own.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.exceptions import EstimationError, NegativeVarianceWarning, warn
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.units import Units
from lpformula.inference.responses import Responses

_LARGEST_PERIOD = 1 / 3  # with more of a common shock at one date, periods are too few to resample


@dataclass(frozen=True, eq=False, kw_only=True)
class Sandwich(Covariance):
    def reduce(self, scores: Array, block: Block) -> Array:
        """Linear in the scores, which it may not change."""
        return scores * np.sqrt(block.nobs / block.df_resid) if self.use_correction else scores

    def diagonal(self, reduced: Array, block: Block) -> Array:
        return np.einsum("km,km->k", reduced, reduced)

    def products(self, reduced: Array, blocks: list[Block]) -> Array:
        """A matrix with the correlations of the joint covariance."""
        return reduced @ reduced.T

    def reduced(self, responses: Responses, shift: Array | None = None) -> Array:
        if shift is None:
            return responses.combine(lambda b, outcomes: self.reduce(b.influence(outcomes), b))
        influence = responses.combine(lambda b, own: self.reduce(_demean(b.influence(own), b), b))
        slope = responses.combine(
            lambda b, _: self.reduce(_demean(b.slope(), b), b), responses.slope_weights
        )
        return influence + shift[:, None] * slope

    def variances(self, responses: Responses, shift: Array | None = None) -> Array:
        variances = np.empty(len(responses.values))
        if shift is None and responses.is_diagonal:
            # Block by block, so that a large panel never holds the influence of all horizons.
            for block, own, scores in responses.by_block(responses.anchor, Block.influence):
                variances[own] = self.diagonal(self.reduce(scores, block), block)
            return variances * responses.scale**2
        for run in responses.runs():
            reduced = self.reduced(responses.take(run), None if shift is None else shift[run])
            anchors = responses.coefficients.block[responses.anchor[run]]
            for i in np.unique(anchors):
                block = responses.coefficients.blocks[i]
                variances[run][anchors == i] = self.diagonal(reduced[anchors == i], block)
        return variances

    def matrix(self, responses: Responses) -> Array:
        products = self.products(self.reduced(responses), responses.blocks)
        return with_diagonal(products, self.variances(responses))

    def long_run(self, scores: Array, block: Block) -> Array:
        return self.products(self.reduce(scores, block), [block])

    def factor_text(self) -> str:
        return "factor n/(n-k)" if self.use_correction else "factor 1"


def _demean(scores: Array, block: Block) -> Array:
    return scores - scores.sum(axis=-1, keepdims=True) / block.nobs * block.used


def with_diagonal(products: Array, variances: Array) -> Array:
    """The correlations of ``products``, scaled to these variances."""
    own = np.diag(products)
    scale = np.sqrt(np.divide(variances, own, out=np.zeros_like(own), where=own > 0))
    matrix = (products + products.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(matrix, variances)
    return matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Heteroskedastic(Sandwich):
    def reduce(self, scores: Array, block: Block) -> Array:
        if self.name not in ("HC2", "HC3"):
            return super().reduce(scores, block)
        # A row with a dummy of its own has leverage 1 and no residual.
        spare = np.where(block.leverage < 1 - 1e-10, 1 - block.leverage, 1.0)
        return scores / (spare if self.name == "HC3" else np.sqrt(spare))

    def describe(self, responses: Responses) -> str:
        scaling = {"HC2": "scores over sqrt(1-leverage)", "HC3": "scores over 1-leverage"}
        return f"{self.name}, {scaling.get(self.name) or self.factor_text()}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Clustered(Sandwich):
    groups: tuple[Groups, ...]
    group_names: tuple[str, ...]
    rows: Array
    """The rows that any regression may use."""
    effects: tuple[Groups, ...] = ()
    _counts: dict[Block, tuple[list[int], int]] = field(default_factory=dict, init=False)

    @cached_property
    def pieces(self) -> tuple[Groups, ...]:
        """Two-way clustering adds the two one-way variances and subtracts that of the cells."""
        if len(self.groups) == 1:
            return self.groups
        return (*self.groups, self.groups[0].crossed(self.groups[1]))

    @property
    def allows_common_errors(self) -> bool:
        return any(self.calendar.periods.within(groups, self.rows) for groups in self.groups)

    @property
    def is_semidefinite(self) -> bool:
        return len(self.groups) == 1

    def counts(self, block: Block) -> tuple[list[int], int]:
        """The clusters in each piece, and K: regressors and effects, nested ones as one."""
        if block not in self._counts:
            clusters = [piece.present(block.used) for piece in self.pieces]
            if min(clusters) < 2:
                raise EstimationError(
                    f"At horizon {block.horizon} all rows are in one cluster of "
                    f'{" or ".join(self.group_names)}. Use finer groups, or cov_type="HAC".'
                )
            nested = [e for e in self.effects if any(e.within(g, block.used) for g in self.groups)]
            absorbed = block.absorbed
            if absorbed and len(nested) == 1:
                absorbed += 1 - nested[0].present(block.used)
            elif absorbed and nested:
                absorbed += 1 - Absorber(nested, block.used.astype(float)).rank
            self._counts[block] = clusters, block.n_regressors + max(absorbed, 0)
        return self._counts[block]

    def n_clusters(self, block: Block) -> int:
        return min(self.counts(block)[0])

    def reduce(self, scores: Array, block: Block) -> Array:
        clusters, parameters = self.counts(block)
        sums = []
        for piece, count in zip(self.pieces, clusters, strict=True):
            factor = count / (count - 1) * (block.nobs - 1) / (block.nobs - parameters)
            sums.append(piece.sums(scores) * (np.sqrt(factor) if self.use_correction else 1.0))
        return np.concatenate(sums, axis=-1)

    def _split(self, reduced: Array) -> list[Array]:
        return np.split(reduced, np.cumsum([piece.count for piece in self.pieces])[:-1], axis=-1)

    def diagonal(self, reduced: Array, block: Block) -> Array:
        first, *rest = (np.einsum("km,km->k", part, part) for part in self._split(reduced))
        if not rest:
            return first
        two_way = first + rest[0] - rest[1]
        if (two_way < 0).any():
            warn(
                f"A two-way clustered variance is negative at horizon {block.horizon}, so the "
                "larger one-way variance is reported. Cluster one way, or use Driscoll-Kraay.",
                NegativeVarianceWarning,
            )
        return np.where(two_way < 0, np.maximum(first, rest[0]), two_way)

    def products(self, reduced: Array, blocks: list[Block]) -> Array:
        first, *rest = (part @ part.T for part in self._split(reduced))
        return first + rest[0] - rest[1] if rest else first

    def degrees_of_freedom(self, block: Block) -> float:
        return self.n_clusters(block) - 1

    def independent_units(self, responses: Responses, block_length: int | None = None) -> Units:
        periods = self.calendar.periods
        named = dict(zip(self.groups, self.group_names, strict=True))
        if block_length is not None:
            blocks = self.period_units(responses, block_length)
            across = [groups for groups in named if not periods.within(groups, self.rows)]
            if len(named) == 1 or len(across) != 1:
                return blocks
            name = f"clusters of {named[across[0]]} and {blocks.name}"
            return Units((*across, *blocks.dimensions), name)
        if len(named) == 1 and self.common_shock and not self.allows_common_errors:
            shares = np.abs(responses.slope(periods.sums)[~responses.fixed])
            if (shares < _LARGEST_PERIOD * shares.sum(axis=1, keepdims=True)).all():
                named[periods] = "period"
        return Units(tuple(named), f"clusters of {' and '.join(named.values())}")

    def describe(self, responses: Responses) -> str:
        counts = np.array([self.counts(block)[0] for block in set(responses.blocks)])
        named = [f"{name} ({span_text(counts[:, i])})" for i, name in enumerate(self.group_names)]
        factor = "G/(G-1) (n-1)/(n-K)" if self.use_correction else "1"
        return f"clustered by {' and '.join(named)}, factor {factor}"


def span_text(values: Array | list[int]) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low}" if low == high else f"{low} to {high}"
