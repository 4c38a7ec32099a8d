"""JSON over HTTP, as the native protocol and UM-Bridge use it."""

import math
import re
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import SplitResult

import httpx
import orjson

from levelwise.model.registration import YEAR, Registration
from levelwise.protocols.dialling import GuardedTransport
from levelwise.protocols.guard import Guard
from levelwise.protocols.lenient_json import parse_json
from levelwise.protocols.link import LARGEST_REPLY, LONGEST_WORDS, Unreachable, credential_headers, too_large
from levelwise.protocols.replies import MalformedReply
from levelwise.protocols.retries import Trouble

# Longer than any message that is shown, so that credentials are hidden before a cut can split them.
_QUOTED = 8 * LONGEST_WORDS
_TITLE = re.compile(r"<title>([^<]+)</title>", re.IGNORECASE)


class Garbage(MalformedReply):
    """The reply is not JSON."""


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    headers: httpx.Headers

    def document(self) -> dict[str, Any]:
        """The JSON object of a successful reply; anything else raises."""
        if not 200 <= self.status < 300:
            raise self.trouble()
        if not isinstance(document := parse_json(self.body), dict):
            raise Garbage(f"expected a JSON object, not {self._text() or 'an empty body'}")
        return document

    def details(self) -> dict[str, Any]:
        """What a reply of any status holds, or nothing."""
        return document if isinstance(document := parse_json(self.body), dict) else {}

    def words(self) -> str:
        details = self.details()
        said = details.get("detail") or details.get("error") or details.get("message")
        said = said.get("message", said) if isinstance(said, dict) else said
        return str(said)[:_QUOTED] if said else self._text()

    def trouble(self) -> Trouble:
        said = f"answered {self.status}" + (f": {words}" if (words := self.words()) else "")
        if 300 <= self.status < 400:
            return Trouble(f"answered {self.status}, a redirect, which is never followed", patience=0)
        if self.status in (404, 405):
            return Trouble(f"{said} (check the URL and the protocol)", patience=0)
        if (self.status < 500 and self.status not in (408, 429)) or self.details().get("retry") is False:
            return Trouble(said, patience=0)
        return Trouble(said, retry_after(self.headers.get("retry-after", "")))

    def _text(self) -> str:
        text = self.body[:_QUOTED].decode(errors="replace")
        if text.lstrip().startswith("<") and (title := _TITLE.search(text)):
            text = title[1]
        return " ".join(text.split())


class JsonHttp:
    def __init__(self, registration: Registration, address: SplitResult, guard: Guard) -> None:
        self._address, self._routes = address, dict[str, httpx.URL]()
        self._transport = GuardedTransport(guard, secure=address.scheme == "https")
        self._sending, self._closed = threading.Lock(), False
        usual = {"accept": "application/json", "accept-encoding": "identity", "user-agent": "levelwise"}
        self._headers = usual | {"content-type": "application/json"} | credential_headers(registration, address)

    @property
    def connected(self) -> bool:
        return self._transport.connected

    def close(self) -> None:
        """A socket that another thread waits on is only hung up: its number could go to a new one under that wait."""
        self._closed = True
        self._transport.dialler.hang_up()
        if self._sending.acquire(blocking=False):
            try:
                self._transport.close()
            finally:
                self._sending.release()

    def send(
        self, route: str, document: object, deadline: float, method: str = "", headers: Mapping[str, str] | None = None
    ) -> Answer:
        """By default a GET if there is no document, else a POST."""
        body = None if document is None else orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
        with self._exchange(method or ("POST" if body else "GET"), route, headers or {}, body, deadline) as response:
            return _answer(response, method)

    def upload(
        self, route: str, headers: Mapping[str, str], size: int, chunks: Iterable[bytes], stall: float
    ) -> Answer:
        """A PUT that may take any time, unless it stands still for `stall` seconds."""
        headers = {**headers, "content-type": "application/octet-stream", "content-length": str(size)}
        with self._exchange("PUT", route, headers, self._paced(chunks, stall), time.monotonic() + stall) as response:
            return _answer(response)

    def download(self, route: str, headers: Mapping[str, str], stall: float) -> Iterator[bytes]:
        """Likewise a GET. It gives nothing unless the status is 200."""
        with self._exchange("GET", route, {**headers, "accept": "*/*"}, None, time.monotonic() + stall) as response:
            if response.status_code == 200:
                yield from self._paced(response.iter_raw(), stall)

    def _paced(self, chunks: Iterable[bytes], stall: float) -> Iterator[bytes]:
        for chunk in chunks:
            self._transport.dialler.deadline = time.monotonic() + stall
            yield chunk

    @contextmanager
    def _exchange(
        self, method: str, route: str, headers: Mapping[str, str], body: bytes | Iterator[bytes] | None, deadline: float
    ) -> Iterator[httpx.Response]:
        began = time.monotonic()
        try:
            with self._sending:
                self._transport.dialler.deadline = deadline
                request = httpx.Request(method, self._url(route), headers={**self._headers, **headers}, content=body)
                response = self._transport.handle_request(request)
                try:
                    yield response
                finally:
                    response.close()
        except (httpx.InvalidURL, UnicodeError):
            raise Trouble("is not a valid URL", patience=0) from None
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise Unreachable(error) from None
        except httpx.TimeoutException:
            raise Trouble(f"timed out, with no whole reply after {time.monotonic() - began:.3g} s") from None
        except (httpx.TransportError, OSError) as error:
            raise Trouble(f"lost the connection: {error}") from None
        finally:
            if self._closed:
                self.close()

    def _url(self, route: str) -> httpx.URL:
        if url := self._routes.get(route):
            return url
        address, (name, _, query) = self._address, route.partition("?")
        path, host = f"{address.path.rstrip('/')}/{name}", address.netloc.rpartition("@")[2]
        query = "&".join(filter(None, (address.query, query)))
        url = httpx.URL(address._replace(netloc=host, path=path, query=query).geturl())
        if "/" not in name:
            self._routes[route] = url
        return url


def retry_after(header: str) -> float:
    """Seconds, from a number or a date; zero if it is neither."""
    if not header:
        return 0.0
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = parsedate_to_datetime(header).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
    return min(max(seconds, 0.0), YEAR) if math.isfinite(seconds) else 0.0


def _answer(response: httpx.Response, method: str = "") -> Answer:
    # The length that answers a HEAD is that of a body which is not sent.
    return Answer(
        response.status_code, response.read() if method == "HEAD" else _limited_body(response), response.headers
    )


def _limited_body(response: httpx.Response) -> bytes:
    promised, chunks, size = int(response.headers.get("content-length", 0)), [], 0
    if promised <= LARGEST_REPLY:
        for chunk in response.iter_raw():
            chunks.append(chunk)
            if (size := size + len(chunk)) > LARGEST_REPLY:
                break
    if max(promised, size) > LARGEST_REPLY:
        raise too_large()
    return b"".join(chunks)
