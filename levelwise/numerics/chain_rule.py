"""Arithmetic on Taylor polynomials of second order. Steps should be scaled, so that no entry drowns another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, chosen_rows, row_maxima, scaled, stacked
from levelwise.numerics.quadratics import Quadratics

# Numbers that the curvature of one result may take. Beyond, its models are planes, which cost steps but no truth.
MOST_NUMBERS = 20_000_000
# About how many of them a sparse term takes.
SPARSE_TERM = 10


def level(values: Array, like: Matrix) -> Quadratics:
    """Constants, stored as this Jacobian is."""
    shape = len(values), like.shape[1]
    return Quadratics.linear(values, np.zeros(shape) if isinstance(like, np.ndarray) else sparse.csr_array(shape))


def applied(
    values: Array, slopes: Sequence[Array], curvatures: Sequence[Array], arguments: Sequence[Quadratics]
) -> Quadratics:
    """A function of one or two arguments, entry by entry. `curvatures` are by each twice, and then by both."""
    parts = [argument.rescaled(slope) for argument, slope in zip(arguments, slopes, strict=True)]
    terms = [(part.vectors, part.strengths, part.owners) for part in parts]
    jacobians, everyone = [argument.jacobian for argument in arguments], np.arange(len(values))
    sizes = [row_maxima(jacobian) for jacobian in jacobians] if curvatures else []
    for jacobian, size, curvature in zip(jacobians, sizes, curvatures, strict=False):
        terms.append((jacobian, curvature * (size > 0), everyone))
    if len(curvatures) > 2 and (mixed := curvatures[2] * sizes[0] * sizes[1] / 2).any():
        # A product is a difference of squares. Its factors are made alike in size, so that little cancels.
        a, b = (scaled(each, 1 / np.where(size > 0, size, 1)) for each, size in zip(jacobians, sizes, strict=True))
        terms += [(a + b, mixed, everyone), (a - b, -mixed, everyone)]
    strengths, owners = (np.concatenate([term[k] for term in terms]) for k in (1, 2))
    kept = np.flatnonzero(strengths)
    kept = kept[np.argsort(owners[kept], kind="stable")]
    whole = Quadratics(
        values,
        sum((part.jacobian for part in parts[1:]), parts[0].jacobian),
        sum((part.diagonal for part in parts[1:]), parts[0].diagonal),
        chosen_rows(stacked([term[0] for term in terms]), kept),
        strengths[kept],
        owners[kept],
    )
    is_bloated = len(kept) > len(values) * (2 * whole.jacobian.shape[1] + 4)
    return combined(sparse.eye_array(len(values), format="csr"), whole) if is_bloated else whole


def combined(weights: Matrix, functions: Quadratics) -> Quadratics:
    """Weighted sums of the functions, one for each row of a sparse matrix."""
    count, width = weights.shape[0], functions.jacobian.shape[1]
    sums = Quadratics.linear(weights @ functions.values, weights @ functions.jacobian)
    sums = replace(sums, diagonal=weights @ functions.diagonal)
    terms = int(np.bincount(functions.owners, minlength=weights.shape[1])[weights.indices].sum())
    if terms > count * width and functions.is_dense and (hessians := _hessians(weights, functions)) is not None:
        return _with_hessians(sums, hessians)
    if not terms or terms * (width if functions.is_dense else SPARSE_TERM) > MOST_NUMBERS:
        return sums
    parts = functions.chosen(weights.indices).rescaled(weights.data)
    owners = np.repeat(np.arange(count), np.diff(weights.indptr))[parts.owners]
    return replace(sums, vectors=parts.vectors, strengths=parts.strengths, owners=owners)


def _hessians(weights: Matrix, functions: Quadratics) -> Array | None:
    """Of the terms alone. None if they would take too much room."""
    vectors, strengths = functions.vectors, functions.strengths
    terms, width = vectors.shape
    if weights.shape[0] == 1:
        return np.array([(vectors.T * (strengths * weights.toarray()[0, functions.owners])) @ vectors])
    if max(terms, *weights.shape) * width**2 > MOST_NUMBERS:
        return None
    owned = sparse.csr_array((strengths, (functions.owners, np.arange(terms))), shape=(weights.shape[1], terms))
    squares = (vectors[:, :, None] * vectors[:, None, :]).reshape(terms, -1)
    return np.array(weights @ (owned @ squares)).reshape(-1, width, width)


def _with_hessians(functions: Quadratics, hessians: Array) -> Quadratics:
    """With at most one term for each entry of the step. Equilibrated first, or the faint directions would be lost."""
    hessians = np.where(np.isfinite(hessians), hessians, 0.0)
    sizes = np.sqrt(np.abs(hessians).max(axis=2))
    sizes[sizes == 0] = 1
    strengths, axes = np.linalg.eigh(hessians / (sizes[:, :, None] * sizes[:, None, :]))
    owners, terms = np.nonzero(strengths)
    return replace(
        functions, vectors=axes[owners, :, terms] * sizes[owners], strengths=strengths[owners, terms], owners=owners
    )
