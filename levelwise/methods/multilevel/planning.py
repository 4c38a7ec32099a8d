"""Which step is tried next: the subproblem's, unless it would gain nothing measurable or would likely fail."""

from dataclasses import replace

from levelwise.methods.multilevel import failure_edges, resolution, subproblem
from levelwise.methods.multilevel.parameters import CLEAR_GAIN
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step
from levelwise.methods.multilevel.trust_region import TrustRegion


def next_step(state: State) -> tuple[Step, TrustRegion]:
    """And the region within which it lies. No discipline is called."""
    step, region = subproblem.solve(state.local, state.region, state.multipliers, state.row_slack), state.region
    if resolution.is_limited_by_precision(state.kkt, step):
        step, region = _measurable(state, step)
    return failure_edges.along_edge(state, step, region) or step, region


def _measurable(state: State, step: Step) -> tuple[Step, TrustRegion]:
    region = state.region
    if state.exploration.patience_used(state.problem.size) < 1:
        longer, region = _lengthened(state, step)
        if resolution.measurable_gains(state.kkt, longer) > 1:
            return longer, region
        state.reconsider()
        best = state.exploration.best_step(state.kkt, state.surrogate, step, state.row_slack, state.evaluator.iteration)
        if best.is_exploratory:
            return replace(best, likeliest=step), region.holding(best)
    if state.kkt.is_feasible or not step.is_feasible:
        return step, region
    # A move along the limits would only bring the violation back.
    return subproblem.solve(state.local, region, step.multipliers, state.row_slack, normal_only=True), region


def _lengthened(state: State, step: Step) -> tuple[Step, TrustRegion]:
    """Until its outcome would be more than noise, unless a longer step has just failed."""
    region = state.region
    while not state.rejections and 0 < resolution.measurable_gains(state.kkt, step) < CLEAR_GAIN:
        if not 0.9 * region.radius < step.length < state.exploration.reach:
            break
        region = region.times(2)
        step = subproblem.solve(state.local, region, step.multipliers, state.row_slack)
    return step, region
