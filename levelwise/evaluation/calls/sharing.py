"""Taking a call that another job paid for."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace

import orjson

from levelwise.evaluation.calls.records import call_key, request_point
from levelwise.evaluation.calls.service import Reply, Request, Service
from levelwise.model.description import Description

Borrow = Callable[[str], AbstractContextManager[Reply | None]]
"""Given a call's key, yields another job's reply to it. Within it, a call that has none is this job's to make."""


def identity(description: Description) -> list[object]:
    return [description.identity(), description.jacobian, description.hessian]


def fingerprint(description: Description, settings: object = None) -> str:
    """What a reply depends on besides the inputs. Empty without a version: nothing then says that it stays the same."""
    if description.version is None:
        return ""
    parts = [identity(description), settings]
    return hashlib.sha256(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS)).hexdigest()[:24]


def covering_keys(key: str) -> Iterator[str]:
    """The keys of the calls whose reply would answer this one."""
    yield key
    point, _, asked = key.partition(":")
    if asked in ("v", "j"):
        yield f"{point}:vj"


def narrowed(reply: Reply, key: str) -> Reply:
    """What the call with this key would have got, from a reply that covers it."""
    asked = key.partition(":")[2]
    if asked == "v":
        failure = reply.failure if reply.outputs is None else None
        return Reply(reply.outputs, failure=failure, warnings=reply.warnings, files=reply.files)
    return replace(reply, outputs=None, files={}) if asked == "j" else reply


class SharedService:
    def __init__(self, name: str, service: Service, borrow: Borrow) -> None:
        self.description, self.concurrency = service.description, service.concurrency
        self._name, self._service, self._borrow = name, service, borrow

    def call(self, request: Request) -> Reply:
        key = call_key(request_point(self._name, request), request)
        with self._borrow(key) as reply:
            if reply is None or request.again:
                return self._service.call(request)
            return replace(narrowed(reply, key), reused=True)
