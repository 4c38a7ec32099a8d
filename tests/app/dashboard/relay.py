"""A loopback relay between the browser and a server, whose line the test can cut. It serves under a path prefix."""

import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit

PREFIX = "/behind/a/proxy"


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 64

    def __init__(self, target_url):
        super().__init__(("127.0.0.1", 0), _Line)
        self.target = ("127.0.0.1", urlsplit(target_url).port)
        self.url = f"http://127.0.0.1:{self.server_address[1]}{PREFIX}"
        self.down, self.refuses_sockets, self.lines = False, False, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def cut(self):
        self.down = True
        for line in list(self.lines):
            _hang_up(line)

    def mend(self):
        self.down = False

    def close(self):
        self.cut()
        self.shutdown()
        self.server_close()


class _Line(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.lines.append(self.request)
        if not self.server.down:
            with socket.create_connection(self.server.target) as target:
                threading.Thread(target=self._copy, args=(target, self.request), daemon=True).start()
                self._copy(self.request, target)

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if self.server.refuses_sockets and b"\r\nUpgrade: websocket" in data:
                    break
                if data.startswith(b"GET /"):
                    if not data.startswith(f"GET {PREFIX}/".encode()):
                        break
                    data = data.replace(PREFIX.encode(), b"", 1)
                sink.sendall(data)
        _hang_up(sink)


def _hang_up(line):
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)
