"""The step that the models advise: least violation first, then the best objective with no row worse."""

from dataclasses import dataclass

import numpy as np

from levelwise.methods.multilevel.surrogate import LocalProblem
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.descent import descend
from levelwise.numerics.restoration import Limits, restore

# The rest of the radius is left for the objective.
RESTORING_SHARE = 0.8
# Rows that a step misses by this share of its length count as met.
PRECISION = 1e-5


@dataclass(frozen=True)
class Plan:
    """Figures are scaled."""

    step: Array
    multipliers: Array
    gain: float
    """The fall of the objective."""
    violation: float
    """What the step leaves."""
    length: float
    """In the trust region's norm."""

    @property
    def is_feasible(self) -> bool:
        return self.violation < 1e-8 + PRECISION * min(self.length, 0.1) ** 2


def plan(local: LocalProblem, radius: float, leeway: Array, multipliers: Array, slack: float) -> Plan:
    rows, still = local.rows, np.zeros(len(local.x))
    step = restore(local.constraints, rows, local.box(RESTORING_SHARE * radius * leeway), still)
    left = excess(local.constraints.changes_at(step), rows.lower, rows.upper)
    size = float(np.linalg.norm(left))
    far_from_feasible = size > max(1e-6, 0.5 * rows.distance(0 * left)) and largest(step) > 1e-3 * radius
    if local.problem.has_objective and not far_from_feasible:
        # An equality that is all but met stays one: an interior-point solver finds no room in so thin a range.
        shift = np.where(rows.lower == rows.upper, left * (np.abs(left) < (1e-11 if local.model.is_dense else 1e-4)), 0)
        left = left - shift
        relaxed = Limits(rows.lower + np.minimum(left, 0) + shift, rows.upper + np.maximum(left, 0) + shift)
        box = local.box(radius * leeway)
        better, multipliers = descend(local.model, relaxed, box, step, multipliers, slack)
        better = restore(
            local.constraints, relaxed, box, better, 1e-13 + 1e-2 * PRECISION * min(largest(better), 0.1) ** 2
        )
        before, after = local.model.changes_at(step), local.model.changes_at(better)
        lapse = max(rows.distance(after[:-1]) - size * (1 + 1e-6), 0)
        cost = np.linalg.norm(multipliers) * lapse
        if after[-1] + cost <= before[-1] + 1e-12 and lapse <= 10 * slack + PRECISION * largest(better):
            step = better
    changes = local.model.changes_at(step)
    return Plan(step, multipliers, -float(changes[-1]), rows.distance(changes[:-1]), largest(step / leeway))
