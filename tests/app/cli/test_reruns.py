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
from tests.support.disciplines import serving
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
