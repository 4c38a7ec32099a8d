"""A real browser, and two real servers: `service` runs jobs, and on `stage` the test plays the worker."""

import re
import subprocess
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from examples import sellar
from levelwise_worker.embedded import EmbeddedStore
from levelwise_worker.store import Store
from tests.app.dashboard.stage import TOKEN, Stage
from tests.support.disciplines import scripted, serving
from tests.support.processes import ROOT, free_port, wait_until
from tests.support.service import running_service
from tests.support.tools import program

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
NO_BACKGROUND_TRAFFIC = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 40_000


# Not for the session: while Playwright is open, no other test can start an event loop in this thread.
@pytest.fixture(scope="module")
def browser():
    path = program(*BROWSERS)
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*NO_BACKGROUND_TRAFFIC, "--disable-gpu"])


def new_context(browser):
    context = browser.new_context(viewport={"width": 1400, "height": 900}, locale="en-US")
    context.set_default_timeout(PATIENCE_MS)
    return closing(context)


@pytest.fixture(scope="module")
def context(browser):
    """Shared, so that plotly.js is fetched once. Each page has a session storage of its own."""
    with new_context(browser) as context:
        yield context


@pytest.fixture
def page(context):
    yield from watched_page(context)


@pytest.fixture
def clocked_page(browser):
    """For a test that sets the clock, which belongs to the context."""
    with new_context(browser) as context:
        yield from watched_page(context)


def watched_page(context):
    """Fails its test if a script throws, the content security policy is breached, or a request leaves the origin."""
    with closing(context.new_page()) as page:
        errors, urls = [], []
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
        page.on("request", lambda request: urls.append(request.url))
        page.on("websocket", lambda socket: urls.append(socket.url))
        yield page
        assert errors == []
        assert {urlsplit(url.removeprefix("blob:")).netloc for url in urls} == {urlsplit(page.url).netloc}
        assert not any("token" in urlsplit(url).query for url in urls)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """With a worker, no token, and Sellar's disciplines."""
    with ExitStack() as stack:
        service = stack.enter_context(running_service(tmp_path_factory.mktemp("service"), "--workers", "1"))
        for discipline in (sellar.sellar1, sellar.sellar2, sellar.performance):
            service.register(discipline.name, stack.enter_context(serving(discipline)))
        yield service


@pytest.fixture
def register(service):
    """Serves and registers a Discipline until the test ends."""
    with ExitStack() as stack:

        def register(discipline):
            service.register(discipline.name, stack.enter_context(serving(discipline)))
            stack.callback(service.http.delete, f"/v1/disciplines/{discipline.name}")

        yield register


@pytest.fixture(scope="session")
def _stage(tmp_path_factory):
    with ExitStack() as stack:
        embedded = stack.enter_context(EmbeddedStore(tmp_path_factory.mktemp("store")))
        flags = ("--workers", "0", "--redis-url", embedded.url)
        server = stack.enter_context(running_service(tmp_path_factory.mktemp("stage"), *flags, token=TOKEN))
        store = stack.enter_context(closing(Store(embedded.url, lease_seconds=3600)))
        broken = stack.enter_context(scripted(lambda *_: (503, {"detail": "<b>licence</b> server is down"})))
        yield Stage(server, store, broken)


@pytest.fixture
def stage(_stage):
    """Empty, with a token and no worker."""
    yield _stage
    _stage.clear()


@pytest.fixture
def nginx(stage, tmp_path):
    """The stage's address behind nginx, with the `location` that the docs give. Nothing else is passed on."""
    path = program("nginx", "/usr/sbin/nginx")
    location = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/dashboard.md").read_text(), re.DOTALL)[1]
    port = free_port()
    folders = "".join(f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    server = f"server {{ listen 127.0.0.1:{port}; {location.replace('http://127.0.0.1:8000', stage.url)} }}"
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {folders} {server} }}"
    )
    with subprocess.Popen([path, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_until((tmp_path / "nginx.pid").exists)
            yield f"http://127.0.0.1:{port}/levelwise"
        finally:
            process.terminate()
