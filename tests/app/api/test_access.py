import base64
import re

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from examples import sellar
from tests.support.service import refusal

OPEN = {"/healthz", "/readyz"}


def handshake_status(service, **options):
    try:
        with service.socket("0" * 16, **options):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


def operations(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    return [(method, re.sub(r"\{\w+\}", "1", path)) for path, methods in paths.items() for method in methods]


@pytest.fixture
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False, timeout=60) as http:
        yield http


@pytest.mark.parametrize("shown", [None, b"Bearer wrong", b"Bearer s3cret", b"Basic s3cret/+=~?", b"Bearer \xe9"])
def test_every_route_needs_the_token(guarded, stranger, shown):
    for method, path in [*operations(guarded), ("get", "/"), ("get", "/unknown")]:
        if path not in OPEN:
            reply = stranger.request(method, path, headers={"Authorization": shown} if shown else {})
            assert "Authorization" in refusal(reply, 401) and reply.headers["www-authenticate"] == "Bearer"


def test_the_open_folders_lead_nowhere_else(stranger):
    for path in ("/docs/%2e%2e/v1/jobs", "/dashboard/%2e%2e/metrics", "/docs/files/%2e%2e/core.py"):
        refusal(stranger.get(path), 404)


def test_probes_and_the_docs_are_open_and_need_no_internet(stranger):
    assert stranger.get("/healthz").json() == {"status": "ok"}
    files = re.findall(r'(?:src|href)="([^"]+)"', stranger.get("/docs").text)
    assert len(files) >= 2
    for path in [*files, "/openapi.json"]:
        assert path.startswith("/") and stranger.get(path).status_code == 200


def test_a_browser_without_the_token_gets_the_page_that_asks_for_it(guarded, stranger):
    asked = stranger.get("/", headers={"Accept": "text/html"})
    assert (asked.status_code, asked.text) == (401, guarded.http.get("/").raise_for_status().text)


def test_a_stream_takes_the_token_as_a_header_or_a_subprotocol_and_never_logs_it(idle):
    def offer(token):
        return ["levelwise", "bearer." + base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")]

    assert handshake_status(idle) == 101
    assert handshake_status(idle, additional_headers={}) == 401
    assert handshake_status(idle, additional_headers={}, subprotocols=offer("wrong")) == 401
    with idle.socket(idle.submit(sellar.job), additional_headers={}, subprotocols=offer(idle.token)) as socket:
        assert socket.subprotocol == "levelwise" and '"queued"' in socket.recv(60)
    assert idle.token not in idle.log.read_text() and offer(idle.token)[1] not in idle.log.read_text()


def test_with_the_token_any_host_name_will_do(guarded):
    assert guarded.http.get("/v1/jobs", headers={"Host": "mdo.example", "Origin": "https://mdo.example"}).is_success


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.rebound.example", "Origin": "http://localhost.rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "[::1"},
        {"Origin": "https://foreign.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ],
    ids=str,
)
def test_without_a_token_a_foreign_page_can_do_nothing(service, headers):
    for method, path in [*operations(service), ("get", "/")]:
        assert refusal(service.http.request(method, path, headers=headers), 403).startswith(("Host", "Origin"))
    if "Origin" in headers:
        assert handshake_status(service, origin=headers["Origin"]) == 403


def test_without_a_token_our_own_pages_and_links_to_them_work(service):
    for host in ("localhost:8000", "LOCALHOST", "127.0.0.1:9", "[::1]:8000"):
        own = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        assert service.http.get("/v1/jobs", headers=own).is_success
    assert handshake_status(service, origin=service.url) == 101
    assert service.http.get("/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).is_success
