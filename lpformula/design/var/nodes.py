"""Expressions of simulated series, in a form that is evaluated on many draws at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array

Read = Callable[[int, int], Array]
"""The values of a series at a lag, at the dates in question."""


@dataclass(frozen=True, eq=False)
class Lag:
    series: int
    lag: int

    @property
    def reads(self) -> frozenset[tuple[int, int]]:
        return frozenset({(self.series, self.lag)})

    def value(self, read: Read, dates: Array | int) -> Array:
        return read(self.series, self.lag)

    def lagged(self, periods: int) -> "Lag":
        return replace(self, lag=self.lag + periods)


@dataclass(frozen=True, eq=False)
class Held:
    """Values that all draws share, without gaps."""

    values: Array
    reads: frozenset[tuple[int, int]] = frozenset()

    def value(self, read: Read, dates: Array | int) -> Array:
        return self.values[dates]

    def lagged(self, periods: int) -> "Held":
        return Held(self.values.take(np.arange(len(self.values)) - periods, mode="clip"))


@dataclass(frozen=True, eq=False)
class Apply:
    function: Callable[..., Array]
    operands: tuple["Node", ...]

    @property
    def reads(self) -> frozenset[tuple[int, int]]:
        return frozenset().union(*(operand.reads for operand in self.operands))

    def value(self, read: Read, dates: Array | int) -> Array:
        values = self.function(*[operand.value(read, dates) for operand in self.operands])
        return np.asarray(values, dtype=float)

    def lagged(self, periods: int) -> "Apply":
        return replace(self, operands=tuple(operand.lagged(periods) for operand in self.operands))


Node = Lag | Held | Apply


@dataclass(frozen=True)
class _Affine:
    weights: tuple[float, ...]
    constant: float

    def __call__(self, *values: Array) -> Array:
        total = self.weights[0] * values[0] + self.constant
        for weight, value in zip(self.weights[1:], values[1:], strict=True):
            total = total + weight * value
        return total


def filtered(node: Node, weights: dict[int, float], constant: float = 0.0) -> Node:
    """The sum of ``weight * lag(node, k)``, plus a constant."""
    lags: tuple[Node, ...] = tuple(node.lagged(lag) for lag in weights)
    if list(weights.values()) == [1.0] and not constant:
        return lags[0]
    return Apply(_Affine(tuple(weights.values()), constant), lags)


def fold(function: Callable[..., Array], nodes: list[Node]) -> Node:
    first, *rest = nodes
    return Apply(function, (first, fold(function, rest))) if rest else first


def is_affine(node: Node) -> bool:
    if not isinstance(node, Apply):
        return True
    is_sum = isinstance(node.function, _Affine) or node.function in (np.add, np.subtract)
    return is_sum and all(map(is_affine, node.operands))


def held(values: Array) -> Held:
    """Each gap takes the value before it, which keeps a dummy a dummy."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return Held(np.zeros(len(values)))
    before = np.searchsorted(known, np.arange(len(values)), side="right") - 1
    return Held(values[known[np.maximum(before, 0)]])


def _reader(paths: Array, dates: Array) -> Read:
    return lambda series, lag: paths[:, series].take(dates - lag, axis=-1, mode="clip")


def evaluate(nodes: list[Node], paths: Array, dates: Array | None = None) -> Array:
    """Values as (draw, node, date), from ``paths`` as (draw, series, date)."""
    dates = np.arange(paths.shape[-1]) if dates is None else dates
    values, read = np.empty((len(paths), len(nodes), len(dates))), _reader(paths, dates)
    with np.errstate(all="ignore"):
        for index, node in enumerate(nodes):
            values[:, index] = node.value(read, dates)
    return values


def nudged(node: Node, sample: Array, dates: Array, moved: tuple[int, int], share: float) -> Array:
    """Its values if one (series, lag) alone is higher by this share of its standard deviation."""
    read, step = _reader(sample[None], dates), share * sample[moved[0]].std()
    with np.errstate(all="ignore"):
        return node.value(lambda *at: read(*at) + step * (at == moved), dates)
