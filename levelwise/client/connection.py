"""HTTP requests to a levelwise server, retried where that is safe."""

import ipaddress
import json
import logging
import os
import re
import time
from collections.abc import Iterator
from typing import Any

import httpx

from levelwise.client import ServerError
from levelwise.errors import JobError

DEFAULT_URL = "http://127.0.0.1:8000"
CONNECT_SECONDS = 10.0
# Above the longest long poll, and the time that a server takes to read a slow discipline's description.
REPLY_SECONDS = 120.0
FILE_SECONDS = 3600.0
# Below uvicorn's five seconds, so that we never reuse a connection just as the server closes it.
KEEPALIVE_SECONDS = 2.0
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
PASSING_TROUBLE = {408, 429, 502, 503, 504}

log = logging.getLogger("levelwise.client")

Json = dict[str, Any]


class Backoff:
    """The pauses between tries during one spell of trouble."""

    def __init__(self, patience: float) -> None:
        self.tries = 0
        self._patience, self._deadline = patience, 0.0

    def pause_or_raise(self, trouble: ServerError, at_least: float = 0.0) -> None:
        if not self.tries:
            self._deadline = time.monotonic() + self._patience
        left = self._deadline - time.monotonic()
        if left <= at_least:
            raise trouble from None
        if self.tries == 1:
            log.warning("%r; trying again for up to %.0f s", str(trouble), left)
        time.sleep(min(left, max(at_least, min(FIRST_PAUSE * 2 ** min(self.tries, 10), LONGEST_PAUSE))))
        self.tries += 1


class Connection:
    def __init__(self, url: str | None, token: str | None, patience: float) -> None:
        self.url = _checked_url(url or os.environ.get("LEVELWISE_URL") or DEFAULT_URL)
        token = (os.environ.get("LEVELWISE_TOKEN", "") if token is None else token).strip()
        if not re.fullmatch(r"[!-~]*", token):
            raise JobError("token: a token is made of ASCII letters, digits and punctuation, with no spaces")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.patience, self.loopback = patience, _is_loopback(httpx.URL(self.url).host)
        self._has_answered = False
        # A transport of our own keeps proxies away from loopback, and still honours SSL_CERT_FILE.
        limits = httpx.Limits(keepalive_expiry=KEEPALIVE_SECONDS)
        self._http = httpx.Client(
            base_url=self.url,
            headers=self.headers,
            timeout=httpx.Timeout(REPLY_SECONDS, connect=CONNECT_SECONDS),
            limits=limits,
            transport=httpx.HTTPTransport(limits=limits) if self.loopback else None,
        )

    def json(self, method: str, path: str, **request: Any) -> Any:
        response = self.send(method, path, **request)
        try:
            return response.json()
        except ValueError:
            raise ServerError(f"{self.url} is not a levelwise server: its reply is not JSON", 200) from None

    def send(self, method: str, path: str, *, repeatable: bool = True, **request: Any) -> httpx.Response:
        """A request that is not `repeatable` is tried again only if it cannot have reached the server."""
        backoff = Backoff(self.patience)
        if "json" in request:
            # Unlike httpx, this passes NaN on, for the server to name the field.
            request["content"] = json.dumps(request.pop("json"), default=_plain_data)
            request["headers"] = request.get("headers", {}) | {"Content-Type": "application/json"}
        while True:
            try:
                response = self.send_once(method, path, **request)
            except httpx.RequestError as error:
                unsent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError)
                # A server that was never there is a wrong address more often than a restart.
                if (unsent and not self._has_answered and not backoff.tries) or not (unsent or repeatable):
                    raise self.unreachable(error) from None
                backoff.pause_or_raise(self.unreachable(error))
                continue
            # Not found on a second try: the first one deleted it.
            if response.is_success or (method == "DELETE" and response.status_code == 404 and backoff.tries):
                return response
            refusal = self.refusal(response)
            if not (repeatable and response.status_code in PASSING_TROUBLE and isinstance(refusal, ServerError)):
                raise refusal
            asked = response.headers.get("Retry-After", "")
            backoff.pause_or_raise(refusal, float(asked) if asked.isdecimal() else 0.0)

    def send_once(self, method: str, path: str, **request: Any) -> httpx.Response:
        response = self._http.request(method, path, **request)
        self._has_answered = True
        return response

    def chunks(self, path: str) -> Iterator[bytes]:
        """A file. Before it answers, the server may have to fetch and check all of it."""
        try:
            with self._http.stream(
                "GET", path, timeout=httpx.Timeout(FILE_SECONDS, connect=CONNECT_SECONDS)
            ) as response:
                if not response.is_success:
                    response.read()
                    raise self.refusal(response)
                yield from response.iter_bytes()
        except httpx.RequestError as error:
            raise self.unreachable(error) from None

    def unreachable(self, error: Exception) -> ServerError:
        hint = "" if self._has_answered else "; is `levelwise serve` running there?"
        return ServerError(f"cannot reach {self.url}: {str(error) or type(error).__name__}{hint}")

    def refusal(self, response: httpx.Response) -> Exception:
        status = response.status_code
        if status == 401:
            words = "refuses the token" if self.headers else "needs a token; set LEVELWISE_TOKEN"
            return ServerError(f"{self.url} {words}", status)
        if response.is_redirect:
            return ServerError(f"{self.url} redirects to {response.headers.get('Location')}; use that address", status)
        try:
            detail = str(response.json()["detail"])
        except (ValueError, KeyError, TypeError):
            return ServerError(f"{self.url} answered {status} {response.reason_phrase}, not as levelwise does", status)
        return JobError(detail) if status == 422 else ServerError(detail, status)

    def close(self) -> None:
        self._http.close()


def _plain_data(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise JobError(f"a {type(value).__name__} cannot be sent as JSON")
    return value.tolist()


def _checked_url(url: str) -> str:
    try:
        parsed = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
    except httpx.InvalidURL as error:
        raise JobError(f"url: {error}") from None
    if parsed.userinfo:
        raise JobError("url: it may not hold a user name or password; give a token instead")
    if parsed.scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) > 65535:
        raise JobError(f"url: expected an address such as {DEFAULT_URL}, not {url!r}")
    return str(parsed.copy_with(query=None, fragment=None)).rstrip("/")


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified
