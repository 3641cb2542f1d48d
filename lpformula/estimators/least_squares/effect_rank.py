"""The rank of the dummies of several large effects.

The levels of the two largest are the nodes of a graph whose edges are the rows, and their rank is
the size of a spanning forest. The forest's rows fix the coefficient of each node in terms of those
of the other effects. Every row then leaves a restriction on those alone, in whole numbers, and the
rank of the restrictions is what the other effects add.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.data.groups import Groups

# Levels beyond the two largest effects, in one connected set: the work grows with their cube.
_CHEAP_LEVELS, _MOST_LEVELS = 2000, 6000
_MOST_PATH_ENTRIES = 30_000_000
_LEVELS_AT_ONCE = 200
_ZERO_PIVOT = 1e-10
_MATERIAL = 0.1  # of the residual degrees of freedom, which is 5% of a standard error


class EffectRank:
    """``effects`` run by falling size, over the used rows alone, and have no empty level."""

    def __init__(self, effects: Sequence[Groups]) -> None:
        self._effects, self._n_rows = effects, len(effects[0].codes)
        self._n_others = sum(effect.count for effect in effects[2:])

    @cached_property
    def value(self) -> int:
        """Exact if that is within reach, and else an upper bound."""
        bounds = self._bounds()
        if len(bounds) == 2 or self._paths is None:
            return sum(bounds)
        # A few rows for each level usually reach the bound, which settles the matter.
        if (rank := _semidefinite_rank(self._some_restrictions())) < sum(bounds[2:]):
            rank = _semidefinite_rank(self._restrictions())
        return sum(bounds[:2]) + rank

    @property
    def is_doubtful(self) -> bool:
        """Whether ``value`` is a bound that could be far enough off to show in standard errors."""
        return self._n_others > _CHEAP_LEVELS and self._matters() and self._paths is None

    def _matters(self) -> bool:
        spare = self._n_rows - sum(effect.count for effect in self._effects)
        return self._n_others > _MATERIAL * spare

    def _bounds(self) -> list[int]:
        """What each effect can add: it repeats a level in every set that it forms with another."""
        first, second, *others = self._effects
        bounds = [first.count, second.count - self._pair_sets.max() - 1]
        for i, effect in enumerate(others, 2):
            sets = max(_linked_sets(_links([e, effect])).max() + 1 for e in self._effects[:i])
            bounds.append(effect.count - sets)
        return bounds

    @cached_property
    def _pair_links(self) -> Any:
        return _links(self._effects[:2])

    @cached_property
    def _pair_sets(self) -> Array:
        return _linked_sets(self._pair_links)

    def _largest_set(self) -> int:
        nodes = sum(effect.count for effect in self._effects[:2])
        return int(np.bincount(_linked_sets(_links(self._effects))[nodes:], minlength=1).max())

    @cached_property
    def _paths(self) -> Any:
        """(node, level of the other effects): each node's coefficient. None if out of reach."""
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        most = _MOST_LEVELS if self._matters() else _CHEAP_LEVELS
        if self._n_others > most and self._largest_set() > most:
            return None
        pair = self._effects[:2]
        left, right = pair[0].codes, pair[1].codes + pair[0].count
        roots = np.unique(self._pair_sets, return_index=True)[1]
        parent = dijkstra(
            self._pair_links, False, roots, return_predecessors=True, unweighted=True, min_only=True
        )[1]
        row = np.full(len(parent), -1)
        for child, other in ((left, right), (right, left)):
            in_forest = np.flatnonzero(parent[child] == other)
            row[child[in_forest]] = in_forest
        nodes = np.flatnonzero(row >= 0)
        ones, size = np.ones(len(nodes)), len(parent)
        step = sparse.csr_array((-ones, (nodes, parent[nodes])), shape=(size, size))
        paths = sparse.csr_array(_dummies(self._effects[2:], row).multiply(row[:, None] >= 0))
        while step.nnz:  # each pass doubles the length of the paths that are summed
            paths, step = paths + step @ paths, step @ step
            if paths.nnz > _MOST_PATH_ENTRIES:
                return None
        return paths

    def _some_restrictions(self) -> Any:
        """As ``_restrictions``, from some evenly spread rows and one of every level."""
        rows = [np.arange(0, self._n_rows, self._n_rows // (2 * self._n_others + 100) + 1)]
        for effect in self._effects[2:]:
            rows.append(np.empty(effect.count, dtype=int))
            rows[-1][effect.codes] = np.arange(self._n_rows)
        pair, others = self._dummies(np.concatenate(rows))
        left = others - pair @ self._paths
        return left.T @ left

    def _restrictions(self) -> Any:
        """The cross products of ``others - pair @ paths``, without forming its many rows."""
        (pair, others), paths = self._dummies(slice(None)), self._paths
        cross = pair.T @ others
        return others.T @ others - cross.T @ paths + paths.T @ ((pair.T @ pair) @ paths - cross)

    def _dummies(self, rows: Array | slice) -> tuple[Any, Any]:
        return _dummies(self._effects[:2], rows), _dummies(self._effects[2:], rows)


def _columns(effects: Sequence[Groups], rows: Array | slice) -> tuple[Array, int]:
    """(effect, row): the levels, numbered through all the effects; and how many there are."""
    starts = np.cumsum([0, *(effect.count for effect in effects)])
    return np.array([effect.codes[rows] for effect in effects]) + starts[:-1, None], int(starts[-1])


def _dummies(effects: Sequence[Groups], rows: Array | slice) -> Any:
    from scipy import sparse

    columns, size = _columns(effects, rows)
    starts = np.arange(0, columns.size + 1, len(effects))
    shape = (columns.shape[1], size)
    return sparse.csr_array((np.ones(columns.size), columns.T.ravel(), starts), shape=shape)


def _links(effects: Sequence[Groups]) -> Any:
    from scipy import sparse

    columns, size = _columns(effects, slice(None))
    ends = columns[:-1].ravel().astype(np.int32), columns[1:].ravel().astype(np.int32)
    return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size, size))


def _linked_sets(links: Any) -> Array:
    """A label for each level, shared by those that a chain of rows connects."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(links, directed=False)[1]


def _semidefinite_rank(gram: Any) -> int:
    """By pivoted Cholesky factors of the diagonal blocks."""
    from scipy.linalg.lapack import dpstrf
    from scipy.sparse.csgraph import connected_components

    gram = gram.tocsr()
    present = np.flatnonzero(gram.diagonal())
    labels = connected_components(gram, directed=False)[1][present]
    order = present[np.argsort(labels, kind="stable")]
    gram = gram[order][:, order]
    starts = np.flatnonzero(np.diff(np.sort(labels), prepend=-1))
    starts = starts[np.unique(starts // _LEVELS_AT_ONCE, return_index=True)[1]]
    rank = 0
    for start, stop in pairwise([*starts, len(order)]):
        block = gram[start:stop, start:stop].toarray()
        scale = block.diagonal() ** -0.5
        block *= scale
        block *= scale[:, None]
        rank += int(dpstrf(block.T, tol=_ZERO_PIVOT, overwrite_a=True)[2])
    return rank
