"""The rule as a pure function, and against loopback servers only."""

import socket

import pytest

from levelwise.errors import DisciplineError, JobError
from levelwise.model.description import Description
from levelwise.protocols.guard import Guard
from levelwise.protocols.remote import connect, describe
from tests.support.disciplines import scripted
from tests.support.remote import SQUARE, ask, connected, registered, square


@pytest.mark.parametrize(
    "address",
    ["169.254.0.1", "fe80::1", "fe80::1%eth0", "::ffff:169.254.0.1", "64:ff9b::a9fe:1", "2002:a9fe:1::", "::a9fe:1"],
)
def test_link_local_is_refused_in_every_form_and_no_list_allows_it(address):
    for guard in (Guard(), Guard(["0.0.0.0/0", "::/0", "host.example"])):
        assert "link-local" in guard.refusal("host.example", address)


@pytest.mark.parametrize(
    ("host", "address", "allowed"),
    [
        ("a.example", "10.1.2.3", True),
        ("a.example", "::ffff:10.1.2.3", True),
        ("a.example", "192.0.2.1", False),
        ("CFD.example.", "192.0.2.1", True),
        ("notcfd.example", "192.0.2.1", False),
        ("a.b.lab.example", "192.0.2.1", True),
        ("otherlab.example", "192.0.2.1", False),
        ("::1", "::1", True),
        ("localhost", "127.0.0.1", False),
    ],
)
def test_allow_list(host, address, allowed):
    assert Guard().refusal(host, address) is None
    assert (Guard(["10.0.0.0/8", "cfd.example", "*.lab.example", "::1"]).refusal(host, address) is None) == allowed


@pytest.mark.parametrize("entry", ["", "*", "http://a.example", "a.example:80", "10.0.0.0/33", "10.0.0.256"])
def test_a_wrong_entry_is_named(entry):
    with pytest.raises(JobError, match="allow-list's entry"):
        Guard([entry])


def test_the_address_dialled_is_checked_at_registration_and_at_each_connection():
    seen = []
    with scripted(lambda handler, body: seen.append(body) or square(handler, body)) as url:
        registration, elsewhere = registered(url.replace("127.0.0.1", "localhost")), Guard(["192.0.2.0/24"])
        with pytest.raises(JobError, match=r"localhost \(.*\) is not on the server's allow-list"):
            describe(registration, elsewhere)
        with pytest.raises(DisciplineError, match="allow-list"):
            ask(connect(registration, Description(**SQUARE), elsewhere), {"x": 1})
        assert not seen
        assert describe(registration, Guard(["127.0.0.0/8"])).name == "square"


def test_a_name_is_resolved_once_for_a_connection(monkeypatch):
    real, names = socket.getaddrinfo, []

    def resolve(host, *rest, **options):
        names.append(host)
        return real("127.0.0.1", *rest, **options)

    with scripted(square) as url:
        monkeypatch.setattr(socket, "getaddrinfo", resolve)
        describe(registered(url.replace("127.0.0.1", "solver.test")), Guard())
    assert names == ["solver.test", "127.0.0.1"]


def test_neither_redirects_nor_proxies_are_followed(monkeypatch):
    seen = []
    with scripted(lambda handler, body: seen.append(handler.path) or square(handler, body)) as other:
        for variable in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
            monkeypatch.setenv(variable, other)
        for variable in ("NO_PROXY", "no_proxy"):
            monkeypatch.delenv(variable, raising=False)
        with scripted(square) as url, connected(url) as service:
            assert ask(service, {"x": 3}).outputs["y"] == 9
        redirecting = scripted(lambda *_: (307, b"", {"Location": f"{other}/describe"}))
        with redirecting as url, pytest.raises(DisciplineError, match="307, a redirect"):
            describe(registered(url), Guard())
    assert not seen


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"url": "ftp://me:hunter2@a.example"}, "must begin with http"),
        ({"url": "a.example:80"}, "must begin with http"),
        ({"url": "http://me:hunter2@a.example:99999"}, "host or port"),
        ({"url": "http://me:hunter2/x@a.example"}, "host or port"),
        ({"url": "http://me:12/hunter2@a.example"}, "%2F"),
        ({"url": "http://[hunter2"}, "host or port"),
        ({"url": "http://a.example/\r\nx"}, "control"),
        ({"url": "grpc://a.example:1"}, "needs the protocol 'philote'"),
        ({"replicas": ["file:///x"]}, "replicas.0"),
        ({"headers": {"Key": "hunter2\n"}}, "printable ASCII"),
        ({"headers": {"Key: hunter2": ""}}, "header's name"),
        ({"headers": {"Content-Length": "1"}}, "set by the connection"),
        ({"model": "m"}, "only for the protocol 'umbridge'"),
        ({"protocol": "umbridge", "inputs": ["a", "a"]}, "twice"),
    ],
)
def test_a_wrong_registration_is_refused_without_quoting_secrets(fields, words):
    with pytest.raises(JobError, match=words) as refusal:
        registered(**{"url": "http://a.example", **fields})
    assert "hunter2" not in str(refusal.value)
