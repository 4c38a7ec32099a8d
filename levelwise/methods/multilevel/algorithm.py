"""A trust-region SQP method around the sweep of Alexandrov's multilevel algorithm (1993, Algorithm 3.2's inner loop).

The composite step is Byrd and Omojokun's (see El-Alem 1988, 2.2.2). The penalty follows El-Alem's rule (3.2, step 3),
for an unsquared norm. The funnel is Gould and Toint's (Mathematical Programming 122, 2010).
"""

from collections.abc import Generator
from dataclasses import replace

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.multilevel import acceptance, kinks, planning, termination, verification
from levelwise.methods.multilevel.restarts import RestartPolicy
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.sweep import sweep
from levelwise.methods.multilevel.termination import Abandoned, Halt
from levelwise.methods.steps import Iterate, Notice, Run, Verdict


def run(evaluator: Evaluator, start: Point) -> Run:
    policy = RestartPolicy(evaluator, start)
    ahead = policy.first()
    while isinstance(ahead, State):
        try:
            halt = yield from descend(ahead)
        except Abandoned as abandoned:
            halt = abandoned.reason
        yield from ahead.updates.fresh_notices()
        if halt is Halt.KINK:
            return (yield from kinks.descend(ahead))
        state, ahead = ahead, policy.after(ahead, halt)
        if isinstance(ahead, Verdict):
            return replace(ahead, warm=state.updates.warm_start(state.scales), linearized=state.linearized(ahead))
    return ahead


def descend(state: State) -> Generator[Iterate | Notice, None, Halt]:
    """Every pass counts towards `max_iterations`, makes a call at the iterate that was wanting, or cuts the radius."""
    while True:
        yield from state.updates.fresh_notices()
        step, region = planning.next_step(state)
        predicted = state.adopt(step, region)

        # The test comes after the subproblem, since it asks what the step would gain.
        if halt := termination.reason_to_stop(state, step, predicted):
            if halt := verification.confirmed(state, halt, step):
                return halt
            continue
        if not termination.is_worth_trying(step, predicted):
            verification.after_null_step(state)
            continue

        state.evaluator.begin_iteration()
        trial = sweep(state, step, predicted)
        outcome = acceptance.judge(state, step, predicted, trial)
        state.advance(step, trial, outcome)
        yield state.iterate(trial, outcome)
        verification.after_step(state, step, predicted, outcome)
