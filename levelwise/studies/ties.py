"""Where more limits are active than the optimum needs, its multipliers are not unique.

The optimum's derivative to either side is then the extreme of the Lagrangian's over all of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from levelwise.numerics.arrays import Array, Matrix, dense, scaled
from levelwise.numerics.optimality import Contact, Stationarity

# Entries of the active rows' Jacobian, up to which its null space is cheap.
MOST_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Ties:
    shifts: Array
    """Each column is a change of the rows' multipliers that leaves the design stationary."""
    bound_shifts: Array
    """The change of the bounds' that goes with it."""
    signs: Array
    """That each row's and then each bound's multiplier must keep; zero if it is free."""

    @staticmethod
    def none(unknowns: int, rows: int) -> "Ties":
        return Ties(np.zeros((rows, 0)), np.zeros((unknowns, 0)), np.zeros(rows + unknowns))

    @staticmethod
    def among(jacobian: Matrix, rows: Contact, bounds: Contact, sizes: Array, error: float) -> "Ties":
        """Normals that differ by less than their relative `error` count as parallel."""
        active, free = np.flatnonzero(rows.lower | rows.upper), ~(bounds.lower | bounds.upper)
        if not 0 < len(active) * max(len(sizes), len(active)) <= MOST_ENTRIES:
            return Ties.none(len(sizes), len(rows.lower))
        normals = dense(scaled(jacobian[active], columns=sizes))
        lengths = np.linalg.norm(normals, axis=1)
        lengths[lengths == 0] = 1
        left, values, _ = np.linalg.svd(normals[:, free] / lengths[:, None], bool(len(active) > free.sum()))
        null = left[:, (values > error).sum() :]
        shifts = np.zeros((len(rows.lower), null.shape[1]))
        shifts[active] = null * (np.abs(null) > error) / lengths[:, None]
        signs = np.concatenate([contact.lower * 1.0 - contact.upper for contact in (rows, bounds)])
        return Ties(shifts, -(jacobian.T @ shifts), signs)

    def extremes(self, slopes: Array, known: Stationarity) -> tuple[float, float]:
        """The least and the most of `slopes` times a shift that leaves each multiplier its sign. It may be infinite."""
        if not slopes.any():
            return 0.0, 0.0
        matrix = -self.signs[:, None] * np.vstack([self.shifts, self.bound_shifts])
        room = np.maximum(self.signs * np.concatenate([known.row_multipliers, known.bound_multipliers]), 0)
        lengths = np.abs(matrix).max(axis=1)
        matrix, room = matrix[lengths > 0] / lengths[lengths > 0, None], room[lengths > 0] / lengths[lengths > 0]
        unit, found = room.max(initial=0) or 1.0, []
        for side in (1, -1):
            solution = linprog(side * slopes / np.abs(slopes).max(), matrix, room / unit, bounds=(None, None))
            found.append(float(slopes @ solution.x * unit) if solution.status == 0 else -side * np.inf)
        return found[0], found[1]
