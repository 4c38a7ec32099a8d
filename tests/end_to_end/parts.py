"""Sellar behind a real server, a discipline that can be held, and a relay that breaks connections."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

from examples import sellar
from levelwise import Discipline
from tests.support.disciplines import serving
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


class Relay:
    """Passes TCP on to a loopback server. `lose_reply_to` and `refuse` hold bytes to look for in requests."""

    def __init__(self, url):
        self._target, self._sockets = ("127.0.0.1", urlsplit(url).port), []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.lose_reply_to, self.refuse, self.requests = None, None, []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        sockets, self._sockets = self._sockets, []
        _hang_up(*sockets)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far, losing = (
                    self._listener.accept()[0],
                    socket.create_connection(self._target),
                    threading.Event(),
                )
                self._sockets += [near, far]
                for pump in (self._requests, self._replies):
                    threading.Thread(target=pump, args=(near, far, losing), daemon=True).start()

    def _requests(self, near, far, losing):
        with suppress(OSError):
            while data := near.recv(65536):
                self.requests.append(data)
                if self.refuse and self.refuse in data:
                    near.sendall(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n")
                    break
                if self.lose_reply_to and self.lose_reply_to in data:
                    self.lose_reply_to = None
                    losing.set()
                far.sendall(data)
        _hang_up(near, far)

    def _replies(self, near, far, losing):
        with suppress(OSError):
            while (data := far.recv(65536)) and not losing.is_set():
                near.sendall(data)
        _hang_up(near, far)


def _hang_up(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()
