import secrets
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from examples import sellar
from levelwise import Discipline
from tests.support.disciplines import serving
from tests.support.service import running_service
from tests.support.stores import redis_server


@pytest.fixture(scope="session")
def sellar_urls():
    with ExitStack() as stack:
        disciplines = (sellar.sellar1, sellar.sellar2, sellar.performance)
        yield {discipline.name: stack.enter_context(serving(discipline)) for discipline in disciplines}


@pytest.fixture(scope="session")
def service(tmp_path_factory, sellar_urls):
    """As a user starts it: no token, and the embedded store. It logs all that it can."""
    flags = "--allow", "127.0.0.1", "--log-format", "json", "--log-level", "debug"
    with running_service(tmp_path_factory.mktemp("service"), *flags) as running:
        for name, url in sellar_urls.items():
            running.register(name, url)
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(scope="session")
def outside_redis(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server


def register_by_name(service, urls):
    for name, url in urls.items():
        service.register(name, url.replace("127.0.0.1", "localhost"))


@pytest.fixture(scope="session")
def guarded(tmp_path_factory, outside_redis, sellar_urls):
    """With a token, low limits, the system's Redis and no worker. It may call `localhost` by that name only."""
    flags = f"--redis-url {outside_redis.url} --workers 0 --allow localhost --log-level debug".split()
    limits = {"LEVELWISE_MAX_BODY_BYTES": "200000", "LEVELWISE_MAX_UNKNOWNS": "50", "LEVELWISE_MAX_QUEUED_JOBS": "3"}
    with running_service(tmp_path_factory.mktemp("guarded"), *flags, token="s3cret/+=~?", env=limits) as running:
        register_by_name(running, sellar_urls)
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def idle(guarded, sellar_urls):
    """The guarded service. Afterwards its queue is emptied, and Sellar's disciplines are put back."""
    yield guarded
    register_by_name(guarded, sellar_urls)
    for job in guarded.http.get("/v1/jobs?limit=1000").json()["jobs"]:
        guarded.http.delete(f"/v1/jobs/{job['id']}")


@pytest.fixture(scope="session")
def finished(service):
    """The id of a Sellar job that has converged."""
    return service.ended(service.submit(sellar.job))["id"]


@pytest.fixture
def gated():
    """Sellar's job, with a `performance` that answers its first call and then waits for `opened`."""
    opened, waiting, calls = threading.Event(), threading.Event(), []

    def evaluate(values):
        calls.append(values)
        if len(calls) > 1:
            waiting.set()
            opened.wait()
        return sellar.performance.evaluate(values)

    name, inputs = f"gated-{secrets.token_hex(4)}", {"z": 2, "x": 1, "y1": 1, "y2": 1}
    with serving(Discipline(name, inputs, {"f": 1}, evaluate, sellar.performance.jacobian)) as url:
        job = sellar.job | {"disciplines": ["sellar1", "sellar2", name], "register": {name: url}}
        yield SimpleNamespace(job=job, opened=opened, waiting=waiting, calls=calls)
        opened.set()
