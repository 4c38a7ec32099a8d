import copy
import json
import re
from functools import partial

import numpy as np
import pytest

from examples.sellar import job as SELLAR
from examples.sellar import performance, sellar1, sellar2
from levelwise import solve
from levelwise.errors import suggestion
from levelwise.model.job import Job
from levelwise.model.options import OPTIONS_BY_METHOD
from tests.support.refusals import refusal_by

DISCIPLINES = [sellar1, sellar2, performance]


def with_field(path, value):
    job = inner = copy.deepcopy(SELLAR)
    *parents, last = path.split(".")
    for key in parents:
        inner = inner.setdefault(key, {})
    inner[last] = value
    return job


refusal = partial(refusal_by, DISCIPLINES)


@pytest.mark.parametrize(
    ("path", "value", "nearest"),
    [
        ("varaibles", {}, "variables"),
        ("constraint", {}, "constraints"),
        ("variables.x.uper", 1, "upper"),
        ("variables.x.Start", 1, "start"),
        ("constraints.y1.equal", 1, "equals"),
        ("objective.minimise", "f", "minimize"),
        ("options.max_iter", 3, "max_iterations"),
        ("method", "multi-level", "multilevel"),
        ("disciplines", [{"use": "sellar1", "renames": {}}], "rename"),
        ("linear", [{"term": {"x": 1}, "upper": 1}], "terms"),
    ],
)
def test_a_misspelt_word_gets_the_nearest_valid_one(path, value, nearest):
    assert f"did you mean '{nearest}'?" in refusal(with_field(path, value))


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("variables.x.start", float("nan"), "NaN"),
        ("variables.z.start", [1, float("nan")], "NaN"),
        ("variables.z.start", np.array([1, np.inf]), "finite"),
        ("variables.z.start", [1, None], "None"),
        ("variables.z.start", [[5, 2]], "flat"),
        ("variables.z.start", [], "empty"),
        ("variables.x.start", "1", "number"),
        ("variables.x.start", True, "number"),
        ("variables.x.start", 1 + 2j, "number"),
        ("variables.x.start", 10**400, "too large"),
        ("variables.x.lower", float("nan"), "NaN"),
        ("variables.x.lower", float("inf"), "finite"),
        ("variables.x.upper", -float("inf"), "finite"),
        ("parameters.p", float("nan"), "NaN"),
        ("constraints.y1.lower", float("nan"), "NaN"),
        ("constraints.y1", {}, "'lower', 'upper' or 'equals'"),
        ("constraints.y1", {"equals": 1, "upper": 2}, "not both"),
        ("objective", {}, "exactly one"),
        ("objective", {"minimize": "f", "maximize": "y1"}, "exactly one"),
        ("objective.minimize", {"f": float("nan")}, "NaN"),
        ("objective.minimize", {}, "empty"),
        ("disciplines", [], "empty"),
        ("disciplines", "sellar1", "list"),
        ("name", "two\nlines", "control character"),
        ("options.max_iterations", 0, "1"),
        ("options.max_iterations", 2.5, "whole number"),
        ("options.max_calls", True, "whole number"),
        ("options.max_seconds", -1, "greater than 0"),
        ("options.feasibility_tolerance", 0, "greater than 0"),
        ("options.optimality_tolerance", float("nan"), "finite"),
        ("options.check_derivatives", "no", "true or false"),
        ("options.schedule", "serial", "'sweep' or 'parallel'"),
    ],
    ids=lambda value: f"{value!r:.24}",
)
def test_a_wrong_value_is_refused_with_its_field_and_cause(path, value, cause):
    message = refusal(with_field(path, value))
    assert message.startswith(path)
    assert cause in message


@pytest.mark.parametrize(
    ("path", "value", "key"),
    [
        ("variables.x", 1, "start"),
        ("constraints.y1", 3.16, "lower"),
        ("objective", "f", "minimize"),
        ("disciplines", [sellar1], "use"),
    ],
)
def test_a_shorthand_that_does_not_exist_is_answered_with_the_keys_to_write(path, value, key):
    message = refusal(with_field(path, value))
    assert message.startswith(path)
    assert f"'{key}'" in message


@pytest.mark.parametrize("key", ["bounds", "initial"])
def test_a_word_that_is_like_no_valid_one_gets_the_choices(key):
    assert "choose from 'start', 'lower', 'upper'" in refusal(with_field(f"variables.x.{key}", 1))


def test_of_many_choices_the_nearest_are_listed():
    assert "'optimality_tolerance'" in refusal(with_field("options.tol", 1))
    assert "'toll_road'" in suggestion("tol", [*(f"x{k}" for k in range(50)), "toll_road"])


def test_a_section_may_be_null():
    sections = dict.fromkeys(["variables", "parameters", "constraints", "linear", "options"])
    job = Job.parse(SELLAR | sections)
    assert (job.variables, job.parameters, job.constraints, job.linear, job.options.max_calls) == ({}, {}, {}, [], None)


def test_several_faults_are_reported_together():
    message = refusal(with_field("variables.x.start", "one") | {"method": "simplex"})
    assert "variables.x.start" in message
    assert "simplex" in message


def options_of_other_methods():
    for owner, options in OPTIONS_BY_METHOD.items():
        for name, field in options.model_fields.items():
            others = [method for method, theirs in OPTIONS_BY_METHOD.items() if name not in theirs.model_fields]
            yield pytest.param(others, name, field.default, owner, id=name)


@pytest.mark.parametrize(("methods", "option", "default", "owner"), list(options_of_other_methods()))
def test_an_option_of_another_method_names_that_method(methods, option, default, owner):
    assert methods
    for method in methods:
        message = refusal(SELLAR | {"method": method, "options": {option: default}})
        assert re.search(f"options.{option}.*'{owner}'", message)


def test_a_hierarchy_needs_its_method():
    assert "'rmtr'" in refusal(SELLAR | {"hierarchy": {"variable": "z", "grids": [[1], [2]]}})


@pytest.mark.parametrize("count", [1e3, np.int64(1000)], ids=repr)
def test_a_whole_number_may_be_written_in_any_way(count):
    assert Job.parse(with_field("options.max_calls", count)).document()["options"] == {"max_calls": 1000}


def test_arrays_tuples_and_infinite_bounds_become_plain_json():
    z = {"start": np.array([5, 2]), "lower": (-np.inf, np.float32(0)), "upper": np.inf}
    document = Job.parse(with_field("variables.z", z)).document()
    expected = {"start": [5, 2], "lower": [None, 0], "upper": None}
    assert json.loads(json.dumps(document, allow_nan=False))["variables"]["z"] == expected


def test_a_stored_document_reads_back_as_the_same_job():
    uses = [{"use": "sellar1", "as": "first", "rename": {"x": "höhe"}}, "sellar2"]
    job = Job.parse(SELLAR | {"disciplines": uses, "linear": [{"terms": {"z": [1, 1]}, "upper": 3}], "method": "cdt"})
    assert Job.parse(json.loads(json.dumps(job.document()))) == job


def test_solving_leaves_the_users_document_alone():
    job = with_field("options.max_iterations", 2)
    solve(job, DISCIPLINES)
    assert job == with_field("options.max_iterations", 2)
