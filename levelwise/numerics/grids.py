"""Interpolation between uniform grids whose values are stored row by row."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix


def linear_prolongation(coarse: Sequence[int], fine: Sequence[int]) -> Matrix:
    """For steps, which vanish on a boundary that the grid leaves out."""
    return _tensor_product([_linear(*counts) for counts in zip(coarse, fine, strict=True)])


def cubic_interpolation(coarse: Sequence[int], fine: Sequence[int]) -> Matrix:
    """For solutions. Their boundary values are not known, so it extrapolates from inside."""
    return _tensor_product([_cubic(*counts) for counts in zip(coarse, fine, strict=True)])


def _positions(coarse: int, fine: int) -> Array:
    """Where the fine points lie, with the coarse ones at 0, 1, 2, ...

    Points are interior (3, 7, 15), unless the grids nest only when they include their ends (3, 5, 9).
    """
    if (fine + 1) % (coarse + 1) and coarse > 1 and (fine - 1) % (coarse - 1) == 0:
        return np.arange(fine) * (coarse - 1) / (fine - 1)
    return np.arange(1, fine + 1) * (coarse + 1) / (fine + 1) - 1


def _linear(coarse: int, fine: int) -> Matrix:
    positions = _positions(coarse, fine)
    nodes = np.floor(positions).astype(int)[:, None] + np.arange(2)
    return _assembled(nodes, 1 - np.abs(positions[:, None] - nodes), coarse)


def _cubic(coarse: int, fine: int) -> Matrix:
    positions, count = _positions(coarse, fine), min(4, coarse)
    nodes = np.clip(np.floor(positions).astype(int) - 1, 0, coarse - count)[:, None] + np.arange(count)
    weights = np.ones(nodes.shape)
    for own in range(count):
        for other in set(range(count)) - {own}:
            weights[:, own] *= (positions - nodes[:, other]) / (own - other)
    return _assembled(nodes, weights, coarse)


def _assembled(nodes: Array, weights: Array, coarse: int) -> Matrix:
    kept = (nodes >= 0) & (nodes < coarse) & (weights != 0)
    return sparse.csr_array((weights[kept], (np.nonzero(kept)[0], nodes[kept])), shape=(len(nodes), coarse))


def _tensor_product(factors: list[Matrix]) -> Matrix:
    product = reduce(lambda left, right: sparse.kron(left, right, format="csr"), factors)
    product.eliminate_zeros()
    return product
