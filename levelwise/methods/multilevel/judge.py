"""Accepts or rejects a trial point, by an exact penalty, a funnel on the violation and one step of memory."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.planning import Plan
from levelwise.numerics.arrays import Array, excess

# Shares of the predicted fall: to accept a step, to keep the radius, and to widen it.
LEAST_RATIO, FAIR_RATIO, GOOD_RATIO = 1e-4, 0.1, 0.6
# A rise of more than this many times the predicted fall is rejected, whatever the iterate before.
WORST_RISE = 2.0
# The penalty stays this far above the multipliers' norm, and falls by at most this factor a step.
PENALTY_MARGIN, PENALTY_DECAY = 1.2, 0.5
LARGEST_RADIUS = 8.0


class Judge:
    """Figures are the rows and then the objective, in the user's units."""

    def __init__(self, problem: Problem, weights: Array, figures: Array) -> None:
        self._problem, self._weights, self.penalty = problem, weights, 1e-3
        self._previous: Array | None = None
        self._funnel = max(1.0, 1.25 * self.violation(figures))

    def reweigh(self, weights: Array, figures: Array) -> None:
        if (weights != self._weights).any():
            self.penalty = min(self.penalty * weights[-1] / self._weights[-1], max(self.penalty, 1.0))
            rows_changed, self._weights = (weights != self._weights)[:-1].any(), weights
            if rows_changed:
                self._previous, self._funnel = None, max(1.0, 1.25 * self.violation(figures))

    def violation(self, figures: Array) -> float:
        beyond = excess(figures[:-1], self._problem.row_lower, self._problem.row_upper)
        return float(np.linalg.norm(beyond * self._weights[:-1]))

    def predict(self, plan: Plan, figures: Array) -> float:
        """The merit's planned fall, with the penalty by El-Alem's rule. Only a feasible plan lowers the penalty."""
        repair, reachable = self.violation(figures) - plan.violation, plan.is_feasible
        needed = max(-2 * plan.gain / repair if repair > 1e-14 else 0, 1e-6)
        if reachable:
            needed = max(needed, min(PENALTY_MARGIN * float(np.linalg.norm(plan.multipliers)), 1e4))
        self.penalty = max(needed, PENALTY_DECAY * self.penalty if reachable else self.penalty)
        return plan.gain + self.penalty * repair

    def fall(self, before: Array, after: Array) -> float:
        gain = float(self._weights[-1] * (before[-1] - after[-1]))
        return gain + self.penalty * (self.violation(before) - self.violation(after))

    def blur(self, blurs: Array) -> float:
        """How much of a change in the merit may be rounding or noise."""
        weighted = blurs * self._weights
        return float(weighted[-1] + self.penalty * np.linalg.norm(weighted[:-1]))

    def ratio(self, plan: Plan, predicted: float, figures: Array, trial: Array, blur: float) -> float | None:
        """The achieved share of the predicted fall, or None to reject."""
        violation, reached, fall = self.violation(figures), self.violation(trial), self.fall(figures, trial)
        relaxed = (
            fall
            if self._previous is None or fall < -WORST_RISE * predicted
            else max(fall, self.fall(self._previous, trial))
        )
        repairing = plan.violation < 0.9 * violation and plan.violation > 1e-6
        if not (relaxed + blur > LEAST_RATIO * predicted and reached <= (violation if repairing else self._funnel)):
            return None
        ratio = (fall + blur) / (predicted + blur)
        # A step that adds much violation earns no wider radius.
        return min(ratio, 0.3) if reached > max(violation, 0.1 * plan.length, 1e-2) else ratio

    def accept(self, figures: Array, trial: Array) -> None:
        self._previous = figures
        if self.violation(trial) < self._funnel / 2:
            self._funnel = max(0.95 * self._funnel, 1e-2)


def next_radius(radius: float, length: float, ratio: float | None) -> float:
    if ratio is None:
        return 0.4 * length
    # Curvature learnt from short steps must not be trusted over long ones.
    radius = min(radius, max(4 * length, 0.3 * radius))
    if ratio > GOOD_RATIO:
        return min(LARGEST_RADIUS, max(radius, (4 if abs(ratio - 1) < 0.05 else 2) * length))
    return radius if ratio > FAIR_RATIO else max(0.5 * length, 0.1 * radius)
