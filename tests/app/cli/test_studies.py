"""Studies, their cases and their tables, on the command line."""

import re
from pathlib import Path

import pandas as pd
import pytest

from levelwise import Discipline
from tests.end_to_end.parts import held_job
from tests.support.disciplines import serving
from tests.support.processes import wait_until


def evaluate(v):
    if v["load"][0] < 0:
        raise ValueError("the load points upwards")
    return {"cost": v["load"] * v["x"].sum(), "stress": v["load"] / v["x"][0]}


BAR = Discipline("bar", {"x": 2, "load": {"size": 1, "units": "N"}}, {"cost": 1, "stress": 1}, evaluate)
JOB = {
    "name": "Long bar",
    "disciplines": ["bar"],
    "parameters": {"load": 9},
    "variables": {"x": {"start": 1, "lower": 1, "upper": 5}},
    "objective": {"minimize": "cost"},
    "constraints": {"stress": {"upper": 2}},
}


@pytest.fixture
def bar(service, job_file):
    with serving(BAR) as url:
        service.register("bar", url)
        yield lambda **changes: job_file(JOB, **changes)


def test_cases_from_a_spreadsheet_are_reported_and_exported(levelwise, bar):
    Path("cases.csv").write_text("load;x[0];x[1]\r\n4;2,5;1\r\n6;1;1\r\n-1;1;1\r\n", "utf-8-sig")
    assert re.search(r"^designs +3$", levelwise("submit", bar(), "--cases", "cases.csv", "--dry-run").out, re.M)
    ran = levelwise("submit", bar(sensitivities=["load"]), "--cases", "cases.csv")
    lines = [" ".join(line.split()) for line in ran.out.splitlines()]
    table = lines.index("design outcome load (N) x[0] x[1] cost stress")
    assert lines[table + 1 : table + 4] == [
        "0 feasible 4 2.5 1 14 1.6",
        "1 infeasible 6 1 1 12 6",
        "2 failed -1 1 1 - -",
    ]
    assert lines[table + 4].startswith("1 failed: ") and "the load points upwards" in lines[table + 4]
    assert {"the best is design 0", "load 4 N"} <= set(lines)

    job_id = ran.out.split()[1].rstrip(":")
    levelwise("export", job_id, "--what", "designs", "-o", "designs.csv")
    assert pd.read_csv("designs.csv")["outputs.cost"].fillna(0).tolist() == [14, 12, 0]
    assert [one["parameters"]["load"] for one in levelwise("export", job_id, "--what", "designs", "--json").json] == [
        [4],
        [6],
        [-1],
    ]
    levelwise("export", job_id, "--what", "calls", "-o", "calls.csv")
    assert sorted(pd.read_csv("calls.csv")["outputs.cost"].dropna()) == [12, 14]
    levelwise("export", job_id, "--what", "result", "-o", "result.csv")
    assert pd.read_csv("result.csv", index_col="name").loc["load", ["value", "units"]].tolist() == [4, "N"]
    assert re.search(rf"^{job_id} +Long bar .* 3 designs", levelwise("jobs", "--search", "LONG b").out, re.M)


def test_a_start_that_a_trade_off_gives_up_says_why(levelwise, bar):
    study = {"kind": "pareto", "objectives": [{"minimize": "cost"}, {"minimize": "stress"}], "count": 2}
    printed = levelwise("submit", bar(study=study, objective=None, options={"save": "time"})).out
    assert re.search(r"not needed .* Ended early: it was heading for the optimum of design \d", printed)
    assert "cancelled" not in printed


def test_a_job_file_names_its_cases_by_a_path_beside_it(levelwise, bar):
    Path("deep").mkdir()
    Path("deep/loads.csv").write_text("load,Remarks\n4,cruise\n6,gust\n")
    bar(study={"kind": "cases", "cases": "loads.csv", "optimize": True}).rename("deep/job.json")
    ran = levelwise("submit", "deep/job.json", "--json")
    assert "'Remarks' holds text, and is left out" in ran.err
    designs = ran.json["result"]["designs"]
    assert [design["objective"] for design in designs] == pytest.approx([4 * 3, 6 * 4], rel=1e-5)
    refused = levelwise("submit", bar(study={"kind": "sample", "count": 3}), "--cases", "deep/loads.csv")
    assert (refused.code, "of kind 'sample' already" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("objective", "title", "value"),
    [
        ({"minimize": "x", "indices": [-1]}, "x[-1]", "3"),
        ({"minimize": {"cost": 1, "stress": 10}}, "objective", "40"),
    ],
)
def test_the_table_has_an_objective_that_is_no_output(levelwise, bar, objective, title, value):
    study = {"kind": "cases", "cases": [{"load": 4, "x": [2, 3]}]}
    lines = levelwise("submit", bar(objective=objective, study=study)).out.replace(" (N)", "").splitlines()
    table = next(at for at, line in enumerate(lines) if line.startswith("design "))
    assert dict(zip(lines[table].split(), lines[table + 1].split(), strict=True))[title] == value


def test_a_large_study_prints_little_and_its_best_designs_first(levelwise, bar):
    lines = levelwise("submit", bar(study={"kind": "grid", "over": {"load": list(range(80, 0, -1))}})).out.splitlines()
    assert len(lines) < 130
    table = next(at for at, line in enumerate(lines) if line.startswith("design "))
    assert [line.split()[:2] for line in lines[table + 1 : table + 3]] == [["79", "feasible"], ["78", "feasible"]]
    assert lines[table + 26].startswith("these are the best 25 of 80 designs")


def test_the_list_says_what_a_job_waits_for(levelwise, service):
    with held_job(service) as (job, _):
        job_id = service.submit(job)
        wait_until(lambda: re.search(r"'held'.*\(since ", levelwise("jobs", "--search", job_id).out))
