import threading
import time
from collections import Counter

import numpy as np
import pytest

from benchmarks.studies.models import Model, Tally, box, formulas
from benchmarks.studies.problems import CANTILEVER, SELLAR
from levelwise import Discipline, JobError, solve
from levelwise.studies.neighbours import coarse_to_fine
from tests.support.formulas import altered, run
from tests.support.processes import wait_until

# For a given p, the optimum is x = y = p / 2, with f = p² / 2.
SPLIT = Model(
    "split",
    [formulas("cost", lambda x, y: {"f": x**2 + y**2}), formulas("need", lambda x, y, p: {"g": x + y - p})],
    {
        "variables": {"x": box(-5, 5, 1), "y": box(-5, 5, 0)},
        "parameters": {"p": 1},
        "objective": {"minimize": "f"},
        "constraints": {"g": {"lower": 0}},
    },
)


def studied(model, kind, **study):
    return run(model.job | {"study": {"kind": kind, **study}}, model.disciplines)


def test_a_grid_varies_its_last_name_fastest_and_returns_the_best_feasible_design():
    done = studied(SPLIT, "grid", over={"x": [0, 2, 3], "p": np.array([1, 2.5])})
    result = done.converged()
    assert [(*design.variables["x"], *design.parameters["p"]) for design in result.designs] == [
        (x, p) for x in (0, 2, 3) for p in (1, 2.5)
    ]
    assert [design.violation for design in result.designs] == [1, 2.5, 0, 0.5, 0, 0]
    assert (result.objective, result.variables, result.outputs["g"]) == (4, {"x": [2], "y": [0]}, [1])
    assert len(done.calls("cost")) == 3
    streamed = [{key: event[key] for key in type(result.designs[0]).model_fields} for event in done.of_type("design")]
    assert streamed == [design.model_dump() for design in result.designs]


def test_optimized_cases_hold_what_they_name_and_free_the_rest():
    done = studied(SPLIT, "cases", cases=[{"p": 4}, {"p": 4, "x": 1}, {}, {"x": 3, "y": 1}, {"p": 40}], optimize=True)
    *solved, impossible = done.converged().designs
    assert [design.objective for design in solved] == pytest.approx([8, 10, 0.5, 10], abs=1e-5)
    assert impossible.outcome == "infeasible" and done.result.objective == pytest.approx(0.5, abs=1e-5)
    assert {call["inputs"]["x"][0] for call in done.calls() if call["design"] == 1} == {1}


def test_a_varied_input_need_not_be_listed_and_keeps_stated_units():
    double = Discipline("double", {"d": {"size": 1, "units": "m"}}, {"twice": 1}, lambda v: {"twice": 2 * v["d"]})
    for parameters, expected in [({}, [2, 4]), ({"d": {"value": 9, "units": "km"}}, [2000, 4000])]:
        designs = studied(Model("", [double], {"parameters": parameters}), "grid", over={"d": [1, 2]}).result.designs
        assert [design.outputs["twice"][0] for design in designs] == pytest.approx(expected)


def test_neighbours_share_their_work():
    loads = np.linspace(0.5, 2, 20)
    grid, cold = Tally(CANTILEVER), Tally(CANTILEVER)
    designs = grid.solve(study={"kind": "grid", "over": {"load": loads}, "optimize": True}).designs
    assert [design.objective for design in designs] == pytest.approx(1.339956 * np.cbrt(loads), rel=1e-5)
    cold.solve()
    assert grid.calls <= 0.5 * len(loads) * cold.calls


def test_a_sample_is_stratified_repeatable_and_extends_a_smaller_one():
    def points(**study):
        return np.array([d.variables["x"] + d.variables["y"] for d in studied(SPLIT, "sample", **study).result.designs])

    sample = points(count=16)
    assert (np.arange(16) == np.sort((sample + 5) // (10 / 16), axis=0).T).all()
    assert (points(count=5, seed=0) == sample[:5]).all() and (points(count=5, seed=1) != sample[:5]).all()


@pytest.mark.parametrize("optimize", [False, True])
def test_a_failed_design_is_a_row_with_its_cause(optimize):
    cost, need = SPLIT.disciplines
    picky = altered(need, evaluate=lambda v: need.evaluate(v) if v["p"] != 2 else int("two"))
    model = Model("", [cost, picky], SPLIT.sections)
    result = studied(model, "grid", over={"p": [1, 2, 3]}, optimize=optimize).converged()
    assert [design.outcome for design in result.designs] == ["converged", "failed", "converged"]
    assert "'two'" in result.designs[1].message and result.designs[1].parameters == {"p": [2]}
    assert studied(model, "grid", over={"p": [2]}, optimize=optimize).result.outcome == "failed"


def test_max_calls_ends_the_study_and_max_iterations_only_a_design():
    job = SELLAR.job | {"study": {"kind": "sample", "count": 20}}
    done = run(job, SELLAR.disciplines, max_calls=50)
    assert done.result.outcome == "limit" and done.paid <= 50 and 3 <= len(done.result.designs) < 20
    job = SELLAR.job | {"study": {"kind": "grid", "over": {"feedback": [0.1, 0.2, 0.3]}, "optimize": True}}
    assert [design.outcome for design in run(job, SELLAR.disciplines, max_iterations=1).result.designs] == ["limit"] * 3


class Slow:
    """Wraps disciplines so that their calls take uneven times, and notes the most in flight."""

    def __init__(self):
        self.flying, self.most, self.lock = Counter(), Counter(), threading.Lock()
        self.met, self.patience = threading.Event(), 0.0

    def __call__(self, discipline, concurrency):
        def evaluate(inputs):
            with self.lock:
                self.flying[discipline.name] += 1
                self.most |= self.flying
                self.patience += 0.03
                if self.flying[discipline.name] > 1:
                    self.met.set()
            # Ever longer until two calls have met, which on a busy machine the arithmetic between them may prevent.
            self.met.wait(self.patience)
            time.sleep(np.random.default_rng().uniform(0.01, 0.03))
            with self.lock:
                self.flying[discipline.name] -= 1
            return discipline.evaluate(inputs)

        return altered(discipline, evaluate=evaluate, concurrency=concurrency)


def test_designs_fill_each_concurrency_and_keep_to_it():
    slow, job = Slow(), SPLIT.job | {"study": {"kind": "grid", "over": {"x": np.arange(-4, 5), "p": [1, 2, 3, 4]}}}
    done = run(job, list(map(slow, SPLIT.disciplines, (2, 4))), threads=True)
    assert slow.most["need"] == 4 and slow.most["cost"] <= 2
    assert done.result == run(job, SPLIT.disciplines).result


def test_overlapping_optimizations_take_the_same_steps_as_one_by_one():
    slow, job = Slow(), SPLIT.job | {"study": {"kind": "grid", "over": {"p": np.arange(1, 10)}, "optimize": True}}
    together = run(job, list(map(slow, SPLIT.disciplines, (3, 3))), threads=True)

    def path(done):
        steps = [(event["design"], event["variables"]) for event in done.events if "variables" in event]
        return sorted(steps, key=lambda step: step[0])

    assert max(slow.most.values()) > 1 and path(together) == path(run(job, SPLIT.disciplines))


def test_overlapping_designs_keep_to_max_calls_and_leave_no_thread():
    job, before = SPLIT.job | {"study": {"kind": "sample", "count": 40}}, set(threading.enumerate())
    done = run(job, [Slow()(discipline, 4) for discipline in SPLIT.disciplines], threads=True, max_calls=21)
    assert (done.result.outcome, done.paid, len(done.result.designs)) == ("limit", 20, 10)
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_a_listeners_error_ends_overlapping_designs():
    def listener(event):
        if event["type"] == "design":
            raise KeyError("enough")

    slow = [Slow()(discipline, 4) for discipline in SPLIT.disciplines]
    with pytest.raises(KeyError, match="enough"):
        solve(SPLIT.job | {"study": {"kind": "sample", "count": 50_000}}, slow, on_event=listener)


@pytest.mark.parametrize("count", [1, 2, 3, 20, 97])
def test_coarse_to_fine_takes_every_design_once(count):
    waves = list(coarse_to_fine(count))
    assert sorted(number for wave in waves for number in wave) == list(range(count))
    assert len(waves) <= 2 + np.log2(count)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"study": {"kind": "gird"}}, "study: unknown kind 'gird'; did you mean 'grid'"),
        ({"study": {"kind": "grid", "over": {"feedbak": [1]}}}, "study.over.feedbak: .*did you mean 'feedback'"),
        ({"study": {"kind": "grid", "over": {"y1": [1]}}}, "'y1' is a coupling"),
        ({"study": {"kind": "grid", "over": {"x": []}}}, "study.over.x: it cannot be empty"),
        ({"study": {"kind": "cases", "cases": [{"x": 1}, {"x": 11}]}}, "study.cases.1.x: 11 is outside the bounds"),
        ({"study": {"kind": "cases", "cases": [{"z": [1]}]}}, "study.cases.0.z has 1 entry, but the size is 2"),
        ({"study": {"kind": "sample", "count": 10**9}}, "1,000,000,000 designs, and the limit is 100,000"),
        ({"study": {"kind": "grid", "over": dict.fromkeys("xz", [1] * 400)}}, "160,000 designs"),
        ({"study": {"kind": "multistart", "count": 5000}}, "the limit is 2,000"),
        ({"study": {"kind": "analysis"}, "sensitivities": ["feedback"]}, "this study does not optimize"),
        ({"study": {"kind": "multistart", "count": 2}, "method": "brent"}, "method: "),
        (
            {"study": {"kind": "sample", "count": 4}, "variables": {name: {"start": 1} for name in ("x", "z", "y1")}},
            "needs a variable that has both 'lower' and 'upper'",
        ),
    ],
)
def test_refusals_name_the_cause(sections, cause):
    with pytest.raises(JobError, match=cause):
        solve(SELLAR.job | sections, SELLAR.disciplines)


def test_rows_that_no_result_could_hold_are_refused():
    field = Discipline("field", {"x": 1}, {"y": 10_000}, lambda inputs: 1 / 0)
    with pytest.raises(JobError, match="run at most 499 in one job"):
        studied(Model("", [field], {"variables": {"x": box(0, 1, 0)}}), "sample", count=500)


def test_a_case_sets_only_the_entries_that_a_variables_indices_pick():
    variables = {"x": {"start": [0.5, 2, 0.5], "lower": 0, "upper": 1, "indices": [2, 0]}}
    model = Model("", [formulas("wing", lambda x: {"drag": x @ x}, x=3)], {"variables": variables})
    result = Tally(model).solve(study={"kind": "grid", "over": {"x": [1, [0.1, 0.2], [0, 2, 1]]}})
    assert [design.variables["x"] for design in result.designs] == [[1, 2, 1], [0.2, 2, 0.1], [0, 2, 1]]
    with pytest.raises(JobError, match="entry 1 of 'x' is not among its 'indices', so it stays 2"):
        Tally(model).solve(study={"kind": "grid", "over": {"x": [[0, 1, 1]]}})
