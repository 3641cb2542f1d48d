"""White errors: the data enter through cross-products that never change."""

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes.system import State, System


def joint_positions(n_controls: int) -> tuple[Array, Array]:
    """Where each stage's [controls, instrument, target] sit among the columns of both.

    The order is that of the coefficients (g, gamma, beta pi, pi), followed by y and x.
    """
    controls, end = np.arange(n_controls), 2 * n_controls
    first = np.concatenate([controls, [end + 1, end + 3]])
    second = np.concatenate([n_controls + controls, [end, end + 2]])
    return first, second


def joint_products(filtered_first: Array, second: Array) -> Array:
    """Cross-products of the second stage's columns and minus C times the first stage's."""
    columns = np.empty((2 * len(second), second.shape[1]))
    in_first, in_second = joint_positions(len(second) - 2)
    columns[in_first], columns[in_second] = -filtered_first, second
    return columns @ columns.T


class WhiteErrors:
    acceptance = np.nan
    n_unseen = 0

    def __init__(self, system: System) -> None:
        second = system.second.columns
        first = np.zeros_like(second)
        if system.first:
            first = system.first.columns[:, np.isin(system.first.dates, system.second.dates)]
        self._joint = joint_products(first, second)
        self._with_first = np.vstack([first, second]) @ first.T
        self._products = np.zeros((len(second) + 1,) * 2)
        self._products[1:, 1:] = second @ second.T
        self._weights = np.ones(len(first))

    def start(self, state: State) -> None:
        """There is nothing to find."""

    def update(self, state: State, rng: np.random.Generator, tune: bool) -> Array:
        """Cross-products of [e, w, z, y]."""
        weights, products = self._weights, self._products
        weights[:-2], weights[-2] = -state.g, -state.pi
        with_e = self._with_first.dot(weights)
        products[0, 0] = with_e[: len(weights)].dot(weights)
        products[0, 1:] = products[1:, 0] = with_e[len(weights) :]
        return products

    def joint_products(self, state: State) -> Array:
        return self._joint
