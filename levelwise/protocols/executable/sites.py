"""Where a call runs: in a temporary folder on this machine, or in a lasting one on a cluster."""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np
import orjson

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.service import Request
from levelwise.protocols.executable import process
from levelwise.protocols.executable.config import JSON_INPUTS, Config
from levelwise.protocols.executable.process import Ending
from levelwise.protocols.executable.slurm import SCRIPT, Slurm, step_reached, write_whole
from levelwise.protocols.fingerprints import digest_of
from levelwise.protocols.tickets import Ticket, Withdrawn

Fill = Callable[[], tuple[list[list[str]], Path, Mapping[str, str]]]
"""Fills the folder, and gives the commands, the file for their standard input, and their environment."""

RECORD, RECORD_FORMAT = "levelwise.call", 1


class ThisMachine:
    def __init__(self, config: Config) -> None:
        self._timeout = config.timeout

    @contextmanager
    def folder(self, run: str) -> Iterator[Path]:
        yield Path(tempfile.mkdtemp(prefix="levelwise-call-"))

    def execute(self, folder: Path, fill: Fill, request: Request, ticket: Ticket) -> Ending:
        commands, stdin, environment = fill()
        ticket.running_since = began = time.monotonic()
        for step, command in enumerate(commands):
            left = began + self._timeout - time.monotonic()
            if (status := process.run(command, folder, stdin, environment, left, ticket.withdrawn)) != 0:
                return Ending(step, status)
        return Ending(len(commands) - 1, 0)

    def clear(self, folder: Path, keep: bool, ticket: Ticket) -> Path:
        """Returns where the folder is kept."""
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)
        return folder

    def abandon(self, folder: Path) -> None:
        """For a run that ends with no result."""
        shutil.rmtree(folder, ignore_errors=True)

    def left_running(self) -> list[tuple[Request, Ticket]]:
        return []


class Cluster:
    """A call's folder is named after the call, so that a later server finds its batch job again."""

    _in_use: ClassVar["WeakValueDictionary[Path, threading.Semaphore]"] = WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self, config: Config, root: Path, fingerprint: str) -> None:
        self._slurm, self._root, self._fingerprint = Slurm(config), root, fingerprint

    @contextmanager
    def folder(self, run: str) -> Iterator[Path]:
        folder = self._root / digest_of(self._fingerprint, run)
        with self._lock:
            turn = self._in_use.setdefault(folder, threading.Semaphore())
        with turn:
            yield folder

    def execute(self, folder: Path, fill: Fill, request: Request, ticket: Ticket) -> Ending:
        ticket.pending = True
        if not self._slurm.has_job(folder):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            commands, stdin, environment = fill()
            record = {"format": RECORD_FORMAT, "fingerprint": self._fingerprint, "jacobian": request.jacobian}
            record |= {"key": ticket.key, "jobs": sorted(ticket.jobs), "values": request.values}
            write_whole(folder / RECORD, orjson.dumps(record).decode())
            try:
                self._slurm.submit(commands, folder, stdin, environment)
            except DisciplineError as error:
                # After trouble that may pass, the job may exist all the same, and the next try looks for it.
                if type(error) is DisciplineError:
                    (folder / SCRIPT).unlink()
                raise
        try:
            status = self._slurm.wait(folder, ticket)
            return Ending(step_reached(folder), status)
        except (DisciplineError, Withdrawn):
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def clear(self, folder: Path, keep: bool, ticket: Ticket) -> Path:
        """Only once the result has been collected, since the server may end before that."""
        aside = folder.with_name(f"{'kept' if keep else 'done'}-{folder.name[:12]}-{time.time_ns():x}")

        def release() -> None:
            with suppress(OSError):
                folder.rename(aside)
            if not keep:
                threading.Thread(target=shutil.rmtree, args=(aside, True)).start()

        ticket.release = release
        return aside

    def abandon(self, folder: Path) -> None:
        """A batch job outlives the server."""
        if not (folder / SCRIPT).exists():
            shutil.rmtree(folder, ignore_errors=True)

    def left_running(self) -> list[tuple[Request, Ticket]]:
        calls = []
        for path in sorted(self._root.glob(f"*/{RECORD}")):
            with suppress(OSError, ValueError, LookupError, TypeError):
                record = orjson.loads(path.read_bytes())
                if record["format"] == RECORD_FORMAT and path.parent.name == digest_of(
                    self._fingerprint, record["key"]
                ):
                    given = orjson.loads(path.with_name(JSON_INPUTS).read_bytes())
                    inputs = {name: np.array(values, float) for name, values in given.items()}
                    request = Request(inputs, record["values"], record["jacobian"])
                    calls.append((request, Ticket(record["key"], frozenset(record["jobs"]))))
        return calls
