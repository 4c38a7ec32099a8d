"""Sellar behind a real server, a discipline that can be held, and a relay that breaks connections."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from socketserver import BaseRequestHandler
from urllib.parse import urlsplit

from examples import sellar
from levelwise import Discipline
from tests.support.disciplines import LoopbackServer, hang_up, serving
from tests.support.processes import PATIENCE
from tests.support.service import running_service

SELLAR = [sellar.sellar1, sellar.sellar2, sellar.performance]
SELLAR_OPTIMUM = 3.183393952


@contextmanager
def sellar_service(folder, token=None):
    with ExitStack() as running:
        service = running.enter_context(running_service(folder, token=token))
        for discipline in SELLAR:
            service.register(discipline.name, running.enter_context(serving(discipline)))
        yield service


@contextmanager
def held_job(service, free_calls=1):
    """A Sellar job whose last discipline answers `free_calls` times, and then waits until the event is set."""
    released, answered = threading.Event(), []

    def evaluate(v):
        if len(answered) >= free_calls:
            released.wait(PATIENCE)
        answered.append(v)
        return sellar.performance.evaluate(v)

    held = Discipline("held", {"z": 2, "x": 1, "y1": 1, "y2": 1}, {"f": 1}, evaluate, sellar.performance.jacobian)
    with serving(held) as url:
        service.register("held", url)
        try:
            yield sellar.job | {"disciplines": ["sellar1", "sellar2", "held"]}, released
        finally:
            released.set()


class Relay(LoopbackServer):
    """Passes TCP on to a loopback server, unless it is `down`. With a prefix, it serves GET under that path only.

    `lose_reply_to` and `refuse` hold bytes to look for in requests.
    """

    def __init__(self, url, prefix=""):
        super().__init__(_Line)
        self.target, self.prefix = ("127.0.0.1", urlsplit(url).port), prefix.encode()
        self.url = f"http://127.0.0.1:{self.server_port}{prefix}"
        self.down, self.lose_reply_to, self.refuse, self.requests = False, None, None, []
        self.start()

    def __exit__(self, *_):
        self.stop()

    @contextmanager
    def outage(self):
        self.down = True
        self.cut()
        yield
        self.down = False


class _Line(BaseRequestHandler):
    losing = False

    def handle(self):
        if not self.server.down:
            with socket.create_connection(self.server.target) as far:
                replies = threading.Thread(target=self._pass_replies, args=(far,), daemon=True)
                replies.start()
                with suppress(OSError):
                    self._pass_requests(far)
                hang_up(far)
                replies.join()

    def _pass_requests(self, far):
        relay = self.server
        while data := self.request.recv(65536):
            relay.requests.append(data)
            astray = data.startswith(b"GET /") and not data.startswith(b"GET %s/" % relay.prefix)
            if astray or (relay.refuse and relay.refuse in data):
                return self.request.sendall(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n")
            if relay.lose_reply_to and relay.lose_reply_to in data:
                relay.lose_reply_to, self.losing = None, True
            far.sendall(data.replace(b"GET " + relay.prefix, b"GET ", 1))
        return None

    def _pass_replies(self, far):
        with suppress(OSError):
            while (data := far.recv(65536)) and not self.losing:
                self.request.sendall(data)
        hang_up(self.request)
