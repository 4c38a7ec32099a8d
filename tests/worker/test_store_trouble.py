"""A store that is full, fails over, or is set up badly."""

import asyncio
import logging
from contextlib import closing

import pytest
import redis

from levelwise.evaluation.calls.service import Reply
from levelwise.protocols.guard import Guard
from levelwise_worker.disk_space import RESERVE, DiskSpace
from levelwise_worker.rq_worker import LeasingWorker
from levelwise_worker.store import Store
from levelwise_worker.store.connection import REPLY_SECONDS
from levelwise_worker.store.errors import Full, Unsupported
from levelwise_worker.store.watcher import Watcher
from tests.support.processes import PATIENCE, free_port, wait_until
from tests.support.stores import failing_over, redis_server
from tests.worker.documents import bowl_job, call_event
from tests.worker.journals import Writer

on_redis = pytest.mark.parametrize("store_server", ["redis"], indirect=True)


@pytest.mark.parametrize("store_server", ["valkey", "redis"], indirect=True)
def test_a_full_store_keeps_what_was_paid_for_and_can_be_freed(store_server, store):
    ids = [store.jobs.submit(bowl_job()).id for _ in range(4)]
    cancelled, deleted = Writer(store, ids[0]), Writer(store, ids[1])
    store.client.config_set("maxmemory", 1)
    store.client.script_flush()
    for refused in (store.check_room, lambda: store.jobs.submit(bowl_job())):
        with pytest.raises(Full, match="delete jobs"):
            refused()
    cancelled.journal.record("point", Reply(failure="no mesh"), call_event())
    store.leases.announce("worker")
    assert not store.leases.renew_all([deleted.lease]) and store.figures().workers == 1
    assert [store.jobs.cancel(job_id).status for job_id in ids[::2]] == ["cancelled"] * 2
    assert store.jobs.summary(ids[0]).calls == 1
    for job_id in ids:
        store.jobs.delete(job_id)
    store.disciplines.delete("bowl")
    assert not store.client.keys("lw:job*")


def test_a_short_disk_makes_the_store_full_until_there_is_space(store_server, store, monkeypatch, caplog):
    def watched():
        store_server.watch_space()
        return store.client.config_get("maxmemory")["maxmemory"]

    job_id, reserve = store.jobs.submit(bowl_job(name="bulky-job")).id, store_server.folder / RESERVE
    wait_until(lambda: watched() and reserve.exists())
    with monkeypatch.context() as patched, caplog.at_level(logging.ERROR):
        patched.setattr(DiskSpace, "free", 3 * 2**20)
        store_server.kill()
        store_server.start()
        assert "out of space" in caplog.text and not reserve.exists()
        with pytest.raises(Full):
            store.jobs.submit(bowl_job())
        store.jobs.delete(job_id)
        log = store_server.folder / "appendonlydir"
        wait_until(lambda: watched() and store.client.info()["aof_rewrites"] and len(list(log.iterdir())) == 3)
        assert not any(b"bulky-job" in file.read_bytes() for file in log.iterdir())
    wait_until(lambda: watched() == "0")
    store.jobs.submit(bowl_job())


@on_redis
def test_after_a_failover_behind_one_address_writes_reach_the_new_primary(store_server, store, tmp_path):
    with redis_server(tmp_path) as replica, failing_over(store_server, replica) as address:
        with closing(Store(address.url)) as behind:
            job_id = behind.jobs.submit(bowl_job()).id
            writer = Writer(behind, job_id)
            address.fail_over()
            writer.record("point", call_event())
            behind.jobs.submit(bowl_job())
        with closing(Store(replica.url)) as promoted:
            assert (promoted.client.role()[0], promoted.jobs.summary(job_id).calls) == (b"master", 1)


@on_redis
def test_a_user_without_channels_is_warned_and_loses_nothing(store_server, store):
    store.client.execute_command("ACL", "SETUSER", "lw", "on", ">pw", "~*", "+@all")
    url = store_server.url.replace("//", "//lw:pw@")

    async def hear_twice(job_id):
        watcher = Watcher(url)
        running = asyncio.create_task(watcher.run())
        with watcher.listen(job_id) as changed:
            for _ in range(2):
                await asyncio.wait_for(changed.wait(), PATIENCE)
                changed.clear()
        running.cancel()

    with closing(Store(url)) as limited:
        [warning] = limited.open()
        assert "lw:changes" in warning
        job_id = limited.jobs.submit(bowl_job()).id
        asyncio.run(hear_twice(job_id))
        assert limited.leases.claim(job_id)
        limited.jobs.delete(job_id)


@on_redis
def test_a_user_who_lacks_keys_or_commands_is_refused_with_the_grant_that_works(store_server, store):
    def opened(rules):
        store.client.execute_command("ACL", "SETUSER", "lw", "reset", "on", ">pw", "&lw:*", *rules.split())
        return closing(Store(store_server.url.replace("//", "//lw:pw@")))

    for rules in ("~lw:* +@all", "~rq:* +@all", "~lw:* ~rq:queue* +@all", "~* +@all -@scripting"):
        with opened(rules) as limited, pytest.raises(Unsupported, match=r"~lw:\* ~rq:\*"):
            limited.open()
    with opened("~lw:* ~rq:* +@all -@dangerous") as granted:
        assert granted.open() == []
        assert granted.leases.claim(granted.jobs.submit(bowl_job()).id)


def test_a_cluster_is_refused_even_where_it_does_not_say_that_it_is_one(tmp_path):
    with (
        redis_server(tmp_path, "--cluster-enabled", "yes", "--cluster-port", str(free_port())) as server,
        closing(Store(server.url)) as store,
    ):
        store.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: "ok" in str(store.client.execute_command("CLUSTER INFO")))
        for _ in range(2):
            with pytest.raises(Unsupported, match="cluster"):
                store.open()
            store.client.execute_command("ACL", "SETUSER", "default", "-info")


def test_a_log_that_is_never_synced_is_warned_of_and_an_old_server_refused(store, monkeypatch):
    store.client.config_set("appendfsync", "no")
    [warning] = store.open()
    assert "appendfsync" in warning
    monkeypatch.setattr(redis.Redis, "info", lambda _: {"redis_version": "6.2.14"})
    with pytest.raises(Unsupported, match=r"6\.2\.14 is too old"):
        store.open()


def test_rq_leaves_our_time_out_alone(store):
    LeasingWorker(store, Guard(), lambda: False)
    assert store.client.connection_pool.connection_kwargs["socket_timeout"] == REPLY_SECONDS
