"""The step that the models advise: least violation first, then the best objective with no row worse."""

from dataclasses import dataclass

import numpy as np

from levelwise.methods.multilevel.surrogate import LocalProblem
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.descent import descend
from levelwise.numerics.restoration import Limits, restore

# The rest of the radius is left for the objective.
RESTORING_SHARE = 0.9
# The objective waits while a step removes less than this share of the violation.
LEAST_REPAIR = 0.03
# Rows that a step misses by this share of its length count as met.
PRECISION = 1e-5
# An unknown that must stay positive often divides something, so where it curves a step takes at most this share of it.
MOST_SHRINKING = 0.6


@dataclass(frozen=True)
class Plan:
    """Figures are scaled."""

    step: Array
    multipliers: Array
    gain: float
    """The fall of the objective."""
    left: Array
    """How far the step leaves each row beyond its limits."""
    length: float
    """In the trust region's norm."""

    @property
    def violation(self) -> float:
        return float(np.linalg.norm(self.left))

    @property
    def is_feasible(self) -> bool:
        return self.violation < 1e-8 + PRECISION * min(self.length, 0.1) ** 2


def plan(local: LocalProblem, radius: float, leeway: Array, multipliers: Array, slack: float) -> Plan:
    rows, still = local.rows, np.zeros(len(local.x))
    step = restore(local.constraints, rows, _box(local, RESTORING_SHARE * radius * leeway), still)
    left = excess(local.constraints.changes_at(step), rows.lower, rows.upper)
    barely_repairs = np.linalg.norm(left) > max(1e-6, (1 - LEAST_REPAIR) * rows.distance(0 * left))
    if local.problem.has_objective and not (barely_repairs and largest(step) > 1e-3 * radius):
        step, multipliers = _improved(local, _box(local, radius * leeway), step, left, multipliers, slack)
    changes = local.model.changes_at(step)
    left = excess(changes[:-1], rows.lower, rows.upper)
    return Plan(step, multipliers, -float(changes[-1]), left, largest(step / leeway))


def _box(local: LocalProblem, radii: Array) -> Limits:
    box, is_limited = local.box(radii), (local.problem.lower > 0) & (local.constraints.bends() > 0)
    floor = np.where(is_limited, -MOST_SHRINKING * local.x / local.sizes, -np.inf)
    return Limits(np.maximum(box.lower, floor), box.upper)


def _improved(
    local: LocalProblem, box: Limits, step: Array, left: Array, multipliers: Array, slack: float
) -> tuple[Array, Array]:
    """The best objective with no row beyond what `step` has `left`; that step itself if the solver does no better."""
    rows, size = local.rows, float(np.linalg.norm(left))
    # An equality that is all but met stays one: an interior-point solver finds no room in so thin a range.
    shift = np.where(rows.lower == rows.upper, left * (np.abs(left) < (1e-11 if local.model.is_dense else 1e-4)), 0)
    relaxed = Limits(rows.lower + np.minimum(left - shift, 0) + shift, rows.upper + np.maximum(left - shift, 0) + shift)
    better, multipliers = descend(local.model, relaxed, box, step, multipliers, slack)
    better = restore(local.constraints, relaxed, box, better, 1e-13 + 1e-2 * PRECISION * min(largest(better), 0.1) ** 2)
    before, after = local.model.changes_at(step), local.model.changes_at(better)
    lapse = max(rows.distance(after[:-1]) - size * (1 + 1e-6), 0)
    is_lower = after[-1] + np.linalg.norm(multipliers) * lapse <= before[-1] + 1e-12
    return better if is_lower and lapse <= 10 * slack + PRECISION * largest(better) else step, multipliers
