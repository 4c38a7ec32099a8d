"""Which earlier job `levelwise run` takes for the same one."""

import json
from argparse import Namespace
from contextlib import closing

from levelwise import Client, Discipline
from levelwise.protocols.executable.service import ExecutableService
from levelwise_app.cli.reruns import read_runnable, submit_or_resume
from levelwise_app.cli.workbench import Workbench
from levelwise_worker.embedded import EmbeddedStore
from levelwise_worker.store import Store
from tests.support.disciplines import scripted, serving
from tests.support.processes import wait_until
from tests.support.programs import Gated

BOWL = Discipline("bowl", {"x": 1}, {"f": 1}, lambda v: {"f": v["x"] ** 2})
JOB = {"disciplines": ["bowl"], "variables": {"x": {"start": 1}}, "study": {"kind": "analysis"}}


def test_a_new_token_is_the_same_job_and_any_other_header_a_new_one(service, tmp_path):
    with serving(BOWL) as url, Client(service.url, token=service.token) as client:
        bench = Workbench(client, EmbeddedStore(service.data_dir).url, [], Namespace(json=True))

        def run(token, mesh):
            headers = {"Authorization": f"Bearer {token}", "X-Mesh": mesh}
            (path := tmp_path / "job.json").write_text(
                json.dumps(JOB | {"register": {"bowl": {"url": url, "headers": headers}}})
            )
            job_id, _ = submit_or_resume(bench, read_runnable(path, None), None)
            client.wait(job_id)
            return job_id

        assert run("old", "coarse") == run("new", "coarse") != run("new", "fine")


def test_a_corrected_job_ends_what_the_interrupted_one_left_running(service, tmp_path):
    program, store = Gated(tmp_path), EmbeddedStore(service.data_dir).url
    with serving(ExecutableService(program.config)) as url, Client(service.url, token=service.token) as client:
        bench = Workbench(client, store, [], Namespace(json=True))

        def run_and_interrupt(x):
            job = JOB | {"disciplines": ["gated"], "variables": {"x": {"start": x}}, "register": {"gated": url}}
            (path := tmp_path / "job.json").write_text(json.dumps(job))
            job_id, _ = submit_or_resume(bench, read_runnable(path, None), None)
            wait_until(lambda: program.alive() == [x] and client.job(job_id)["status"] == "running")
            # As the next `run` does, which tells no discipline.
            with closing(Store(store)) as jobs:
                jobs.jobs.cancel(job_id)

        for x in (1, 1, 2):
            run_and_interrupt(x)
        program.go()
    assert program.runs() == [1, 2]


def test_a_job_of_a_release_is_taken_up_with_a_word_and_from_then_on_its_data_count(service, tmp_path, capsys):
    description = {"inputs": {"x": 1}, "outputs": {"f": 1}, "fingerprint": "code"}
    with (
        scripted(lambda _, body: (200, {"outputs": {"f": 1}} if body else description)) as url,
        Client(service.url, token=service.token) as client,
    ):
        bench = Workbench(client, EmbeddedStore(service.data_dir).url, [], Namespace(json=True))
        (path := tmp_path / "job.json").write_text(json.dumps(JOB | {"register": {"bowl": url}}))

        def run(surroundings):
            description["surroundings"] = surroundings
            client.wait(job_id := submit_or_resume(bench, read_runnable(path, None), None)[0])
            return job_id

        assert run(None) == run("data") == run("data") != run("edited data")
    assert capsys.readouterr().err.count("from a release that watched fewer files") == 1


def test_a_study_is_submitted_again_after_a_longer_timeout_or_resumed_to_retry_its_failures(levelwise, tmp_path):
    config = {"command": ["sh", "-c", "[ $0 = 2.0 ] && [ ! -e $D/quick ] && sleep 99; echo Y = $0", "{{x}}"]}
    config |= {"version": "1", "environment": {"D": str(tmp_path)}, "inputs": {"x": 1}}
    config |= {"outputs": {"y": {"after": "Y ="}}}
    (path := tmp_path / "slow.json").write_text(json.dumps(config | {"timeout": 1}))
    # No `parameters` lists the input that it varies.
    study = {"disciplines": ["slow"], "study": {"kind": "grid", "over": {"x": [1, 2, 3]}}}
    (tmp_path / "study.json").write_text(json.dumps(study))

    def summary(job):
        return [row["outcome"] for row in job["result"]["designs"]], job["calls"]

    with serving(ExecutableService(path)) as url:
        levelwise("discipline", "add", "slow", url)
        first = levelwise("submit", "study.json", "--json").json
        assert summary(first) == (["converged", "failed", "converged"], 3)
        (tmp_path / "quick").touch()
        path.write_text(json.dumps(config | {"timeout": 60}))
        assert "--retry-failed" in levelwise("resume", first["id"]).err
        assert summary(levelwise("submit", "study.json", "--json").json) == (["converged"] * 3, 1)
        assert summary(levelwise("resume", first["id"], "--retry-failed", "--json").json) == (["converged"] * 3, 3)
        assert levelwise("resume", first["id"], "--retry-failed").code == 2
    levelwise("discipline", "remove", "slow")
