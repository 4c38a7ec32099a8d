"""Whether a descent is over, as far as its models can tell. Asking calls no discipline and changes nothing."""

from enum import Enum, auto

from levelwise.methods.multilevel import resolution
from levelwise.methods.multilevel.parameters import RUNAWAY, SMALLEST_RADIUS
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step
from levelwise.numerics.arrays import largest


class Halt(Enum):
    CONVERGED = auto()
    LEAST_VIOLATION = auto()
    RUNAWAY = auto()
    NO_PROGRESS = auto()
    EDGE_OF_FAILURES = auto()
    FAILED_HERE = auto()
    UNSOUND_MODEL = auto()
    """A discipline's Jacobian was wrong, or it needs the other kind of model."""
    ASTRAY = auto()
    OUTDATED_MODELS = auto()
    KINK = auto()


class Abandoned(Exception):
    """Real calls at the iterate have shown that the descent cannot go on from it."""

    def __init__(self, reason: Halt) -> None:
        self.reason = reason


def reason_to_stop(state: State, step: Step, predicted: float) -> Halt | None:
    kkt, radius = state.kkt, state.region.radius
    if step.edge_gain is not None:
        return None if step.edge_gain > 1 and radius >= SMALLEST_RADIUS else Halt.EDGE_OF_FAILURES
    if resolution.is_limited_by_precision(kkt, step):
        return _reason_within_precision(state, step)
    is_stalled = radius < SMALLEST_RADIUS or state.progress.is_stalled
    is_stuck = is_stalled or not is_worth_trying(step, predicted)
    is_spent = is_stuck or state.progress.is_polished(kkt)
    if kkt.is_solved(step, radius):
        return Halt.CONVERGED
    if kkt.rests_on_outdated_gradients(is_spent):
        return Halt.OUTDATED_MODELS
    if is_spent and kkt.is_acceptable(is_stuck, is_stuck or state.progress.is_idle(kkt)):
        return Halt.CONVERGED
    if kkt.is_least_violation(step, radius) or state.progress.is_stuck_infeasible:
        return Halt.LEAST_VIOLATION
    if largest(state.growth) > RUNAWAY:
        return Halt.RUNAWAY
    if is_stalled or state.progress.is_idle(kkt):
        return Halt.NO_PROGRESS
    return None


def is_worth_trying(step: Step, predicted: float) -> bool:
    return predicted > 0 and step.length > 1e-15


def _reason_within_precision(state: State, step: Step) -> Halt | None:
    kkt = state.kkt
    if largest(state.growth) > RUNAWAY:
        return Halt.RUNAWAY
    patience_used = state.exploration.patience_used(state.problem.size)
    if state.region.radius < SMALLEST_RADIUS or patience_used > 2:
        return Halt.NO_PROGRESS
    if (patience_used < 1 and (step.is_exploratory or resolution.measurable_gains(kkt, step) > 1)) or (
        step.is_feasible and not kkt.is_feasible
    ):
        return None
    if not kkt.is_feasible:
        return Halt.LEAST_VIOLATION
    is_strict = state.evaluator.accuracy.is_strict("optimality_tolerance") and state.problem.has_objective
    return Halt.NO_PROGRESS if is_strict and not kkt.passes else Halt.CONVERGED
