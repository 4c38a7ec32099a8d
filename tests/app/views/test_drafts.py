"""A design's own job gives that design, and a job's text reads back as that job."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from examples import sellar
from levelwise import Discipline, engine, solve
from levelwise.jobfile.documents import parse_document
from levelwise.model.job import Job
from levelwise_app.views.drafts import own_job
from levelwise_app.views.job_text import job_text


def analyse(v):
    (width, height), load = v["size"], v["load"][0]
    sag = 4 * load / (width * height**3)
    mass = width * height * v["density"][0] + (v["ribs"][0] - 2.4) ** 2
    return {"mass": mass, "stress": 6 * load / (width * height**2), "sag": sag, "shape": [0.5 * sag, sag, -height]}


BEAM = Discipline(
    "beam",
    {"size": 2, "ribs": 1, "load": {"size": 1, "units": "N"}, "density": {"size": 1, "default": 1}},
    {"mass": 1, "stress": {"size": 1, "units": "MPa"}, "sag": {"size": 1, "units": "m"}, "shape": 3},
    analyse,
)
VARIABLES = {"size": {"start": [3, 6], "lower": [1, 2], "upper": [5, 9]}, "ribs": {"start": 1, "lower": 0}}
JOB = {
    "disciplines": ["beam"],
    "variables": VARIABLES,
    "parameters": {"load": {"value": 0.1, "units": "kN"}},
    "objective": {"minimize": "mass"},
    "constraints": {"stress": {"upper": 20}},
}
GRID = {"kind": "grid", "over": {"ribs": [1, 4], "load": [0.05], "density": [2]}}
CASES = {"kind": "cases", "cases": [{"size": [2, 7]}, {"load": 0.2, "density": 3}]}
SAMPLE = {"kind": "sample", "count": 3}
STOCK = {"variables": VARIABLES | {"ribs": {"choices": [1, 2, 4]}}}
SCENARIOS = {"scenarios": {"light": {}, "heavy": {"load": 0.15}}}


def traded(*others, **limits):
    study = {"kind": "pareto", "objectives": [{"minimize": "mass"}, *others], "count": 3 + len(others)}
    return {"study": study, "objective": None, "constraints": JOB["constraints"] | limits}


STUDIES = {
    "analysis": {"study": {"kind": "analysis"}},
    **{study["kind"]: {"study": study} for study in (GRID, CASES, SAMPLE)},
    **{f"optimized {study['kind']}": {"study": study | {"optimize": True}} for study in (GRID, CASES, SAMPLE)},
    "sample of some entries": {
        "study": SAMPLE | {"optimize": True},
        "variables": VARIABLES | {"size": {"start": [3, 6], "lower": [1, 2], "upper": [5, None]}},
    },
    "grid over a variable with indices": {
        "study": {"kind": "grid", "over": {"size": [[3, 7]]}, "optimize": True},
        "variables": VARIABLES | {"size": {"start": [3, 6], "indices": 1, "lower": [2], "upper": [9]}},
    },
    "multistart": {"study": {"kind": "multistart", "count": 2}},
    "choices": STOCK | {"sensitivities": ["load"]},
    "nothing but choices": {"variables": {"size": {"choices": [4, 6]}, "ribs": {"start": 2, "choices": [2]}}},
    "trade-off": traded({"minimize": "sag"}),
    "trade-off that keeps an objective": traded({"minimize": "sag"}) | {"objective": {"minimize": "stress"}},
    "trade-off with a limit in other units": traded({"minimize": "sag"}, sag={"upper": 500, "units": "mm"}),
    "trade-off of one entry": traded({"minimize": "shape", "indices": 1}, shape={"upper": 0.3, "indices": 0}),
    "trade-off of a weighted entry": traded({"maximize": {"shape": -3}, "indices": -2}),
    "trade-off of a sum": traded({"minimize": {"sag": 30, "stress": 0.1}}),
    "trade-off of a vector's sum": traded({"maximize": {"shape": [-1, -2, 0]}}),
    "trade-off of a variable": traded({"maximize": "size", "indices": 0}),
    "trade-off of three": traded({"minimize": "shape", "indices": 0}, {"maximize": "shape", "indices": 2}),
    "trade-off of formulas in several units": traded({"minimize": {"bend": 30, "sag": 2000, "stress": 0.1}})
    | {"formulas": {"bend": {"formula": "sag", "units": "cm"}}},
    "trade-off of the worst scenario": traded({"minimize": "sag"}) | SCENARIOS,
    "trade-off of the worst scenario's sum": traded({"minimize": {"sag": 30, "stress": 0.1}}) | SCENARIOS,
    "grid in one scenario": SCENARIOS
    | {
        "study": {"kind": "grid", "over": {"heavy.load": [0.3], "light.ribs": [1]}, "optimize": True},
        "variables": VARIABLES | {"ribs": VARIABLES["ribs"] | {"per_scenario": True}},
        "objective": {"minimize": {"heavy.mass": 1, "light.mass": 1}},
    },
    "fit": {
        "study": {"kind": "cases", "cases": [{"ribs": 2}], "optimize": True},
        "objective": {"fit": {"mass": {"to": 14}, "sag": {"to": 0.6, "std": 0.1}}},
    },
    "trade-off with choices": traded({"minimize": "sag"}) | STOCK,
}


def check_own_jobs(document, disciplines):
    job = Job.parse(document)
    problem = engine.prepare(job, {one.name: one._description for one in disciplines})
    designs = solve(document, disciplines).designs
    assert designs
    for design in designs:
        text = job_text(own_job(job.document(), problem, design, designs))
        alone = solve(parse_document(text.encode(), "own.yaml"), disciplines)
        assert alone.outcome == design.outcome, text
        # An optimization that meets no feasible point may end anywhere.
        if design.outcome == "infeasible":
            continue
        found = alone.variables | alone.outputs
        for name, values in (design.variables | design.outputs).items():
            if name.startswith("worst("):
                continue
            np.testing.assert_allclose(found[name], values, rtol=5e-3, atol=1e-4, err_msg=text)


@pytest.mark.parametrize(
    "study", [pytest.param(name, marks=[pytest.mark.slow] * name.startswith("trade-off of")) for name in STUDIES]
)
def test_a_designs_own_job_gives_that_design(study):
    check_own_jobs(JOB | STUDIES[study], [BEAM])


@pytest.mark.parametrize(
    "study",
    [
        {"kind": "grid", "over": {"x": [2]}},
        {"kind": "grid", "over": {"x": [2]}, "optimize": True},
        {"kind": "pareto", "objectives": [{"minimize": "f"}, {"maximize": {"y1": 1, "y2": 1}}], "count": 3},
    ],
)
def test_also_where_disciplines_are_coupled(study):
    check_own_jobs(sellar.job | {"study": study}, [sellar.sellar1, sellar.sellar2, sellar.performance])


PRINTABLE = st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp", "Cf"])
NAMES = st.text(PRINTABLE, min_size=1, max_size=6) | st.sampled_from(["null", "No", "1e3", "a: b", "<<", "a #b", "a "])
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(NAMES, NAMES, st.lists(NUMBERS, min_size=1, max_size=12))
def test_any_names_and_numbers_read_back_from_the_text(name, other, numbers):
    job = Job.parse(
        {
            "name": name,
            "disciplines": [name, {"use": other, "as": name, "rename": {name: other}}],
            "variables": {name: {"upper": [None, *numbers], "start": numbers}},
            "objective": {"maximize": other},
            "linear": [{"terms": {other: numbers}, "equals": numbers[0]}],
            "study": {"kind": "cases", "cases": [{name: numbers}, {}, {other: 1}]},
        }
    )
    assert Job.parse(parse_document(job_text(job.document()).encode(), "job.yaml")) == job
