"""A work horse, as its worker sees it: the forked process that runs jobs. stall.py is the other side."""

import math
import os
import signal
import socket
import time
from contextlib import suppress

from levelwise_worker.store.leases import Lease


class Horse:
    def __init__(self, pid: int, line: socket.socket) -> None:
        self.pid, self.line = pid, line
        self.leases: dict[str, Lease] = {}
        """By token."""
        self.computing: set[str] = set()
        """The tokens of the jobs that are not waiting on a slow discipline."""
        self.failed: list[Lease] = []
        """Jobs whose threads met an error, for the worker to take."""
        self.crowded_out: list[Lease] = []
        """Likewise, those that found no memory or thread."""
        self.takes_more = True
        self.frozen_since = self.kill_at = math.inf
        self.exit_code: int | None = None
        self._heard = b""

    def give(self, lease: Lease) -> None:
        self.leases[lease.token] = lease
        self.computing.add(lease.token)
        self.takes_more = self.takes_more and not lease.alone
        # If it has died, `update` will say so.
        with suppress(OSError):
            self.line.sendall(f"{lease.job_id} {lease.token}\n".encode())

    def update(self) -> bool:
        """Takes in what it has said, without waiting. True when it has ended."""
        hung_up = self._listen()
        if not self.leases:
            self.takes_more = False
            with suppress(OSError):
                self.line.shutdown(socket.SHUT_WR)
        pid, status = os.waitpid(self.pid, 0 if hung_up else os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
        if pid and (os.WIFEXITED(status) or os.WIFSIGNALED(status)):
            self.exit_code = os.waitstatus_to_exitcode(status)
            self._listen()
            self.line.close()
        elif pid:
            self.frozen_since = time.monotonic() if os.WIFSTOPPED(status) else math.inf
        return self.exit_code is not None

    def send(self, number: signal.Signals) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.pid, number)

    @property
    def cause_of_death(self) -> str:
        code = self.exit_code or 0
        if self.frozen_since < math.inf:
            return "its process was suspended"
        if code == -signal.SIGKILL:
            return "its process was killed (SIGKILL), as happens when memory runs out"
        if code < 0:
            return f"its process died of signal {-code} ({signal.strsignal(-code)})"
        return f"its process exited with status {code}"

    def _listen(self) -> bool:
        """True if it has hung up."""
        try:
            while data := self.line.recv(2**16, socket.MSG_DONTWAIT):
                *lines, self._heard = (self._heard + data).split(b"\n")
                for line in lines:
                    self._hear(*line.decode().split())
        except BlockingIOError:
            return False
        except ConnectionError:
            pass
        return True

    def _hear(self, word: str, token: str = "") -> None:
        if word == "heavy":
            self.takes_more = False
        elif word == "computing" and token in self.leases:
            self.computing.add(token)
        else:
            self.computing.discard(token)
        if word in ("failed", "crowded"):
            (self.failed if word == "failed" else self.crowded_out).append(self.leases[token])
        if word in ("done", "failed", "crowded"):
            del self.leases[token]
