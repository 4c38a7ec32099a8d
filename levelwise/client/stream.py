"""A job's events over a WebSocket, across lost connections."""

import json
import time
from collections.abc import Iterator
from typing import Any

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import connect

from levelwise.client import ServerError
from levelwise.client.connection import CONNECT_SECONDS, PASSING_TROUBLE, Backoff, Connection
from levelwise.signals import SIGNAL_CHECK_SECONDS

# The server closes with this plus an HTTP status when it refuses.
REFUSAL_CODES = 4000


def streamed_events(connection: Connection, job_path: str, after: int) -> Iterator[dict[str, Any]]:
    # A plain request first: its errors say more than a failed handshake's.
    connection.send("GET", f"{job_path}/events", params={"after": after, "limit": 1})
    backoff = Backoff(connection.patience)
    while True:
        try:
            with connect(
                f"ws{connection.url.removeprefix('http')}{job_path}/stream?after={after}",
                additional_headers=connection.headers,
                proxy=None if connection.loopback else True,
                open_timeout=CONNECT_SECONDS,
                close_timeout=1,
                max_size=None,
            ) as socket:
                opened = time.monotonic()
                while True:
                    try:
                        event = json.loads(socket.recv(timeout=SIGNAL_CHECK_SECONDS))
                    except TimeoutError:
                        # A job may be silent for hours, so a connection that lasts is proof that the trouble is over.
                        if time.monotonic() - opened > CONNECT_SECONDS:
                            backoff.tries = 0
                        continue
                    backoff.tries, after = 0, event["seq"]
                    yield event
        except ConnectionClosed as closed:
            code = closed.rcvd.code if closed.rcvd else CloseCode.ABNORMAL_CLOSURE
            if code == CloseCode.NORMAL_CLOSURE:
                return
            if closed.rcvd and code >= REFUSAL_CODES:
                raise ServerError(closed.rcvd.reason or "the job was deleted", code - REFUSAL_CODES) from None
            backoff.pause_or_raise(connection.unreachable(closed))
        except InvalidStatus as error:
            status = error.response.status_code
            refusal = ServerError(f"{connection.url} refuses a WebSocket with status {status}", status)
            if status not in PASSING_TROUBLE:
                raise refusal from None
            backoff.pause_or_raise(refusal)
        except (OSError, WebSocketException) as error:
            backoff.pause_or_raise(connection.unreachable(error))
