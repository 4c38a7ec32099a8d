"""A discipline's own warnings reach the user."""

from levelwise import solve
from levelwise.evaluation.calls.records import decode, encode
from levelwise.evaluation.calls.service import Reply
from levelwise.protocols.conformance import check
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.guard import Guard
from tests.support.disciplines import scripted, serving
from tests.support.programs import chained
from tests.support.remote import SQUARE, connected, registered, run, square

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


def test_an_ambiguous_reading_reaches_the_job_the_stream_and_the_check(tmp_path):
    config = chained(tmp_path, commands=[["echo", "T = {{x}}K"]], outputs={"y": {"after": "T"}})
    job, events = JOB | {"disciplines": ["chained"], "study": {"kind": "grid", "over": {"x": [300, 310]}}}, []
    for _ in ("paid", "from the journal"):
        [said] = solve(job, [config], on_event=events.append, journal=tmp_path / "journal").warnings
        assert said.startswith("Discipline 'chained': output 'y': stdout, 'T = #K': 'K' after the number")
    assert said in [event["message"] for event in events if event["type"] == "warning"]
    with serving(ExecutableService(config)) as url:
        findings = check(registered(url), Guard())
    assert [finding.detail for finding in findings if finding.status == "warning"] == [said.partition(": ")[2]]
