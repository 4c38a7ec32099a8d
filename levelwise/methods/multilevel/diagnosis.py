"""Why a run did not converge, in words that an engineer can act on."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.problem import entry_label
from levelwise.methods.multilevel.models.secant.fit import ROUNDING
from levelwise.methods.multilevel.models.surrogate import LocalProblem, levels
from levelwise.methods.multilevel.parameters import LEVEL_VIOLATION, ROUGHLY
from levelwise.methods.multilevel.state import State
from levelwise.methods.steps import Verdict
from levelwise.numerics.arrays import Array, excess, largest, row_maxima
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.restoration import Limits, restore

MOST_NAMED = 6
# Noise is blamed from this share of an output's range on; rounding alone stays far below it.
NOTABLE_NOISE = 1e-12


def no_jacobian(evaluator: Evaluator) -> Verdict:
    if not evaluator.failures:
        return Verdict("failed", "A variable's bounds are too close for a difference; widen them, or make them equal.")
    name, words = evaluator.failures[-1]
    return Verdict("failed", f"Discipline '{name}' gives no derivatives at the start, so choose another start: {words}")


def runaway(state: State) -> Verdict:
    name = state.problem.unknown_label(int(state.growth.argmax()))
    if not state.problem.has_objective or largest(state.kkt.weighted_excess) > 1e-4:
        return Verdict("stalled", f"Stalled: '{name}' grows without limit while the constraints do not hold; bound it.")
    return Verdict("unbounded", f"Unbounded: the objective keeps improving as '{name}' grows without limit; bound it.")


def degenerate(state: State, row: int) -> Verdict:
    return Verdict("stalled", f"Stalled: {_vanished_slope(state, row)}")


def _vanished_slope(state: State, row: int) -> str:
    return (
        f"the slope of '{state.problem.row_label(row)}' vanishes here, so this point cannot be shown to be an optimum. "
        "Restate that constraint, or try another start."
    )


def jump() -> Verdict:
    return Verdict(
        "stalled",
        "Stalled: the objective jumps here, so a better design may lie beyond. If the jumps come from a time step or "
        "a mesh, state their size as the output's precision.",
    )


def outdone() -> Verdict:
    return Verdict(
        "stalled", "Stalled: every descent from the best point ends at a worse one; an output may jump here."
    )


def at_least_violation(state: State) -> Verdict:
    """Failing analyses that keep the violation from falling say nothing about the constraints."""
    if state.is_hemmed_in_by_failures and state.kkt.violation_slope > LEVEL_VIOLATION:
        return stalled(state)
    conflict = _named_conflict(state.local, state.x, state.kkt.weighted_excess)
    return Verdict(
        "infeasible", f"Infeasible: no point was found that satisfies {conflict}; relax a limit, or try another start."
    )


def linear_conflict(state: State) -> Verdict | None:
    """Linear rows that no point within the bounds can satisfy need no call to show it."""
    local, options = state.local, state.problem.job.options
    linear = np.arange(len(local.rows.lower)) >= state.problem.row_slices[-1].start
    if not (np.abs(state.kkt.beyond[linear]) > options.feasibility_tolerance).any():
        return None
    rows = Limits(np.where(linear, local.rows.lower, -np.inf), np.where(linear, local.rows.upper, np.inf))
    model, box = Quadratics.linear(local.constraints.values, local.constraints.jacobian), local.box(np.inf)
    step = restore(model, rows, box, np.zeros(len(local.x)))
    left = excess(model.changes_at(step), rows.lower, rows.upper)
    # Farkas's proof: summed with these weights, the rows stay out of reach however the unknowns move.
    pull, terms = model.jacobian.T @ left, abs(model.jacobian).T @ np.abs(left)
    room = np.where(pull > 0, step - box.lower, box.upper - step)
    cancelled = np.isinf(room) & (np.abs(pull) <= 1e-12 * terms)
    shortfall = left @ left - np.abs(pull[~cancelled]) @ room[~cancelled]
    if not shortfall > options.feasibility_tolerance * (np.abs(left) @ local.row_scales[:-1]):
        return None
    conflict = _named_conflict(local, local.point(step), left)
    return Verdict("infeasible", f"Infeasible: no point satisfies {conflict}; relax a limit.")


def _named_conflict(local: LocalProblem, x: Array, weighted_excess: Array) -> str:
    problem, jacobian = local.problem, local.constraints.jacobian
    pull, terms = jacobian.T @ weighted_excess, abs(jacobian).T @ np.abs(weighted_excess)
    held = np.where(pull > 0, x <= problem.lower, x >= problem.upper)
    held &= np.abs(pull) > np.maximum(1e-2 * largest(pull), 1e-9 * terms)
    rows = _listed([problem.row_label(row) for row in _conflict(weighted_excess)])
    bounds = _listed([problem.unknown_label(int(j)) for j in np.flatnonzero(held)])
    return f"{rows} within the bounds of {bounds}" if bounds else rows


def stalled(state: State) -> Verdict:
    unknown = "an output may have a kink or a jump here, or the tolerances are finer than rounding allows."
    message = f"Stalled: {_cause(state) or _level_row(state) or unknown}"
    if not state.is_at_checkpoint:
        return Verdict("stalled", message)
    return Verdict("stalled", message, state.evaluator.point(state.x), state.kkt.stationarity)


def _cause(state: State) -> str:
    """Of a stall; empty if none is known."""
    if state.is_hemmed_in_by_failures:
        name, words = state.evaluator.failures[-1]
        return f"failing analyses of '{name}' block the way, so add a constraint that keeps clear of them ({words})."
    if found := _rounded_row(state):
        return found
    noisiest = NOTABLE_NOISE
    for model in state.surrogate.models:
        shares = model.noise / (model.magnitudes(state.scales[model.block.columns]) + model.noise + 1e-300)
        if largest(shares) > noisiest:
            noisiest, k = largest(shares), int(shares.argmax())
            label = entry_label(model.block.outputs, int(model.used[k]))
            found = (
                f"noise of about {model.noise[k]:.0e} in '{label}' of discipline '{model.block.name}' hides further "
                "progress, so have it give more digits, or loosen the tolerances."
            )
    for model in state.surrogate.models:
        if model.suspect_outputs.size and not found:
            label = entry_label(model.block.outputs, int(model.suspect_outputs[0]))
            found = f"'{label}' of discipline '{model.block.name}' has a suspect derivative, or a kink here."
    return found


def _level_row(state: State) -> str:
    """One that is at its limit, with next to no slope beside its curvature."""
    model, rows = state.local.constraints, state.local.rows
    faint, gaps = ROUGHLY * model.curvatures(), np.minimum(np.abs(rows.lower), np.abs(rows.upper))
    is_level = (row_maxima(model.jacobian) < faint) & (gaps < ROUGHLY * faint)
    return _vanished_slope(state, int(is_level.argmax())) if is_level.any() else ""


def _rounded_row(state: State) -> str:
    beyond, tolerance = np.abs(state.kkt.beyond), state.problem.job.options.feasibility_tolerance
    rounding = ROUNDING * levels(state.problem, state.surrogate.about(state.x), state.x)[:-1]
    if not (beyond > tolerance).any() or (beyond > np.maximum(rounding, tolerance)).any():
        return ""
    label = state.problem.row_label(int(beyond.argmax()))
    return f"'{label}' is so large that rounding leaves it {beyond.max():.0e} out, so loosen feasibility_tolerance."


def _conflict(weighted_excess: Array) -> Array:
    """The violated rows, worst first."""
    scales = np.abs(weighted_excess)
    return np.argsort(-scales, kind="stable")[: np.count_nonzero(scales > 1e-4 * largest(scales))]


def _listed(names: list[str]) -> str:
    shown = [f"'{name}'" for name in names[:MOST_NAMED]]
    shown += [f"{len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
