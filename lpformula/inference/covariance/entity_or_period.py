"""The larger of the variances clustered by entity and by period, corrected for leverage."""

from dataclasses import dataclass, field

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.estimators.block import Block
from lpformula.inference.covariance.sandwich import Clustered, span_text
from lpformula.inference.covariance.units import Units
from lpformula.inference.responses import Responses

_LONE_SHARE = 0.99
_DEPENDENT = 2.0  # a ratio of variances at which a 5% test by entity rejects 17% of the time


@dataclass(frozen=True)
class _Clusters:
    factors: Array
    df: float


@dataclass(frozen=True, eq=False, kw_only=True)
class EntityOrPeriod(Clustered):
    """``groups`` holds the entities alone, since the periods may be few without harm."""

    _clusters: dict[Block, tuple[_Clusters, _Clusters]] = field(default_factory=dict, init=False)

    @property
    def allows_common_errors(self) -> bool:
        return True

    def clusters(self, block: Block) -> tuple[_Clusters, _Clusters]:
        """Those by entity and by period."""
        if block not in self._clusters:
            self.counts(block)  # refuses a single entity
            squares = block.loading * block.unweighted(block.loading)
            squares = squares[squares.any(axis=1)]
            entities, periods = self.calendar.entities, self.calendar.periods
            self._clusters[block] = _weigh(entities, squares, 1.0), _weigh(periods, squares, 0.5)
        return self._clusters[block]

    def reduce(self, scores: Array, block: Block) -> Array:
        pairs = zip(
            (self.calendar.entities, self.calendar.periods), self.clusters(block), strict=True
        )
        return np.concatenate([groups.sums(scores) * c.factors for groups, c in pairs], axis=-1)

    def _one_way(self, reduced: Array) -> list[Array]:
        parts = np.split(reduced, [self.calendar.n_entities], axis=-1)
        return [np.einsum("km,km->k", part, part) for part in parts]

    def diagonal(self, reduced: Array, block: Block) -> Array:
        return np.maximum(*self._one_way(reduced))

    def _excess(self, reduced: Array) -> Array:
        """The share of each variance that entities do not account for."""
        by_entity, by_period = self._one_way(reduced)
        excess = by_period - by_entity
        return np.divide(excess, by_period, out=np.zeros_like(excess), where=excess > 0)

    def products(self, reduced: Array, blocks: list[Block]) -> Array:
        """Periods add only their excess, so the matrix has the entities' rank however few."""
        by_entity, by_period = np.split(reduced, [self.calendar.n_entities], axis=-1)
        by_period = by_period * np.sqrt(self._excess(reduced))[:, None]
        return by_entity @ by_entity.T + by_period @ by_period.T

    def degrees_of_freedom(self, block: Block) -> float:
        return self.clusters(block)[0].df

    def reference_df(self, responses: Responses) -> Array:
        """Satterthwaite's, for the variance by entity plus the excess of that by period."""
        if not self.use_t:
            return super().reference_df(responses)
        excess = self._excess(self.reduced(responses))
        entity, period = np.array([[c.df for c in self.clusters(b)] for b in responses.blocks]).T
        return np.minimum(1 / ((1 - excess) ** 2 / entity + excess**2 / period), entity)

    def independent_units(self, responses: Responses, block_length: int | None = None) -> Units:
        if block_length is None:
            by_entity, by_period = self._one_way(self.reduced(responses)[~responses.fixed])
            if (by_period > _DEPENDENT * by_entity).sum() > len(by_entity) / 2:
                both = (self.calendar.entities, self.calendar.periods)
                return Units(both, f"clusters of {self.group_names[0]} and period")
        return super().independent_units(responses, block_length)

    def describe(self, responses: Responses) -> str:
        entities, periods = (
            span_text([groups.present(block.used) for block in set(responses.blocks)])
            for groups in (self.calendar.entities, self.calendar.periods)
        )
        return (
            f"the larger of clusters by {self.group_names[0]} ({entities}) and by period "
            f"({periods}), corrected for leverage"
        )


def _weigh(groups: Groups, squares: Array, power: float) -> _Clusters:
    """From each cluster's share in the variation that identifies a coefficient.

    A cluster that holds all of it has no residual to correct.
    """
    shares = groups.sums(squares) / squares.sum(axis=1, keepdims=True)
    largest = shares.max(axis=0)
    factors = np.where(largest < _LONE_SHARE, 1 - largest, 1.0) ** -power
    df = min(np.count_nonzero(largest) - 1, 3 / np.sum(shares**2, axis=1).max())
    return _Clusters(factors, max(float(df), 1.0))
