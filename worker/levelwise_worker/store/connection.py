"""The connection to Redis or Valkey, and the scripts through which everything is read and written."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from levelwise_worker.store.errors import Full, LeaseLost, NewerFormat, Unavailable

FORMAT = 3
"""The layout of the keys. Raise it with any change that an earlier version would misread."""

CONNECT_SECONDS = 2.0
# Long enough to write a reply of hundreds of megabytes to a slow disk.
REPLY_SECONDS = 30.0
# A connection for each call in flight; redis-py's default is 100.
MOST_CONNECTIONS = 10_000
# Refusals that pass: a replica after a failover, another client's long script.
PASSING_REFUSALS = ("READONLY", "BUSY", "MASTERDOWN", "NOREPLICAS", "UNBLOCKED")
FULL = "the store is full; delete jobs that are no longer needed, or give it more disk space or maxmemory"

Argument = str | bytes | int | float


def connect(url: str) -> redis.Redis:
    """Dials on first use. One retry replaces a connection that a restart closed, or one to a former primary."""
    return redis.Redis.from_url(
        url,
        protocol=2,
        socket_connect_timeout=CONNECT_SECONDS,
        socket_timeout=REPLY_SECONDS,
        max_connections=MOST_CONNECTIONS,
        retry=Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError, redis.ReadOnlyError)),
    )


class Script:
    """The operations of one file in lua/."""

    def __init__(self, client: redis.Redis, name: str) -> None:
        self._script = client.register_script(_source(name))

    def __call__(self, operation: str, *arguments: Argument) -> Any:
        with _refusals_named():
            return self._script(args=(FORMAT, operation, *arguments))


def receive(client: redis.Redis, key: str, seconds: float) -> bytes | None:
    """The first entry of a list, waiting so long for one. A script cannot wait."""
    with _refusals_named():
        popped: Any = client.blpop([key], seconds)
        return popped[1] if popped else None


@contextmanager
def _refusals_named() -> Iterator[None]:
    try:
        yield
    except redis.OutOfMemoryError as error:
        raise Full(FULL) from error
    except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError, redis.exceptions.MasterDownError) as error:
        raise Unavailable(f"the store is unavailable: {error}") from error
    except redis.ResponseError as error:
        code, _, detail = str(error).partition(" ")
        if code == "LEASELOST":
            raise LeaseLost(f"this worker no longer holds job {detail}") from None
        if code == "NEWERFORMAT":
            raise NewerFormat(
                f"the store has format {detail}, and this version reads up to {FORMAT}; upgrade levelwise"
            ) from None
        if code == "OOM":
            raise Full(FULL) from error
        if code == "MISCONF":
            raise Unavailable(f"the store cannot write to its disk, which may be full: {detail}") from error
        if code in PASSING_REFUSALS:
            raise Unavailable(f"the store is unavailable: {error}") from error
        raise


def as_dict(flat: list[bytes]) -> dict[str, str]:
    """A hash, as a script returns it."""
    return {name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)}


@cache
def _source(name: str) -> str:
    folder = files("levelwise_worker.store") / "lua"
    parts = "common", "migration", name, "dispatch"
    return "".join((folder / f"{part}.lua").read_text(encoding="utf-8") for part in parts)
