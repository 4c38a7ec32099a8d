"""Multidisciplinary analysis: makes the couplings of one design agree, and reports every output there."""

from dataclasses import replace

import numpy as np

from levelwise.attempt import Attempt
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.solver import Solution, Solver
from levelwise.evaluation.sources.coupled.stability import describe_unstable, is_unstable
from levelwise.formulation.order import Stage
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Notice, Verdict
from levelwise.model.result import Outcome, Result
from levelwise.numerics.arrays import Array
from levelwise.reporting import formula_failure
from levelwise.studies.designs import Finding, Lane, interruption_of
from levelwise.studies.problems import chosen_start, edited, held, started


def analyse(lane: Lane, problem: Problem, near: Finding | None = None) -> Finding:
    attempt = lane.attempt(problem)
    solver = Solver(
        attempt.evaluator,
        Group.of(problem, with_bystanders=True),
        most_sweeps=problem.job.options.max_iterations,
        responses=near.responses if near else None,
        restart=lambda stage, x: _by_trust_region(lane, attempt, stage, x),
    )
    finding = finding_of(attempt, solver.solved(problem.start))
    finding.responses = solver.responses
    return finding


def finding_of(attempt: Attempt, solution: Solution) -> Finding:
    problem, evaluator = attempt.problem, attempt.evaluator
    if message := _failure(problem, solution):
        result = Result(
            outcome="failed", message=message, iterations=solution.sweeps.total(), variables=chosen_start(problem)
        )
        for block, measured in solution.measured.items():
            result.outputs |= {
                name: measured.outputs[at].tolist() for name, at in block.outputs.items() if not block.is_echo
            }
        return Finding(result, None, False)
    point = Point(problem, solution.x, [solution.measured[block] for block in problem.blocks])
    violated = evaluator.accuracy.violated(point) > 0
    outcome, message = _judged(point, solution, violated)
    for stage in solution.repelled if outcome == "converged" else ():
        if is_unstable(evaluator, point, stage):
            attempt.report(Notice(describe_unstable(stage)))
            message += f" The loop through '{stage.feedback[0]}' is unstable there."
    result = attempt.document(Verdict("converged", message, point))
    result.outcome, result.iterations = outcome, solution.sweeps.total()
    return Finding(
        result, point.x, outcome == "converged" and not np.delete(violated, problem.coupling_places[0]).any()
    )


def _failure(problem: Problem, solution: Solution) -> str | None:
    if solution.failure:
        return "Discipline '{}' failed: {}".format(*solution.failure)
    words = formula_failure(problem, solution.x, solution.measured.values())
    return words and f"The {words}."


def _judged(point: Point, solution: Solution, violated: Array) -> tuple[Outcome, str]:
    problem, (rows, columns) = point.problem, point.problem.coupling_places
    if not len(rows):
        return "converged", "Analysed."
    gaps, used = np.abs(point.constraints[rows]), point.x[columns]
    produced = used + point.constraints[rows]
    is_beyond = violated[rows] & (np.clip(produced, problem.lower[columns], problem.upper[columns]) == used)
    if is_beyond.any():
        k = int(is_beyond.argmax())
        words = f"Coupling {problem.unknown_label(columns[k])} comes out as {produced[k]:.6g}"
        return "infeasible", f"{words}, beyond its bound of {used[k]:.6g}; widen that bound to analyse this design."
    if not solution.apart:
        return "converged", f"Analysed: the couplings agree to {gaps.max():.1e}."
    gaps *= np.isin(columns, problem.entries(solution.apart[0].feedback))
    words = f"The couplings do not agree: {problem.unknown_label(columns[gaps.argmax()])} is off by {gaps.max():.1e}"
    if solution.sweeps[solution.apart[0]] >= (limit := problem.job.options.max_iterations):
        return "limit", f"{words} after max_iterations = {limit} sweeps."
    return "stalled", f"{words}. There may be no consistent state, or it needs other starts."


def _by_trust_region(lane: Lane, analysis: Attempt, stage: Stage, x: Array) -> Array | None:
    """Where secants have lost their way: the default method, on the cycle's coupling equations alone."""
    bare = edited(analysis.problem, objective=None, constraints={}, linear=[], method="multilevel", hierarchy=None)
    cycle = replace(bare, blocks=[block for block in bare.blocks if block.name in stage.names], bystanders=[])
    others = np.setdiff1d(np.arange(bare.size), np.concatenate([block.coupled for block in cycle.blocks]))
    x = np.clip(np.nan_to_num(x), bare.lower, bare.upper)
    attempt = lane.attempt(started(held(cycle, others, x[others]), x))
    result = attempt.result()
    if interruption := interruption_of(attempt):
        raise interruption
    found = {block.name: attempt.evaluator.accuracy[block].rough_noise for block in cycle.blocks}
    for block in (block for block in analysis.problem.blocks if block.name in found):
        analysis.evaluator.accuracy[block].raise_noise(found[block.name])
    return attempt.verdict.point.x if result.outcome == "converged" and attempt.verdict.point else None
