"""The inner sweep: each discipline is called at its own point, and the point is then corrected for what it said."""

import numpy as np

from levelwise.formulation.formulas.arithmetic import FORMULAS
from levelwise.methods.multilevel.models.surrogate import LocalProblem
from levelwise.methods.multilevel.parameters import CORRECTION_SHARE, NEGLIGIBLE, SAFE_MARGIN, WILD
from levelwise.methods.multilevel.skipping import Skipping
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step, Trial
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.restoration import Limits, restore


def sweep(state: State, plan: Step, predicted: float) -> Trial:
    updates, local = state.updates, state.local
    models, trial = updates.surrogate.models, Trial(local.point(plan.step))
    before = [(model.estimate(local.x), model.distance(local.x, model.latest, local.scales)) for model in models]
    if _visit(state, plan, trial):
        trial.values = updates.surrogate.about(trial.x).values
    # A discipline that has now been called nearer to the iterate than before gives a better account of it, too.
    revisions = [
        model.estimate(local.x) - estimate
        if model.distance(local.x, model.latest, local.scales) < away
        else 0 * estimate
        for model, (estimate, away) in zip(models, before, strict=True)
    ]
    trial.revision = updates.surrogate.changes(revisions)
    if trial.values is not None and np.isfinite(trial.values).all():
        _measure_uncertain(state, predicted, trial)
    if trial.values is not None and not updates.formulas_hold(trial.x):
        trial.values, trial.failed = None, FORMULAS
    trial.is_estimated = any(model.distance(trial.x, model.latest, local.scales) for model in models)
    return trial


def _visit(state: State, plan: Step, trial: Trial) -> bool:
    """Moves the trial along; False if the sweep is abandoned. A thorough one calls all, at the planned point itself."""
    updates, surrogate, local, problem = state.updates, state.surrogate, state.local.near(plan.step), state.problem
    thorough = state.must_measure_all
    skipping, step = Skipping(surrogate, local, plan), plan.step
    allowed = WILD * np.maximum(largest(step), abs(state.local.model.jacobian) @ np.abs(step)) + 1e-9
    expected, swept = local.model.values_at(step), np.zeros(len(problem.row_lower), bool)
    swept[problem.row_slices[-1]] = True
    for group in state.stages:
        models = [surrogate.models[k] for k in group]
        for k in group:
            swept[problem.row_slices[k]] = True
        due = [model for model in models if thorough or skipping.wants_values(model)]
        swept[problem.formula_rows] = group is state.stages[-1]
        if not due:
            continue
        likely = any(skipping.wants_jacobian(model) for model in due)
        if not updates.take_values(due, trial.x, local.scales, likely):
            trial.failed = updates.evaluator.failures[-1][0]
            return False
        local = surrogate.refreshed(local).near(step)
        if _is_wild(local, step, expected, allowed):
            return False
        skipping.reconsider()
        if wanting := [model for model in due if skipping.wants_jacobian(model)]:
            if not updates.take_jacobians(wanting, trial.x, local.scales):
                return False
            local = surrogate.refreshed(local).near(step)
        if (
            not thorough
            and problem.job.options.schedule == "sweep"
            and any(problem.gives_rows(m.block) for m in models)
        ):
            corrected = _corrected(local, swept, step, plan)
            trial.substeps |= {model.block.name: largest(corrected - step) for model in models}
            if corrected is not step:
                step, trial.x = corrected, local.point(corrected)
    return True


def _measure_uncertain(state: State, predicted: float, trial: Trial) -> None:
    """A trial is not judged on estimates that may be off by its whole predicted reduction."""
    problem, surrogate = state.problem, state.surrogate
    values = surrogate.about(trial.x).values if surrogate.centre_at(trial.x, state.scales) else trial.values
    assert values is not None
    room, due = np.maximum(np.minimum(values[:-1] - problem.row_lower, problem.row_upper - values[:-1]), 0), []
    for model in surrogate.models:
        if model.distance(trial.x, model.latest, state.scales) and (own := model.estimate_error(trial.x)).any():
            errors = SAFE_MARGIN * surrogate.by_row(
                [own if m is model else np.zeros(len(m.used)) for m in surrogate.models]
            )
            errors[:-1] = state.merit.penalty * np.maximum(errors[:-1] - room, 0)
            due += [model] * bool(largest(errors * state.merit.row_scales) > predicted)
    trial.values = values
    if due:
        has_worked = state.updates.take_values(due, trial.x, state.scales, jacobian_likely=False)
        trial.values = surrogate.about(trial.x).values if has_worked else None


def _is_wild(local: LocalProblem, step: Array, expected: Array, allowed: Array) -> bool:
    """A surprise for the better is welcome."""
    seen, problem, row_scales = local.model.values_at(step), local.problem, local.row_scales[:-1]
    limits = problem.row_lower * row_scales, problem.row_upper * row_scales
    worse = np.abs(excess(seen[:-1], *limits)) - np.abs(excess(expected[:-1], *limits))
    return not (np.append(worse, seen[-1] - expected[-1]) < allowed).all()


def _corrected(local: LocalProblem, swept: Array, step: Array, plan: Step) -> Array:
    """The shortest move that satisfies the rows swept so far as well as the plan did."""
    lower, upper = local.rows.lower + np.minimum(plan.left, 0), local.rows.upper + np.maximum(plan.left, 0)
    rows = Limits(np.where(swept, lower, -np.inf), np.where(swept, upper, np.inf))
    beyond = excess(local.constraints.changes_at(step), rows.lower, rows.upper)
    if largest(beyond / local.row_scales[:-1]) <= local.problem.job.options.feasibility_tolerance:
        return step
    if largest(beyond) < NEGLIGIBLE * plan.length:
        return step
    cap = CORRECTION_SHARE * plan.length
    if local.model.is_dense:
        return restore(local.constraints, rows, local.box(cap, plan.step), step, 1e-4 * largest(beyond))
    # A large problem gets one Newton move, shortened to fit.
    aside = restore(local.constraints, rows, local.box(np.inf), step, most_moves=1) - plan.step
    return plan.step + aside * min(1.0, cap / max(largest(aside), cap))
