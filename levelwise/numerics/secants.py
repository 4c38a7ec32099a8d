"""Each output's curvature, from how its gradients changed over past steps."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, is_tall, stacked
from levelwise.numerics.quadratics import Quadratics

# Curvature is fitted from each of these first guesses: none, the same in every direction, and separable.
GUESSES, SEPARABLE = 3, 2
# The weight of each secant against the next in a first guess.
RECENCY = 0.1
# SR1 is ill-posed when the step and the unexplained change are closer to orthogonal than this.
SR1_COSINE = 1e-2
# Sparse outputs of up to this many curved inputs get orthogonal terms, so that no two of them cancel.
NARROW = 16
# Up to this many inputs have no more pairs than a fit has secants.
FEW_INPUTS = 6


def fit_curvatures(steps: Array, changes: Sequence[Matrix]) -> Quadratics:
    """GUESSES fits for each output, guess by guess, with zero values and gradients. Later secants count for more.

    `changes[t]` is the change of the gradients over `steps[t]`. An output curves only in inputs where it changed.
    """
    outputs, size = changes[0].shape
    shape, is_dense = (GUESSES * outputs, size), isinstance(changes[0], np.ndarray)
    fitted = Quadratics.linear(np.zeros(shape[0]), np.zeros(shape) if is_dense else sparse.csr_array(shape))
    diagonal, terms = fitted.diagonal, []
    for rows, columns, moves, turns in (_dense_panels if is_dense else _sparse_panels)(steps, changes):
        fit = _fit_tall_panel if is_dense and size <= FEW_INPUTS and is_tall(len(rows), size) else _fit_panel
        guesses, vectors, strengths = fit(moves, turns)
        rows = (rows + outputs * np.arange(GUESSES)[:, None]).ravel()
        if not is_dense and columns.shape[1] <= NARROW:
            guesses, vectors, strengths = _orthogonal(guesses, vectors, strengths)
        owner, term = np.nonzero(strengths)
        if is_dense:
            diagonal[rows] = guesses
            terms.append((vectors[owner, term], strengths[owner, term], rows[owner]))
        else:
            columns = np.tile(columns, (GUESSES, 1))
            diagonal = diagonal + _scattered(guesses, rows, columns, shape)
            spread = _scattered(vectors[owner, term], np.arange(len(owner)), columns[owner], (len(owner), size))
            terms.append((spread, strengths[owner, term], rows[owner]))
    if not terms:
        return fitted
    if is_dense:
        return Quadratics(fitted.values, fitted.jacobian, diagonal, *terms[0])
    all_vectors, all_strengths, owners = zip(*terms, strict=True)
    bare = Quadratics(fitted.values, fitted.jacobian, diagonal, fitted.vectors, fitted.strengths, fitted.owners)
    return bare.with_terms(stacked(list(all_vectors)), np.concatenate(all_strengths), np.concatenate(owners))


Panel = tuple[Array, Array, Array, Array]
"""Outputs, their curved inputs, and by (secant, output, input) the steps and the gradients' changes."""


def _dense_panels(steps: Array, changes: Sequence[Matrix]) -> Iterator[Panel]:
    turns = np.array(changes)
    curved: Array = np.any(turns, axis=0)
    if (rows := np.flatnonzero(curved.any(axis=1))).size:
        yield rows, np.arange(steps.shape[1]), steps[:, None, :] * curved[rows], turns[:, rows]


def _sparse_panels(steps: Array, changes: Sequence[Matrix]) -> Iterator[Panel]:
    """Outputs of about equal width go together, padded."""
    size = steps.shape[1]
    entries = [sparse.coo_array(change) for change in changes]
    keys = [entry.row.astype(np.int64) * size + entry.col for entry in entries]
    pattern = np.unique(np.concatenate([key[entry.data != 0] for key, entry in zip(keys, entries, strict=True)]))
    turns = np.zeros((len(changes), len(pattern)))
    for turn, key, entry in zip(turns, keys, entries, strict=True):
        turn[np.searchsorted(pattern, key[entry.data != 0])] = entry.data[entry.data != 0]
    rows, firsts, widths = np.unique(pattern // size, return_index=True, return_counts=True)
    classes = np.ceil(np.log2(np.maximum(widths, 4)))
    for members in (classes == kind for kind in np.unique(classes)):
        places = np.arange(widths[members].max())
        real = places < widths[members, None]
        index = firsts[members, None] + places * real
        columns = pattern[index] % size
        yield rows[members], columns, steps[:, columns] * real, turns[:, index] * real


def _fit_panel(moves: Array, turns: Array) -> tuple[Array, Array, Array]:
    """SR1 updates in turn, or Powell's symmetric Broyden update where SR1 is ill-posed."""
    lengths = np.sqrt((moves * moves).sum(axis=2, keepdims=True))
    inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-13)
    moves, turns = moves * inverse, turns * inverse
    guesses = _first_guesses(moves, turns)
    moves, turns = np.tile(moves, (1, GUESSES, 1)), np.tile(turns, (1, GUESSES, 1))
    count, outputs, width = moves.shape
    vectors, strengths = np.zeros((outputs, 2 * count, width)), np.zeros((outputs, 2 * count))
    unexplained, negligible = turns - guesses * moves, 1e-20 * (turns * turns).sum(axis=2) + 1e-300
    for t, (move, left) in enumerate(zip(moves, unexplained, strict=True)):
        if t:
            known = vectors[:, : 2 * t]
            left = left - ((strengths[:, : 2 * t, None] * (known @ move[:, :, None])).transpose(0, 2, 1) @ known)[:, 0]
        along, square = (left * move).sum(axis=1), (left * left).sum(axis=1)
        matters = square > negligible[t]
        plain = matters & (along * along > SR1_COSINE**2 * square)
        size = np.sqrt(square + 1e-300)
        vectors[:, 2 * t] = left / size[:, None]
        strengths[plain, 2 * t] = square[plain] / along[plain]
        if (skew := matters & ~plain).any():
            half = (left[skew] - 0.5 * along[skew, None] * move[skew]) / size[skew, None]
            vectors[skew, 2 * t], vectors[skew, 2 * t + 1] = half + move[skew], half - move[skew]
            strengths[skew, 2 * t], strengths[skew, 2 * t + 1] = size[skew] / 2, -size[skew] / 2
    return guesses, vectors, strengths


def _fit_tall_panel(moves: Array, turns: Array) -> tuple[Array, Array, Array]:
    """The same fits for very many outputs of a few inputs, as whole Hessians with a term for each pair of inputs.

    The outputs lie next to each other in memory, so that NumPy's inner loops are long.
    """
    moves, turns = (np.ascontiguousarray(array.swapaxes(1, 2)) for array in (moves, turns))
    lengths = np.sqrt((moves * moves).sum(axis=1, keepdims=True))
    inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-13)
    moves, turns, (_, width, outputs) = moves * inverse, turns * inverse, moves.shape
    hessians, inputs = np.zeros((width, width, GUESSES, outputs)), np.arange(width)
    hessians[inputs, inputs] = _first_guesses(moves.swapaxes(1, 2), turns.swapaxes(1, 2)).T.reshape(width, GUESSES, -1)
    for move, turn in zip(moves[:, :, None], turns[:, :, None], strict=True):
        left = turn - np.einsum("ijgo,jo->igo", hessians, move[:, 0])
        along, square = (left * move).sum(axis=0), (left * left).sum(axis=0)
        matters = square > 1e-20 * (turn * turn).sum(axis=0) + 1e-300
        plain = matters & (along * along > SR1_COSINE**2 * square)
        one = matters * (left - ~plain * 0.5 * along * move) / np.where(plain, 2 * along, 1)
        half = one[:, None] * np.where(plain, left, move)
        hessians += half
        hessians += half.swapaxes(0, 1)
    hessians, (first, second) = hessians.reshape(width, width, -1), np.triu_indices(width, 1)
    pairs = np.eye(width)[first] + np.eye(width)[second]
    diagonal = 2 * hessians[inputs, inputs] - hessians.sum(axis=1)
    return diagonal.T, np.broadcast_to(pairs, (GUESSES * outputs, *pairs.shape)), hessians[first, second].T


def _first_guesses(moves: Array, turns: Array) -> Array:
    recency = RECENCY ** np.arange(len(moves))[::-1, None, None]
    products, squares = (recency * moves * turns).sum(axis=0), (recency * moves * moves).sum(axis=0)
    curved = turns.any(axis=0)
    total = squares.sum(axis=1, keepdims=True) + 1e-300
    uniform = products.sum(axis=1, keepdims=True) / total * curved
    # An input that has hardly moved says little of its own curvature.
    ridge = 1e-6 * total
    separable = (products + ridge * uniform) / (squares + ridge)
    # The uniform guess is halved: at its full size it would leave SR1 a residual orthogonal to the step.
    return np.concatenate([0 * uniform, 0.5 * uniform, separable])


def _orthogonal(diagonal: Array, vectors: Array, strengths: Array) -> tuple[Array, Array, Array]:
    whole = vectors.transpose(0, 2, 1) @ (strengths[:, :, None] * vectors)
    whole += diagonal[:, :, None] * np.eye(diagonal.shape[1])
    eigenvalues, eigenvectors = np.linalg.eigh(whole)
    eigenvalues[np.abs(eigenvalues) < 1e-12 * np.abs(eigenvalues).max(axis=1, keepdims=True)] = 0
    return 0 * diagonal, eigenvectors.transpose(0, 2, 1), eigenvalues


def _scattered(entries: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    row, place = np.nonzero(entries)
    return sparse.csr_array((entries[row, place], (rows[row], columns[row, place])), shape=shape)
