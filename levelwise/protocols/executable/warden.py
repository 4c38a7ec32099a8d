"""Ends a server's programs when the server is killed, and so cannot. It runs as a script, and imports little."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import psutil


class Warden:
    """One process watches over all the programs. It hears of the server's end when their pipe closes."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def tell(self, pid: int, running: bool) -> None:
        with self._lock, suppress(OSError):
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    cwd=os.sep,
                    start_new_session=True,
                )
            assert self._process.stdin
            self._process.stdin.write(b"%d\n" % (pid if running else -pid))


def end_tree(pid: int, alive: bool) -> None:
    """Its group holds orphans, and its descendants include those that left the group, as MPI ranks do."""
    tree = []
    if alive:
        # Stopped first, or it could start a child that the list misses.
        _signal_group(pid, "SIGSTOP")
        with suppress(psutil.Error):
            tree = [process := psutil.Process(pid), *process.children(recursive=True)]
    _signal_group(pid, "SIGKILL")
    for process in tree:
        with suppress(psutil.Error):
            process.kill()


def _signal_group(pid: int, name: str) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.Signals[name])


def _watch() -> None:
    running: set[int] = set()
    for pid in map(int, sys.stdin):
        running.add(pid) if pid > 0 else running.discard(-pid)
    for pid in running:
        end_tree(pid, alive=True)


if __name__ == "__main__":
    _watch()
