"""A large body is answered by another process, and just as a small one is."""

import json
import tracemalloc

import psutil

from examples import sellar
from levelwise import Discipline, engine
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise_app.api.posted_job import LARGEST_ON_A_THREAD
from tests.support.disciplines import scripted, serving
from tests.support.processes import children, send
from tests.support.service import refusal


def post_large(service, route, job, **options):
    return service.http.post(route, content=" " * LARGEST_ON_A_THREAD + json.dumps(job), **options)


def api_pid(service):
    return next(
        child.pid for child in psutil.Process(service.process.pid).children() if "levelwise_app.api" in child.cmdline()
    )


def test_it_is_taken_by_another_process_and_keeps_its_key(service):
    key = {"Idempotency-Key": "large"}
    reply = post_large(service, "/v1/jobs", sellar.job, headers=key)
    job_id = reply.json()["id"]
    assert (reply.status_code, reply.headers["location"]) == (202, f"/v1/jobs/{job_id}")
    assert service.http.post("/v1/jobs", json=sellar.job, headers=key).json()["id"] == job_id
    assert service.ended(job_id)["outcome"] == "converged"
    records = [json.loads(line) for line in service.log.read_text().split("\n")[:-1]]
    [taker] = [line["pid"] for line in records if (line.get("job"), line["message"]) == (job_id, "Accepted the job")]
    assert taker != api_pid(service)


def test_a_dry_run_and_a_refusal_are_those_of_a_small_body(service, sellar_urls):
    moved = sellar.job | {"register": {"performance": {"url": sellar_urls["performance"], "timeout": 5}}}
    for route, status in (("/v1/jobs/check?replace=true", 200), ("/v1/jobs", 409)):
        large, small = post_large(service, route, moved), service.http.post(route, json=moved)
        assert (large.status_code, large.json()) == (status, small.json())
        assert large.headers["content-type"] == small.headers["content-type"]


def test_entries_that_share_many_choices_take_little_memory_and_too_many_are_refused(service):
    job = {"disciplines": ["many"], "objective": {"minimize": "f"}}
    job["variables"] = {"x": {"start": 0, "choices": list(range(5000))}}
    with serving(Discipline("many", {"x": 20_000}, {"f": 1}, lambda v: {"f": v["x"].sum()})) as url:
        assert "choices" in refusal(service.http.post("/v1/jobs/check", json=job | {"register": {"many": url}}), 422)
    with serving(Discipline("many", {"x": 200_000}, {"f": 1}, lambda v: {"f": v["x"].sum()})) as url:
        whole = job | {"register": {"many": url}, "variables": {"x": {"start": 0, "integer": True}}}
        assert "200000 entries are integers" in refusal(service.http.post("/v1/jobs/check", json=whole), 422)
    tracemalloc.start()
    try:
        engine.prepare(Job.parse(job), {"many": Description(inputs={"x": 1000}, outputs={"f": 1})})
        assert tracemalloc.get_traced_memory()[1] < 1000 * 5000
    finally:
        tracemalloc.stop()


def test_the_death_of_that_process_is_named(service):
    def kill_the_asker(*_):
        [asker] = children(api_pid(service))
        send(asker)

    with scripted(kill_the_asker) as url:
        job = sellar.job | {"disciplines": ["sellar1", "sellar2", "deadly"], "register": {"deadly": url}}
        assert "died" in refusal(post_large(service, "/v1/jobs", job), 503)
