"""One Newton step on a quadratically constrained model problem, as a convex quadratic program.

Curvature that is negative only across the active limits is offset by a penalty on leaving them, which does not
change the step while they stay active. What is still negative is flattened, so that the step runs to the box.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from levelwise.numerics.active_set import solve_from_guess
from levelwise.numerics.arrays import Array, Matrix, largest, scaled
from levelwise.numerics.qp import Polyhedron, QpSolution, solve_qp
from levelwise.numerics.quadratics import Quadratics

# The penalty on leaving active limits, relative to the largest curvature.
STIFFNESS = 100.0
# Vectors with more entries than this would fill a sparse Hessian.
WIDE = 24


@dataclass(frozen=True)
class NewtonQp:
    hessian: Matrix
    held_rows: Array
    stiffness: float
    held_bounds: Array
    wide: Matrix | None = None
    """The Hessian also has wide.T @ wide, which the program carries in extra unknowns."""
    scale: float = 1.0
    """A middling eigenvalue: the dense solver's tolerances assume that it is about one."""

    @staticmethod
    def of(model: Quadratics, weights: Array, normals: Matrix, rows: Array, bounds: Array, least: float) -> "NewtonQp":
        """For the sum of the model's functions with these weights. `rows` and `bounds` say which are active."""
        diagonal, strengths = model.diagonal.T @ weights, model.strengths * weights[model.owners]
        if not model.is_dense:
            return _sparse(model.vectors, diagonal, strengths, normals, rows, bounds, least)
        hessian = (model.vectors.T * strengths) @ model.vectors
        hessian.flat[:: len(hessian) + 1] += diagonal
        hessian = hessian if np.isfinite(hessian).all() else np.eye(len(hessian))
        eigenvalues, stiffness = np.linalg.eigvalsh(hessian), 0.0
        if eigenvalues[0] < max(least, 1e-11 * eigenvalues[-1]):
            stiffness, held = STIFFNESS * largest(eigenvalues), normals[rows]
            eigenvalues, axes = np.linalg.eigh(hessian + stiffness * (held.T @ held + np.diag(bounds)))
            eigenvalues = np.maximum(eigenvalues, max(least, 1e-12 * eigenvalues[-1]))
            hessian = (axes * eigenvalues) @ axes.T
        return NewtonQp(hessian, rows, stiffness, bounds, scale=float(np.sqrt(eigenvalues[0] * eigenvalues[-1])))

    def solve(self, gradient: Array, region: Polyhedron, tolerance: float, insist: bool) -> QpSolution | None:
        """With `insist`, the region is known not to be empty, and a failure is the solver's."""
        if self.stiffness:
            nearer = np.where(np.abs(region.row_lower) < np.abs(region.row_upper), region.row_lower, region.row_upper)
            gradient = gradient - self.stiffness * (region.rows.T @ np.where(self.held_rows, nearer, 0))
        if isinstance(self.hessian, np.ndarray):
            return self._solve_dense(gradient, region, tolerance, insist)
        if self.wide is None:
            return solve_from_guess(self.hessian, gradient, region, self.held_rows, self.held_bounds, tolerance)
        extra, size, count = self.wide.shape[0], len(gradient), len(region.row_lower)
        free, zeros, identity = np.full(extra, np.inf), np.zeros(extra), sparse.eye_array(extra)
        lifted = Polyhedron(
            np.append(region.lower, -free),
            np.append(region.upper, free),
            sparse.block_array([[region.rows, None], [self.wide, -identity]], format="csr"),
            np.append(region.row_lower, zeros),
            np.append(region.row_upper, zeros),
        )
        guess = (np.append(held, np.zeros(extra, bool)) for held in (self.held_rows, self.held_bounds))
        hessian, (rows, bounds) = sparse.block_diag([self.hessian, identity]), guess
        found = solve_from_guess(hessian, np.append(gradient, zeros), lifted, rows, bounds, tolerance)
        return found and QpSolution(found.x[:size], found.row_multipliers[:count], found.bound_multipliers[:size])

    def _solve_dense(self, gradient: Array, region: Polyhedron, tolerance: float, insist: bool) -> QpSolution | None:
        hessian, gradient = self.hessian / self.scale, gradient / self.scale
        found = solve_qp(hessian, gradient, region, tolerance)
        if found is None and insist:
            # The interior-point solver is slower, but does not mind a badly conditioned Hessian.
            found = solve_qp(sparse.csc_array(hessian), gradient, region, 1e-9)
        return found and QpSolution(found.x, found.row_multipliers * self.scale, found.bound_multipliers * self.scale)


def _sparse(
    vectors: Matrix, diagonal: Array, strengths: Array, normals: Matrix, rows: Array, bounds: Array, least: float
) -> NewtonQp:
    broad = np.diff(vectors.indptr) > WIDE
    lifted = broad & (strengths > 0)
    wide = scaled(vectors[lifted], rows=np.sqrt(strengths[lifted])) if lifted.any() else None
    narrow, strengths = vectors[~broad & (strengths != 0)], strengths[~broad & (strengths != 0)]

    def assembled(diagonal: Array, strengths: Array) -> Matrix:
        return narrow.T @ scaled(narrow, rows=strengths) + sparse.diags_array(diagonal + least)

    if (diagonal < 0).any() or (strengths < 0).any():
        hessian = assembled(diagonal, strengths)
        if _is_positive_definite(hessian):
            return NewtonQp(hessian, rows, 0.0, bounds, wide)
        rows = rows & (np.diff(normals.indptr) <= WIDE)
        stiffness, held = STIFFNESS * largest(hessian.data), normals[rows]
        stiffened = hessian + stiffness * (held.T @ held + sparse.diags_array(bounds.astype(float)))
        if _is_positive_definite(stiffened):
            return NewtonQp(stiffened, rows, stiffness, bounds, wide)
    return NewtonQp(assembled(np.maximum(diagonal, 0), np.maximum(strengths, 0)), rows, 0.0, bounds, wide)


def _is_positive_definite(matrix: Matrix) -> bool:
    if (matrix.diagonal() <= 0).any():
        return False
    try:
        return bool((qdldl.Solver(sparse.csc_matrix(matrix)).factors()[1] > 0).all())
    except (RuntimeError, ValueError):
        return False
