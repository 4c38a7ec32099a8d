"""The last word on an optimum with couplings: its outputs are those of the design, at a root that the loop keeps."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM, Accuracy
from levelwise.evaluation.derivatives.probing import inward_steps
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.solver import Solver
from levelwise.evaluation.sources.coupled.stability import describe_unstable, is_unstable
from levelwise.methods.certificate import certify
from levelwise.methods.steps import Notice, Run, Verdict
from levelwise.numerics.arrays import Array

# Of a final analysis, which starts close to its solution.
MOST_SWEEPS = 30


def checked(evaluator: Evaluator, verdict: Verdict, go_on: Callable[[Point], Run] | None) -> Run:
    """If the real design misses a limit, `go_on` descends from it with no coupling left to guess."""
    problem = evaluator.problem
    if verdict.outcome != "converged" or not problem.couplings:
        return verdict
    assert verdict.point is not None and verdict.stationarity is not None
    group = Group.of(problem)
    if is_guessed(evaluator.accuracy, point := verdict.point):
        real = _analysed(evaluator, group, point)
        if real and evaluator.accuracy.violated(real).any():
            _note_inherited_errors(evaluator, group, real)
        if not real or not (claim := certify(evaluator.accuracy, real, verdict.stationarity, verdict.uncertainty)):
            if go_on is None or not (problem.lower < problem.upper)[group.design].any():
                return Verdict("stalled", "Stalled: the limits hold only while the couplings disagree by their noise.")
            return (yield from checked(evaluator, (yield from go_on(real or point)), None))
        point, verdict = real, replace(verdict, point=real, message=claim.message)
    for stage in group.cycles:
        if is_unstable(evaluator, point, stage, verdict.warm):
            yield Notice(describe_unstable(stage))
    return verdict


def is_guessed(accuracy: Accuracy, point: Point) -> bool:
    """Whether some discipline has read a coupling that is farther from its producer's than an analysis allows."""
    problem, (rows, columns) = point.problem, point.problem.coupling_places
    # The noise of a small coupling may lie within the tolerance, and yet be much of it.
    sizes = np.where(accuracy.row_errors(point)[rows] > 0, problem.largest_by_name(point.x)[columns], 1)
    tolerances = problem.job.options.feasibility_tolerance * np.minimum(sizes, 1)
    return bool((np.abs(point.constraints[rows]) > tolerances).any())


def _analysed(evaluator: Evaluator, group: Group, point: Point) -> Point | None:
    solution = Solver(evaluator, group, most_sweeps=MOST_SWEEPS, keeps_root=True).solved(point.x)
    return None if solution.failure or solution.apart else evaluator.point(solution.x)


def _note_inherited_errors(evaluator: Evaluator, group: Group, point: Point) -> None:
    """An exact discipline's outputs are no more precise than its inputs. A call for each rough input shows how much."""
    accuracy, problem = evaluator.accuracy, group.problem
    bases, errors = {measured.block: measured.outputs for measured in point.measurements}, np.zeros(problem.size)
    for block in group.members:
        errors[block.coupled] = accuracy[block].error(bases[block])[block.coupling_outputs]
    for blocks in (blocks for level in group.order for blocks in group.rounds(*level)):
        probes = [
            (block, x) for block in blocks for x in _moved(point, [f.source for f in block.feeds.values()], errors)
        ]
        squares = {block: np.zeros(block.output_size) for block in blocks}
        for found in filter(None, evaluator.probe(probes)):
            squares[found.block] += (found.outputs - bases[found.block]) ** 2
        for block in blocks:
            accuracy[block].raise_noise(UNIFORM * np.sqrt(squares[block]))
            errors[block.coupled] = accuracy[block].error(bases[block])[block.coupling_outputs]


def _moved(point: Point, names: list[str], errors: Array) -> Iterator[Array]:
    """The point with each of these unknowns in turn off by its error, to the side that its bounds allow."""
    problem = point.problem
    for place in map(problem.unknowns.__getitem__, names):
        if errors[place].any():
            x = point.x.copy()
            x[place] += inward_steps(x[place], errors[place], problem.lower[place], problem.upper[place])
            yield x
