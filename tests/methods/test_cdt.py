"""The invariants of El-Alem's thesis."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.linalg import norm

from benchmarks.problems import cutest
from benchmarks.problems.counted import Counted
from examples import cdt as maratos
from levelwise import Discipline, solve
from levelwise.methods.cdt.model import Model
from levelwise.numerics.faces import BoxSection
from levelwise.numerics.penalties import raised_penalty
from tests.support.equalities import posed, solved

NO_BOUNDS = BoxSection(np.zeros((0, 5)), np.zeros(0), np.zeros(0))


def random_model(random, convex, feasible=False, rule="cauchy"):
    root = random.normal(size=(5, 5))
    hessian = root @ root.T + np.eye(5) if convex else root + root.T
    gradient, residuals, multipliers = random.normal(size=5), random.normal(size=2), random.normal(size=2)
    jacobian = random.normal(size=(2, 5))
    return Model(gradient, hessian, residuals * (not feasible), jacobian, multipliers, NO_BOUNDS, feasible, rule)


def errors(iterates):
    return [norm(np.subtract(event["variables"]["p"], [1, 0])) for event in iterates if event["accepted"]]


def without_hessian(given, output):
    return Discipline(given.name, {"p": 2}, {output: 1}, given.evaluate, given.jacobian)


def test_the_sqp_step_and_its_multipliers_are_taken_exactly_when_it_fits():
    random = np.random.default_rng(0)
    for _ in range(30):
        model = random_model(random, convex=True)
        kkt = np.block([[model.hessian, model.jacobian.T], [model.jacobian, np.zeros((2, 2))]])
        move, multipliers = np.split(np.linalg.solve(kkt, -np.append(model.gradient, model.residuals)), [5])
        step = model.step(1.001 * norm(move))
        assert (step.kind, step.move, step.multipliers) == ("sqp", pytest.approx(move), pytest.approx(multipliers))
        assert model.step(0.999 * norm(move)).kind == "cdt"


def test_a_feasible_iterate_steps_along_the_constraints():
    random = np.random.default_rng(1)
    for _ in range(20):
        model = random_model(random, convex=False, feasible=True)
        step = model.step(0.01)
        assert (step.kind, step.length) == ("trqp", pytest.approx(0.01))
        assert norm(model.jacobian @ step.move) < 1e-14
        assert model.predicted(step)[0] > 0


@pytest.mark.parametrize("rule", ["cauchy", "powell-yuan"])
def test_each_step_gives_cauchy_decrease_and_the_penalty_keeps_half_of_it(rule):
    random = np.random.default_rng(2)
    for case in range(60):
        model, radius = random_model(random, convex=case % 2, rule=rule), 10 ** random.uniform(-2, 0.5)
        step, h, jacobian = model.step(radius), model.residuals, model.jacobian
        lagrangian, feasibility = model.predicted(step)
        slope, reach = norm(h @ jacobian), radius * (1 if rule == "cauchy" else 0.8)
        assert step.length <= radius * (1 + 1e-8)
        assert feasibility == pytest.approx(h @ h - norm(h + jacobian @ step.move) ** 2)
        assert feasibility >= slope * min(reach, slope / norm(jacobian, 2) ** 2)  # Lemma 4.1
        assert norm(jacobian @ (model.gradient + model.hessian @ step.move + step.multipliers @ jacobian)) < 1e-10
        penalty = raised_penalty(1.0, lagrangian, feasibility)
        assert penalty >= 1 and lagrangian + penalty * feasibility >= penalty * feasibility / 2


@pytest.mark.parametrize("angle", [0.5, 0.1, 1e-3])
def test_maratos_steps_are_full_and_converge_quadratically(angle):
    start = [np.cos(angle), np.sin(angle)]
    result, iterates, _ = solved(maratos.job | {"variables": {"p": {"start": start}}}, [maratos.circle, maratos.cost])
    assert result.outcome == "converged"
    assert all(event["accepted"] and list(event["substeps"]) == ["sqp"] for event in iterates)
    # The first step is worse on both counts, so a merit function without multipliers would reject it.
    assert iterates[0]["objective"] > -start[0] and iterates[0]["violation"] > angle**2 / 2
    assert all(after <= before**2 + 1e-15 for before, after in pairwise([angle, *errors(iterates)]))


@pytest.mark.parametrize("exact", [0, 1])
def test_without_all_hessians_convergence_is_superlinear(exact):
    disciplines = [
        maratos.circle if exact else without_hessian(maratos.circle, "h"),
        without_hessian(maratos.cost, "f"),
    ]
    result, iterates, _ = solved(maratos.job | {"variables": {"p": {"start": [np.cos(1), np.sin(1)]}}}, disciplines)
    assert result.outcome == "converged"
    assert ("hessians" in result.calls["circle"]) == bool(exact)
    assert errors(iterates)[-1] < 1e-3 * errors(iterates)[-3]
    assert all(event["accepted"] and "sqp" in event["substeps"] for event in iterates[-3:])


def test_a_hessian_that_fails_is_replaced_by_updates():
    cost = maratos.cost
    broken = Discipline("cost", {"p": 2}, {"f": 1}, cost.evaluate, cost.jacobian, lambda v, weights: 1 / 0)
    result = solve(maratos.job, [maratos.circle, broken])
    assert (result.outcome, result.calls["cost"]["hessians"]) == ("converged", 1)


def test_exact_negative_curvature_leads_away_from_the_maximizer():
    job = maratos.job | {"variables": {"p": {"start": [-np.cos(0.01), np.sin(0.01)]}}}
    assert solve(job, [maratos.circle, maratos.cost]).variables["p"] == pytest.approx([1, 0], abs=1e-9)


@pytest.mark.parametrize(("distance", "second"), [(1.8, 1.8), (2.5, 1.5)])
def test_internal_doubling_tries_the_sqp_step_from_the_same_point_if_it_then_fits(distance, second):
    result, iterates, _ = solved(*posed("cdt", [0, 0], lambda x: x[1] ** 2, [lambda x: x[0] - distance]))
    assert [event["substeps"] for event in iterates] == [{"cdt": pytest.approx(1)}, {"sqp": pytest.approx(second)}]
    assert result.calls["c0"]["jacobians"] == (2 if distance < 2 else 3)


@pytest.mark.parametrize("rule", ["cauchy", "powell-yuan"])
@pytest.mark.parametrize(("name", "optimum"), [("HS39", -1), ("HS40", -0.25), ("HS56", -3.456), ("HS60", 0.0325682)])
def test_hock_and_schittkowskis_published_optima(rule, name, optimum):
    problem = Counted(cutest.load(name))
    result = solve(problem.job("cdt", cdt_allowance=rule), problem.disciplines(), threads=False)
    assert (result.outcome, result.objective) == ("converged", pytest.approx(optimum, abs=1e-5))
