"""The step that the models advise: least violation first, then the best objective with no row worse."""

from dataclasses import dataclass

import numpy as np

from levelwise.methods.multilevel.surrogate import LocalProblem
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.descent import descend
from levelwise.numerics.restoration import Limits, restore

# The rest of the radius is left for the objective.
RESTORING_SHARE = 0.8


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


def plan(local: LocalProblem, radius: float, leeway: Array, multipliers: Array, slack: float) -> Plan:
    rows, still = local.rows, np.zeros(len(local.x))
    step = restore(local.constraints, rows, local.box(RESTORING_SHARE * radius * leeway), still)
    left = excess(local.constraints.changes_at(step), rows.lower, rows.upper)
    size = float(np.linalg.norm(left))
    far_from_feasible = size > max(1e-6, 0.5 * rows.distance(0 * left)) and largest(step) > 1e-3 * radius
    if local.problem.has_objective and not far_from_feasible:
        # An equality that is all but met stays an equality.
        shift = np.where(rows.lower == rows.upper, left * (np.abs(left) < 1e-11), 0)
        left = left - shift
        relaxed = Limits(rows.lower + np.minimum(left, 0) + shift, rows.upper + np.maximum(left, 0) + shift)
        box = local.box(radius * leeway)
        better, multipliers = descend(local.model, relaxed, box, step, multipliers, slack)
        better = restore(local.constraints, relaxed, box, better, 1e-13)
        before, after = local.model.changes_at(step), local.model.changes_at(better)
        if after[-1] <= before[-1] + 1e-12 and rows.distance(after[:-1]) <= size * (1 + 1e-6) + 10 * slack:
            step = better
    changes = local.model.changes_at(step)
    return Plan(step, multipliers, -float(changes[-1]), rows.distance(changes[:-1]), largest(step / leeway))
