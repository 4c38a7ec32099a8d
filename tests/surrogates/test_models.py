"""The whole-range models, against the functions that they stand for."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import qmc

from levelwise import Discipline
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.formulate import formulate
from levelwise.model.job import Job
from levelwise.protocols.given import services_for
from levelwise.studies.problems import design_entries
from levelwise.surrogates import System, limits_reading, objective_reading, output_reading
from levelwise.surrogates.kernels import Form
from levelwise.surrogates.process import Process

BOX = {"start": 1.5, "lower": 1, "upper": 2}
Y = output_reading(["y"])


class Bench:
    def __init__(self, disciplines, variables, **sections):
        job = Job.parse(
            {"disciplines": [d.name for d in disciplines], "variables": variables, "objective": {"minimize": "y"}}
            | sections
        )
        services = services_for(job, disciplines)
        self.problem = formulate(job, {name: service.description for name, service in services.items()})
        self.evaluator = Evaluator(self.problem, Gateway(services, ListeningJournal(), job.options))
        self.varied = design_entries(self.problem)
        self.system = System(self.evaluator, self.varied, np.random.default_rng(0))

    def points(self, count=128, seed=0):
        x = np.tile(self.problem.start, (count, 1))
        x[:, self.varied] = 1 + qmc.Sobol(int(self.varied.sum()), rng=seed).random(count)
        return x

    def trained(self, rounds, reading=Y):
        assert self.system.begin(self.points(), reading.names) is None
        for _ in range(rounds):
            estimate = self.system.estimate(self.points(seed=1), reading)
            self.system.refine(estimate.doubts(estimate.deviations**2)[:1])
        return self.system

    @property
    def calls(self):
        return sum(own["values"] for own in self.evaluator.gateway.counts.values())


def wave(a, b):
    return np.sin(3 * a) + a * b * b


def one(function=wave, **more):
    return Discipline("d", {"a": 1, "b": 1}, {"y": 1}, lambda v: {"y": function(v["a"], v["b"])}, **more)


@pytest.mark.parametrize("form", [Form(), Form(True), Form(True, True), Form(has_ridges=True)])
def test_the_likelihoods_slope(form):
    rng, process = np.random.default_rng(0), Process(form, np.arange(3), False)
    data = rng.normal(size=(12, 3)), rng.normal(size=(12, 2)), np.full(12, 1e-2)
    theta = process.kernel.start() + 0.3 * rng.normal(size=len(process.kernel.prior))
    expected = approx_fprime(theta, lambda t: process._misfit(t, *data)[0], 1e-6)
    assert process._misfit(theta, *data)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_deviations_and_draws_cover_the_true_function():
    bench = Bench([one()], {"a": BOX, "b": BOX})
    x = bench.points(seed=2)
    estimate = bench.trained(10).estimate(x, objective_reading(bench.problem))
    misses = estimate.values[:, 0] - wave(*x.T)
    assert np.abs(misses).max() < 0.05 * wave(*x.T).std()
    assert np.mean(np.abs(misses) < 3 * estimate.deviations[:, 0]) > 0.9
    draws = estimate.draws(400, np.random.default_rng(0))
    assert draws.std(0) == pytest.approx(estimate.deviations, rel=0.2)
    # Errors are correlated, so they do not average out as independent ones would.
    assert draws.mean(1).std() > 1.5 * estimate.deviations.mean() / np.sqrt(len(x))


def test_a_cycle_that_plain_iteration_leaves_is_resolved():
    first = Discipline("first", {"a": 1, "z": 1}, {"y": 1}, lambda v: {"y": v["a"] ** 2 - 1.5 * v["z"]})
    second = Discipline("second", {"b": 1, "y": 1}, {"z": 1}, lambda v: {"z": v["y"] + v["b"]})
    bench = Bench([first, second], {"a": BOX, "b": BOX, "z": {"start": 1.5}})
    x = bench.points(seed=2)
    assert bench.trained(10).values(x, Y)[:, 0] == pytest.approx((x[:, 0] ** 2 - 1.5 * x[:, 1]) / 2.5, abs=5e-3)


def test_a_long_coupling_costs_no_more_than_what_lies_behind_it():
    s = np.linspace(0, 1, 300)
    load = Discipline("load", {"a": 1, "b": 1}, {"p": 300}, lambda v: {"p": v["a"] * np.sin(v["b"] * s)})
    norm = Discipline("norm", {"p": 300}, {"y": 1}, lambda v: {"y": np.sqrt(np.mean(v["p"] ** 2))})
    bench = Bench([load, norm], {"a": BOX, "b": BOX})
    x = bench.points(seed=2)
    true = x[:, 0] * np.sqrt(np.mean(np.sin(x[:, 1:2] * s) ** 2, axis=1))
    assert bench.trained(16).values(x, Y)[:, 0] == pytest.approx(true, rel=0.01)
    assert bench.calls == 26


def test_jacobians_make_better_models():
    def slopes(v):
        return {"y": {"a": 3 * np.cos(3 * v["a"]) + v["b"] ** 2, "b": 2 * v["a"] * v["b"]}}

    errors = []
    for discipline, rounds in ((one(), 2), (one(jacobian=slopes), 3)):
        bench = Bench([discipline], {"a": BOX, "b": BOX})
        x = bench.points(seed=2)
        errors.append(np.std(bench.trained(rounds).values(x, Y)[:, 0] - wave(*x.T)))
        assert bench.calls == 7
    assert errors[1] < errors[0] / 4


def test_calls_that_are_paid_for_are_not_made_again():
    bench = Bench([one()], {"a": BOX, "b": BOX})
    bench.evaluator.values([(bench.problem.blocks[0], x) for x in bench.points(16, seed=5)])
    bench.system.adopt(bench.evaluator, bench.points())
    x = bench.points(seed=2)
    assert bench.trained(0).values(x, Y)[:, 0] == pytest.approx(wave(*x.T), abs=0.1)
    assert bench.calls == 16


def test_a_round_fills_the_disciplines_slots():
    bench = Bench([one(concurrency=3)], {"a": BOX, "b": BOX})
    bench.trained(3)
    assert bench.calls == 5 + 2 + 3 + 3


def test_a_region_of_failure_is_told_from_mishaps():
    tries = []

    def fallible(a, b):
        tries.append(a)
        if a > 1.8 or len(tries) == 2:
            raise RuntimeError("no mesh")
        return wave(a, b)

    bench = Bench([one(fallible)], {"a": BOX, "b": BOX})
    system, x = bench.trained(0), bench.points(seed=2)
    system.check(x[:32], Y)
    assert np.mean((system.state(x, ["y"]).depth > 0) == (x[:, 0] > 1.8)) > 0.9
    assert system.models[0].mishaps == 1


def test_a_check_tells_what_the_models_did_not_know():
    first = Discipline("first", {"a": 1}, {"z": 1}, lambda v: {"z": v["a"] + 0.5 * (abs(v["a"] - 1.3) < 1e-3)})
    second = Discipline("second", {"z": 1}, {"y": 1}, lambda v: {"y": 2 * v["z"]})
    bench = Bench([first, second], {"a": BOX})
    system, x = bench.trained(2), np.array([[1.3, np.nan]])
    assert system.values(x, Y)[0, 0] == pytest.approx(2.6, abs=1e-3)
    assert system.check(x, Y)[0, 0] == pytest.approx(3.6, abs=1e-2)


def test_formulas_are_worked_out_exactly_from_the_models():
    sections = {
        "formulas": {"kinked": "abs(y - k) + a"},
        "parameters": {"k": 2},
        "objective": {"maximize": {"kinked": 1, "b": 2}},
        "constraints": {"kinked": {"upper": 3}},
        "linear": [{"terms": {"a": 1, "b": -1}, "lower": 0}],
    }
    bench = Bench([one(np.multiply)], {"a": BOX, "b": BOX}, **sections)
    system, x = bench.trained(3), bench.points(seed=2)
    kinked = np.abs(x.prod(1) - 2) + x[:, 0]
    assert system.values(x, objective_reading(bench.problem))[:, 0] == pytest.approx(-kinked - 2 * x[:, 1], abs=1e-2)
    reading, lower, upper = limits_reading(bench.problem, ["kinked"])
    assert system.values(x, reading) == pytest.approx(np.c_[kinked, x[:, 0] - x[:, 1]], abs=1e-2)
    assert (upper[0], lower[1]) == (3, 0)


def test_a_margin_that_has_been_positive_so_far_can_still_reach_its_limit_at_zero():
    signs = []
    for constraints in ({}, {"y": {"lower": 0}}):
        system = Bench([one(lambda a, b: a**3 / b**2)], {"a": BOX, "b": BOX}, constraints=constraints).trained(3)
        signs.append(system.models[0].outputs("y")[0].process.scaling.sign)
    assert signs == [1, 0]
