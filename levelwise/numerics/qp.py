"""Convex quadratic programs: DAQP for small dense ones, PIQP for large sparse ones."""

from dataclasses import dataclass

import daqp
import numpy as np
import piqp
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, dense, excess, largest

_DAQP_INFINITY = 1e30
_DAQP_EQUALITY = 5
_DISTANT = 1e3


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
    """Distant limits stall an interior-point method, so they are left out unless the solution then passes one."""
    lower, row_lower = (np.where(limit < -_DISTANT, -np.inf, limit) for limit in (region.lower, region.row_lower))
    upper, row_upper = (np.where(limit > _DISTANT, np.inf, limit) for limit in (region.upper, region.row_upper))
    found = _interior_point(hessian, gradient, Polyhedron(lower, upper, region.rows, row_lower, row_upper), tolerance)
    if found is None:
        return None
    beyond = np.append(
        excess(found.x, region.lower, region.upper), excess(region.rows @ found.x, region.row_lower, region.row_upper)
    )
    return found if largest(beyond) < 1e-6 else _interior_point(hessian, gradient, region, tolerance)


def _interior_point(hessian: Matrix, gradient: Array, region: Polyhedron, tolerance: float) -> QpSolution | None:
    rows, equal = sparse.csr_array(region.rows), region.row_lower == region.row_upper
    ranged = ~equal & (np.isfinite(region.row_lower) | np.isfinite(region.row_upper))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance
    solver.settings.max_iter = 60
    solver.setup(
        _by_columns(hessian),
        gradient,
        _by_columns(rows[equal]),
        region.row_lower[equal],
        _by_columns(rows[ranged]),
        region.row_lower[ranged],
        region.row_upper[ranged],
        region.lower,
        region.upper,
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result, multipliers = solver.result, np.zeros(len(equal))
    multipliers[equal], multipliers[ranged] = -result.y, result.z_l - result.z_u
    return QpSolution(np.array(result.x), multipliers, result.z_bl - result.z_bu)


def _by_columns(matrix: Matrix) -> Matrix:
    """PIQP silently misreads a matrix whose indices are not sorted."""
    return sparse.csc_matrix(matrix).sorted_indices()
