"""The subproblem with the job's formulas as they are, and not as their Taylor polynomial has them.

A square of a quadratic is a quartic, and follows a curved valley that a quadratic would soon leave. So the composed
models get a trust-region method of their own, within the step's region. It calls no discipline.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levelwise.methods.multilevel.models.surrogate import LocalProblem
from levelwise.methods.multilevel.parameters import FAIR_RATIO, GOOD_RATIO, PENALTY_MARGIN
from levelwise.methods.multilevel.step import Step
from levelwise.methods.multilevel.trust_region import TrustRegion
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.restoration import Limits

MOST_MOVES = 20
# A move that would add less than this share to the step's gain is not worth its arithmetic.
SETTLED = 1e-3
# A smaller change, beside the values, cannot be checked by subtracting them.
LEAST_CHANGE = 1e-10

Solver = Callable[[LocalProblem, TrustRegion, Array, Array], Step]
"""Of the quadratic subproblem, given a guess at the multipliers and the step that has led to its centre."""


def solve(local: LocalProblem, region: TrustRegion, multipliers: Array, box: Limits, solver: Solver) -> Step:
    here, way, reach = local, np.zeros(len(local.x)), region
    first = move = solver(local, region, multipliers, way)
    for _ in range(MOST_MOVES):
        restored = _violation(here) - move.violation
        needed = -2 * move.objective_reduction / restored if restored > 1e-14 else 0.0
        penalty = max(PENALTY_MARGIN * float(np.linalg.norm(move.multipliers)), needed, 1e-3)
        predicted, level = move.objective_reduction + penalty * restored, _merit(here, penalty)
        is_restoring = move.is_feasible and not _step(local, here, way, move, region).is_feasible
        enough = 0.0 if is_restoring else SETTLED * (_merit(local, penalty) - level)
        if predicted <= max(enough, LEAST_CHANGE * abs(level)):
            if move is first:
                return first
            break
        there = local.moved(ahead := way + move.step)
        ratio = (level - _merit(there, penalty)) / predicted
        is_as_feasible = _step(local, there, ahead, move, region).is_feasible or not move.is_feasible
        if move is first and abs(ratio - 1) < SETTLED and is_as_feasible:
            return first
        if ratio > 0:
            here, way = replace(there, within=Limits(box.lower - ahead, box.upper - ahead)), ahead
        factor = 2.0 if ratio > GOOD_RATIO else 1.0 if ratio > FAIR_RATIO else 0.4
        reach = replace(region, radius=factor * move.length)
        move = solver(here, reach, move.multipliers, way)
    return _step(local, here, way, move, region)


def _step(local: LocalProblem, end: LocalProblem, way: Array, last: Step, region: TrustRegion) -> Step:
    reduction = float(local.model.values[-1] - end.model.values[-1])
    left = excess(0 * last.left, end.rows.lower, end.rows.upper)
    return Step(way, last.multipliers, reduction, left, largest(way / region.shape))


def _violation(local: LocalProblem) -> float:
    return local.rows.distance(np.zeros(len(local.rows.lower)))


def _merit(local: LocalProblem, penalty: float) -> float:
    return float(local.model.values[-1]) + penalty * _violation(local)
