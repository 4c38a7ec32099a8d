"""The coarse-to-fine start: each level is solved in turn, from the solution of the one below."""

import sys

from levelwise.methods.rmtr.levels import Link
from levelwise.methods.rmtr.minimization import Minimization
from levelwise.methods.rmtr.taylor import Step
from levelwise.numerics.arrays import Array

# A level is solved once its criticality has fallen by this factor: the next level differs by more than is left.
START_REDUCTION = 1e-3
MOST_START_STEPS = 30
# No model speaks for an interpolated solution, so any decrease counts as success.
ANY_DECREASE = sys.float_info.min


def coarse_start(finest: Minimization) -> Step | None:
    """The first step. Coarse disciplines are solved as they stand, with no correction from above."""
    links = [level.below for level in finest.level.downwards() if level.below and level.below.discipline]
    if not links:
        return finest.recursive_step(coarsest_first=True)
    if (solution := _interpolated_solution(links[0], finest.here.x)) is None:
        return None
    move = finest.hard.project(solution) - finest.here.x
    return Step("interpolate", move, ANY_DECREASE) if move.any() else None


def _interpolated_solution(link: Link, finer_start: Array) -> Array | None:
    """None if the level's discipline fails at its start."""
    assert link.discipline is not None
    f, level, x = link.discipline.f, link.level, link.transfer.restrict(finer_start)
    better = _interpolated_solution(level.below, x) if level.below else None
    if (start := (None if better is None else f.state(better)) or f.state(x)) is None:
        return None
    solve = Minimization(level, f, start, f.bounds)
    solve.run(START_REDUCTION * solve.criticality(), MOST_START_STEPS)
    return link.interpolation @ solve.here.x
