"""The examples' job files, over REST and a real worker."""

import sys

import pytest

from examples import sellar
from examples.adapters.openmdao.beam import own_optimum
from levelwise import Client
from levelwise.jobfile import read_document
from tests.support.disciplines import running, serving, serving_file
from tests.support.processes import ROOT
from tests.support.service import running_service

EXAMPLES = ROOT / "examples/adapters"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service")) as service, Client(service.url) as client:
        yield client


def solved(client, example, **urls):
    job = read_document(EXAMPLES / example / "job.yaml")
    for name, entry in job["register"].items():
        job["register"][name] = entry | {"url": urls[name]} if isinstance(entry, dict) else urls[name]
    result = client.wait(client.submit(job)["id"], timeout=200)
    assert result.outcome == "converged", result.message
    return result


def test_one_job_mixes_native_umbridge_and_philote(client):
    with (
        serving(sellar.sellar1) as native,
        running([sys.executable, EXAMPLES / "mixed/umbridge_server.py", "0"]) as umbridge,
        running([sys.executable, EXAMPLES / "mixed/philote_server.py", "0"]) as philote,
    ):
        result = solved(client, "mixed", sellar1=native, sellar2=umbridge.url, performance=philote.url)
    assert result.objective == pytest.approx(3.183393952, abs=1e-5)
    assert all(counts["jacobians"] for counts in result.calls.values())


@pytest.mark.slow
def test_an_openmdao_model_reaches_its_own_drivers_optimum(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = ["--outputs", "compliance_comp.compliance", "volume_comp.volume"]
    with serving_file(f"{EXAMPLES}/openmdao/beam.py:beam", *outputs, cwd=tmp_path) as served:
        result = solved(client, "openmdao", beam=served.url)
    compliance, heights = own_optimum()
    assert result.objective == pytest.approx(compliance, rel=1e-5)
    assert result.variables["h"] == pytest.approx(heights, rel=1e-3)
