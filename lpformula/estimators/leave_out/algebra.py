"""Projections on a few long columns, by their cross products. Arrays are (column, row)."""

import numpy as np

from lpformula.arrays import Array

_ZERO_EIGENVALUE = 1e-13


def inverse_root(products: Array) -> Array:
    """(rank, column): R such that R'R is a generalised inverse, whatever the columns' units."""
    lengths = np.sqrt(np.diag(products))
    lengths = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(products / np.outer(lengths, lengths))
    kept = values > _ZERO_EIGENVALUE * values.max(initial=0)
    return (vectors[:, kept] / np.sqrt(values[kept])).T / lengths


def regress(values: Array, columns: Array, weights: Array) -> tuple[Array, Array, int]:
    """The coefficients (value, column), the residuals and the rank of the columns."""
    weighted = columns * weights
    root = inverse_root(weighted @ columns.T)
    slopes, resid = np.zeros((len(values), len(columns))), values
    for _ in range(2):  # the second pass removes the rounding errors of the cross products
        step = resid @ weighted.T @ root.T @ root
        slopes, resid = slopes + step, resid - step @ columns
    return slopes, resid, len(root)
