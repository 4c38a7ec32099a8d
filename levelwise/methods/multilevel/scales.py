"""The rows' weights and the trust region's shape. Both follow the iterate, so that users scale nothing."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, excess, row_maxima
from levelwise.numerics.quadratics import Quadratics

# Weights change only once they are off by this factor, since each change also changes the merit function.
DRIFT = 10.0
# A function's scale is at least these shares of its curvature and of its violation.
CURVATURE_SHARE, VIOLATION_SHARE = 0.03, 1e-3
# The trust region's leeway changes by these factors, up to a limit.
QUICKLY, SLOWLY, MOST_LEEWAY = 4.0, 1.5, 100.0


def followed_weights(problem: Problem, model: Quadratics, weights: Array | None) -> Array:
    """One over each function's steepest slope. `model` is in scaled unknowns and unweighted."""
    beyond = np.append(np.abs(excess(model.values[:-1], problem.row_lower, problem.row_upper)), 0)
    slopes = row_maxima(model.slopes)
    # A slope that vanishes, as at a minimum, must not blow the function up.
    steepest = np.maximum(slopes, np.maximum(CURVATURE_SHARE * model.curvatures(), VIOLATION_SHARE * beyond))
    ideal = 1 / np.maximum(steepest, 1e-150)
    if weights is None:
        return np.where(steepest > 1e-150, ideal, 1.0)
    drifted = ((ideal > DRIFT * weights) | (ideal < weights / DRIFT)) & (steepest > 1e-150)
    return np.where(drifted, np.minimum(ideal, 1e3 * weights), weights)


class Leeway:
    """Widens the trust region along unknowns that keep running into its wall, above all if nothing curves in them."""

    def __init__(self, size: int) -> None:
        self.factors, self._walls = np.ones(size), np.zeros(size)

    def follow(self, step: Array, radius: float, model: Quadratics, ratio: float) -> None:
        walls = np.sign(step) * (np.abs(step) >= 0.75 * radius * self.factors)
        straight = model.bends() == 0
        persistent = (walls * self._walls > 0) & (ratio > 0.1)
        growth = np.where(straight, QUICKLY, SLOWLY)
        factors = np.where(
            persistent, growth * self.factors, self.factors / np.where(walls * self._walls < 0, QUICKLY, SLOWLY)
        )
        self.factors, self._walls = np.clip(factors, 1, MOST_LEEWAY), walls

    def narrow(self) -> None:
        self.factors = np.maximum(self.factors / SLOWLY, 1)
