"""A nonlinear program, and the judgement of an answer to it, which asks nothing of the solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from levelwise.numerics.arrays import Array

# Twice the solvers' own feasibility tolerance, and looser than their optimality tests, whose norms differ.
MOST_VIOLATION = 2e-6
MOST_OBJECTIVE_GAP = 1e-5
MOST_KKT_RESIDUAL = 1e-4
# A limit this near, relative to the value, may carry a multiplier.
CONTACT = 1e-5


@dataclass(frozen=True)
class Judgement:
    objective: float = np.inf
    violation: float = np.inf
    kkt: float = np.inf

    @property
    def feasible(self) -> bool:
        return bool(self.violation <= MOST_VIOLATION)

    def solves(self, best: float) -> bool:
        """Feasible, and either as low as the best known objective or stationary."""
        as_low = self.objective - best <= MOST_OBJECTIVE_GAP * max(1.0, abs(best))
        return self.feasible and bool(as_low or self.kkt <= MOST_KKT_RESIDUAL)


@dataclass(frozen=True)
class Program:
    """The functions give the constraint rows and then the objective; NaN where they are undefined."""

    name: str
    start: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    values: Callable[[Array], Array]
    values_and_slopes: Callable[[Array], tuple[Array, Array]]

    def violation(self, x: Array, values: Array) -> float:
        beyond = [self.row_lower - values[:-1], values[:-1] - self.row_upper, self.lower - x, x - self.upper]
        return float(np.concatenate(beyond).max(initial=0.0))

    def judge(self, x: Array) -> Judgement:
        values, slopes = self.values_and_slopes(x := np.asarray(x, dtype=float))
        if not np.isfinite(values).all():
            return Judgement()
        kkt = self._kkt_residual(x, values, slopes) if np.isfinite(slopes).all() else np.inf
        return Judgement(float(values[-1]), self.violation(x, values), kkt)

    def _kkt_residual(self, x: Array, values: Array, slopes: Array) -> float:
        """What is left of the gradient after the best multipliers of the right signs."""
        limited, gradient = np.concatenate([values[:-1], x]), slopes[-1]
        reach = CONTACT * np.maximum(np.abs(limited), 1.0)
        on_lower = limited - np.concatenate([self.row_lower, self.lower]) <= reach
        on_upper = np.concatenate([self.row_upper, self.upper]) - limited <= reach
        left = gradient
        if (touched := on_lower | on_upper).any():
            normals = np.concatenate([slopes[:-1], np.identity(len(x))])[touched].T
            normals = normals / np.linalg.norm(normals, axis=0).clip(min=1e-8)
            least, most = np.where(on_upper, -np.inf, 0.0)[touched], np.where(on_lower, np.inf, 0.0)[touched]
            left = gradient - normals @ lsq_linear(normals, gradient, (least, most), method="bvls").x
        return float(np.abs(left).max() / max(np.abs(gradient).max(), 1.0))
