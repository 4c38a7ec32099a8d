"""Jobs that share calls, and jobs that wait side by side, on one worker."""

import signal
import time
from contextlib import closing

import psutil
import pytest

from levelwise.model.job import Job
from levelwise_worker.earlier import inherited_calls
from levelwise_worker.room import SPARE_ADDRESS_SPACE
from levelwise_worker.store import Store
from tests.durability.history import assert_as_undisturbed, ended, events_of, of_type, paid, statuses
from tests.durability.lab import laboratory, sellar_job
from tests.support.processes import WorkerProcess, send, wait_until
from tests.support.stores import KillableStore

JOB = sellar_job()


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    with KillableStore(folder) as server, WorkerProcess(server.url, folder / "log") as process:
        process.url = server.url
        yield process.ready()


@pytest.fixture
def store(worker):
    with closing(Store(worker.url)) as opened:
        yield opened
        for job in opened.jobs.page()[0]:
            opened.jobs.delete(job.id)
        assert not opened.client.keys("lw:shared") + opened.client.keys("lw:slots:*")
        wait_until(lambda: not worker.horses())


def solved(store, job=JOB, **options):
    return ended(store, store.jobs.submit(job, **options).id)


def waiting(store, job_id):
    found = store.jobs.summary(job_id).waiting
    return found and found.reason


def test_the_same_job_twice_costs_nothing_even_after_the_first_is_deleted(store, lab):
    first, second = solved(store), solved(store)
    store.jobs.delete(first.id)
    lab.register(store, timeout=5, headers={"Authorization": "Bearer new"})
    third = solved(store)
    assert len(lab.requests) == first.calls
    for again in (second, third):
        assert (again.calls, again.reused, paid(again.result)) == (0, first.calls, 0)
        assert (again.result.reused, again.result.variables) == (first.result.calls, first.result.variables)
    assert set(of_type(events_of(store, third.id), "call", "reused")) == {True}


@pytest.mark.parametrize("change", ["version", "no version", "settings", "reuse"])
def test_calls_are_kept_apart_unless_all_is_the_same(store, lab, change):
    lab.version = None if change == "no version" else "1"
    lab.register(store)
    first = solved(store, sellar_job(max_iterations=1))
    lab.version = "2" if change == "version" else lab.version
    lab.register(store, headers={"X-Mesh": "fine"} if change == "settings" else {})
    second = solved(store, sellar_job(max_iterations=1, reuse=change != "reuse"), earlier=first.id)
    assert (second.calls, second.reused) == (first.calls, 0)
    assert not list(inherited_calls(store, second.id))


@pytest.mark.parametrize("fingerprint", [None, "abc"])
def test_another_address_is_another_discipline_unless_a_fingerprint_shows_otherwise(store, lab, fingerprint):
    job = sellar_job(max_iterations=1)
    with laboratory() as other:
        lab.fingerprint = other.fingerprint = fingerprint
        lab.register(store)
        first = solved(store, job)
        other.register(store)
        second, third, heir = solved(store, job), solved(store, job), solved(store, job, earlier=first.id)
    assert (second.calls, third.calls) == (0 if fingerprint else first.calls, 0)
    assert bool(list(inherited_calls(store, heir.id))) == bool(fingerprint)


def test_a_job_inherits_the_calls_of_those_that_it_starts_from(store, lab):
    first = solved(store)
    second = solved(store, sellar_job(4.0), earlier=first.id)
    third = solved(store, sellar_job(3.0), earlier=second.id)
    assert third.objective == pytest.approx(first.objective, abs=1e-5)
    assert len(list(inherited_calls(store, third.id))) == first.calls + second.calls + second.reused
    store.jobs.delete(first.id)
    assert len(list(inherited_calls(store, third.id))) == second.calls + second.reused


def test_a_failure_that_stopped_a_job_is_not_passed_on(store, lab):
    lab.interfere = lambda name, *_: name == "sellar2" and (422, {"detail": "no licence"})
    assert solved(store).outcome == "failed"
    lab.interfere = lambda *_: None
    assert solved(store).result.variables == lab.undisturbed(JOB)[0].variables


def failing_at(lab, request):
    lab.interfere = lambda name, _, body: request(name, body["inputs"]) and (422, {"detail": "too slow"})


def test_an_optimizations_failure_is_passed_on_until_the_conditions_change_or_it_is_retried(store, lab):
    trial = next(event for event in lab.undisturbed(JOB)[1] if event["type"] == "call" and event["iteration"] == 2)
    failing_at(lab, lambda name, inputs: (name, inputs) == (trial["discipline"], trial["inputs"]))
    first, second = solved(store), solved(store)
    assert (second.calls, len(store.events.failures(second.id))) == (0, 1)
    lab.interfere, lab.conditions = lambda *_: None, "a longer time-out"
    lab.register(store)
    assert not store.events.failures(solved(store).id)
    retried = ended(store, store.jobs.resume(second.id, retry_failed=True).id)
    assert (retried.objective, store.events.failures(second.id)) == (pytest.approx(first.objective), {})
    assert "failed analyses are forgotten" in retried.result.warnings[-1]


def test_a_studys_failed_designs_are_not_passed_on_and_are_run_again_alone(store, lab):
    study = Job.parse(JOB.document() | {"study": {"kind": "grid", "over": {"x": [1, 2, 3, 4]}}})
    failing_at(lab, lambda name, inputs: inputs.get("x") in ([2], [4]))
    first = solved(store, study)
    assert solved(store, study).calls == len(store.events.failures(first.id)) > 0
    for broken, outcomes in (([[4]], "cccf"), ([[4]], "cccf"), ([], "cccc")):
        failing_at(lab, lambda name, inputs, broken=broken: inputs.get("x") in broken)
        before = store.jobs.get(first.id)
        retried = {row.design for row in before.result.designs if row.outcome == "failed"}
        job = ended(store, store.jobs.resume(first.id, retry_failed=True).id)
        assert "".join(row.outcome[0] for row in job.result.designs) == outcomes and job.designs == 4
        news = events_of(store, job.id)[before.events :]
        assert set(of_type(news, "call", "design")) == retried <= set(of_type(news, "design", "design"))
        latest = {event["design"]: event["outcome"] for event in events_of(store, job.id, "design")}
        assert latest == {row.design: row.outcome for row in job.result.designs}


def test_identical_jobs_at_once_make_each_call_once_though_the_first_is_cancelled(store, lab):
    lab.register(store, concurrency=8)
    gate, ids = lab.hold(0), [store.jobs.submit(JOB).id for _ in range(4)]
    wait_until(lambda: [waiting(store, job_id) for job_id in ids] == ["call", *["other_job"] * 3])
    held = len(gate.held)
    store.jobs.cancel(ids[0])
    gate.open()
    jobs = [ended(store, job_id) for job_id in ids[1:]]
    assert {job.outcome for job in jobs} == {"converged"}
    assert lab.repeats().total() == held
    assert sum(job.calls for job in jobs) == jobs[0].calls + jobs[0].reused


def test_waiting_jobs_hold_no_worker_and_say_what_they_wait_for(store, lab, worker):
    lab.register(store, concurrency=5)
    gate, began, jobs = lab.hold(0), time.time(), [sellar_job(3 + k / 10, reuse=False) for k in range(6)]
    ids = [store.jobs.submit(job).id for job in jobs]
    wait_until(lambda: [waiting(store, job_id) for job_id in ids] == [*["call"] * 5, "slot"])
    wait = store.jobs.summary(ids[0]).waiting
    assert began < wait.since < time.time() and f"'{wait.discipline}'" in wait.message
    assert len(worker.horses()) == 1

    with laboratory() as quick:
        quick.register(store)
        assert solved(store).outcome == "converged"
    assert store.jobs.cancel(ids[0]).waiting is None
    store.jobs.delete(ids[1])
    gate.open()
    for job_id, job in zip(ids[2:], jobs[2:], strict=True):
        assert_as_undisturbed(ended(store, job_id).result, events_of(store, job_id), lab.undisturbed(job))
        assert statuses(store, job_id) == ["queued", "running", "finished"]


@pytest.mark.skipif(not psutil.LINUX, reason="it caps another process")
def test_under_a_cap_on_memory_jobs_stay_queued_and_all_end_well(store, lab, worker):
    lab.register(store, concurrency=64)
    gate, ids = lab.hold(0), [store.jobs.submit(sellar_job(max_iterations=1, reuse=False)).id]
    wait_until(lambda: waiting(store, ids[0]) == "call")
    horse = psutil.Process(*worker.horses())
    horse.rlimit(psutil.RLIMIT_AS, (horse.memory_info().vms + SPARE_ADDRESS_SPACE + 100 * 2**20,) * 2)
    crashes = store.figures().crashes
    ids += [store.jobs.submit(sellar_job(max_iterations=1, reuse=False)).id for _ in range(10)]
    wait_until(lambda: "the others stay queued" in worker.log.read_text())
    wait_until(lambda: store.figures().jobs["queued"])
    gate.open()
    assert ({ended(store, job_id).outcome for job_id in ids}, store.figures().crashes) == ({"limit"}, crashes)


def test_a_job_that_may_have_crashed_a_horse_never_shares_one_again(store, lab, worker):
    gate, waiter = lab.hold(0), store.jobs.submit(JOB).id
    wait_until(lambda: waiting(store, waiter) == "call")
    [horse], crashes = worker.horses(), store.figures().crashes
    send(horse, signal.SIGSTOP)
    suspect = store.jobs.submit(sellar_job(4.0)).id
    wait_until(lambda: store.jobs.summary(suspect).status == "running")
    send(horse)
    wait_until(lambda: all(statuses(store, job_id).count("running") == 2 for job_id in (waiter, suspect)))
    wait_until(lambda: len(worker.horses()) == 2)
    assert store.figures().crashes == crashes + 1
    gate.open()
    assert [ended(store, job_id).outcome for job_id in (waiter, suspect)] == ["converged"] * 2
