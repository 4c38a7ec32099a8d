"""Each guard against a false `converged` has a test here that fails without it."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from levelwise import Discipline
from levelwise.evaluation.warm_start import WarmStart
from levelwise.methods.certificate import certify
from levelwise.methods.multilevel import algorithm, kinks, planning, verification
from levelwise.methods.multilevel.restarts import RestartPolicy
from levelwise.methods.multilevel.termination import Halt
from levelwise.numerics.optimality import Stationarity
from levelwise.numerics.qp import QpSolution
from tests.support.formulas import altered, box, evaluator_of, formula, job_of, projection, run


def bare(function, **inputs):
    return Discipline("code", inputs, {"f": 1}, lambda v: {"f": function(*(v[name] for name in inputs))})


def verdict_of(evaluator):
    steps = algorithm.run(evaluator, evaluator.point(evaluator.problem.start))
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value


@pytest.mark.parametrize(
    ("x", "error", "uncertainty", "holds"),
    [((2, 1), 1e-7, None, True), ((2, 1), 1e-5, None, False), ((2, 1), 1, 0.1, True), ((2, 1.001), 0, 0.1, False)],
)
def test_the_certificate_needs_measured_limits_and_a_small_residual(x, error, uncertainty, holds):
    evaluator = evaluator_of(*projection())
    known = Stationarity(error, np.zeros(1), np.zeros(2))
    assert bool(certify(evaluator.accuracy, evaluator.point(np.array(x, float)), known, uncertainty)) == holds


def test_the_method_goes_on_from_a_measured_point_that_is_better_than_its_answer():
    wells = formula("f", lambda x: (x**2 - 1) ** 2 + 0.3 * x)
    evaluator = evaluator_of(job_of([wells], box(x=1.1), "f"), [wells])
    evaluator.point(np.array([-0.9]))
    verdict = verdict_of(evaluator)
    assert verdict.outcome == "converged" and verdict.point.x == approx([-1.0356], abs=1e-3)


@pytest.mark.parametrize(("error_bound", "halt"), [(1e-9, Halt.CONVERGED), (1e-2, Halt.NO_PROGRESS)])
def test_nothing_is_claimed_while_noise_swamps_the_gradient(error_bound, halt):
    job, disciplines = projection()
    evaluator = evaluator_of(job | {"variables": box(x=2, y=1)}, disciplines)
    state = RestartPolicy(evaluator, evaluator.point(evaluator.problem.start)).first()
    objective = state.surrogate.models[-1]
    objective.anchor = replace(objective.anchor, error_bound=np.array([error_bound]))
    assert verification.confirmed(state, Halt.CONVERGED, planning.next_step(state)[0]) is halt


def test_a_term_that_no_sample_has_stirred_is_found_before_the_claim():
    """At the start y only costs, so it stays at its bound, and the samples fit a plane exactly. At x = 10 it gains."""
    code = bare(lambda x, y: -x + y * (1 - 0.5 * x), x=1, y=1)
    result = run(job_of([code], box(0, 10, x=0) | box(0, 1, y=0), "f"), [code]).converged()
    assert result.objective == approx(-14)


def test_the_one_input_that_matters_is_not_taken_for_an_outlier():
    code = bare(lambda x: x[-1], x=6)
    assert run(job_of([code], box(x=[0] * 6), "f"), [code]).converged().objective == approx(-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_sampled_claim_holds_by_the_exact_gradient(seed):
    random = np.random.default_rng(seed)
    waves, target = random.normal(size=(3, 3)), random.uniform(-1, 1, 3)
    exact = formula("f", lambda x: np.cosh(waves @ (x - target)).sum() + 0.1 * (x**4).sum(), x=3)
    done = run(job_of([exact], box(x=[1, -1, 0.5]), "f"), [altered(exact, jacobian=None)])
    assert done.converged().uncertainty is None
    assert np.abs(exact.jacobian({"x": done.at("x")})["f"]["x"]).max() < 1e-4


def filling_cost(flow):
    """Steps of 0.5 s until a leaking tank is full, and a price on the pump. Within a step, more flow only costs."""
    level, time = 0.0, 0.0
    while level < 1:
        level, time = level + 0.5 * (flow[0] - 0.01 * level), time + 0.5
    return time + 900 * flow[0]


def glide(angle):
    """The distance at the first Euler step below the ground."""
    place, speed = np.array([0.0, 2.0]), 25 * np.array([np.cos(angle[0]), np.sin(angle[0])])
    while place[1] > 0:
        speed = speed - 0.02 * (0.02 * np.hypot(*speed) * speed + [0, 9.81])
        place = place + 0.02 * speed
    return -place[0]


@pytest.mark.parametrize("save", ["calls", "time"])
@pytest.mark.parametrize(
    ("function", "start", "bounds"), [(filling_cost, 0.0153, (0.012, 0.2)), (glide, 0.15, (0.05, 1.4))]
)
def test_saw_teeth_from_a_time_step_do_not_hold_the_descent(function, start, bounds, save):
    least = min(function([x]) for x in np.linspace(*bounds, 150))
    done = run(job_of([code := bare(function, x=1)], box(*bounds, x=start), "f"), [code], save=save, max_iterations=100)
    assert done.result.objective < least + 0.015 * abs(least) and done.paid < 120 and done.converged().precision


def test_a_lone_jump_is_neither_noise_nor_a_kink():
    code = bare(lambda x: x[0] + (x[1] - 1) ** 2 + 5 * (x[0] < 1), x=2)
    result = run(job_of([code], box(0, x=[2.3, 0.4]), "f"), [code], save="time").result
    assert result.outcome == "stalled" and "jump" in result.message and not result.precision
    assert result.variables["x"][0] == approx(1, abs=1e-3)


def test_the_bundle_tells_a_jump_from_a_kink():
    for height, is_jump in ((5, True), (0, False)):
        code = bare(lambda x, height=height: abs(x[0] - 1) + height * (x[0] > 1), x=1)
        evaluator = evaluator_of(job_of([code], box(x=1 - 1e-9), "f", options={"save": "time"}), [code])
        state = RestartPolicy(evaluator, evaluator.point(evaluator.problem.start)).first()
        bundle = kinks.Bundle(state, evaluator.point(state.x, derivatives=True))
        plan = QpSolution(np.zeros(2), np.ones(1), np.zeros(2))
        assert bundle.rests_on_a_jump(evaluator, plan) == is_jump


def test_an_ill_conditioned_smooth_fit_converges():
    temperatures = np.linspace(300, 360, 10)
    measured = 2e9 * np.exp(-8000 / temperatures) * (1 + 0.03 * np.cos(3.1 * np.arange(10)))

    def misfit(factor, energy):
        return ((factor * np.exp(-energy / temperatures) - measured) ** 2).sum()

    def with_best_factor(energy):
        shape = np.exp(-energy / temperatures)
        return misfit(shape @ measured / (shape @ shape), energy)

    code = bare(misfit, a=1, e=1)
    result = run(job_of([code], {"a": {"start": 1e9}, "e": {"start": 7600}}, "f"), [code]).converged()
    assert result.objective == approx(minimize_scalar(with_best_factor, bounds=(7e3, 9e3)).fun, rel=1e-4)


@pytest.mark.parametrize(("digits", "expected"), [(16, 0.01), (5, 0)])
def test_inherited_noise_counts_unless_it_was_only_rounding(digits, expected):
    code = bare(lambda x: float(f"{np.pi * x[0]:.{digits}g}"), x=1)
    evaluator = evaluator_of(job_of([code], box(x=1), "f"), [code])
    evaluator.start_from(WarmStart(noise={("code", "f"): 0.01}))
    evaluator.point(evaluator.problem.start)
    evaluator.inherit_noise()
    assert evaluator.accuracy[evaluator.problem.blocks[0]].rough_noise == approx([expected])


@pytest.mark.parametrize("seed", range(3))
def test_remeshing_that_no_short_probe_shows_is_found_on_the_way(seed):
    """Each cell of a fine grid has its own mesh, and so its own small error. Within a cell the output is smooth."""

    def stress(x):
        error = np.random.default_rng([seed, *np.floor(x / 2e-3).astype(int)]).uniform(-1e-3, 1e-3)
        return (np.array([1, 2, 3, 4]) / x).sum() * (1 + error)

    disciplines = [
        altered(formula("s", stress, x=4), jacobian=None),
        altered(formula("f", lambda x: x.sum(), x=4), jacobian=None),
    ]
    job = job_of(disciplines, box(0.2, 8, x=[3.1, 2.7, 3.3, 2.9]), "f", constraints={"s": {"upper": 5}})
    done = run(job, disciplines, max_iterations=120)
    assert done.converged().objective == approx(np.sqrt([1, 2, 3, 4]).sum() ** 2 / 5, rel=5e-3)
    assert done.result.precision["s"] == approx(0.01, rel=0.8) and done.paid < 150


@pytest.mark.parametrize("function", [lambda x: 1 / (x - 0.003), lambda x: 1 / (x + 0.1)], ids=["across", "beside"])
def test_a_pole_is_not_confirmed_as_noise(function):
    code = bare(lambda x: function(x[0]), x=1)
    evaluator = evaluator_of(job_of([code], box(x=1.2345678912345), "f"), [code])
    [model] = RestartPolicy(evaluator, evaluator.point(evaluator.problem.start)).first().surrogate.models
    for x in np.array([0.7, 0.8, 0.9, 1, 1.1, 0.00137, 0.00319, 0.00463, 0.00691, 0.00823, 0.01])[:, None]:
        model.add(x, function(x), np.ones(1))
    model.measure_noise(6, np.ones(1))
    assert model._scatter[0] == [0]
