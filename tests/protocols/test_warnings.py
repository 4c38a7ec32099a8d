"""A discipline's own warnings reach the user."""

from levelwise.evaluation.calls.records import decode, encode
from levelwise.evaluation.calls.service import Reply
from tests.support.disciplines import scripted
from tests.support.remote import SQUARE, connected, run, square

JOB = {"disciplines": ["square"], "variables": {"x": {"start": 3}}, "objective": {"minimize": "y"}}


def warning(said):
    def answer(handler, body):
        status, document = square(handler, body)
        return status, document if document is SQUARE else document | {"warnings": said(body)}

    return answer


def warnings_of(said, job=JOB):
    with scripted(warning(said)) as url, connected(url) as service:
        return run(job, {"square": service}).warnings


def test_each_wording_is_given_once():
    assert warnings_of(lambda body: ["the mesh is coarse", 7]) == ["Discipline 'square': the mesh is coarse"]


def test_a_study_gives_no_more_than_twenty():
    job = JOB | {"study": {"kind": "grid", "over": {"x": list(range(30))}}}
    assert len(warnings_of(lambda body: [str(body["inputs"])], job)) == 20


def test_a_key_of_that_name_in_another_shape_is_ignored():
    assert warnings_of(lambda body: 3) == []


def test_the_journal_keeps_them():
    assert decode(encode(Reply({}, warnings=("coarse",)))).warnings == ("coarse",)
