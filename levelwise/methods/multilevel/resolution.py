"""Which reductions the outputs' precision can show."""

import numpy as np

from levelwise.methods.multilevel.kkt import KktTest
from levelwise.methods.multilevel.models.surrogate import Surrogate
from levelwise.methods.multilevel.parameters import (
    EQUALITY_MARGIN,
    LARGEST_MULTIPLIER,
    NEW_GROUND,
    OBJECTIVE_UNITS,
    ROW_UNITS,
)
from levelwise.methods.multilevel.step import Step
from levelwise.numerics.arrays import Array, excess


def is_limited_by_precision(kkt: KktTest, step: Step) -> bool:
    """Whether a rough output is the objective, holds it back, or is violated."""
    matters = np.append((step.multipliers != 0) | (kkt.beyond != 0), kkt.local.problem.has_objective)
    return bool(kkt.precisions[matters].any())


def margins(surrogate: Surrogate) -> Array:
    """Rough equalities get a little room, or the errors of redundant or level ones would pin the step."""
    problem = surrogate.problem
    widths = surrogate.accuracy.tolerances(surrogate.precisions()[:-1], 0.0)
    return EQUALITY_MARGIN * widths * (problem.row_lower == problem.row_upper)


def least_gain(kkt: KktTest, step: Step) -> float:
    """The least reduction of the scaled objective that can be told from rounding."""
    precisions = kkt.precisions * kkt.local.row_scales
    return (
        float(
            OBJECTIVE_UNITS * precisions[-1]
            + ROW_UNITS * np.minimum(np.abs(step.multipliers), LARGEST_MULTIPLIER) @ precisions[:-1]
        )
        + 1e-300
    )


def uncertainty(kkt: KktTest, step: Step) -> float | None:
    """The objective's own precision, that of the limits that hold it back, and what the step would still gain."""
    if not is_limited_by_precision(kkt, step):
        return None
    precisions = kkt.precisions * kkt.local.row_scales
    scaled = precisions[-1] + np.abs(step.multipliers) @ precisions[:-1] + max(step.objective_reduction, 0)
    return float(scaled / kkt.local.row_scales[-1]) + 1e-300


def is_nearly_feasible(kkt: KktTest, step: Step) -> bool:
    """Whether what violation is left can be removed, at next to no cost to the objective."""
    if kkt.is_feasible:
        return True
    violation = kkt.local.rows.distance(0 * step.left)
    return step.is_feasible and kkt.local.problem.has_objective and violation < NEW_GROUND * least_gain(kkt, step)


def measurable_gains(kkt: KktTest, step: Step) -> float:
    """What a step would gain, in units of what can be measured."""
    rows = kkt.local.rows
    beyond = np.abs(excess(0 * step.left, rows.lower, rows.upper))
    if is_nearly_feasible(kkt, step):
        # Giving up a slight violation costs some objective, which was never really had.
        restored = np.abs(step.multipliers) @ np.maximum(beyond - np.abs(step.left), 0)
        return float(step.objective_reduction + restored) / least_gain(kkt, step)
    return np.inf if step.is_feasible else (float(np.linalg.norm(beyond)) - step.violation) / least_restoration(kkt)


def least_restoration(kkt: KktTest) -> float:
    """The least reduction of the scaled violation that is worth a step."""
    violation = float(np.linalg.norm(kkt.weighted_excess))
    noise = float(np.linalg.norm((kkt.precisions * kkt.local.row_scales)[:-1][kkt.beyond != 0]))
    return min(max(noise, 1e-4 * violation), 0.3 * violation)
