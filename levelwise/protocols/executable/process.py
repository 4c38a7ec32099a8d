"""Runs one command, and leaves none of its processes behind."""

import atexit
import os
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from levelwise.protocols.tickets import Withdrawn

STDOUT, STDERR = "levelwise.stdout", "levelwise.stderr"
CHECK_SECONDS = 0.25


class Ending(NamedTuple):
    step: int
    """The last of the commands that was run."""
    status: int | None
    """None after a time-out."""


_running: set[subprocess.Popen[bytes]] = set()


def run(
    command: Sequence[str],
    folder: Path,
    stdin: Path,
    environment: Mapping[str, str],
    timeout: float,
    withdrawn: threading.Event,
) -> int | None:
    """The exit status, or None after a time-out. Output goes to files, which no child can block or hold open."""
    with stdin.open("rb") as given, (folder / STDOUT).open("ab") as out, (folder / STDERR).open("ab") as errors:
        variables = {**os.environ, "PWD": str(folder), **environment}
        process = subprocess.Popen(
            command, cwd=folder, stdin=given, stdout=out, stderr=errors, env=variables, start_new_session=True
        )
    _running.add(process)
    deadline = time.monotonic() + timeout
    try:
        while (left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(min(left, CHECK_SECONDS))
            if withdrawn.is_set():
                raise Withdrawn
        return process.poll()
    finally:
        _end_tree(process)
        _running.discard(process)


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    """Its group holds orphans, and its descendants include those that left the group, as MPI ranks do."""
    descendants = []
    if process.returncode is None:
        # Stopped first, or it could start a child that the list misses.
        _signal_group(process, "SIGSTOP")
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    _signal_group(process, "SIGKILL")
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    process.kill()
    process.wait()


def _signal_group(process: subprocess.Popen[bytes], name: str) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.Signals[name])


@atexit.register
def _end_all() -> None:
    """For calls on other threads when the server stops."""
    for process in list(_running):
        _end_tree(process)
