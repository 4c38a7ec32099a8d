"""Each call as a batch job, on a real Slurm."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from levelwise.errors import DisciplineError, JobError
from levelwise.protocols import remote
from levelwise.protocols.executable import batch_files, controller
from levelwise.protocols.executable import slurm as batch
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.executable.submission import Submitter
from levelwise.protocols.guard import Guard
from tests.support.disciplines import serving, serving_file
from tests.support.processes import PATIENCE, free_port, wait_until
from tests.support.programs import Gated
from tests.support.remote import ask, connected, registered
from tests.support.slurm import cluster, slurm

pytestmark = pytest.mark.xdist_group("slurm")


@pytest.fixture(scope="module", autouse=True)
def one_node():
    with pytest.MonkeyPatch.context() as monkeypatch, cluster(monkeypatch):
        monkeypatch.setattr(batch, "QUEUE_POLL", (0.2, 1.0))
        yield


@pytest.fixture
def threads():
    pool = ThreadPoolExecutor(8)
    yield pool
    slurm("scancel", "--partition=main")
    pool.shutdown(wait=False)


def queue(states="PENDING,RUNNING"):
    return slurm("squeue", "--noheader", f"--states={states}", "--format=%i")


def folders(program):
    return list(program.folder.glob(".levelwise-calls/*"))


def test_many_at_once_and_time_in_the_queue_is_not_run_time(tmp_path, threads):
    (tmp_path := tmp_path / "a folder's %j").mkdir()
    program, states = Gated(tmp_path, timeout=8, slurm={"hold": True, "cpus_per_task": 1}), []
    with (
        serving(ExecutableService(program.config)) as url,
        connected(url, {"on_wait": states.append}, concurrency=3, timeout=8) as service,
        pytest.MonkeyPatch.context() as patch,
    ):
        calls = [threads.submit(ask, service, {"x": x}) for x in (1, 2, -1)]
        wait_until(lambda: len(queue()) == states.count("pending: JobHeldUser") == 3)
        clock = time.monotonic
        for module in (batch, controller):
            patch.setattr(module, "time", type("Later", (), {"monotonic": lambda: clock() + 9}))
        slurm("scontrol", "release", ",".join(queue()))
        program.wait_for_runs(3)
        program.go()
        *good, bad = (call.result(PATIENCE) for call in calls)
    assert [reply.outputs["y"] for reply in good] == [1, 2]
    assert "status 3" in bad.failure and "negative volume" in bad.failure
    wait_until(lambda: not folders(program))


def test_a_server_that_is_killed_finds_its_jobs_again(tmp_path, threads):
    program, port = Gated(tmp_path, slurm={}), free_port()
    with serving_file(program.config, port=port) as served:
        registration = registered(served.url)
        description = remote.describe(registration, Guard(), PATIENCE)
        kept, dropped = (remote.connect(registration, description, Guard(), job=job) for job in "ab")
        call = threads.submit(ask, kept, {"x": 2})
        threads.submit(ask, dropped, {"x": 3})
        program.wait_for_runs(2)
        dropped.close()
    # As if it had died before `sbatch` answered.
    for folder in folders(program):
        (folder / batch_files.JOB).unlink(missing_ok=True)
    with serving(ExecutableService(program.config), port), closing(kept):
        remote.withdraw(registration, description, Guard(), "b")
        wait_until(lambda: program.alive() == [2])
        program.go()
        assert call.result(PATIENCE).outputs["y"] == 2
    assert sorted(program.runs()) == [2, 3]
    wait_until(lambda: not folders(program))


def test_a_job_that_is_cancelled_or_out_of_time_is_a_failed_analysis(tmp_path, threads):
    program = Gated(tmp_path, slurm={})
    call = threads.submit(ask, ExecutableService(program.config), {"x": 2})
    program.wait_for_runs(1)
    slurm("scancel", job := queue()[0])
    assert f"Slurm job {job} was cancelled" in call.result(PATIENCE).failure
    Gated(tmp_path, slurm={}, timeout=0.2)
    assert "timeout of 0.2 s" in ask(ExecutableService(program.config), {"x": 2}).failure
    wait_until(lambda: not program.alive() and not queue() and not folders(program))


def test_a_job_that_is_lost_with_its_node_is_submitted_again(tmp_path, threads):
    program, heard = Gated(tmp_path, slurm={}), []
    node = f"NodeName={socket.gethostname().partition('.')[0]}"
    with (
        serving(ExecutableService(program.config)) as url,
        connected(url, {"on_trouble": lambda _, words, count: heard.append(words)}) as service,
    ):
        call = threads.submit(ask, service, {"x": 2})
        program.wait_for_runs(1)
        slurm("scontrol", "update", node, "State=DOWN", "Reason=test")
        wait_until(lambda: heard)
        slurm("scontrol", "update", node, "State=RESUME")
        program.wait_for_runs(2)
        program.go()
        assert call.result(PATIENCE).outputs["y"] == 2
    assert "was lost: NODE_FAIL" in heard[0]


def test_a_job_that_slurm_has_forgotten_is_lost_and_not_done(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "VANISHED_DELAY", 0.1)
    monkeypatch.setattr(Submitter, "submit", lambda self, folder, _: (folder / batch_files.JOB).write_text("999"))
    with pytest.raises(DisciplineError, match="job 999 was lost"):
        ask(ExecutableService(Gated(tmp_path, slurm={}).config), {"x": 2})


def test_a_code_that_exits_with_0_when_it_is_preempted_is_run_again(tmp_path, threads):
    # The `timeout` is the partition's limit.
    program = Gated(tmp_path, slurm={"cpus_per_task": 4}, timeout=600, command=["srun", "sh", "gated.sh", "{{x}}"])
    program.script.write_text("trap 'kill $!; echo Y = 99; exit 0' TERM\n" + program.script.read_text())
    call = threads.submit(ask, ExecutableService(program.config), {"x": 2})
    program.wait_for_runs(1)
    slurm("sbatch", "--partition=urgent", "--output=/dev/null", "--wrap=true")
    wait_until(lambda: call.done() or len(program.runs()) == 2)
    program.go()
    assert call.result(PATIENCE).outputs["y"] == 2


def test_time_for_which_a_job_is_suspended_is_not_run_time(tmp_path, threads, monkeypatch):
    program, states = Gated(tmp_path, slurm={}, timeout=300), []
    with serving(ExecutableService(program.config)) as url, connected(url, {"on_wait": states.append}) as service:
        call = threads.submit(ask, service, {"x": 2})
        program.wait_for_runs(1)
        slurm("scontrol", "suspend", job := queue()[0])
        wait_until(lambda: "pending: suspended" in states)
        for module in (batch, controller):
            monkeypatch.setattr(module, "time", type("Later", (), {"monotonic": lambda: time.monotonic() + 400}))
        monkeypatch.setattr(batch, "FOLDER_POLL", (0.1, 0.1))
        slurm("scontrol", "resume", job)
        wait_until(lambda: states[-1] == "running" or call.done())
        program.go()
        assert call.result(PATIENCE).outputs["y"] == 2


def test_wrong_options_are_named(tmp_path):
    with pytest.raises(JobError, match="'job_name' cannot be set"):
        ExecutableService(Gated(tmp_path, slurm={"job_name": "mine"}).config)
    with pytest.raises(DisciplineError, match="invalid partition"):
        ask(ExecutableService((program := Gated(tmp_path, slurm={"partition": "absent"})).config), {"x": 2})
    assert not folders(program)
