"""Where and when disciplines are called."""

import random
import threading
import time
from collections import defaultdict

import numpy as np
from pytest import approx

from examples import sellar
from tests.support.formulas import altered, box, chain, every_schedule, every_way, formula, job_of, run

# Longer than the calls that solve() thinks too quick for a thread.
SLOW_SECONDS = 0.006
PATIENCE = 20


def sweeps(done):
    """For each trial step: where each discipline was first called, in the order of the calls."""
    points = defaultdict(dict)
    for call in done.calls():
        if call["iteration"] and call["values"]:
            points[call["iteration"]].setdefault(call["discipline"], tuple(call["inputs"]["x"]))
    return points


@every_way
def test_sellar(way):
    result = way.run(sellar.job, [sellar.sellar1, sellar.sellar2, sellar.performance]).converged()
    assert result.objective == approx(3.183393952, abs=2e-6)
    assert result.variables["z"] == approx([1.97763888, 0], abs=1e-5)
    assert result.warnings == []


def test_by_default_each_discipline_is_called_at_its_own_point_of_the_sweep():
    done = run(*chain())
    done.converged()
    spread = {step: points for step, points in sweeps(done).items() if len(set(points.values())) == 3}
    assert spread
    iterates = {event["iteration"]: event for event in done.of_type("iterate")}
    for step, points in spread.items():
        assert list(points) == ["find_a", "find_b", "find_f"]
        assert iterates[step]["estimated"]
        assert min(iterates[step]["substeps"][name] for name in ("find_a", "find_b")) > 0


def test_a_substep_brings_its_block_nearer_to_holding():
    job, disciplines = chain()
    moves = [points for points in sweeps(run(job, disciplines)).values() if len(set(points.values())) == 3]

    def gap(x):
        return abs(disciplines[0].evaluate({"x": np.array(x)})["a"] - job["constraints"]["a"]["equals"])

    assert np.median([gap(points["find_b"]) / gap(points["find_a"]) for points in moves]) < 0.5


def test_the_sweep_follows_the_listed_order_with_the_objective_last():
    job, disciplines = chain()
    done = run(job | {"disciplines": ["find_f", "find_b", "find_a"]}, disciplines)
    orders = {tuple(points) for points in sweeps(done).values() if len(set(points.values())) == 3}
    assert orders == {("find_b", "find_a", "find_f")}


def test_the_parallel_schedule_calls_every_discipline_at_one_point():
    done = run(*chain(), schedule="parallel")
    done.converged()
    assert {len(set(points.values())) for points in sweeps(done).values()} == {1}


@every_way
def test_there_is_one_iterate_event_for_each_trial_step(way):
    done = way.run(*chain())
    iterates = done.of_type("iterate")
    assert [event["iteration"] for event in iterates] == list(range(1, done.converged().iterations + 1))
    assert [event["seq"] for event in done.events] == list(range(1, len(done.events) + 1))
    for event in (event for event in iterates if event["accepted"]):
        assert event["violation"] == max(event["violation_by_block"].values())
        assert event["radius"] > 0
        if not event["estimated"]:
            assert event["objective"] == chain()[1][-1].evaluate({"x": np.array(event["variables"]["x"])})["f"]


@every_way
def test_the_order_in_which_replies_arrive_changes_nothing(way):
    job, disciplines = chain()

    def delayed(discipline, delays):
        def evaluate(v):
            time.sleep(SLOW_SECONDS * delays.uniform(1, 2))
            return discipline.evaluate(v)

        return altered(discipline, evaluate=evaluate, concurrency=5)

    def history(done):
        return [event | {"seq": 0, "time": 0} for event in done.of_type("iterate")]

    in_turn = way.run(job, disciplines, max_iterations=5)
    for seed in range(2):
        racing = way.run(
            job, [delayed(d, random.Random(f"{seed}{d.name}")) for d in disciplines], threads=True, max_iterations=5
        )
        assert history(racing) == history(in_turn)
        assert racing.result == in_turn.result


@every_schedule
def test_disciplines_that_cannot_affect_each_other_run_together(schedule):
    """Each waits in its first trial step until the other has begun too."""
    meeting, met = threading.Barrier(2, timeout=PATIENCE), []

    def waiting(discipline):
        calls = []

        def evaluate(v):
            calls.append(v)
            if len(calls) == 2:
                met.append(meeting.wait())
            time.sleep(SLOW_SECONDS)
            return discipline.evaluate(v)

        return altered(
            discipline, evaluate=evaluate, jacobian=lambda v: time.sleep(SLOW_SECONDS) or discipline.jacobian(v)
        )

    disciplines = [waiting(formula("a", lambda x: x @ x, x=2)), waiting(formula("b", lambda y: y @ y, y=2))]
    job = job_of(disciplines, box(x=[2, 1], y=[1, 3]), constraints={"a": {"equals": 1}, "b": {"equals": 1}})
    run(job, disciplines, threads=True, schedule=schedule).converged()
    assert sorted(met) == [0, 1]


@every_schedule
def test_a_linear_discipline_is_not_differentiated_at_every_step(schedule):
    job, disciplines = chain()
    disciplines.insert(0, formula("total", lambda x: x.sum(), x=5))
    job = job_of(disciplines, job["variables"], "f", constraints=job["constraints"] | {"total": {"upper": 5.5}})
    calls = run(job, disciplines, schedule=schedule).converged().calls
    assert calls["find_total"]["jacobians"] < calls["find_a"]["values"] / 2


@every_schedule
def test_exact_hessians_are_used_where_offered(schedule):
    size = 12
    curvature = np.diag(np.geomspace(1, 1e3, size))
    bowl = formula("f", lambda x: (x - 1) @ curvature @ (x - 1) / 2, x=size)
    offering = altered(bowl, hessian=lambda v, weights: {"x": {"x": weights["f"] * curvature}})
    result = run(job_of([bowl], box(x=0.5), "f"), [offering], schedule=schedule).converged()
    assert result.variables["x"] == approx(np.ones(size), abs=1e-4)
    assert result.calls["find_f"]["hessians"] >= 1
    assert result.iterations < size / 2
