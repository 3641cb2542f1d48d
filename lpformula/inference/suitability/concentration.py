"""How many clusters, periods or rows carry a response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.inference.responses import Responses

LONE_SHARE = 0.9  # above this share of a shock's variation, one date or cluster stands alone

Loadings = Iterator[tuple[Block, Array]]
"""Each row's weight in some responses, as (response, row), with their regression."""


@dataclass(frozen=True)
class Spread:
    """Of the variation that identifies some responses; each number is that of the worst one."""

    block: Block
    carrying: float
    """1 / sum(share²): the number of equal units that would be as informative."""
    largest: float
    """The largest share."""
    leader: int
    """The unit that has it."""
    active: int
    """The units that have any share, which singletons do not."""

    @property
    def is_lone(self) -> bool:
        return self.largest > LONE_SHARE


def count_shocks(design: Design) -> int:
    """The coefficients of the shocks, which come first in a block."""
    return sum(column.role == "shock" for column in design.reported)


def shock_loadings(design: Design, blocks: Sequence[Block]) -> Loadings:
    count = count_shocks(design)
    return ((block, block.loading[:count]) for block in blocks)


def mixed_loadings(responses: Responses) -> Loadings:
    """Those of the responses that combine several coefficients of their regression."""
    coefficients = responses.coefficients
    anchors = coefficients.block[responses.anchor]
    sources = responses.map.sources
    in_own_block = responses.map.weights * (coefficients.block[sources] == anchors[:, None])
    for i in np.unique(anchors):
        block, entries = coefficients.blocks[i], (anchors == i) & ~responses.fixed
        weights = np.zeros((np.count_nonzero(entries), len(block.loading)))
        cells = np.arange(len(weights))[:, None], coefficients.column[sources[entries]]
        np.add.at(weights, cells, in_own_block[entries])
        weights = weights[np.count_nonzero(weights, axis=1) > 1]
        if len(weights):
            yield block, weights @ block.loading


def spreads(loadings: Loadings, groups: Groups | None) -> Iterator[Spread]:
    """Over the groups, or else over the rows."""
    for block, loading in loadings:
        squares = loading * loading if groups is None else groups.sums(loading * loading)
        squares /= squares.sum(axis=1, keepdims=True) + np.finfo(float).tiny
        peak = int(squares.argmax())
        yield Spread(
            block,
            1 / max(float(np.einsum("km,km->k", squares, squares).max()), 1 / len(block.used)),
            float(squares.flat[peak]),
            peak % squares.shape[1],
            int(np.count_nonzero(squares[0] > 1e-12)),
        )


def hidden_share(block: Block, design: Design) -> float:
    """The most that the residuals miss of the variance of a shock's coefficient.

    It is 1 / ``carrying`` for least squares, and less where an instrument is concentrated but the
    shock that it moves is not.
    """
    count = count_shocks(design)
    squares, slope = block.loading[:count] ** 2, block.slope()[:count]
    shares = squares / squares.sum(axis=1, keepdims=True)
    return float((slope * (2 * shares - slope)).sum(axis=1).max())


def count_without_singletons(groups: Groups, block: Block, effects: Sequence[Groups]) -> int:
    """A row alone in a level of an effect has no residual, and may leave another row alone."""
    rows, count = block.used, 0
    while block.absorbed and count != (count := int(np.count_nonzero(rows))):
        for effect in effects:
            is_alone = effect.sums(rows) == 1
            if is_alone.any():
                rows = rows & ~is_alone[effect.codes]
    return groups.present(rows)
