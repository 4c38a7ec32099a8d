"""The first-order optimality test that every method's claim of convergence rests on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu

from levelwise.numerics.active_set import solve_from_guess
from levelwise.numerics.arrays import Array, Matrix, dense, largest, row_maxima, scaled
from levelwise.numerics.qp import Polyhedron

# Multipliers of more active limits than this are fitted by a sparse QP.
MOST_DENSE_LIMITS = 150


@dataclass(frozen=True)
class Contact:
    """Which values rest on their lower limits, and which on their upper ones."""

    lower: Array
    upper: Array

    @staticmethod
    def of(values: Array, lower: Array, upper: Array, near: Array | float) -> "Contact":
        equal = lower == upper
        return Contact((values - lower <= near) | equal, (upper - values <= near) | equal)


@dataclass(frozen=True)
class Stationarity:
    """A multiplier is the change of the minimized objective per unit change of its limit."""

    error: float
    row_multipliers: Array
    bound_multipliers: Array
    jacobian: Matrix | None = None
    """Of the rows, as the test has used it."""


def stationarity(
    gradient: Array, jacobian: Matrix, rows: Contact, bounds: Contact, sizes: Array, typical_slope: float
) -> Stationarity:
    """The KKT residual with the best multipliers of the right signs, relative to the objective's slope.

    Slopes are taken per `sizes`, the unknowns' scales. Where the gradient itself vanishes, the residual is relative to
    `typical_slope`, which must be proportional to the objective so that its unit does not matter.
    """
    slope = gradient * sizes
    reference = max(largest(slope), typical_slope)
    row_multipliers = np.zeros(len(rows.lower))
    if reference == 0:
        return Stationarity(0.0, row_multipliers, np.zeros(len(slope)), jacobian)
    residual = slope / reference
    if (active := np.flatnonzero(rows.lower | rows.upper)).size and slope.any():
        normals = scaled(jacobian[active], columns=sizes)
        steepest = row_maxima(normals)
        weights = 1 / np.where(steepest > 0, steepest, 1)
        normals = scaled(normals, rows=weights)
        fitted = _fit(normals, residual, Contact(rows.lower[active], rows.upper[active]), bounds)
        residual = residual - normals.T @ fitted
        row_multipliers[active] = fitted * weights * reference
    absorbed = np.where((bounds.lower & (residual > 0)) | (bounds.upper & (residual < 0)), residual, 0)
    return Stationarity(largest(residual - absorbed), row_multipliers, absorbed * reference / sizes, jacobian)


def tangent_projection(normals: Matrix, is_free: Array) -> Callable[[Array], Array]:
    """Onto the moves of the free unknowns that are orthogonal to every one of the sparse normals."""
    normals = scaled(normals, columns=is_free.astype(float))
    normals = scaled(normals, 1 / np.maximum(row_maxima(normals), 1e-300))
    size, count = len(is_free), normals.shape[0]
    system = sparse.block_array([[sparse.eye_array(size), normals.T], [normals, -1e-12 * sparse.eye_array(count)]])
    solve = splu(sparse.csc_array(system)).solve
    return lambda vector: solve(np.append(vector * is_free, np.zeros(count)))[:size]


def _fit(normals: Matrix, slope: Array, rows: Contact, bounds: Contact) -> Array:
    """Row multipliers that, with the bounds' own, leave the least residual."""
    count, held = normals.shape[0], np.flatnonzero(bounds.lower | bounds.upper)
    if count + len(held) <= MOST_DENSE_LIMITS:
        columns = np.zeros((len(slope), count + len(held)))
        columns[:, :count], columns[held, count + np.arange(len(held))] = dense(normals).T, 1
        least = np.where(np.concatenate([rows.upper, bounds.upper[held]]), -np.inf, 0)
        most = np.where(np.concatenate([rows.lower, bounds.lower[held]]), np.inf, 0)
        free = np.linalg.lstsq(columns, slope, rcond=None)[0]
        if ((free >= least) & (free <= most)).all():
            return free[:count]
        return lsq_linear(columns, slope, (least, most), method="bvls", tol=1e-14).x[:count]
    # The dual problem: project the steepest descent direction onto the cone of feasible directions.
    cone = Polyhedron(
        np.where(bounds.lower, 0, -np.inf),
        np.where(bounds.upper, 0, np.inf),
        normals,
        np.where(rows.lower, 0, -np.inf),
        np.where(rows.upper, 0, np.inf),
    )
    # By active sets: at a solution this program is degenerate, and an interior point gives only half the digits.
    touched = bounds.lower | bounds.upper
    solution = solve_from_guess(sparse.eye_array(len(slope)), slope, cone, np.ones(count, bool), touched, 1e-11)
    return np.zeros(count) if solution is None else solution.row_multipliers
