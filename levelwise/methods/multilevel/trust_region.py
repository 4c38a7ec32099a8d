"""The trust region: a box in scaled unknowns, with a radius and a shape (Conn, Gould and Toint 2000, 6.1 and 6.7)."""

from dataclasses import dataclass, replace

import numpy as np

from levelwise.methods.multilevel.parameters import (
    EDGE_SHRINKING,
    FAIR_RATIO,
    GOOD_RATIO,
    LARGEST_RADIUS,
    MOST_STRETCH,
    QUICKLY,
    SLOWLY,
)
from levelwise.methods.multilevel.step import Step
from levelwise.numerics.arrays import Array
from levelwise.numerics.quadratics import Quadratics


@dataclass(frozen=True)
class Outcome:
    """Of one trial step."""

    ratio: float | None
    """The achieved share of the predicted reduction; None for a rejected step."""
    radius: float
    """Within which the step was taken."""
    tests_radius: bool
    is_lost_in_noise: bool


@dataclass(frozen=True)
class TrustRegion:
    radius: float
    shape: Array
    """Stretches the box along unknowns that keep running into its boundary, above all if nothing curves in them."""
    sides: Array
    """The side on which each unknown met the boundary in the last accepted step, or zero."""

    @staticmethod
    def cube(radius: float, size: int) -> "TrustRegion":
        return TrustRegion(radius, np.ones(size), np.zeros(size))

    def times(self, factor: float) -> "TrustRegion":
        return replace(self, radius=factor * self.radius)

    def holding(self, step: Step) -> "TrustRegion":
        """A cube with room for a step that was planned in another region."""
        return TrustRegion.cube(max(step.length, self.radius), len(self.shape))

    def spared(self, step: Step) -> "TrustRegion":
        """After a poor step whose model has been mended since."""
        return replace(self, radius=max(self.radius, 0.7 * step.length))

    def updated(self, step: Step, outcome: Outcome, model: Quadratics) -> "TrustRegion":
        radius = _next_radius(self.radius, step.length, outcome.ratio) if outcome.tests_radius else self.radius
        if outcome.ratio is None:
            # Along an edge, half the trials are meant to fail.
            radius = EDGE_SHRINKING * self.radius if step.edge_gain else radius
            return TrustRegion(radius, np.maximum(self.shape / SLOWLY, 1), self.sides)
        sides = np.sign(step.step) * (np.abs(step.step) >= 0.75 * self.radius * self.shape)
        persistent = (sides * self.sides > 0) & (outcome.ratio > FAIR_RATIO)
        stretched = self.shape * np.where(model.column_curvatures() == 0, QUICKLY, SLOWLY)
        shrunk = self.shape / np.where(sides * self.sides < 0, QUICKLY, SLOWLY)
        return TrustRegion(radius, np.clip(np.where(persistent, stretched, shrunk), 1, MOST_STRETCH), sides)

    def rescaled(self, old: Array, new: Array) -> "TrustRegion":
        """A wider scale takes over the stretch."""
        return TrustRegion(min(self.radius, 2.0), np.maximum(self.shape * np.minimum(old / new, 1), 1), self.sides)


def _next_radius(radius: float, length: float, ratio: float | None) -> float:
    if ratio is None:
        return 0.4 * length
    # Curvature learnt from short steps must not be trusted over long ones.
    radius = min(radius, max(4 * length, 0.3 * radius))
    if ratio > GOOD_RATIO:
        return min(LARGEST_RADIUS, max(radius, (4 if abs(ratio - 1) < 0.05 else 2) * length))
    return radius if ratio > FAIR_RATIO else max(0.5 * length, 0.1 * radius)
