"""Where a call runs: in a temporary folder on this machine, or in a lasting one on a cluster."""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import orjson

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.service import Request
from levelwise.protocols.executable import process
from levelwise.protocols.executable.batch_files import (
    SCRIPT,
    STATUS,
    noted_job,
    step_reached,
    write_script,
    write_whole,
)
from levelwise.protocols.executable.config import JSON_INPUTS, Config
from levelwise.protocols.executable.process import Ending
from levelwise.protocols.executable.slurm import Preempted, Slurm
from levelwise.protocols.fingerprints import digest_of
from levelwise.protocols.retries import Trouble
from levelwise.protocols.tickets import Ticket, Withdrawn

Fill = Callable[[], tuple[list[list[str]], Path, Mapping[str, str]]]
"""Fills the folder, and gives the commands, the file for their standard input, and their environment."""

RECORD, RECORD_FORMAT = "levelwise.call", 1
# Preemption is routine on a shared site, so it costs no patience until it has happened this often to one call.
MOST_PREEMPTIONS = 10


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

    def withdraw(self, job: str) -> None:
        """No run outlasts its server."""


class Cluster:
    """A call's folder is named after the call, so that a later server finds its batch job again."""

    _in_use: ClassVar["WeakValueDictionary[Path, threading.Semaphore]"] = WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self, config: Config, root: Path, fingerprint: str, config_name: str) -> None:
        self._config_name = config_name
        self._slurm, self._root, self._fingerprint = Slurm(config), root, fingerprint

    @contextmanager
    def folder(self, run: str) -> Iterator[Path]:
        folder = self._root / digest_of(self._fingerprint, run)
        with self._lock:
            turn = self._in_use.setdefault(folder, threading.Semaphore())
        with turn:
            yield folder

    def execute(self, folder: Path, fill: Fill, request: Request, ticket: Ticket) -> Ending:
        for _ in range(MOST_PREEMPTIONS):
            with suppress(Preempted):
                return self._run(folder, fill, request, ticket)
        return self._run(folder, fill, request, ticket)

    def _run(self, folder: Path, fill: Fill, request: Request, ticket: Ticket) -> Ending:
        ticket.pending, ticket.running_since, submitter = True, None, self._slurm.submitter
        try:
            if not (submitter.find(folder) or (folder / STATUS).exists()):
                self._submit(folder, fill, request, ticket)
            try:
                status = self._slurm.wait(folder, ticket)
            except DisciplineError:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            finally:
                submitter.ended(folder)
        except Withdrawn:
            self._slurm.cancel(folder)
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return Ending(step_reached(folder), status)

    def _submit(self, folder: Path, fill: Fill, request: Request, ticket: Ticket) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        commands, stdin, environment = fill()
        record = {"format": RECORD_FORMAT, "fingerprint": self._fingerprint, "jacobian": request.jacobian}
        record |= {
            "key": ticket.key,
            "jobs": sorted(ticket.jobs),
            "values": request.values,
            "files": request.files,
            "config": self._config_name,
        }
        write_whole(folder / RECORD, orjson.dumps(record).decode())
        write_script(folder, commands, stdin, environment)
        try:
            self._slurm.submitter.submit(folder, ticket)
        except DisciplineError as error:
            # After trouble that may pass, the job may exist all the same, and the next try looks for it.
            if not isinstance(error, Trouble):
                (folder / SCRIPT).unlink()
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
        for folder, record in self._records():
            with suppress(OSError, ValueError, LookupError, TypeError):
                if record["fingerprint"] == self._fingerprint:
                    given = orjson.loads((folder / JSON_INPUTS).read_bytes())
                    inputs = {name: np.array(values, float) for name, values in given.items()}
                    request = Request(inputs, record["values"], record["jacobian"], files=record.get("files", {}))
                    calls.append((request, Ticket(record["key"], frozenset(record["jobs"]))))
        return calls

    def withdraw(self, job: str) -> None:
        for folder, record in self._records():
            followed = folder in self._in_use or (record["fingerprint"] == self._fingerprint and noted_job(folder))
            # Several configs may share one folder. A result stays, since the job may be resumed.
            ours = record.get("config", self._config_name) == self._config_name and job in record["jobs"]
            if ours and not followed and not (folder / STATUS).exists():
                if others := [other for other in record["jobs"] if other != job]:
                    write_whole(folder / RECORD, orjson.dumps(record | {"jobs": others}).decode())
                else:
                    self._slurm.cancel_now(folder)
                    shutil.rmtree(folder, ignore_errors=True)

    def _records(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Of the calls that were served, and whose results have not been collected."""
        for path in sorted(self._root.glob(f"*/{RECORD}")):
            with suppress(OSError, ValueError, LookupError, TypeError):
                record = orjson.loads(path.read_bytes())
                named_right = path.parent.name == digest_of(record["fingerprint"], record["key"])
                if record["format"] == RECORD_FORMAT and named_right:
                    yield path.parent, record
