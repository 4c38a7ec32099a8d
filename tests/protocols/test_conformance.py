from itertools import count

import numpy as np
import pytest
from scipy import sparse

from levelwise import Discipline, JobError
from levelwise.protocols.conformance import check
from levelwise.protocols.guard import Guard
from tests.support.disciplines import scripted, serving
from tests.support.remote import SQUARE, registered


def findings(discipline, at=None):
    with serving(discipline) as url:
        return check(registered(url), Guard(), at)


def cubes(size, slope_error=0.0, curvature_error=0.0, output="y"):
    last = np.arange(size) == size - 1
    return Discipline(
        "cubes",
        {"x": {"size": size, "default": np.linspace(1, 2, size)}},
        {output: size},
        lambda v: {output: v["x"] ** 3},
        lambda v: {output: {"x": sparse.diags_array(3 * v["x"] ** 2 + slope_error * last)}},
        lambda v, weights: {"x": {"x": sparse.diags_array(6 * v["x"] * weights[output] + curvature_error * last)}},
    )


@pytest.mark.parametrize(("size", "output"), [(3, "y"), (3, "x"), (1000, "y")])
def test_a_sound_discipline_passes(size, output):
    topics = ("description", "values", "repeatability", "jacobian", "hessian")
    assert [(one.topic, one.status) for one in findings(cubes(size, output=output))] == [(t, "passed") for t in topics]


@pytest.mark.parametrize(
    ("discipline", "topic", "words"),
    [
        (cubes(3, slope_error=1), "jacobian", "d y[2] / d x[2] is given as 13, but differences give 12"),
        (cubes(1000, slope_error=1), "jacobian", "in row 999"),
        (cubes(3, curvature_error=1), "hessian", "in row 2"),
        (Discipline("a", {"x": 1}, {"y": 1}, lambda v: {"y": 1}, lambda v: 1 / 0), "jacobian", "ZeroDivisionError"),
        (Discipline("a", {"x": 1}, {"y": 1}, lambda v: 1 / 0), "values", "ZeroDivisionError"),
    ],
)
def test_a_fault_is_named(discipline, topic, words):
    [fault] = [one for one in findings(discipline) if one.status == "failed"]
    assert (fault.topic, words in fault.detail) == (topic, True), fault


def test_kept_state_and_unknown_units_are_warnings():
    calls = count()
    drifting = Discipline("a", {"x": {"size": 1, "units": "bananas"}}, {"y": 1}, lambda v: {"y": next(calls)})
    assert {one.topic for one in findings(drifting) if one.status == "warning"} == {"units", "repeatability"}


def test_a_malformed_service_and_a_wrong_point():
    with scripted(lambda handler, body: (200, {"outputs": {}} if body else SQUARE)) as url:
        assert "output 'y' is missing" in check(registered(url), Guard())[-1].detail
        for at, words in (({"xx": 1}, "did you mean 'x'"), ({"x": [1, 2]}, "one finite number")):
            with pytest.raises(JobError, match=words):
                check(registered(url), Guard(), at)
    with scripted(lambda *_: (404, b"")) as url:
        assert [(one.topic, one.status) for one in check(registered(url), Guard())] == [("description", "failed")]
