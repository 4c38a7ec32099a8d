"""Runs one command, and leaves none of its processes behind."""

import atexit
import os
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from levelwise.protocols.executable.warden import Warden, end_tree
from levelwise.protocols.tickets import Withdrawn

STDOUT, STDERR = "levelwise.stdout", "levelwise.stderr"
CHECK_SECONDS = 0.25


class Ending(NamedTuple):
    step: int
    """The last of the commands that was run."""
    status: int | None
    """None after a time-out."""


_running: set[subprocess.Popen[bytes]] = set()
_warden = Warden()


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
    _warden.tell(process.pid, running=True)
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
    end_tree(process.pid, alive=process.returncode is None)
    process.kill()
    process.wait()
    _warden.tell(process.pid, running=False)


@atexit.register
def _end_all() -> None:
    """For calls on other threads when the server stops."""
    for process in list(_running):
        _end_tree(process)
