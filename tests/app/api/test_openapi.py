import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings, strategies
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from examples import sellar
from tests.support.disciplines import scripted
from tests.support.processes import PATIENCE

EXAMPLES = int(os.environ.get("SCHEMATHESIS_EXAMPLES", 10))
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture
def schema(guarded):
    return schemathesis.openapi.from_dict(guarded.http.get("/openapi.json").json())


def aimed_at(url, value, is_address=False):
    """The body with our own server for every address, so that no generated name is even looked up."""
    if isinstance(value, dict):
        return {
            key: aimed_at(url, entry, is_address or key in ("url", "replicas", "register"))
            for key, entry in value.items()
        }
    if isinstance(value, list):
        return [aimed_at(url, entry, is_address) for entry in value]
    return url if is_address and isinstance(value, str) else value


def test_schemathesis_finds_no_server_error(idle, schema):
    job_id = idle.submit(sellar.job)
    description = {"inputs": {"x": {"size": 1}}, "outputs": {"f": {"size": 1}}}
    # With no worker, /readyz is meant to answer 503.
    operations = [found.ok() for found in schema.exclude(path="/readyz").get_all_operations()]
    assert len(operations) > 15
    with scripted(lambda *_: (200, description)) as url:
        for operation in sorted(operations, key=lambda operation: operation.method == "delete"):

            @settings(
                max_examples=EXAMPLES,
                deadline=None,
                database=None,
                derandomize=True,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            @given(
                strategies.one_of(operation.as_strategy(mode) for mode in schemathesis.GenerationMode),
                strategies.booleans(),
            )
            def examine(case, real_job):
                case.body = aimed_at(url.replace("127.0.0.1", "localhost"), case.body)
                if real_job and "id" in (case.path_parameters or {}):
                    case.path_parameters["id"] = job_id
                if case.query and case.path_parameters.get("id") == job_id:
                    case.query.pop("wait", None)
                reply = case.call(idle.url, headers=dict(idle.http.headers), proxies={"http": ""}, timeout=PATIENCE)
                case.validate_response(reply, checks=CHECKS)

            examine()


def test_the_examples_are_taken(service):
    operation = service.http.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]
    examples = operation["requestBody"]["content"]["application/json"]["examples"]
    assert [service.http.post("/v1/jobs/check", json=each["value"]).status_code for each in examples.values()] == [
        200
    ] * 2


def test_a_finished_jobs_replies_fit_the_document(service, finished):
    schema = schemathesis.openapi.from_dict(service.http.get("/openapi.json").json())
    for operation in (
        found.ok() for found in schema.include(method="GET").exclude(path_regex="/(runs|files)/").get_all_operations()
    ):
        reply = service.http.get(operation.path.format(id=finished, seq=3, name="sellar1")).raise_for_status()
        operation.validate_response(reply)
