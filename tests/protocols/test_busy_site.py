"""Batch jobs on a site with limits, several clusters and a controller that fails. The commands are mocks."""

import io
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from levelwise.errors import DisciplineError
from levelwise.protocols import remote, retries
from levelwise.protocols.executable import archive, batch_files, controller, sites, submission
from levelwise.protocols.executable import slurm as batch
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.guard import Guard
from levelwise.protocols.native.client import NativeLink
from levelwise_worker.waits import Waits
from tests.support.disciplines import serving
from tests.support.mock_slurm import MockSlurm
from tests.support.processes import PATIENCE, wait_until
from tests.support.programs import Gated, chained
from tests.support.remote import ask, connected, registered


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "QUEUE_POLL", (0.05, 0.2))
    monkeypatch.setattr(batch, "VANISHED_DELAY", 0.3)
    monkeypatch.setattr(submission, "RETRY_SECONDS", (0.05, 0.2))
    monkeypatch.setattr(controller, "LONGEST_BACK_OFF", 0.2)
    with closing(MockSlurm(tmp_path / "site").install(monkeypatch)) as mock:
        yield mock


@pytest.fixture
def threads():
    yield (pool := ThreadPoolExecutor(8))
    pool.shutdown(wait=False)


def started(program, threads):
    call = threads.submit(ask, ExecutableService(program.config), {"x": 2})
    program.wait_for_runs(1)
    return call


def withdraw(url, job):
    return remote.withdraw(registered(url), remote.describe(registered(url), Guard(), PATIENCE), Guard(), job)


def test_the_final_state_is_read_before_the_exit_status(tmp_path, threads, site):
    call = started(program := Gated(tmp_path, slurm={}), threads)
    site.set("1.state", "COMPLETING")
    program.go()
    wait_until(lambda: list(tmp_path.glob(f".levelwise-calls/*/{batch_files.STATUS}")))
    asked = len(site.asked("squeue"))
    wait_until(lambda: len(site.asked("squeue")) > asked + 2 or call.done())
    site.set("1.state", "PREEMPTED")
    assert call.result(PATIENCE).outputs["y"] == 2
    assert site.states() == ["PREEMPTED", "COMPLETED"]


@pytest.mark.parametrize(("state", "words"), [("TIMEOUT", "ran out of time"), ("OUT_OF_MEMORY", "ran out of memory")])
def test_slurms_own_limits_are_a_failed_analysis(tmp_path, threads, site, state, words):
    call = started(program := Gated(tmp_path, slurm={}), threads)
    site.set("1.state", state)
    program.go()
    assert words in call.result(PATIENCE).failure


def test_preemption_without_end_is_trouble(tmp_path, monkeypatch, site):
    monkeypatch.setattr(sites, "MOST_PREEMPTIONS", 1)
    monkeypatch.setattr(controller, "preempt_time", lambda job: "2031-05-04T10:00:00")
    with pytest.raises(DisciplineError, match="job 2 was lost: PREEMPTED"):
        ask(ExecutableService(chained(tmp_path, slurm={})), {"x": 2})


@pytest.mark.parametrize("by_variable", [True, False])
def test_a_job_on_another_cluster_is_followed_found_and_cancelled_there(
    tmp_path, threads, site, monkeypatch, by_variable
):
    program = Gated(tmp_path, slurm={} if by_variable else {"cluster": "far"})
    monkeypatch.setenv("SBATCH_CLUSTERS", "far" * by_variable)
    monkeypatch.setattr(batch, "VANISHED_DELAY", 0)
    site.set("sbatch.lost", "Socket timed out on send/recv operation")
    with serving(ExecutableService(program.config)) as url:
        with connected(url, {"job": "a"}) as service:
            threads.submit(ask, service, {"x": 2})
            wait_until(lambda: len(site.asked("squeue")) > 3)
        withdraw(url, "a")
        wait_until(lambda: site.states() == ["CANCELLED"])


@pytest.mark.parametrize(("terse", "reason"), [("", "QOSMaxSubmitJobPerUserLimit"), ("yes", "job submit limit")])
def test_a_submit_limit_is_waited_for_and_costs_no_patience(tmp_path, threads, site, terse, reason):
    program, states = Gated(tmp_path, slurm={}), []
    site.set("limit", "1")
    site.set("terse", terse)
    with (
        serving(ExecutableService(program.config)) as url,
        connected(url, {"on_wait": states.append}, concurrency=3, patience=0.01) as service,
    ):
        calls = [threads.submit(ask, service, {"x": x}) for x in (1, 2, 3)]
        wait_until(lambda: any(state.startswith("pending: not yet submitted") and reason in state for state in states))
        program.go()
        assert [call.result(PATIENCE).outputs["y"] for call in calls] == [1, 2, 3]


def test_the_job_shows_the_reason(monkeypatch):
    monkeypatch.setattr("levelwise_worker.waits.SLOW_SECONDS", -1)
    waits = Waits(lambda idle: None)
    waiting = waits.during("cfd", lambda: waits.note_state("pending: Priority") or waits.review())
    assert (waiting.reason, waiting.message[-17:]) == ("cluster", "queue (Priority).")


def test_a_controller_that_fails_is_asked_less_often(site, monkeypatch):
    monkeypatch.setattr(controller, "LONGEST_BACK_OFF", 30)
    site.set("squeue.error", "Unable to contact slurm controller (connect failure)")
    clock, asked = [0.0], controller.Controller()
    monkeypatch.setattr(controller, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    for clock[0] in range(60):
        assert asked.look_up(controller.BatchJob("1"), since=0, every=1).state == "UNKNOWN"
    assert len(site.asked("squeue")) == 5


@pytest.mark.parametrize(
    "words",
    [
        "Batch job submission failed: Zero Bytes were transmitted or received",
        "Batch job submission failed: Slurm backup controller in standby mode",
    ],
)
def test_a_takeover_by_the_backup_controller_is_waited_for(tmp_path, threads, site, words):
    site.set("sbatch.error", words)
    call = threads.submit(ask, ExecutableService(chained(tmp_path, slurm={})), {"x": 2})
    wait_until(lambda: len(site.asked("sbatch")) > 1 or call.done())
    site.set("sbatch.error", "")
    assert call.result(PATIENCE).outputs == {"cells": 2, "y": 2}
    assert site.states() == ["COMPLETED"]


def test_a_result_that_slurm_cannot_confirm_comes_with_a_warning(tmp_path, site, monkeypatch):
    monkeypatch.setattr(batch, "SILENCE_SECONDS", 0.1)
    site.set("squeue.error", "Unable to contact slurm controller (connect failure)")
    assert ask(ExecutableService(chained(tmp_path, slurm={})), {"x": 2}).warnings == (batch.UNCONFIRMED,)


def test_a_cancel_that_the_controller_missed_is_repeated(tmp_path, threads, site):
    site.set("scancel.error", "Unable to contact slurm controller (connect failure)")
    call = started(Gated(tmp_path, slurm={}, timeout=0.5), threads)
    wait_until(lambda: site.asked("scancel"))
    site.set("scancel.error", "")
    assert "timeout of 0.5 s" in call.result(PATIENCE).failure
    assert site.states() == ["CANCELLED"]


def test_a_job_that_vanishes_long_after_a_restart_is_submitted_again(tmp_path, threads, site, monkeypatch):
    program, heard, states = Gated(tmp_path, slurm={}), [], []
    hooks = {"job": "a", "on_trouble": lambda _, words, count: heard.append(words), "on_wait": states.append}
    send = NativeLink.send

    def cut_once(self, route, *arguments, **named):
        if route.startswith("calls/") and not heard:
            raise remote.Unreachable("the server restarts")
        states.append(route.partition("/")[0] * bool(heard))
        return send(self, route, *arguments, **named)

    monkeypatch.setattr(NativeLink, "send", cut_once)
    with serving(ExecutableService(program.config)) as url, connected(url, hooks, patience=600) as service:
        call = threads.submit(ask, service, {"x": 2})
        wait_until(lambda: "calls" in states)
        monkeypatch.setattr(retries, "time", type("Later", (), {"monotonic": lambda: time.monotonic() + 3600}))
        site.end("1", "FORGOTTEN")
        program.go()
        assert call.result(PATIENCE).outputs["y"] == 2
    assert "job 1 was lost" in heard[1]


def test_a_job_from_before_an_edit_is_cancelled_with_its_job(tmp_path, threads, site):
    program = Gated(tmp_path, slurm={})
    with serving(first := ExecutableService(program.config)) as url, connected(url, {"job": "a"}) as service:
        threads.submit(ask, service, {"x": 2})
        program.wait_for_runs(1)
    # The first server's thread lives on here, so it is told to forget its folder.
    first._site._in_use.clear()
    program.script.write_text("echo Y = 1")
    with serving(ExecutableService(program.config)) as url:
        assert withdraw(url, "b") and site.states() == ["RUNNING"]
        site.set("scancel.error", "Zero Bytes were transmitted or received")
        assert not withdraw(url, "a")
        site.set("scancel.error", "")
        assert withdraw(url, "a") and site.states() == ["CANCELLED"]


def test_the_command_that_failed_in_a_batch_job_is_named(tmp_path):
    failure = ask(ExecutableService(chained(tmp_path, slurm={})), {"x": -2}).failure
    assert "(command 2 of 2) exited with status 5" in failure


@pytest.mark.parametrize("where", [{"slurm": {}}, {}])
def test_no_secret_is_in_a_failed_runs_files_or_words(tmp_path, where, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_FILE", 2000)
    environment = {"LICENCE_KEY": "K7'Q", "SERVER": "27000@flex-4471", "SEED": "xyz", "THREADS": "4"}
    script = 'echo "$LICENCE_KEY $SERVER on $THREADS"; printf "$SERVER%1991s" > long; exit 1'
    config = chained(tmp_path, commands=[["sh", "-c", script]], environment=environment, **where)
    with serving(ExecutableService(config)) as url, connected(url) as service:
        failure = ask(service, {"x": 1}).failure
        run = failure.partition("(run ")[2].partition(")")[0]
        with zipfile.ZipFile(io.BytesIO(remote.run_files(registered(url), Guard(), run))) as files:
            assert files.read("levelwise.stdout") == b"**** *************** on 4\n"
            everything = failure + "".join(files.read(name).decode() for name in files.namelist())
    assert not [part for part in ("K7", "flex-4471", "xyz") if part in everything]
