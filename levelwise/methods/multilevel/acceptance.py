"""Accepts or rejects a trial point, by the merit function, the funnel and one step of memory."""

from levelwise.methods.multilevel.parameters import GOOD_RATIO, LEAST_RATIO, MISLEADING, WORST_RISE
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step, Trial
from levelwise.methods.multilevel.trust_region import Outcome
from levelwise.numerics.arrays import Array


def judge(state: State, step: Step, predicted: float, trial: Trial) -> Outcome:
    """Calls no discipline and changes nothing."""
    values = state.kkt.values + trial.revision
    error = state.merit.error_bound(state.surrogate.value_errors())
    ratio = None if trial.values is None else _ratio(state, step, predicted, values, trial, error)
    # A step planned from a wrong estimate says nothing of the radius.
    misled = abs(state.merit.reduction(state.kkt.values, values)) > MISLEADING * predicted
    tests_radius = not misled or (ratio or 0) > GOOD_RATIO or state.rejections > 0
    return Outcome(ratio, state.region.radius, tests_radius, is_lost_in_noise=predicted < error)


def _ratio(state: State, step: Step, predicted: float, values: Array, trial: Trial, error: float) -> float | None:
    assert trial.values is not None
    merit = state.merit
    before, after = merit.infeasibility(values), merit.infeasibility(trial.values)
    relaxed = actual = merit.reduction(values, trial.values)
    # Non-monotone, against the Maratos effect.
    if state.previous_values is not None and actual >= -WORST_RISE * predicted:
        relaxed = max(actual, merit.reduction(state.previous_values, trial.values))
    # A singular slope, as a root's at zero, predicts more than the whole objective.
    whole = abs(values[-1]) * merit.row_scales[-1]
    least = LEAST_RATIO * (min(predicted, whole or predicted) if after <= before + 1e-9 else predicted)
    if not (relaxed + error > least and state.funnel.admits(step, before, after)):
        return None
    ratio = (actual + error) / (predicted + error)
    # A step that adds much violation earns no wider radius.
    return min(ratio, 0.3) if after > max(before, 0.1 * step.length, 1e-2) else ratio
