"""Files between servers that share no folder, and their hand-over by a real service."""

import hashlib
import json
import shutil
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np
import pytest

from levelwise import Client, JobError, ServerError
from levelwise.evaluation.calls.service import Request
from levelwise.files.depot import Holding
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.native import file_routes
from levelwise.protocols.tickets import Ticket
from tests.end_to_end.commands import ran
from tests.files.parts import ANALYSIS, JOB, Parts, kept_in, programs
from tests.support.disciplines import serving
from tests.support.mock_slurm import MockSlurm
from tests.support.processes import PATIENCE, ROOT, wait_until
from tests.support.service import running_service

TOKEN = "files-token"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service"), token=TOKEN) as service:
        yield service


@pytest.fixture
def client(service):
    with Client(service.url, TOKEN) as client:
        yield client


@pytest.fixture
def machines(service, tmp_path, monkeypatch):
    """Serves the mesher with one folder for files, and both solvers with another."""

    @contextmanager
    def machines(parts):
        with ExitStack() as stack:
            for one, machine in zip(parts.all, ("first", "second", "second"), strict=True):
                monkeypatch.setenv("LEVELWISE_FILES_DIR", str(tmp_path / "machines" / machine))
                url = stack.enter_context(serving(one, token=TOKEN))
                service.register(one.name, url, headers={"Authorization": f"Bearer {TOKEN}"})
            yield tmp_path / "machines"

    return machines


def test_from_the_first_call_to_the_deletion(service, client, machines, tmp_path, monkeypatch):
    async def receive(http, digest, holding, real=file_routes._receive):
        sent.append(digest)
        return await real(http, digest, holding)

    parts, sent = Parts(), []
    monkeypatch.setattr(file_routes, "_receive", receive)
    with machines(parts) as disks:
        result = client.wait(job := client.submit(JOB)["id"])
        assert result.variables["a"] == pytest.approx([0.5], abs=1e-5) and result.warnings == []
        assert [parts.repeats(name) for name in parts.runs] == [0, 0, 0]
        assert len(sent) == len(set(sent)) == len(parts.runs["mesher"])
        assert len(kept_in(disks)) == 3
        wiring = client.wiring(job)
        assert wiring["files"][0] == {"name": "mesh", "producer": "mesher", "consumers": ["stress", "heat"]}
        assert wiring["disciplines"][0]["swept"]
        wait_until(lambda: len([one for one in kept_in(service.data_dir / "files" / job) if not one.suffix]) == 2)

        # Its own copy is damaged, so the server fetches the file again.
        address, digest = f"/v1/jobs/{job}/files/", result.files["field"]["sha256"]
        (kept := service.data_dir / "files" / job / digest).write_bytes(bytes(kept.stat().st_size))
        assert hashlib.sha256(service.http.get(address + digest).content).hexdigest() == digest
        assert httpx.get(service.url + address + digest, trust_env=False).status_code == 401
        assert service.http.get(address + "0" * 64).status_code == 404
        assert digest[:16] in client.report(job)
        client.delete(job)
        wait_until(lambda: not kept_in(disks) and not kept.parent.exists())


def test_a_study_is_handed_over_after_its_disciplines_have_gone(service, client, machines, tmp_path):
    with machines(Parts()):
        job = client.submit(JOB | {"study": {"kind": "grid", "over": {"a": [1, 2]}}})["id"]
        client.wait(job)
        wait_until(lambda: len([one for one in kept_in(service.data_dir / "files" / job) if not one.suffix]) == 4)
    written = client.save_files(job, tmp_path / "one", design=1)
    assert sorted(path.name for path in written) == ["field.txt", "part.msh"]
    with pytest.raises(JobError, match="does not list a design 2"):
        client.save_files(job, tmp_path / "one", design=2)
    command = ran(
        tmp_path, "export", job, "--what", "files", "-o", "all", LEVELWISE_URL=service.url, LEVELWISE_TOKEN=TOKEN
    )
    assert command.returncode == 0, command.err
    assert json.loads((tmp_path / "all/design-1/field.txt").read_text()) == [2, 3]
    listed = ran(tmp_path, "discipline", "list", LEVELWISE_URL=service.url, LEVELWISE_TOKEN=TOKEN)
    assert "mesh (a file)" in listed.out, listed.err
    shutil.rmtree(service.data_dir / "files" / job)
    with pytest.raises(ServerError, match=r"could not be given the file .* is unreachable"):
        client.save_files(job, tmp_path / "again")


@pytest.mark.parametrize("mishap", [None, "lost", "damaged"])
def test_a_resume_in_mid_chain(client, machines, mishap):
    parts = Parts(stamped=True)
    with machines(parts) as disks:
        job = client.submit(ANALYSIS | {"options": {"max_calls": 1}})["id"]
        assert client.wait(job).outcome == "limit"
        [mesh] = kept_in(disks)
        if mishap:
            mesh.unlink() if mishap == "lost" else mesh.write_text(mesh.read_text().replace("3", "7"))
        client.resume(job, max_calls=10)
        result = client.wait(job)
    assert result.outputs["warmth"] == [6]
    assert [len(runs) for runs in parts.runs.values()] == [1 + bool(mishap), 1, 1]


def test_a_machine_that_cannot_take_a_file_fails_the_job_with_the_cause(client, machines, monkeypatch):
    with machines(parts := Parts()):
        job = client.submit(ANALYSIS | {"options": {"max_calls": 1}})["id"]
        client.wait(job)
        monkeypatch.setenv("LEVELWISE_MAX_FILE_BYTES", "3")
        client.resume(job, max_calls=10)
        result = client.wait(job)
        assert (
            result.outcome == "failed"
            and "refused the file part.msh" in result.message
            and "allows 3" in result.message
        )
        monkeypatch.delenv("LEVELWISE_MAX_FILE_BYTES")
        client.resume(job)
        assert client.wait(job).outputs["warmth"] == [6]
    assert [len(runs) for runs in parts.runs.values()] == [1, 1, 1]


def test_a_batch_job_is_taken_up_with_its_files_by_the_next_server(tmp_path, monkeypatch):
    MockSlurm(tmp_path / "slurm").install(monkeypatch)
    monkeypatch.setenv("LEVELWISE_FILES_DIR", str(tmp_path / "depot"))
    (home := tmp_path / "home").mkdir()
    solver, holding = programs(home, slurm={})[0][1], Holding(tmp_path / "depot", "job")
    (mesh := tmp_path / "mesh").write_text("4")
    request = Request({"b": np.ones(1)}, files={"mesh": holding.add(mesh, "mesh")}, holding=holding)
    # The first server ends before the result is collected.
    ExecutableService(solver).run(request, Ticket("call", frozenset(["job"])))
    holding.release_all_but(())
    call = {"inputs": {"b": [1], **request.files}}
    with serving(ExecutableService(solver)) as url:
        headers = {"Idempotency-Key": "call", "Levelwise-Job": "job"}
        outputs = httpx.post(f"{url}/evaluate", json=call, headers=headers, trust_env=False, timeout=PATIENCE).json()[
            "outputs"
        ]
    assert outputs["size"] == [4] and b"".join(holding.read(outputs["field"]["sha256"])) == b"1.0\n"


def test_the_routes_of_a_discipline(tmp_path, monkeypatch):
    monkeypatch.setenv("LEVELWISE_FILES_DIR", str(tmp_path / "depot"))
    content = b"[5.0, 0]"
    file = {"name": "part.msh", "size": len(content), "sha256": hashlib.sha256(content).hexdigest()}
    call, route = {"inputs": {"mesh": file, "b": [1]}}, f"/files/{file['sha256']}"
    headers = {"Authorization": f"Bearer {TOKEN}", "Levelwise-Job": ".."}
    with (
        serving(Parts().all[1], token=TOKEN) as url,
        httpx.Client(base_url=url, headers=headers, trust_env=False) as http,
    ):
        assert http.get("/describe").json()["inputs"]["mesh"] == {"kind": "file"}
        refused = http.post("/evaluate", json=call)
        assert (refused.status_code, refused.json()["missing"]) == (424, ["mesh"])
        assert http.put(route, content=b"other").status_code == 409 and http.head(route).status_code == 404
        assert http.put(route, content=content).status_code == 204
        made = http.post("/evaluate", json=call).json()["outputs"]["field"]
        assert http.get(f"/files/{made['sha256']}").json() == [5, 1]
        assert http.get(route, headers={"Authorization": ""}).status_code == 401
        assert http.post("/evaluate", json={"inputs": {"mesh": file | {"name": "../x"}, "b": [1]}}).status_code == 400
        assert len(kept_in(tmp_path / "depot")) == len(kept_in(tmp_path)) == 2
        assert http.post("/files/release", json={"except": []}).status_code == 204
    assert not kept_in(tmp_path)


# Too large to install for each run of CI.
@pytest.mark.skipif(not (shutil.which("gmsh") and shutil.which("getdp")), reason="needs gmsh and getdp on PATH")
@pytest.mark.slow
def test_the_magnet_has_one_mesh_for_both_solvers(tmp_path):
    shutil.copytree(ROOT / "examples" / "magnet", tmp_path, dirs_exist_ok=True)
    job = (tmp_path / "job.yaml").read_text() + "study: {kind: analysis}\n"
    (tmp_path / "job.yaml").write_text(job)
    command = ran(tmp_path, "run", "job.yaml", "--files", "design", "--json")
    assert command.returncode == 0, command.err
    result = json.loads(command.out)["result"]
    assert result["calls"]["mesh"]["values"] == 1 and result["calls"]["heat"]["values"] > 1
    assert sorted(path.name for path in (tmp_path / "design").iterdir()) == [
        "flux.pos",
        "magnet.msh",
        "temperature.pos",
    ]
    # By the magnetic circuit, with all of the field in the two gaps. Fringing and the iron make the difference.
    outputs, pole = {name: value for name, [value] in result["outputs"].items()}, 3.1416 * 0.012**2
    in_gaps = 4e-7 * 3.1416 * outputs["ampere_turns"] / (2 * 0.0005)
    assert outputs["pull"] == pytest.approx(2 * pole * in_gaps**2 / (2 * 4e-7 * 3.1416), rel=0.2)
