"""A wrapped program that runs for long, behind the whole service."""

import io
import random
import socket
import zipfile
from contextlib import closing

from levelwise import Client
from tests.durability.faults import Victim
from tests.support.disciplines import serving_file
from tests.support.mock_slurm import MockSlurm
from tests.support.processes import PATIENCE, free_port, wait_until
from tests.support.programs import Gated
from tests.support.service import refusal, running_service


def analysis(x):
    return {"variables": {"x": {"start": x}}, "disciplines": ["gated"], "study": {"kind": "analysis"}}


def test_a_run_outlives_the_service_ends_with_its_job_and_leaves_its_files(tmp_path):
    program = Gated(tmp_path, concurrency=4)
    with serving_file(program.config) as served, closing(Victim(tmp_path, random.Random(), None)) as victim:
        victim.service.register("gated", served.url, concurrency=4)
        kept, cancelled, deleted, failing = (victim.service.submit(analysis(x)) for x in (1, 2, 3, -1))
        program.wait_for_runs(4)
        victim.kill_everything()

        with Client(victim.service.url) as client:
            client.cancel(cancelled)
            client.delete(deleted)
            wait_until(lambda: sorted(program.alive()) == [-1, 1])
            program.go()
            assert client.wait(kept).outputs == {"y": [1.0]}
            client.wait(failing)
            assert sorted(program.runs()) == [-1, 1, 2, 3]

            run = next(client.calls(failing))["failure"].partition("(run ")[2].partition(")")[0]
            with zipfile.ZipFile(io.BytesIO(client.run_files("gated", run))) as files:
                assert files.read(next(name for name in files.namelist() if name.endswith("mesh.log"))) == b"the mesh\n"
            assert refusal(victim.service.http.get("/v1/disciplines/gated/runs/0123"), 404).startswith("run: ")


def test_a_batch_job_ends_with_a_job_that_was_cancelled_while_its_server_was_down(tmp_path, monkeypatch):
    program, port = Gated(tmp_path, slurm={}), free_port()
    with closing(MockSlurm(tmp_path / "site").install(monkeypatch)) as site, running_service(tmp_path) as service:
        with serving_file(program.config, port=port) as served:
            service.register("gated", served.url)
            job = service.submit(analysis(1))
            program.wait_for_runs(1)
        with socket.create_server(("127.0.0.1", port)) as deaf:
            service.http.post(f"/v1/jobs/{job}/cancel")
            deaf.settimeout(PATIENCE)
            while True:
                with deaf.accept()[0] as connection:
                    if connection.recv(100).startswith(b"DELETE"):
                        break
        with serving_file(program.config, port=port):
            wait_until(lambda: site.states() == ["CANCELLED"])
