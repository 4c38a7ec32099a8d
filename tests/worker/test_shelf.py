"""What keeps a store small."""

import numpy as np
import orjson
import pytest

from levelwise.evaluation.calls.service import Reply
from levelwise_worker.keeper import Keeper
from levelwise_worker.store import shelf
from levelwise_worker.store.connection import FORMAT, Script
from levelwise_worker.store.errors import ShelfUnavailable
from tests.support.processes import wait_until
from tests.worker.documents import bowl_job, call_event
from tests.worker.journals import Writer

FIELD = np.arange(20_000.0)


@pytest.fixture
def job_id(store):
    """It has a call with a long input and output, and a short call."""
    writer = Writer(store, store.jobs.submit(bowl_job()).id)
    event = call_event(x=(-FIELD).tolist()).model_copy(update={"outputs": {"field": FIELD.tolist(), "f": [1.0]}})
    writer.record("long", event, Reply({"field": FIELD, "f": np.ones(1)}))
    writer.record("short", call_event(x=[1]))
    store.leases.hand_back(writer.lease)
    return writer.lease.job_id


def shelved(store, job_id):
    return sum(store.client.memory_usage(f"lw:job:{job_id}:{part}") for part in ("journal", "vectors")) < 2000


def test_bulky_values_leave_memory_come_back_whole_and_go_with_their_job(store, job_id, tmp_path):
    before = store.events.whole(job_id, 3)
    assert (before["outputs"]["field"], before["inputs"]["x"]) == (FIELD.tolist(), (-FIELD).tolist())
    assert not shelved(store, job_id)
    with Keeper(store.url, tmp_path):
        wait_until(lambda: shelved(store, job_id))
    with Keeper(store.url, tmp_path):
        assert store.events.whole(job_id, 3) == before
        assert (Writer(store, job_id).journal.recall("long").outputs["field"] == FIELD).all()
        store.jobs.delete(job_id)
        wait_until(lambda: [path.name for path in (tmp_path / "shelf").iterdir()] == ["name"])
    assert store.client.hget("lw:totals", "bulky bytes") == b"0"


@pytest.mark.parametrize("stored_format", [2, FORMAT])
def test_a_large_result_leaves_memory_and_a_later_one_takes_its_place(store, tmp_path, stored_format):
    job_id = store.jobs.submit(bowl_job()).id

    def finish(writer, values):
        result = orjson.dumps({"variables": {"x": values}})
        store.leases.use(writer.lease, "finish", result, "null", "{}", "limit", "")

    def in_memory():
        return store.client.hstrlen(f"lw:job:{job_id}", "result") > 1000

    finish(Writer(store, job_id), first := (np.arange(50_000) / 7).tolist())
    if stored_format == 2:
        store.client.delete("lw:bulky")
        store.client.set("lw:format", 2)
        store.open()
    with Keeper(store.url, tmp_path):
        wait_until(lambda: not in_memory())
        assert store.jobs.get(job_id).result.variables["x"] == first
        writer = Writer(store, store.jobs.resume(job_id).id)
        assert writer.journal.past.best.variables["x"] == first
        finish(writer, first[::-1])
        # As a keeper would that took the first result, and was slow to write it.
        Script(store.client, "shelf")("shelved", "late", job_id, "job", "result", "0" * 32, "0" * 40)
        wait_until(lambda: not in_memory())
        assert store.jobs.get(job_id).result.variables["x"] == first[::-1]


def test_a_shelf_that_is_damaged_or_away_is_named(store, job_id, tmp_path, monkeypatch):
    with Keeper(store.url, tmp_path):
        wait_until(lambda: shelved(store, job_id))
        for file in (tmp_path / "shelf" / job_id).iterdir():
            file.write_bytes(file.read_bytes()[:-8] + b"12345678")
        with pytest.raises(ShelfUnavailable, match="missing or damaged"):
            store.events.reply(job_id, "long")
    wait_until(lambda: not store.client.info("clients")["blocked_clients"])
    monkeypatch.setattr(shelf, "FETCH_SECONDS", 1)
    with Keeper(store.url, tmp_path / "another"), pytest.raises(ShelfUnavailable, match="does not answer"):
        store.events.reply(job_id, "long")


def test_retention_counts_from_a_jobs_end_and_spares_one_that_was_resumed(store, tmp_path):
    old, resumed, queued = (store.jobs.submit(bowl_job()).id for _ in range(3))
    store.jobs.cancel(old)
    store.jobs.resume(store.jobs.cancel(resumed).id)
    assert not list(store.jobs.expire(3600))
    with Keeper(store.url, tmp_path, retention=0.01):
        wait_until(lambda: len(store.jobs.page()[0]) == 2)
    assert {job.id for job in store.jobs.page()[0]} == {resumed, queued}
