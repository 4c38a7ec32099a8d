"""Services that hang, reset, refuse, send garbage or change."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from email.utils import formatdate

import pytest

from levelwise.errors import DisciplineError
from levelwise.protocols import json_http, remote
from levelwise.protocols.guard import Guard
from tests.support.disciplines import scripted
from tests.support.remote import SQUARE, ask, connected, registered, square


def first(*answers):
    """Gives these answers to the first calls, and then works."""
    waiting = list(answers)
    return lambda handler, body: waiting.pop(0) if body and waiting else square(handler, body)


def always(answer):
    return lambda handler, body: (answer(handler) if callable(answer) else answer) if body else square(handler, body)


@pytest.mark.parametrize(
    "fault",
    [
        None,
        (500, b"oops"),
        (408, b""),
        (429, {}),
        (200, b"<html>"),
        (200, b"[" * 100_000),
        (200, b'{"outputs": {"y": [1'),
        (200, {"outputs": {"y": [1, 2]}}),
        (200, {"outputs": {"y": "1"}}),
    ],
    ids=lambda fault: repr(fault)[:30],
)
def test_passing_trouble_is_retried_and_reported(fault):
    heard = []
    hooks = {"on_trouble": lambda url, words, count: heard.append((url, count))}
    with scripted(first(fault)) as url, connected(url, hooks) as service:
        assert ask(service, {"x": 3}).outputs["y"] == 9
    assert heard == [(url, 1)]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((422, {"detail": "mesh failed"}), "mesh failed"),
        ((422, b"plain \xff words"), "plain \ufffd words"),
        *(
            ((200, b'{"outputs": {"y": [%s]}}' % text), "'y' is not finite")
            for text in (b"null", b"NaN", b"-inf", b"1e999")
        ),
    ],
)
def test_a_failed_analysis_is_a_reply_and_is_not_retried(answer, words):
    with scripted(first(answer)) as url, connected(url) as service:
        assert words in ask(service, {"x": 3}).failure


def test_waits_grow_and_patience_ends_in_the_disciplines_own_words():
    times = []
    answer = always(lambda _: times.append(time.monotonic()) or (503, {"detail": "no licence"}))
    with (
        scripted(answer) as url,
        connected(url, patience=0.8) as service,
        pytest.raises(DisciplineError, match=f"{url} answered 503: no licence .gave up"),
    ):
        ask(service, {"x": 1})
    assert time.monotonic() - times[0] >= 0.8
    assert 2 <= len(times) <= 6


@pytest.mark.parametrize("answer", [(401, {"detail": "who?"}), (500, {"detail": "who?", "retry": False})])
def test_a_refusal_is_not_retried(answer):
    with scripted(first(answer)) as url, connected(url) as service, pytest.raises(DisciplineError, match="who"):
        ask(service, {"x": 1})


def test_a_reply_that_never_fits_fails_long_before_the_patience_ends(monkeypatch):
    monkeypatch.setattr(remote, "MALFORMED_PATIENCE", 0.1)
    with (
        scripted(always((200, {"outputs": {"y": [1, 2]}}))) as url,
        connected(url) as service,
        pytest.raises(DisciplineError, match="output 'y' has 2 entries, not 1"),
    ):
        ask(service, {"x": 1})


def test_retry_after_is_honoured():
    with scripted(first((429, {}, {"Retry-After": 1}), (429, {}, {"Retry-After": 9999}))) as url:
        with connected(url) as service, pytest.raises(DisciplineError, match="429"):
            began = time.monotonic()
            ask(service, {"x": 1})
        assert time.monotonic() - began >= 1
    assert json_http.retry_after(formatdate(time.time() + 1000, usegmt=True)) == pytest.approx(1000, abs=60)
    assert [json_http.retry_after(header) for header in ("soon", "-5", "nan", "2.5")] == [0, 0, 0, 2.5]


@pytest.mark.parametrize("head", [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n"])
def test_the_timeout_covers_a_dribbling_reply(head):
    def dribble(handler):
        handler.wfile.write(head)
        while True:
            handler.wfile.write(b" ")
            time.sleep(0.02)

    with (
        scripted(always(dribble)) as url,
        connected(url, timeout=0.3, patience=1e-6) as service,
        pytest.raises(DisciplineError, match="timed out"),
    ):
        ask(service, {"x": 1})


def test_a_year_long_timeout_waits_and_closing_ends_the_call():
    arrived, release = threading.Event(), threading.Event()
    with scripted(always(lambda _: arrived.set() or (release.wait() and None))) as url, ThreadPoolExecutor() as threads:
        with connected(url, timeout=365 * 86400) as service:
            call = threads.submit(ask, service, {"x": 1})
            assert arrived.wait(60)
        with pytest.raises(DisciplineError, match="job has stopped"):
            call.result(60)
        release.set()


@pytest.mark.parametrize("declared", [True, False])
def test_reply_size_limit(monkeypatch, declared):
    def endless(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\n" + b"Content-Length: 9999999\r\n" * declared + b"\r\n")
        while True:
            handler.wfile.write(b" " * 1000)

    monkeypatch.setattr(json_http, "LARGEST_REPLY", 10_000)
    with (
        scripted(always(endless)) as url,
        connected(url) as service,
        pytest.raises(DisciplineError, match="above the limit"),
    ):
        ask(service, {"x": 1})


def test_failover_then_the_healthy_replica_is_preferred_and_slots_are_held():
    held = []

    @contextmanager
    def slot(urls):
        held.append(urls[0])
        yield urls[0]

    with (
        scripted(always(None)) as broken,
        scripted(square) as good,
        connected(broken, {"slot": slot}, replicas=[good]) as service,
    ):
        assert [ask(service, {"x": x}).outputs["y"] for x in (1, 2, 3)] == [1, 4, 9]
    assert held == [broken, good, good, good]


def test_calls_spread_over_replicas_within_each_ones_concurrency():
    together, ports = threading.Barrier(4), []

    def answer(handler, body):
        if body:
            ports.append(handler.server.server_port)
            together.wait(60)
        return square(handler, body)

    with (
        scripted(answer) as one,
        scripted(answer) as two,
        connected(one, replicas=[two], concurrency=2) as service,
        ThreadPoolExecutor(8) as threads,
    ):
        assert list(threads.map(lambda x: ask(service, {"x": x}).outputs["y"], range(8))) == [x * x for x in range(8)]
    assert service.concurrency == 4
    assert ports[:4].count(ports[0]) == 2


def changed_to(**fields):
    return lambda handler, body: (200, {"outputs": {"y": [-1]}} if body else SQUARE | fields)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"version": "2"}, "version is '2', not '1'"),
        ({"outputs": {"y": {"size": 1, "units": "ft"}}}, "units of output 'y' is 'ft'"),
        ({"inputs": {"x": 1, "w": 1}}, "input 'w' is new"),
    ],
)
def test_a_change_is_noticed_after_a_restart_between_calls(fields, words):
    with scripted(square) as url:
        service = remote.connect(registered(url), remote.describe(registered(url), Guard()), Guard())
        assert ask(service, {"x": 2}).outputs["y"] == 4
    with scripted(changed_to(**fields), port=int(url.rpartition(":")[2])), pytest.raises(DisciplineError, match=words):
        ask(service, {"x": 2})


def test_a_change_is_noticed_on_an_open_connection(monkeypatch):
    with (
        scripted(always((200, {"version": 2, "outputs": {"y": [1]}}))) as url,
        connected(url) as service,
        pytest.raises(DisciplineError, match="version is '2'"),
    ):
        ask(service, {"x": 1})
    monkeypatch.setattr(remote, "LONGEST_TRUST", 0)
    now = [square]
    with scripted(lambda *asked: now[0](*asked)) as url, connected(url) as service:
        ask(service, {"x": 1})
        now[0] = changed_to(version="2")
        with pytest.raises(DisciplineError, match="version is '2'"):
            ask(service, {"x": 1})


def test_a_changed_replica_is_refused_at_registration_and_passed_over_later():
    with scripted(changed_to(version="2")) as new, scripted(square) as old:
        both = registered(new, replicas=[old])
        with pytest.raises(DisciplineError, match="differs"):
            remote.describe(both, Guard())
        service = remote.connect(both, remote.describe(registered(old), Guard()), Guard())
        assert [ask(service, {"x": 3}).outputs["y"] for _ in range(3)] == [9] * 3


def test_describe_tells_down_from_busy_from_malformed():
    with scripted(lambda *_: (503, b"later")) as busy, pytest.raises(remote.Busy):
        remote.describe(registered(busy), Guard())
    with (
        scripted(changed_to(inputs={"x": {"size": 0}})) as url,
        pytest.raises(DisciplineError, match=r"inputs\.x\.size"),
    ):
        remote.describe(registered(url), Guard())
    with scripted(square) as good:
        with scripted(square) as down:
            pass
        assert remote.describe(registered(down, replicas=[good]), Guard()).name == "square"
        with pytest.raises(DisciplineError, match="unreachable") as error:
            remote.describe(registered(down), Guard())
    assert not isinstance(error.value, remote.Busy)


@pytest.mark.parametrize("status", [422, 503, 200])
def test_credentials_are_sent_but_never_shown_even_if_echoed(status, caplog):
    caplog.set_level(logging.INFO)
    received, shown = [], []

    def echo(handler):
        received.append(f"{handler.path} {handler.headers} pass@word")
        return status, received[-1].encode()

    fields = {"headers": {"X-Key": "header-secret"}, "patience": 1e-6}
    with scripted(always(echo)) as plain:
        url = plain.replace("//", "//me:pass%40word@") + "/base/?key=query-secret"
        with connected(url, {"on_trouble": lambda *heard: shown.append(heard)}, **fields) as service:
            try:
                shown.append(ask(service, {"x": 1}).failure)
            except DisciplineError as error:
                shown.append(error)
    assert "/base/evaluate" in str(shown)
    registration = registered(url, **fields)
    shown += [registration, registration.public(), registration.urls, caplog.text]
    for secret in ("header-secret", "query-secret", "bWU6cGFzc0B3b3Jk", "pass@word"):
        assert secret in received[0]
        assert secret not in str(shown)
    assert "pass%40word" not in str(shown)
