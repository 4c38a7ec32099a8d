"""Long couplings. Answers are held against SLSQP over a Newton solve of the coupling equations."""

import zlib
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.problems.fields import Rod, Wing
from benchmarks.problems.ring import Ring
from levelwise import Discipline, engine, solve
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.solver import Solver
from levelwise.evaluation.sources.coupled.totals import Totals
from levelwise.model.job import Job
from levelwise.protocols.function import FunctionService

NODES = 40
BOTH = ("heating", "conduction")


def consistent(rod, design):
    """All the values at (five powers, a section)."""
    v = {"power": design[:5], "section": design[5:], "temperature": np.zeros(rod.parts["heating"].outputs["flux"])}
    heating, conduction = rod.parts.values()
    for _ in range(30):
        v |= heating.evaluate(v)
        gap = (warmed := conduction.evaluate(v))["temperature"] - v["temperature"]
        if np.abs(gap).max() < 1e-13:
            return v | warmed
        gain = conduction.jacobian(v)["temperature"]["flux"] @ heating.jacobian(v)["flux"]["temperature"]
        v["temperature"] = v["temperature"] + np.linalg.solve(np.eye(len(gap)) - gain, gap)
    raise AssertionError("Newton's method did not converge")


@cache
def least_cost(cooling=3.0, hottest=9.0, mean=9.0, nodes=NODES):
    rod = Rod(nodes, cooling)
    at = cache(lambda design: consistent(rod, np.array(design)))

    def cost(design):
        return float(at(tuple(design))["misfit"][0] + 0.01 * at(tuple(design))["metal"][0])

    def margins(design):
        temperature = at(tuple(design))["temperature"]
        return np.append(hottest - temperature, mean - temperature.mean() - design[5] / 10)

    rows, bounds = {"type": "ineq", "fun": margins}, [(0, 3)] * 5 + [(0.2, 3)]
    return minimize(cost, [0.3] * 5 + [1], method="SLSQP", bounds=bounds, constraints=rows, tol=1e-11).fun


def spoiled(model, spoil, exact=()):
    """`spoil` is given a generator that the inputs seed, and the outputs."""

    def evaluate(part):
        def call(v):
            seed = zlib.crc32(b"".join(values.tobytes() for values in v.values()))
            return spoil(np.random.default_rng(seed), part.evaluate(v))

        return call

    return [
        Discipline(name, part.inputs, part.outputs, evaluate(part), part.jacobian if name in exact else None)
        for name, part in model.parts.items()
    ]


def calls(result):
    return sum(sum(counts.values()) for counts in result.model_dump()["calls"].values())


def prepared(job, disciplines):
    services = {discipline.name: FunctionService(discipline) for discipline in disciplines}
    return engine.prepare(Job.model_validate(job), {name: own.description for name, own in services.items()}), services


def test_calls_do_not_grow_with_the_mesh():
    wing = Wing(150)
    result = solve(wing.job, wing.disciplines(), threads=False)
    assert result.outcome == "converged"
    # Two Jacobians entry by entry would take this many.
    assert calls(result) < 2 * (306 + 156) + 100
    real = {name: np.array(values) for name, values in result.variables.items()}
    for part in wing.parts.values():
        for name, values in part.evaluate(real).items():
            assert result.outputs[name] == values.tolist()
            assert values == pytest.approx(real.get(name, values), abs=1e-6, rel=0)
    assert result.objective == pytest.approx(12653.6, abs=0.1)


@pytest.mark.parametrize(
    ("cooling", "exact", "schedule"),
    [(3, (), "sweep"), (60, (), "sweep"), (60, (), "parallel"), (1000, (), "sweep"), (60, ("heating",), "sweep")],
)
def test_it_needs_no_convergent_iteration_and_takes_any_jacobians_there_are(cooling, exact, schedule):
    rod, seen = Rod(NODES, cooling), []
    job = rod.job | {"options": {"schedule": schedule}}
    result = solve(job, rod.disciplines(exact), on_event=seen.append, threads=False)
    assert result.outcome == "converged" and not result.warnings
    assert result.objective == pytest.approx(least_cost(cooling), rel=1e-6)
    made = [event for event in seen if event["type"] == "call"]
    assert {event["discipline"] for event in made} == set(BOTH) == set(result.calls)
    assert sum(event["values"] + event["jacobian"] for event in made) == calls(result)
    # No two calls differ in a single entry of a field, as its differences would.
    fluxes = np.array([event["inputs"]["flux"] for event in made if event["discipline"] == "conduction"])
    assert not ((fluxes[1:] != fluxes[:-1]).sum(axis=1) == 2).any()
    iterates = [event for event in seen if event["type"] == "iterate"]
    assert all(set(event["variables"]) == {"power", "section", "temperature", "flux"} for event in iterates)


def test_long_couplings_with_jacobians():
    rod = Rod(120, 60)
    assert Group.to_eliminate(prepared(rod.job, rod.disciplines(BOTH))[0]) is not None
    result = solve(rod.job, rod.disciplines(BOTH), threads=False)
    assert result.outcome == "converged" and not result.warnings and calls(result) < 150
    assert result.objective == pytest.approx(least_cost(60, nodes=120), rel=1e-6)


def test_a_bounded_coupling_is_never_passed_and_has_its_multipliers():
    rod, seen = Rod(NODES), []
    variables = rod.job["variables"] | {"temperature": {"start": 0, "lower": 0, "upper": 0.8}}
    result = solve(rod.job | {"variables": variables}, rod.disciplines(), on_event=seen.append, threads=False)
    assert result.outcome == "converged"
    assert result.objective == pytest.approx(least_cost(hottest=0.8), rel=1e-5)
    read = [event["inputs"].get("temperature", [0]) for event in seen if event["type"] == "call"]
    assert min(map(min, read)) >= 0 and max(map(max, read)) == 0.8
    assert "upper" in result.active["bounds"]["temperature"]
    gain = (least_cost(hottest=0.801) - least_cost(hottest=0.799)) / 0.002
    assert sum(result.multipliers["bounds"]["temperature"]) == pytest.approx(gain, rel=1e-2)


def test_a_coupling_in_a_constraint_and_in_a_linear_row():
    rod = Rod(NODES)
    rows = [{"terms": {"section": 1}, "upper": 9}, {"terms": {"temperature": 1 / NODES, "section": 0.1}, "upper": 0.5}]
    job = rod.job | {"constraints": {"temperature": {"upper": 0.7}}, "linear": rows}
    result = solve(job, rod.disciplines(), threads=False)
    assert result.outcome == "converged"
    assert result.objective == pytest.approx(least_cost(hottest=0.7, mean=0.5), rel=1e-5)
    assert result.active["linear"] == [None, "upper"] and "upper" in result.active["constraints"]["temperature"]
    gain = (least_cost(hottest=0.7, mean=0.501) - least_cost(hottest=0.7, mean=0.499)) / 0.002
    assert result.multipliers["linear"] == pytest.approx([0, gain], rel=2e-2)


def test_failed_analyses_are_survived_and_the_calls_are_the_same_every_time():
    def fail(random, outputs):
        if random.random() < 0.05:
            raise RuntimeError("no convergence")
        return outputs

    rod, runs = Rod(NODES, 60), ([], [])
    for seen in runs:
        result = solve(rod.job, spoiled(rod, fail), on_event=seen.append, threads=False)
    assert result.outcome == "converged"
    assert result.objective == pytest.approx(least_cost(60), rel=1e-6)
    first, second = (
        [(event["inputs"], event["failure"]) for event in seen if event["type"] == "call"] for seen in runs
    )
    assert first == second and sum(failure is not None for _, failure in first) > 5


@pytest.mark.parametrize(
    "spoil",
    [
        lambda _, outputs: {name: [float(f"{x:.4e}") for x in values] for name, values in outputs.items()},
        lambda random, outputs: {name: x * (1 + 1e-10 * random.normal(size=len(x))) for name, x in outputs.items()},
    ],
    ids=["five digits", "an inner solver's noise"],
)
def test_imprecise_disciplines(spoil):
    rod = Rod(NODES, 60)
    result = solve(rod.job, spoiled(rod, spoil), threads=False)
    assert result.outcome == "converged"
    real = consistent(rod, np.array(result.variables["power"] + result.variables["section"]))
    allowed = 1e-7 if result.uncertainty is None else 2e-4
    assert real["misfit"][0] + 0.01 * real["metal"][0] == pytest.approx(least_cost(60), abs=allowed)


def test_couplings_that_cannot_agree_at_the_start_stay_unknowns():
    # y = y² + a has no solution for a > ¼, and the least of (a - 0.21)² + (y - 0.3)² is zero.
    size = 30
    square = Discipline("square", {"a": 1, "y": size}, {"z": size}, lambda v: {"z": v["y"] ** 2 + v["a"]})
    judge = Discipline(
        "judge",
        {"a": 1, "z": size},
        {"y": size, "f": 1},
        lambda v: {"y": v["z"], "f": (v["a"] - 0.21) ** 2 + np.mean((v["z"] - 0.3) ** 2)},
    )
    job = {"variables": {"a": {"start": 0.6}, "y": {"start": 0.1}}, "disciplines": ["square", "judge"]}
    job["objective"] = {"minimize": "f"}
    assert Group.to_eliminate(prepared(job, [square, judge])[0]) is not None
    result = solve(job, [square, judge], threads=False)
    assert result.outcome == "converged"
    assert result.variables["a"] == pytest.approx([0.21], abs=1e-4)


def test_a_run_that_is_cut_short_returns_a_consistent_design():
    rod = Rod(NODES, 60)
    result = solve(rod.job | {"options": {"max_iterations": 4}}, rod.disciplines(), threads=False)
    assert result.outcome == "limit" and result.violation <= 1e-6
    real = consistent(rod, np.array(result.variables["power"] + result.variables["section"]))
    assert result.outputs["misfit"] == pytest.approx(real["misfit"], rel=1e-5)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
def test_the_total_jacobian_is_as_accurate_as_was_asked(accuracy):
    rod = Rod(NODES, 60)
    problem, services = prepared(rod.job, rod.disciplines())
    group = Group.to_eliminate(problem)
    with closing(Gateway(services, ListeningJournal(), problem.job.options, False)) as gateway:
        evaluator, x = Evaluator(problem, gateway), np.nan_to_num(problem.start)
        solver, totals = Solver(evaluator, group), Totals(evaluator, group, group.order, x)
        totals.measure_noise(solver.solved(x))
        # The second design inherits the first one's Jacobian, and starts from its bounds.
        for design in np.array([[0.3, 0.5, 0.4, 0.2, 0.1, 1], [0, 1.2, 3, 0.6, 0, 0.2]]):
            x[group.design] = design
            jacobian = totals.jacobian(solver.solved(x), accuracy)
            ends = [[consistent(rod, design + side * 1e-5 * e)["temperature"] for e in np.eye(6)] for side in (1, -1)]
            true = np.subtract(*ends).T / 2e-5
            assert jacobian[group.outputs["temperature"]] == pytest.approx(true, abs=10 * accuracy * true.max())


@pytest.mark.parametrize(
    ("model", "exact", "names"),
    [
        (Wing(6), False, None),
        (Wing(20), False, {"load", "deflection", "torsion"}),
        (Wing(45), True, None),
        (Wing(100), True, {"load", "deflection", "torsion"}),
    ],
)
def test_what_is_eliminated(model, exact, names):
    group = Group.to_eliminate(prepared(model.job, model.disciplines(model.parts if exact else ()))[0])
    assert (group and set(group.names)) == names


@pytest.mark.parametrize("derivatives", [True, False])
def test_couplings_stay_where_the_variables_are_as_many(derivatives):
    ring = Ring(10, 30)
    assert Group.to_eliminate(prepared(ring.job(), ring.disciplines(derivatives))[0]) is None


@pytest.mark.parametrize("exact", [False, True])
def test_a_chain_with_no_cycle_that_begins_with_constants(exact):
    size = 150
    places = np.linspace(0, 1, size)
    mesh = Discipline(
        "mesh", {"n": 1}, {"s": size}, lambda v: {"s": v["n"] * places}, (lambda v: {}) if exact else None
    )
    shape = Discipline(
        "shape", {"s": size, "a": 2}, {"y": size}, lambda v: {"y": v["a"][0] * np.exp(v["a"][1] * v["s"])}
    )
    fit = Discipline("fit", {"y": size}, {"f": 1}, lambda v: {"f": np.mean((v["y"] - 2 * np.exp(-places)) ** 2)})
    job = {"variables": {"a": {"start": [1, 0.5]}}, "parameters": {"n": 1}, "disciplines": ["fit", "shape", "mesh"]}
    result = solve(job | {"objective": {"minimize": "f"}}, [mesh, shape, fit], threads=False)
    assert result.outcome == "converged" and result.variables["a"] == pytest.approx([2, -1], abs=1e-5)
    assert result.calls["mesh"]["values"] == 1 and calls(result) < size


def test_a_limit_on_a_coupling_that_no_design_meets():
    rod = Rod(60)
    result = solve(rod.job | {"constraints": {"temperature": {"lower": 5}}}, rod.disciplines(), threads=False)
    assert result.outcome == "infeasible" and result.message.startswith("Infeasible") and not result.warnings


def test_a_gradient_that_vanishes_only_at_loose_couplings_is_no_optimum():
    # The loop's root is y = 1. Its start is near enough for a first gradient, which is zero there.
    size, eye = 150, np.eye(150)
    near = Discipline(
        "near",
        {"a": 1, "y": size},
        {"z": size, "f": 1},
        lambda v: {"z": v["y"], "f": 1 + (v["a"] - v["y"][0]) ** 2},
        lambda v: {"z": {"y": eye}, "f": {"a": 2 * (v["a"] - v["y"][0]), "y": -2 * (v["a"] - v["y"][0]) * eye[0]}},
    )
    back = Discipline(
        "back", {"z": size}, {"y": size}, lambda v: {"y": (1 + v["z"]) / 2}, lambda v: {"y": {"z": eye / 2}}
    )
    job = {"variables": {"a": {"start": 0.999}, "y": {"start": 0.999}}, "disciplines": ["near", "back"]}
    result = solve(job | {"objective": {"minimize": "f"}}, [near, back], threads=False)
    assert result.outcome == "converged" and result.variables["a"] == pytest.approx([1], abs=1e-5)
