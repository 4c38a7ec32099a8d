"""Going on with a job whose journal cannot be replayed, or would take too long to."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM, Accuracy
from levelwise.evaluation.calls.cache import CACHE_BYTES, reply_bytes
from levelwise.evaluation.calls.kept import Checkpoint, KeptJournal, PaidCall
from levelwise.evaluation.calls.records import point_key
from levelwise.evaluation.calls.service import Reply
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.evaluation.warm_start import EarlierCalls, WarmStart
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import joined
from levelwise.model.events import IterateEvent
from levelwise.model.result import Result

# A replay costs no call and gives the undisturbed answer, so it is preferred while its arithmetic takes less than this,
LONGEST_REPLAY_SECONDS = 5.0
# or less than this share of the time in calls, which is about the most that going on from a point costs.
RESTART_SHARE = 0.25
MOST_EARLIER_CALLS = 20_000
CUT_SHORT = ("limit", "cancelled", "failed")
DEPARTED = "The replay departed from the journal, as it may with another version of levelwise or other hardware"

_OF_THE_ATTEMPT = ("outcome", "calls", "reused", "warnings")


def skip_long_replay(problem: Problem, journal: KeptJournal) -> None:
    arithmetic = journal.past.arithmetic_seconds
    affordable = max(LONGEST_REPLAY_SECONDS, RESTART_SHARE * (journal.past.seconds - arithmetic))
    if journal.replaying and arithmetic > affordable:
        go_on(problem, journal, f"Replaying the journal would take {arithmetic:.0f} s of arithmetic")


def go_on(problem: Problem, journal: KeptJournal, reason: str) -> None:
    """Sets a checkpoint at the latest accepted iterate, unless the best point is better in every way."""
    (latest, iteration), best = journal.last_accepted(), journal.past.best
    start = latest.variables if latest else {}
    if best and best.variables and (latest is None or _dominates(problem, best, latest)):
        start = best.variables
    words = f"{reason}. The job goes on from its best point after iteration {iteration}, with the calls that it has."
    journal.go_on_from(start, iteration, [*(best or journal.checkpoint).warnings, words])


def from_checkpoint(problem: Problem, checkpoint: Checkpoint) -> Problem:
    if not checkpoint.start:
        return problem
    start = problem.start.copy()
    for name, place in problem.unknowns.items():
        start[place] = checkpoint.start.get(name, start[place])
    options = problem.job.options.model_copy(update={"check_derivatives": False})
    return replace(problem, start=start, job=problem.job.model_copy(update={"options": options}))


def warm_start(problem: Problem, journal: KeptJournal) -> WarmStart:
    noise = {output: UNIFORM * error for output, error in journal.earlier_errors().items()}
    return replace(WarmStart.from_calls(problem, by_block(problem, journal.earlier_calls())), noise=noise)


def by_block(problem: Problem, newest_first: Iterable[PaidCall]) -> EarlierCalls:
    """The newest calls that fit in memory, oldest first, with one entry for each point."""
    points: dict[str, PaidCall] = {}
    room = CACHE_BYTES
    for call in newest_first:
        room -= reply_bytes(call.reply) + sum(values.nbytes for values in call.inputs.values())
        if room < 0 or len(points) >= MOST_EARLIER_CALLS:
            break
        later, reply = points.get(key := point_key(call.service, call.inputs), call).reply, call.reply
        outputs, jacobian = later.outputs or reply.outputs, reply.jacobian if later.jacobian is None else later.jacobian
        points[key] = replace(call, reply=Reply(outputs, jacobian, failure=None if outputs else later.failure))
    calls = [call for call in reversed(points.values()) if call.reply.outputs or call.reply.failure]
    return {
        block.name: own
        for block in [*problem.blocks, *problem.bystanders]
        if (own := [(call.inputs, call.reply) for call in calls if call.service == block.service])
    }


def with_past(problem: Problem, journal: KeptJournal, result: Result, plain_message: str) -> Result:
    """A job that is cut short never returns less than it had. `plain_message` says nothing of the result's point."""
    result.warnings = list(dict.fromkeys([*journal.checkpoint.warnings, *result.warnings]))
    result.iterations = max(result.iterations, journal.checkpoint.iteration)
    best = journal.past.best
    if best is None or result.outcome not in CUT_SHORT or not _is_better(problem, best, result):
        return result
    own = {name: getattr(result, name) for name in _OF_THE_ATTEMPT}
    caution = "" if couplings_agree(problem, best) else "The couplings disagree at this design, so do not use it. "
    iterations = max(result.iterations, best.iterations)
    return best.model_copy(update=own | {"message": caution + plain_message, "iterations": iterations})


def _is_better(problem: Problem, best: Result, result: Result) -> bool:
    if best.statistics or result.statistics:
        samples = [each.statistics.samples if each.statistics else 0 for each in (best, result)]
        return samples[0] > samples[1]
    if best.designs or result.designs:
        return len(best.designs) > len(result.designs)
    if result.variables and couplings_agree(problem, result) and not couplings_agree(problem, best):
        return False
    point, other = point_of(problem, best), point_of(problem, result)
    if point is None or other is None:
        return point is not None
    accuracy = Accuracy(problem)
    for block in problem.blocks:
        for name, place in block.outputs.items():
            accuracy[block].note_noise(place, UNIFORM * max(each.precision.get(name, 0.0) for each in (best, result)))
    return accuracy.is_better(point, other)


def point_of(problem: Problem, result: Result) -> Point | None:
    outputs = {name for block in problem.blocks if not block.is_echo for name in block.outputs}
    if not (problem.unknowns.keys() <= result.variables.keys() and outputs <= result.outputs.keys()):
        return None
    x, measurements = joined([np.array(result.variables[name]) for name in problem.unknowns]), []
    for block in problem.blocks:
        known = result.variables if block.is_echo else result.outputs
        measurements.append(Measurement(block, x, np.concatenate([known[name] for name in block.outputs])))
    return Point(problem, x, measurements)


def _dominates(problem: Problem, best: Result, latest: IterateEvent) -> bool:
    """An iterate has no outputs to be ranked by."""
    tolerance = feasibility_tolerance(problem, best)
    return all(np.less_equal(_figures(problem, best, tolerance), _figures(problem, latest, tolerance)))


def _figures(problem: Problem, point: Result | IterateEvent, tolerance: float) -> tuple[float, float]:
    """Lower is better."""
    violation = np.inf if point.violation is None else point.violation
    return max(violation, tolerance), problem.sign * (point.objective or 0.0)


def couplings_agree(problem: Problem, result: Result) -> bool:
    names, tolerance = problem.couplings & result.outputs.keys(), feasibility_tolerance(problem, result)
    return all(np.allclose(result.variables[name], result.outputs[name], rtol=0, atol=tolerance) for name in names)


def feasibility_tolerance(problem: Problem, result: Result) -> float:
    rows = [result.precision.get(name, 0.0) for name in [*problem.couplings, *problem.job.constraints]]
    return float(Accuracy(problem).tolerances(np.array([0.0, *rows])).max())
