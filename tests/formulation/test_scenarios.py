"""Load cases: what is copied and what is shared, the names, and which scenario holds each limit."""

import copy
import threading

import pytest

from levelwise import Result, solve
from levelwise.client.starts import take_starts
from tests.support.formulas import altered, box, formula, job_of, without_jacobian
from tests.support.refusals import refusal_by

WING = [
    formula("lift", lambda speed, angle, area: speed**2 * angle * area),
    formula("drag", lambda speed, angle, area: speed**2 * area * (0.1 + angle**2)),
    formula("mass", lambda area: 3 * area),
]
VARIABLES = box(0.01, 9, area=1) | {"angle": {"start": 0.3, "lower": 0, "upper": 0.5, "per_scenario": True}}
JOB = job_of(
    WING, VARIABLES, "drag", scenarios={"slow": {"speed": 1}, "fast": {"speed": 2}}, constraints={"lift": {"lower": 1}}
)


def test_the_worst_counts_and_each_scenario_is_limited():
    events = []
    result = solve(JOB | {"sensitivities": ["speed"]}, WING, on_event=events.append)
    # The slow case needs an area of 2 at its greatest angle. The fast one then flies at an eighth.
    assert (result.outcome, result.objective) == ("converged", pytest.approx(8 * (0.1 + 1 / 64)))
    assert result.variables == {"area": pytest.approx([2]), "slow.angle": [0.5], "fast.angle": pytest.approx([0.125])}
    assert result.outputs["slow.drag"] == pytest.approx([0.7]) and result.outputs["mass"] == pytest.approx([6])
    assert result.governing == {"constraints": {"lift": ["slow", "fast"]}, "objective": ["fast"]}
    assert set(result.sensitivities) == {"slow.speed", "fast.speed"}
    assert result.sensitivities["fast.speed"] == pytest.approx([0.8 - 0.125], rel=1e-4)
    assert set(result.calls) == {event["discipline"] for event in events if event["type"] == "call"}
    assert result.calls["find_mass"]["values"] == 1


def test_a_scenarios_name_stands_anywhere():
    job = JOB | {
        "formulas": {"mean": "0.3 * slow.drag + 0.7 * fast.drag + 0 * slow.mass", "ratio": "lift / drag * speed"},
        "objective": {"minimize": "mean"},
        "variables": VARIABLES | {"slow.angle": {"upper": 0.25}},
        "constraints": {"lift": {"lower": 1}, "fast.lift": {"lower": 4}, "ratio": {"lower": 0.1}},
    }
    result = solve(job, WING)
    assert result.variables == {"area": pytest.approx([4]), "slow.angle": [0.25], "fast.angle": pytest.approx([0.25])}
    assert result.outputs["fast.ratio"] == pytest.approx([2 * result.outputs["slow.ratio"][0]])
    assert result.governing == {"constraints": {"lift": ["slow", "fast"], "ratio": ["slow"]}, "objective": []}


def test_scenarios_run_side_by_side():
    both = threading.Barrier(2, timeout=20)
    waiting = altered(WING[0], evaluate=lambda v: (both.wait(), WING[0].evaluate(v))[1], concurrency=2)
    assert solve(JOB | {"study": {"kind": "analysis"}}, [waiting, *WING[1:]]).outcome == "converged"


def test_each_scenario_has_its_own_couplings():
    heat = formula("T", lambda power, ambient: ambient + power, ambient={"size": 1, "units": "degC"})
    power = formula("power", lambda T, size: (10 + 0.5 * T) / size)
    job = job_of([heat, power], {"size": {"start": 1}, "T": {"start": 0}}, study={"kind": "analysis"})
    job |= {
        "parameters": {"ambient": {"value": 293.15, "units": "K"}},
        "scenarios": {"mild": None, "hot": {"ambient": 313.15}},
    }
    result = solve(job, [heat, power])
    assert (result.outputs["mild.T"], result.outputs["hot.T"]) == (pytest.approx([60]), pytest.approx([100]))


def test_studies_vary_and_trade_what_differs():
    grid = {"kind": "grid", "over": {"fast.speed": [2, 4]}, "optimize": True}
    designs = solve(JOB | {"study": grid}, WING).designs
    assert [design.objective for design in designs] == pytest.approx([0.925, 3.2 + 1 / 32])
    cases = {"kind": "cases", "cases": [{"angle": 0.1, "slow.angle": 0.2}]}
    assert solve(JOB | {"study": cases}, WING).designs[0].outputs["fast.lift"] == pytest.approx([0.4])
    front = {"kind": "pareto", "objectives": [{"minimize": "drag"}, {"maximize": "lift"}], "count": 3}
    for design in solve(JOB | {"study": front}, WING).designs:
        worst = [
            pick(design.outputs[f"{s}.{name}"][0] for s in ("slow", "fast"))
            for pick, name in ((max, "drag"), (min, "lift"))
        ]
        assert design.objectives == pytest.approx(worst)


def test_copies_begin_on_each_others_samples():
    part = without_jacobian(formula("y", lambda x, load: load * ((x - load / 4) ** 2).sum() + 1, x=6), 6)
    job = job_of(
        [part], {"x": {"start": [1] * 6}}, {"a.y": 1, "b.y": 1}, scenarios={"a": {"load": 1}, "b": {"load": 1.2}}
    )
    events = []
    result = solve(job, [part], on_event=events.append)
    first = [event["inputs"]["load"][0] for event in events if event["type"] == "call" and not event["iteration"]]
    assert first.count(1.2) < 6 < first.count(1)
    assert (result.outcome, result.variables["x"]) == ("converged", pytest.approx([2.44 / 8.8] * 6, abs=5e-3))


def test_each_copy_starts_from_an_earlier_job_without_scenarios():
    document, earlier = (
        copy.deepcopy(JOB),
        Result(outcome="converged", message="", variables={"angle": [0.2], "area": [3]}),
    )
    unknowns = {name: {"size": 1, "units": None} for name in ("area", "slow.angle", "fast.angle")}
    take_starts(document, earlier, None, lambda draft: {"unknowns": unknowns})
    result = solve(document | {"study": {"kind": "analysis"}}, WING)
    assert result.variables == {"area": [3], "slow.angle": [0.2], "fast.angle": [0.2]}


def test_a_journal_resumes(tmp_path):
    cut = solve(JOB | {"options": {"max_iterations": 2}}, WING, journal=tmp_path / "journal")
    whole, resumed = solve(JOB, WING), solve(JOB, WING, journal=tmp_path / "journal")
    assert (cut.outcome, list(cut.variables)) == ("limit", list(whole.variables))
    assert resumed.objective == whole.objective


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scenarios": {"slow": {"sped": 1}}}, "scenarios.slow.sped: no discipline or formula reads 'sped'; did you"),
        ({"scenarios": {"slow": {"speed": 1, "area": 2}}}, "'area' is a variable, and a scenario sets parameters"),
        (
            {"scenarios": {"slow": {"speed": 1}, "fast": {}}},
            "nothing feeds input 'speed' of discipline 'fast.find_lift'",
        ),
        ({"scenarios": {}, "parameters": {"speed": 1}}, "variables.angle.per_scenario: the job has no scenarios"),
        ({"variables": VARIABLES | {"slow.area": {"start": 1}}}, "the scenarios share 'area'"),
        ({"constraints": {"slo.lift": {"lower": 1}}}, "did you mean 'slow.lift'?"),
        ({"constraints": {"lift": {"lower": 1}, "slow.lift": {"equals": 2}}}, "also limited under another name"),
        ({"formulas": {"f": "lift + drg"}}, "formulas.f: at character 8"),
        ({"study": {"kind": "grid", "over": {"speed": [1, 2]}}}, "every scenario sets 'speed'"),
        ({"study": {"kind": "grid", "over": {"angle": [0.1]}}}, "name one, such as 'slow.angle'"),
    ],
)
def test_refusals(change, words):
    assert words in refusal_by(WING, JOB | change)
