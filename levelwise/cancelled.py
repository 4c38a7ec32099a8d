"""The result of a cancelled optimization, which may make no further call to analyse its design."""

import numpy as np

from levelwise.attempt import CANCELLED, Attempt
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.formulation.problem import Problem
from levelwise.handover import files_at
from levelwise.model.result import Result
from levelwise.resumption import couplings_agree, feasibility_tolerance

UNANALYSED = (
    "This design is the last accepted step, and was not analysed in full: its violation is unknown, "
    "and the outputs that it has rest on guessed couplings."
)
ONLY_THE_START = "This design is only the start: no better one had been analysed in full."
IN_THE_NOISE = "Its couplings agree only to their noise, and so do the outputs that depend on them."


def most_useful(problem: Problem, attempt: Attempt, result: Result, past: Result | None) -> Result:
    """`result` has the best point at which every discipline was measured, and `past` is the job's earlier result.

    Coupled disciplines are seldom all called at one point before the end. So that point may be old, and its numbers
    those of no real design. Then the design that the method had reached is worth more.
    """
    if result.outcome != "cancelled":
        return result
    if problem.couplings and not _is_of_use(problem, result):
        # A replay that is cancelled may not have come as far as the job had.
        is_ahead = past and past.variables and past.violation is None and past.iterations >= attempt.iterations
        if (reached := past if is_ahead else _last_accepted(attempt)) and reached.variables != result.variables:
            kept = {name: getattr(result, name) for name in ("outcome", "calls", "reused", "warnings")}
            iterations = max(reached.iterations, result.iterations)
            return reached.model_copy(
                update=kept | {"message": f"{CANCELLED.message} {UNANALYSED}", "iterations": iterations}
            )
    if result.variables and _is_start(problem, result):
        result.message = f"{result.message} {ONLY_THE_START}"
    elif couplings_agree(problem, result) and not couplings_agree(problem, result.model_copy(update={"precision": {}})):
        result.message = f"{result.message} {IN_THE_NOISE}"
    return result


def _last_accepted(attempt: Attempt) -> Result | None:
    """With the outputs of the disciplines that were called at just that point, and the objective if they give it."""
    if (x := attempt.last_accepted) is None:
        return None
    problem = attempt.problem
    known = {block: attempt.evaluator.known(block, x) for block in problem.blocks}
    result = Result(outcome="cancelled", message="", variables=problem.named(x), files=files_at(attempt.evaluator, x))
    for block, measured in known.items():
        if measured and not block.is_echo:
            result.outputs |= {name: measured.outputs[at].tolist() for name, at in block.outputs.items()}
    if problem.has_objective and all(known[b] for b in problem.blocks if b.weights is not None or len(b.read)):
        filled = [measured or Measurement(block, x, np.zeros(block.output_size)) for block, measured in known.items()]
        objective = problem.sign * Point(problem, x, filled).objective + 0.0
        result.objective = objective if np.isfinite(objective) else None
    return result


def _is_of_use(problem: Problem, result: Result) -> bool:
    if result.violation is None or not couplings_agree(problem, result):
        return False
    return result.violation <= feasibility_tolerance(problem, result) or not _is_start(problem, result)


def _is_start(problem: Problem, result: Result) -> bool:
    chosen = problem.unknowns.keys() - problem.couplings
    return all(np.array_equal(result.variables[name], problem.start[problem.unknowns[name]]) for name in chosen)
