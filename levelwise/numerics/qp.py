"""Convex quadratic programs: DAQP for small dense ones, PIQP for large sparse ones."""

from dataclasses import dataclass

import daqp
import numpy as np
import piqp
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, dense

_DAQP_INFINITY = 1e30
_DAQP_EQUALITY = 5


@dataclass(frozen=True)
class Polyhedron:
    """lower <= x <= upper and row_lower <= rows @ x <= row_upper."""

    lower: Array
    upper: Array
    rows: Matrix
    row_lower: Array
    row_upper: Array


@dataclass(frozen=True)
class QpSolution:
    """hessian @ x + gradient = rows.T @ row_multipliers + bound_multipliers, positive at a lower limit."""

    x: Array
    row_multipliers: Array
    bound_multipliers: Array


def solve_qp(hessian: Matrix, gradient: Array, region: Polyhedron, tolerance: float = 1e-10) -> QpSolution | None:
    """None if there is no solution, or none is found. A dense Hessian must be positive definite."""
    if isinstance(hessian, np.ndarray):
        return _solve_dense(hessian, gradient, region, tolerance)
    return _solve_sparse(hessian, gradient, region, tolerance)


def _solve_dense(hessian: Array, gradient: Array, region: Polyhedron, tolerance: float) -> QpSolution | None:
    size = len(gradient)
    upper = np.minimum(np.concatenate([region.upper, region.row_upper]), _DAQP_INFINITY)
    lower = np.maximum(np.concatenate([region.lower, region.row_lower]), -_DAQP_INFINITY)
    rows = np.ascontiguousarray(dense(region.rows), dtype=float)
    sense = np.where(upper == lower, _DAQP_EQUALITY, 0).astype(np.intc)
    x, _, flag, info = daqp.solve(
        np.ascontiguousarray(hessian), np.ascontiguousarray(gradient), rows, upper, lower, sense, primal_tol=tolerance
    )
    if flag <= 0 or not np.isfinite(x).all():
        return None
    multipliers = -np.asarray(info["lam"])
    return QpSolution(np.asarray(x), multipliers[size:], multipliers[:size])


def _solve_sparse(hessian: Matrix, gradient: Array, region: Polyhedron, tolerance: float) -> QpSolution | None:
    rows, equal = sparse.csr_array(region.rows), region.row_lower == region.row_upper
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance
    solver.settings.max_iter = 80
    solver.setup(
        sparse.csc_matrix(hessian),
        gradient,
        sparse.csc_matrix(rows[equal]),
        region.row_lower[equal],
        sparse.csc_matrix(rows[~equal]),
        region.row_lower[~equal],
        region.row_upper[~equal],
        region.lower,
        region.upper,
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result, multipliers = solver.result, np.zeros(len(equal))
    multipliers[equal], multipliers[~equal] = -result.y, result.z_l - result.z_u
    return QpSolution(np.array(result.x), multipliers, result.z_bl - result.z_bu)
