"""The server's comparison has every difference between two jobs, and no false one."""

import pytest

PLATE = {
    "plate": {
        "inputs": {"x": {"size": 8, "units": "m"}, "load": {"size": 1, "units": "N", "default": 36}},
        "outputs": {"mass": 1, "cost": 1, "stress": {"size": 8, "units": "MPa"}},
    }
}
X = {"start": 5, "lower": 0, "upper": 10}
UPPER = [300, 310, 320, 330, 340, 350, 360, 370]
JOB = {
    "disciplines": ["plate"],
    "variables": {"x": X},
    "objective": {"minimize": {"mass": 1, "cost": 2}},
    "constraints": {"stress": {"upper": UPPER}},
    "linear": [{"terms": {"x": 1}, "upper": 30}],
    "formulas": {"total": "mass + cost"},
}


def differences(stage, first, second, descriptions=PLATE):
    ids = [stage.submit(JOB | first, PLATE), stage.submit(JOB | second, descriptions)]
    comparison = stage.http.get("/v1/comparison", params={"jobs": ",".join([*ids, "gone"])}).json()
    assert [job["id"] for job in comparison["jobs"]] == ids
    lines = [line for section in comparison["sections"] for line in section["lines"]]
    return {line["label"]: [cell["text"] for cell in line["cells"]] for line in lines if line["cells"][1]["differs"]}


@pytest.mark.parametrize(
    ("change", "label", "texts"),
    [
        ({"linear": [{"terms": {"x": 1}, "upper": 31}]}, "linear[0] ≤", ["30", "31"]),
        ({"linear": [{"terms": {"x": [1] * 7 + [2]}, "upper": 30}]}, "entry 7", ["1", "2"]),
        ({"constraints": {"stress": {"upper": [*UPPER[:3], 331, *UPPER[4:]]}}}, "entry 3", ["330 MPa", "331 MPa"]),
        (
            {"constraints": {"stress": {"upper": UPPER, "indices": [0, 1, 3, 4, 5, 6, 7]}}},
            "entry 2",
            ["320 MPa", "∞ MPa"],
        ),
        ({"objective": {"minimize": {"mass": 1, "cost": 3}}}, "objective: weight of cost", ["2", "3"]),
        (
            {"objective": {"maximize": {"mass": 1, "cost": 2}}},
            "objective",
            ["minimize cost, mass", "maximize cost, mass"],
        ),
        ({"variables": {"x": X | {"start": [5] * 7 + [5.00000001]}}}, "entry 7", ["5 m", "5.00000001 m"]),
        ({"variables": {"x": X | {"integer": True}}}, "x: integer", ["–", "true"]),
        ({"parameters": {"load": {"value": 36, "units": "kN"}}}, "load", ["36 N", "36 kN"]),
        ({"formulas": {"total": "mass + 2 * cost"}}, "total", ["mass + cost", "mass + 2 * cost"]),
        ({"precision": {"mass": 0.1}}, "precision.mass", ["–", "0.1"]),
        ({"options": {"max_calls": 9}}, "options.max_calls", ["–", "9"]),
        ({"sensitivities": ["load"], "parameters": {"load": 36}}, "sensitivities", ["–", "load"]),
    ],
)
def test_each_difference_is_shown(stage, change, label, texts):
    found = differences(stage, {}, change)
    assert found[label] == texts
    assert len(found) == (2 if label.startswith("entry") else 1)


def test_so_are_those_of_studies_and_disciplines(stage):
    cases = [{"study": {"kind": "cases", "cases": [{"load": k} for k in (1, 2, middle, 4, 5)]}} for middle in (3, 3.5)]
    newer = {"plate": PLATE["plate"] | {"version": "2"}}
    found = differences(stage, *cases, newer)
    assert (found["entry 2"], found["plate.version"]) == (["3", "3.5"], ["–", "2"])


def test_so_are_those_of_scenarios_and_measurements(stage):
    def job(load, last):
        fit = {"heavy.stress": {"to": [*UPPER[:7], last]}}
        return {"scenarios": {"light": {"load": 1}, "heavy": {"load": load}}, "objective": {"fit": fit}}

    found = differences(stage, job(50, 1), job(60, None))
    assert (found["heavy.load"], found["entry 7"], len(found)) == (["50 N", "60 N"], ["1 MPa", "– MPa"], 3)


def test_so_are_those_of_a_scatter(stage):
    def job(**law):
        return {"parameters": {"load": law}}

    uniform = [job(distribution="uniform", lower=30 - k, upper=40 + k) for k in (0, 1)]
    assert differences(stage, *uniform) == {"load: lower": ["30 N", "29 N"], "load: upper": ["40 N", "41 N"]}
    assert not differences(stage, job(mean=36, std=2), job(mean=0.036, std=0.002, units="kN", distribution="normal"))


def test_the_same_job_in_other_words_has_none(stage):
    reworded = {
        "name": "another name",
        "disciplines": [{"use": "plate", "as": "plate"}],
        "variables": {"x": {"start": [500] * 8, "lower": [0], "upper": 1000, "units": "cm", "integer": False}},
        "parameters": {"load": {"value": 0.036, "units": "kN"}},
        "objective": {"minimize": {"cost": [2], "mass": 1}},
        "constraints": {
            "stress": {"upper": [k / 1000 for k in UPPER[::-1]], "units": "GPa", "indices": range(8)[::-1]}
        },
        "linear": [],
        "formulas": {"total": {"formula": "(mass+cost)"}},
        "method": "multilevel",
        "options": {"max_iterations": 500, "feasibility_tolerance": 1e-6, "max_calls": None},
    }
    reworded["constraints"]["stress"]["lower"] = None
    assert differences(stage, {"linear": []}, reworded) == {}
