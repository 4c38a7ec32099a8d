"""Sparse convex quadratic programs by the primal-dual active-set method.

From a fair guess of the active limits it takes a few factorizations where an interior-point method takes twenty.
It need not converge, so the interior-point solver stands behind it.
"""

import numpy as np
import qdldl
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, largest
from levelwise.numerics.qp import Polyhedron, QpSolution, solve_qp

MOST_GUESSES = 20
# Conflicting limits give huge multipliers, which spoil the next guess. The search ends after this many such setbacks.
MOST_CONFLICTS = 3
# Makes the system quasi-definite, so that it factors in any order; refinement takes the shift out again.
SHIFT = 1e-8
REFINEMENTS = 4


def solve_from_guess(
    hessian: Matrix, gradient: Array, region: Polyhedron, rows: Array, bounds: Array, tolerance: float
) -> QpSolution | None:
    """`rows` and `bounds` mark the limits that are thought to be active, each on the side nearer to zero."""
    hessian, normals = sparse.csr_array(hessian), sparse.csr_array(region.rows)
    lower, upper = np.append(region.lower, region.row_lower), np.append(region.upper, region.row_upper)
    size, equal = len(gradient), lower == upper
    # 1 holds an entry at its lower limit and -1 at its upper one, as do the multipliers' signs.
    sides = np.where(np.abs(lower) <= np.abs(upper), 1, -1) * (
        np.append(bounds, rows) | equal | (lower > 0) | (upper < 0)
    )
    conflicts, fewest = 0, np.inf
    for _ in range(MOST_GUESSES):
        if (found := _solve_held(hessian, gradient, normals, sides != 0, np.where(sides > 0, lower, upper))) is None:
            break
        x, multipliers, is_exact = found
        values = np.append(x, normals @ x)
        kept = sides * (equal | (sides * multipliers > -tolerance))
        violated = (values < lower - tolerance).astype(int) - (values > upper + tolerance)
        if ((guess := np.where(sides != 0, kept, violated)) == sides).all():
            if is_exact:
                return QpSolution(x, multipliers[size:], multipliers[:size])
            break
        changed, sides = int(np.count_nonzero(guess != sides)), guess
        conflicts, fewest = conflicts + (not is_exact and changed >= fewest), min(fewest, changed)
        if conflicts == MOST_CONFLICTS:
            break
    return solve_qp(hessian, gradient, region, tolerance)


def _solve_held(
    hessian: Matrix, gradient: Array, normals: Matrix, held: Array, limits: Array
) -> tuple[Array, Array, bool] | None:
    """The minimum with the held bounds and rows as equalities, their multipliers, and whether all could be met.

    Where they conflict, the shift acts as a penalty, and the multipliers still show which limit to let go.
    """
    size = len(gradient)
    free, rows = np.flatnonzero(~held[:size]), np.flatnonzero(held[size:])
    x, active = np.where(held[:size], limits[:size], 0.0), normals[rows]
    right = np.append(-(gradient + hessian @ x)[free], limits[size:][rows] - active @ x)
    solution, across = np.zeros(len(right)), active[:, free]
    is_exact = True
    if len(right):
        curvature, transposed, left = hessian[free][:, free], across.T, right
        try:
            factors = _factors(curvature, across)
        except (RuntimeError, ValueError):
            return None
        for _ in range(REFINEMENTS):
            move, duals = np.split(solution := solution + factors.solve(left), [len(free)])
            left = right - np.append(curvature @ move + transposed @ duals, across @ move)
            if largest(left) <= 1e-15 * largest(right):
                break
        is_exact = largest(left) <= 1e-9 * max(largest(right), 1e-3)
    x[free], duals = solution[: len(free)], -solution[len(free) :]
    multipliers = np.zeros(len(held))
    multipliers[:size], multipliers[size + rows] = (hessian @ x + gradient - active.T @ duals) * held[:size], duals
    return x, multipliers, is_exact


def _factors(curvature: Matrix, across: Matrix) -> qdldl.Solver:
    """Of the optimality conditions, assembled as their upper triangle."""
    (count, size), curved, across = across.shape, curvature.tocoo(), across.tocoo()
    diagonal, above = np.arange(size + count), curved.row <= curved.col
    rows = np.concatenate([curved.row[above], across.col, diagonal])
    columns = np.concatenate([curved.col[above], size + across.row, diagonal])
    data = np.concatenate([curved.data[above], across.data, np.where(diagonal < size, SHIFT, -SHIFT)])
    return qdldl.Solver(sparse.csc_matrix((data, (rows, columns)), shape=(size + count,) * 2), upper=True)
