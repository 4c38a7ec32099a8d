"""Whether a cycle's root repels plain iteration. Such a root solves the equations, but is seldom the real design."""

import numpy as np

from levelwise.evaluation.derivatives.probing import irregular
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.block import Block
from levelwise.formulation.order import Stage
from levelwise.numerics.arrays import Array, Matrix, largest
from levelwise.numerics.fixed_point import ritz_values

# A probe moves the couplings by this share of their sizes, which three printed digits still show.
PROBE = 0.02
# Probing sweeps after which a cycle that shows no such gain is let pass, and after which any is.
FEWEST_SWEEPS, MOST_SWEEPS = 2, 8


def is_unstable(evaluator: Evaluator, point: Point, stage: Stage, warm: WarmStart | None = None) -> bool:
    """Whether a sweep has an eigenvalue whose real part is above one. A member with no Jacobian in hand is probed.

    A gain below minus one does not count: plain iteration overshoots there, but damped iteration settles.
    """
    problem, x = point.problem, point.x
    cycle, feedback = Group.of(problem).part(stage), problem.entries(stage.feedback)
    bases = {measured.block: measured for measured in point.measurements}
    sizes = np.where((sizes := problem.largest_by_name(x)) > 0, sizes, 1.0)
    jacobians = {block: own for block in cycle.members if (own := _in_hand(evaluator, block, x, sizes, warm))}

    def change(block: Block, moves: Array) -> Array:
        if block in jacobians:
            (outputs, jacobian), changes = jacobians[block], np.zeros(block.output_size)
            changes[outputs] = jacobian @ moves[block.columns]
            return changes
        if not (length := largest((moves / sizes)[block.columns])):
            return np.zeros(block.output_size)
        for share in (PROBE / length, -PROBE / length):
            moved = x + share * moves
            is_inside = ((moved >= problem.lower) & (moved <= problem.upper))[block.columns].all()
            if (is_inside or share < 0) and (found := evaluator.probe([(block, moved)])[0]):
                return (found.outputs - bases[block].outputs) / share
        return np.full(block.output_size, np.nan)

    def swept(direction: Array) -> Array:
        moves, produced = np.zeros((2, problem.size))
        moves[feedback] = direction * sizes[feedback]
        for block in (block for blocks in cycle.rounds(stage) for block in blocks):
            produced[block.coupled] = change(block, moves)[block.coupling_outputs]
            if np.isnan(produced).any():
                return np.full(len(feedback), np.nan)
            handed = np.setdiff1d(block.coupled, feedback)
            moves[handed] = produced[handed]
        return produced[feedback] / sizes[feedback]

    # Each coupling moves as a whole, since a ragged move of a field is no small one.
    start = np.where(x, x, 0.1 * sizes) / sizes * problem.largest_by_name(irregular(problem.size))
    is_free = len(jacobians) == len(cycle.members)
    for count, (gains, errors) in enumerate(ritz_values(swept, start[feedback]), 1):
        if (gains.real - 10 * errors > 1).any():
            return True
        if not is_free and count >= (FEWEST_SWEEPS if (gains.real < 1).all() else MOST_SWEEPS):
            break
    return False


def _in_hand(
    evaluator: Evaluator, block: Block, x: Array, sizes: Array, warm: WarmStart | None
) -> tuple[Array, Matrix] | None:
    """Some outputs and their Jacobian, from no farther away than a probe would go."""
    if (known := evaluator.known(block, x)) and known.output_jacobian is not None:
        return np.arange(block.output_size), known.output_jacobian
    for last in warm.linearizations.get(block.name, ())[-1:] if warm else ():
        if largest((last.x - x[block.columns]) / sizes[block.columns]) <= PROBE:
            return last.outputs, last.jacobian
    return None


def describe_unstable(stage: Stage) -> str:
    return (
        f"The loop through '{stage.feedback[0]}' is at an unstable solution: calling its disciplines in turn leads "
        f"away from it. If it has another, that is likely the real one; start '{stage.feedback[0]}' nearer to that, "
        "or bound it."
    )
