"""The rules of the default method, each asked directly. They hold whatever its constants and its path."""

import ast
from dataclasses import replace

import numpy as np
import pytest

from levelwise.methods.multilevel import acceptance, subproblem, termination
from levelwise.methods.multilevel.funnel import Funnel
from levelwise.methods.multilevel.restarts import RestartPolicy
from levelwise.methods.multilevel.skipping import Skipping
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step, Trial
from levelwise.methods.multilevel.termination import Halt
from levelwise.methods.multilevel.trust_region import Outcome, TrustRegion
from tests.support.formulas import box, chain, evaluator_of, formula, job_of, projection, run
from tests.support.processes import ROOT


def begun(job, disciplines, **starts):
    """The restart policy and its first descent."""
    evaluator = evaluator_of(job | {"variables": job["variables"] | box(**starts)}, disciplines)
    policy = RestartPolicy(evaluator, evaluator.point(evaluator.problem.start))
    return policy, policy.first()


def planned(state):
    step = subproblem.solve(state.local, state.region, state.multipliers, state.row_slack)
    return step, state.adopt(step, state.region)


def a_step(objective_reduction=1.0, left=0.0, multiplier=0.0, length=1.0):
    return Step(np.array([length, 0.0]), np.array([multiplier]), objective_reduction, np.array([left]), length)


# --- The merit function. Values are `total`, which must not exceed 3, and the objective.


@pytest.fixture
def merit():
    return replace(begun(*projection())[1].merit, row_scales=np.ones(2), penalty=2.0)


def test_the_merit_weighs_the_objective_against_the_violation(merit):
    assert merit.reduction(np.array([5.0, 10.0]), np.array([4.0, 7.0])) == 3 + 2 * 1
    assert merit.reduction(np.array([1.0, 10.0]), np.array([3.0, 10.0])) == 0
    assert merit.reduction(np.array([3.0, 10.0]), np.array([4.0, 9.0])) == 1 - 2 * 1


def test_an_exact_model_predicts_the_reduction_in_merit(merit):
    before, after = np.array([5.0, 10.0]), np.array([3.5, 11.0])
    assert merit.predicted_reduction(a_step(-1, left=0.5), before) == merit.reduction(before, after)


@pytest.mark.parametrize("left", [0.0, 1.5])
def test_the_penalty_makes_a_restoring_step_a_descent_step(merit, left):
    values, step = np.array([5.0, 0.0]), a_step(-100, left)
    raised = merit.with_penalty_for(step, values)
    assert raised.predicted_reduction(step, values) >= raised.penalty * (2 - left) / 2


def test_the_penalty_exceeds_the_multipliers_so_that_a_solution_minimizes_the_merit(merit):
    assert merit.with_penalty_for(a_step(multiplier=-50), np.array([3.0, 0.0])).penalty > 50


def test_only_a_feasible_step_lowers_the_penalty(merit):
    values = np.array([5.0, 0.0])
    assert merit.with_penalty_for(a_step(left=1), values).penalty == merit.penalty
    assert merit.with_penalty_for(a_step(left=0), values).penalty < merit.penalty


# --- The funnel


def test_the_funnel_bounds_the_infeasibility():
    funnel = Funnel.around(40.0)
    assert funnel.admits(a_step(), before=40.0, after=40.0)
    assert not funnel.admits(a_step(), before=40.0, after=1.01 * funnel.width)
    assert not funnel.admits(a_step(left=1.0), before=10.0, after=11.0)


def test_the_funnel_narrows_but_never_shuts_out_the_iterate():
    funnel = Funnel.around(40.0)
    assert funnel.narrowed(0.0).width < funnel.width
    for infeasibility in np.linspace(0, funnel.width, 101):
        assert infeasibility <= funnel.narrowed(infeasibility).width <= funnel.width


# --- Acceptance


def judged(state, share, total=None):
    """The ratio of a trial point at which the objective achieves this share of the predicted reduction."""
    step, predicted = planned(state)
    values = state.kkt.values - [0, share * predicted / state.merit.row_scales[-1]]
    values[0] = values[0] if total is None else total
    return acceptance.judge(state, step, predicted, Trial(state.local.point(step.step), values=values)).ratio


@pytest.mark.parametrize("share", [0.2, 1.0])
def test_the_ratio_is_the_achieved_share_of_the_predicted_reduction(share):
    assert judged(begun(*projection())[1], share) == pytest.approx(share)


@pytest.mark.parametrize("share", [0.0, -0.1])
def test_a_step_that_gains_nothing_is_rejected(share):
    assert judged(begun(*projection())[1], share) is None


def test_no_fall_of_the_objective_pays_for_leaving_the_funnel():
    assert judged(begun(*projection())[1], share=1e12, total=1e3) is None


def test_a_small_rise_is_borne_after_a_large_fall_and_a_large_one_is_not():
    _, state = begun(*projection())
    state.previous_values = state.kkt.values + np.array([0, 1e9])
    assert judged(state, -0.1) == pytest.approx(-0.1)
    assert judged(state, -100) is None


# --- The trust region


def next_region(ratio, length=1.0, region=None):
    region = region or TrustRegion.cube(1.0, 2)
    model = begun(*projection())[1].local.model
    return region.updated(a_step(length=length), Outcome(ratio, region.radius, True, False), model)


@pytest.mark.parametrize("length", [1.0, 0.01])
def test_a_rejected_step_does_not_fit_the_next_region(length):
    assert 0 < next_region(None, length).radius < length


def test_the_radius_follows_the_ratio():
    poor, fair, good = (next_region(ratio).radius for ratio in (0.01, 0.4, 0.9))
    assert poor < fair == 1 < good


def test_the_region_stretches_only_along_an_unknown_that_keeps_meeting_its_boundary():
    along, across = next_region(0.4, region=next_region(0.4)).shape
    assert along > across == 1


@pytest.mark.parametrize("radius", [1e-3, 0.3])
def test_a_step_stays_in_the_region(radius):
    _, state = begun(*chain())
    state.region = TrustRegion.cube(radius, len(state.x))
    assert 0 < np.abs(planned(state)[0].step).max() <= radius * (1 + 1e-9)


# --- Termination


def vertex():
    """The answer is x = 1, y = 2."""
    disciplines = [formula("total", lambda x, y: x + y), formula("q", lambda x, y: -x - 2 * y)]
    return job_of(disciplines, box(x=0) | box(upper=2, y=0), "q", constraints={"total": {"upper": 3}}), disciplines


def state_at(x):
    job, disciplines = vertex()
    return begun(job | {"variables": job["variables"] | box(upper=2, y=2)}, disciplines, x=x)[1]


def reason_at(x, radius=None):
    state = state_at(x)
    state.region = TrustRegion.cube(radius or state.region.radius, 2)
    return termination.reason_to_stop(state, *planned(state))


@pytest.mark.parametrize(("x", "is_solution"), [(1, True), (1 + 1e-5, False), (1 - 1e-3, False)])
def test_only_a_feasible_and_stationary_point_has_converged(x, is_solution):
    assert state_at(x).kkt.passes == is_solution
    assert reason_at(x) is (Halt.CONVERGED if is_solution else None)


@pytest.mark.parametrize("x", [0.5, 1.5])
def test_a_collapsed_radius_halts_the_descent_but_is_no_convergence(x):
    assert reason_at(x, radius=1e-15) not in (None, Halt.CONVERGED)


def snapshot(thing, seen):
    """Every value that can be reached through levelwise's own objects."""
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    if isinstance(thing, dict):
        return [snapshot(value, seen) for value in thing.values()]
    if isinstance(thing, list | tuple):
        return [snapshot(value, seen) for value in thing]
    if not type(thing).__module__.startswith(("levelwise.methods", "levelwise.evaluation", "levelwise.numerics")):
        return repr(thing) if np.isscalar(thing) else id(thing)
    if id(thing) in seen:
        return id(thing)
    seen.add(id(thing))
    # What a class defines itself and finds in the instance is a cached property.
    own = {name: value for name, value in vars(thing).items() if not hasattr(getattr(type(thing), name, 0), "func")}
    return snapshot(own, seen)


def test_asking_whether_to_stop_calls_nothing_and_changes_nothing(monkeypatch):
    ask, answers = termination.reason_to_stop, []

    def watched(state, *arguments):
        before = snapshot(state, set())
        answers.append(ask(state, *arguments))
        assert ask(state, *arguments) is answers[-1]
        assert snapshot(state, set()) == before
        return answers[-1]

    monkeypatch.setattr(termination, "reason_to_stop", watched)
    run(*chain()).converged()
    assert {None, Halt.CONVERGED} <= set(answers)


def test_no_method_reaches_past_the_evaluator():
    files = list((ROOT / "levelwise/methods").rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_bytes())):
            assert getattr(node, "attr", "") != "gateway", f"{file}:{node.lineno}"
            assert not (getattr(node, "module", "") or "").startswith("levelwise.evaluation.calls"), file


# --- Restarts


def endings(halt, job, disciplines):
    """The descents that follow if every one halts for this reason where it began, and the verdict."""
    policy, ahead = begun(job, disciplines)
    descents = []
    while isinstance(ahead, State):
        assert len(descents) < 30
        ahead = policy.after(ahead, halt)
        descents.append(ahead)
    return descents[:-1], ahead


def test_a_stall_gets_another_descent_but_not_endless_ones():
    descents, verdict = endings(Halt.NO_PROGRESS, *projection())
    assert descents[0].x == pytest.approx([0, 0], abs=0.02)
    assert verdict.outcome == "stalled"


def test_after_a_failure_at_the_iterate_every_discipline_is_measured_at_every_trial():
    policy, state = begun(*projection())
    assert not state.must_measure_all
    assert policy.after(state, Halt.FAILED_HERE).must_measure_all


def test_other_starts_within_the_bounds_are_tried_before_a_job_is_called_infeasible():
    ring = formula("c", lambda x: np.cos(x[0]) + np.cos(x[1]), x=2)
    job = job_of([ring], box(-0.1, 1, x=0), constraints={"c": {"equals": 5}})
    descents, verdict = endings(Halt.LEAST_VIOLATION, job, [ring])
    starts = np.array([descent.x for descent in descents])
    assert len(np.unique(starts, axis=0)) > 1
    assert ((starts >= -0.1) & (starts <= 1)).all()
    assert verdict.outcome == "infeasible"


# --- Evaluation skipping


def test_a_model_is_trusted_only_about_as_far_as_it_was_tested_and_found_flawless():
    _, state = begun(*projection(), x=1, y=1)
    step, _ = planned(state)
    linear, curved = models = state.surrogate.models

    def wanted():
        skipping = Skipping(state.surrogate, state.local, step)
        return [(skipping.wants_values(model), skipping.wants_jacobian(model)) for model in (linear, curved)]

    for share in (1e-3, 0.9):
        assert [values for values, _ in wanted()] == [True, True]
        assert state.updates.take_values(models, state.local.point(share * step.step), state.scales, False)
    assert wanted() == [(False, False), (True, True)]
