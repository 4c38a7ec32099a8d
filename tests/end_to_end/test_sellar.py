"""Sellar through REST, a worker and sockets, with plain HTTP and WebSocket clients."""

import json
from contextlib import ExitStack

import pytest

from examples import sellar
from levelwise import Discipline, solve
from tests.end_to_end.parts import SELLAR, SELLAR_OPTIMUM, held_job
from tests.support.disciplines import serving


def assert_optimal(result):
    assert result["outcome"] == "converged"
    assert result["objective"] == pytest.approx(SELLAR_OPTIMUM, abs=2e-6)
    assert result["variables"]["z"] + result["variables"]["x"] == pytest.approx([1.977639, 0, 0], abs=1e-5)


def test_with_derivatives_it_converges_as_it_does_in_process(service):
    result = service.ended(service.submit(sellar.job))["result"]
    assert_optimal(result)
    assert result["variables"] == solve(sellar.job, SELLAR).variables


def test_without_derivatives(service):
    uses = []
    with ExitStack() as running:
        for whole in SELLAR:
            described = service.http.get(f"/v1/disciplines/{whole.name}").json()["description"]
            bare = Discipline(f"bare-{whole.name}", described["inputs"], described["outputs"], whole.evaluate)
            service.register(bare.name, running.enter_context(serving(bare)))
            uses.append(bare.name)
        result = service.ended(service.submit(sellar.job | {"disciplines": uses}))["result"]
    assert_optimal(result)
    assert [counts["jacobians"] for counts in result["calls"].values()] == [0, 0, 0]


def test_the_streamed_history_equals_the_polled_one_also_after_reconnecting(service):
    with held_job(service, free_calls=2) as (job, released):
        job_id = service.submit(job)
        with service.socket(job_id) as unbroken:
            with service.socket(job_id) as first:
                before = [json.loads(first.recv()) for _ in range(6)]
            with service.socket(job_id, after=before[-1]["seq"]) as second:
                assert service.http.get(f"/v1/jobs/{job_id}").json()["status"] == "running"
                released.set()
                rest = [json.loads(message) for message in second]
            live = [json.loads(message) for message in unbroken]
    polled = service.events(job_id)
    assert live == before + rest == service.streamed(job_id) == polled
    assert [event["seq"] for event in polled] == list(range(1, len(polled) + 1))
    assert [event["status"] for event in polled if event["type"] == "status"] == ["queued", "running", "finished"]
    result = service.ended(job_id)["result"]
    assert_optimal(result)
    paid = sum(event["values"] + event["jacobian"] for event in polled if event["type"] == "call")
    assert paid == sum(sum(counts.values()) for counts in result["calls"].values())
