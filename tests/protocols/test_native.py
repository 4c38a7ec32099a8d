"""Our server, our client, and a server in another language."""

import socket
import ssl
import threading

import httpx
import numpy as np
import pytest
from scipy import sparse

from examples import sellar
from levelwise import Discipline
from levelwise.errors import DisciplineError
from levelwise.protocols import dialling
from levelwise.protocols.function import FunctionService
from tests.protocols.certificates import for_localhost
from tests.support.disciplines import running, scripted, serving
from tests.support.remote import ask, connected, run, square
from tests.support.tools import program

POINT = {"z": [5, 2], "x": [1], "y2": [1]}


@pytest.fixture(scope="module")
def http():
    # A kept connection could be reused just as the server closes it.
    options = {"trust_env": False, "timeout": 60, "limits": httpx.Limits(max_keepalive_connections=0)}
    with serving(sellar.sellar1) as url, httpx.Client(base_url=url, **options) as client:
        yield client


def test_the_plain_protocol(http):
    assert http.get("/describe").json()["inputs"] == {"z": {"size": 2}, "x": {"size": 1}, "y2": {"size": 1}}
    assert http.post("/evaluate", json={"inputs": POINT, "jacobian": True}).json() == {
        "outputs": {"y1": [27.8]},
        "jacobian": {"y1": {"z": [[10, 1]], "x": [[1]], "y2": [[-0.2]]}},
    }


@pytest.mark.parametrize(
    ("sent", "status", "words"),
    [
        ({"content": b"{"}, 400, "not JSON"),
        ({"json": [1]}, 400, "'inputs'"),
        ({"json": {"inputs": {"z": [5, 2]}}}, 400, "input 'x' is missing"),
        ({"json": {"inputs": POINT | {"zz": 1}}}, 400, "did you mean 'z'"),
        ({"json": {"inputs": POINT | {"z": [1]}}}, 400, "1 entries, not 2"),
        ({"json": {"inputs": POINT | {"x": [None]}}}, 400, "not finite"),
        ({"json": {"inputs": POINT | {"x": {"base64": "AAA"}}}}, 400, "base64"),
        ({"json": {"inputs": POINT, "hessian": True}}, 400, "no hessian"),
        ({"content": b" " * 2**21}, 413, "above"),
        ({"json": {"inputs": POINT}, "headers": {"Origin": "http://page.example"}}, 403, "web pages"),
        ({"json": {"inputs": POINT}, "headers": {"Host": "page.example"}}, 403, "localhost"),
    ],
)
def test_a_wrong_request_is_named(http, sent, status, words):
    reply = http.post("/evaluate", **sent)
    assert (reply.status_code, words in reply.json()["detail"]) == (status, True), reply.text


def test_token():
    with serving(sellar.sellar1, token="sesame") as url:
        for headers in ({}, {"Authorization": "Bearer other"}):
            with pytest.raises(DisciplineError, match="401"), connected(url, headers=headers):
                pass
        with connected(url, headers={"Authorization": "Bearer sesame"}) as service:
            assert ask(service, POINT).outputs["y1"] == 27.8


def test_failures_and_a_later_jacobian_that_runs_no_analysis():
    runs = []

    def evaluate(v):
        runs.append(x := v["x"].item())
        if x == 2:
            raise SystemExit(3)
        return {"y": [1, 2] if x == 3 else 1 / (x - 1)}

    fragile = Discipline("fragile", {"x": 1}, {"y": 1}, evaluate, lambda v: {"y": {"x": 1 / v["x"].item()}})
    with serving(fragile) as url, connected(url) as service:
        assert "ZeroDivisionError" in ask(service, {"x": 1}).failure
        assert "sys.exit(3)" in ask(service, {"x": 2}).failure
        with pytest.raises(DisciplineError, match="output 'y' has 2 entries"):
            ask(service, {"x": 3})
        only_slopes_failed = ask(service, {"x": 0}, jacobian=True)
        assert only_slopes_failed.outputs["y"] == -1
        assert "ZeroDivisionError" in only_slopes_failed.failure
        assert ask(service, {"x": 4}, values=False, jacobian=True).jacobian["y"]["x"] == 0.25
    assert runs == [1, 2, 3, 0]


def test_large_vectors_and_sparse_hessians_arrive_exactly():
    size = 255 * 255
    curvature = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    energy = Discipline(
        "energy",
        {"u": size},
        {"e": 1},
        lambda v: {"e": v["u"] @ curvature @ v["u"] / 2},
        lambda v: {"e": {"u": curvature @ v["u"]}},
        lambda v, weights: {"u": {"u": weights["e"].item() * curvature}},
    )
    u = np.random.default_rng(0).normal(size=size)
    with serving(energy) as url, connected(url) as service:
        reply = ask(service, {"u": u}, jacobian=True, weights={"e": np.array([3.0])})
        asked = {"inputs": {"u": u.tolist()}, "jacobian": True, "encoding": "base64"}
        block = httpx.post(f"{url}/evaluate", json=asked, trust_env=False, timeout=60).json()["jacobian"]["e"]["u"]
    assert np.array_equal(reply.jacobian["e"]["u"], [curvature @ u])
    assert (reply.hessian["u"]["u"] != 3 * curvature).nnz == 0
    assert (block["dtype"], block["shape"], len(block["base64"])) == ("float64", [1, size], size * 32 // 3)


def test_a_plain_server_is_sent_no_extension():
    bodies = []
    with scripted(lambda handler, body: bodies.append(body) or square(handler, body)) as url, connected(url) as service:
        assert ask(service, {"x": 3}, values=False, jacobian=True).jacobian["y"]["x"] == 6
        with connected(url, derivatives=False) as bare:
            assert not bare.description.jacobian
            assert ask(bare, {"x": 2}).outputs["y"] == 4
    assert next(body for body in bodies if body) == {"inputs": {"x": [3]}, "jacobian": True}


def test_describe_answers_during_an_analysis_and_an_abandoned_call_is_not_run():
    runs, began, release = [], threading.Event(), threading.Event()

    def evaluate(v):
        runs.append(v["x"].item())
        began.set()
        release.wait(60)
        return {"y": 0}

    def abandon(x):
        body = b'{"inputs": {"x": %d}}' % x
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as caller:
            caller.sendall(
                b"POST /evaluate HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)
            )
            assert began.wait(60)
            caller.shutdown(socket.SHUT_WR)
            assert caller.recv(1) == b""

    with serving(Discipline("slow", {"x": 1}, {"y": 1}, evaluate)) as url:
        abandon(1)
        abandon(2)
        with connected(url) as service:
            release.set()
            ask(service, {"x": 3})
    assert runs == [1, 3]


def test_https_verifies_the_certificate(tmp_path, monkeypatch):
    pem, key = for_localhost(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, key)
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    monkeypatch.setattr(dialling, "_tls_context", dialling._tls_context.__wrapped__)
    with scripted(square, tls=tls) as url:
        with connected(url.replace("127.0.0.1", "localhost")) as service:
            assert ask(service, {"x": 3}).outputs["y"] == 9
        with pytest.raises(DisciplineError, match="CERTIFICATE_VERIFY_FAILED"), connected(url):
            pass


def test_a_page_of_javascript_is_a_discipline():
    with running([program("node"), "examples/adapters/sellar2.js", "0"]) as served, connected(served.url) as sellar2:
        local = {part.name: FunctionService(part) for part in (sellar.sellar1, sellar.performance)}
        result = run(sellar.job, local | {"sellar2": sellar2})
        assert "must be positive" in ask(sellar2, {"z": [1, 1], "y1": -1}).failure
    assert (result.outcome, result.objective) == ("converged", pytest.approx(3.183393952, abs=1e-5))
