"""Runs a command as a Slurm batch job. All that must outlast the server is in the call's folder."""

import math
import os
import re
import shlex
import shutil
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from levelwise.errors import DisciplineError, JobError
from levelwise.protocols.executable.config import Config
from levelwise.protocols.executable.process import STDERR, STDOUT
from levelwise.protocols.link import AnalysisFailed
from levelwise.protocols.retries import Trouble
from levelwise.protocols.tickets import Ticket, Withdrawn

SCRIPT, LOG, JOB, STARTED, STATUS = (f"levelwise.{part}" for part in ("sh", "slurm", "job", "started", "status"))
COMMAND_SECONDS = 60.0
# The folder is looked at, and the queue asked, after this share of the wait so far. The controller is shared by all.
POLL_SHARE = 0.1
FOLDER_POLL, QUEUE_POLL = (0.1, 5.0), (1.0, 30.0)
# A network file system may show the exit status some time after the job has left the queue.
FILE_DELAY = 60.0
VANISHED_DELAY = 5.0

_POINTS_FAULT = {"TIMEOUT": "ran out of time", "OUT_OF_MEMORY": "ran out of memory", "CANCELLED": "was cancelled"}
_CLUSTERS_FAULT = ("NODE_FAIL", "BOOT_FAIL", "PREEMPTED", "DEADLINE", "REVOKED")
_ENDED = (*_POINTS_FAULT, *_CLUSTERS_FAULT, "COMPLETED", "FAILED")
_PASSING = re.compile(r"unable to contact|timed out|temporarily|try again|SubmitJob", re.IGNORECASE)


class Slurm:
    def __init__(self, config: Config) -> None:
        for command in ("sbatch", "squeue", "scancel"):
            if not shutil.which(command):
                raise JobError(f"slurm: '{command}' is not on the PATH; serve this on a node that can submit jobs")
        self._timeout = config.timeout if "timeout" in config.model_fields_set else math.inf
        # Slurm's own limit holds while no server is there to keep the time.
        limit = {"time": math.ceil(self._timeout / 60) + 1} if self._timeout < math.inf else {}
        options = limit | {name: value for name, value in (config.slurm or {}).items() if name != "folder"}
        self._flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in options.items()
            if value is not False
        ]
        self._queue: dict[str, tuple[str, str]] = {}
        self._asked, self._lock = -math.inf, threading.Lock()

    def has_job(self, folder: Path) -> bool:
        """A server that died during `sbatch` noted no id, so the job is then found by its name."""
        if not (folder / SCRIPT).exists():
            return False
        if not (folder / JOB).exists():
            for job, (state, name) in self._jobs(time.monotonic()).items():
                if name == _name(folder) and state not in _ENDED:
                    write_whole(folder / JOB, job)
        return (folder / JOB).exists() or (folder / STATUS).exists()

    def submit(self, commands: Sequence[list[str]], folder: Path, stdin: Path, environment: Mapping[str, str]) -> None:
        env = ["env", *(f"{name}={value}" for name, value in environment.items())]
        line = " && ".join(
            f"echo {step} > {STARTED} && {shlex.join(env + command)} < {shlex.quote(str(stdin))}"
            for step, command in enumerate(commands)
        )
        (folder / SCRIPT).write_text(
            f"#!/bin/sh\ncd {shlex.quote(str(folder))} || exit 1\n: > {STARTED}\n"
            f"{{ {line}; }} > {STDOUT} 2> {STDERR}\n"
            f"status=$?\necho $status > {STATUS}.new && mv {STATUS}.new {STATUS}\nexit $status\n"
        )
        # A requeued job would start again among the files of its first run.
        ours = ["--parsable", "--no-requeue", f"--job-name={_name(folder)}", f"--chdir={folder}"]
        ours.append("--output=" + str(folder / LOG).replace("%", "%%"))
        said = _command("sbatch", *self._flags, *ours, str(folder / SCRIPT))
        if not (job := re.search(r"^\d+", said, re.MULTILINE)):
            raise DisciplineError(f"sbatch named no job: {said!r:.200}")
        write_whole(folder / JOB, job[0])

    def wait(self, folder: Path, ticket: Ticket) -> int | None:
        """The exit status, or None after the time-out, which counts from the start of the run."""
        job = (folder / JOB).read_text() if (folder / JOB).exists() else "?"
        began, gone_since = time.monotonic(), math.inf
        while True:
            now, status = time.monotonic(), _status(folder)
            # A higher status is a signal's, and Slurm may have sent that.
            if status is not None and status <= 128:
                return status
            state = self._state(job, max(began, now - _interval(QUEUE_POLL, now - began)))
            if ticket.running_since is None and (folder / STARTED).exists():
                ticket.running_since = now
            ticket.pending = ticket.running_since is None
            if state in _POINTS_FAULT:
                raise AnalysisFailed(f"Slurm job {job} {_POINTS_FAULT[state]}")
            if state in _CLUSTERS_FAULT:
                raise Trouble(f"Slurm job {job} was lost: {state}")
            if state is None or state in _ENDED:
                if (status := _status(folder)) is not None:
                    return status
                gone_since = min(gone_since, now)
                if now - gone_since > (FILE_DELAY if state == "COMPLETED" else VANISHED_DELAY):
                    raise Trouble(f"Slurm job {job} was lost: it ended and left no exit status{_hint(folder)}")
            elif now - (ticket.running_since or now) > self._timeout:
                self._cancel(job)
                return None
            if ticket.withdrawn.wait(_interval(FOLDER_POLL, now - began)):
                self._cancel(job)
                raise Withdrawn

    def _state(self, job: str, not_before: float) -> str | None:
        """None if Slurm does not know the job. A controller that does not answer says nothing about it."""
        try:
            return self._jobs(not_before).get(job, (None,))[0]
        except DisciplineError:
            return "UNKNOWN"

    def _jobs(self, not_before: float) -> dict[str, tuple[str, str]]:
        """One `squeue` serves all the calls."""
        with self._lock:
            if self._asked < not_before:
                asked = time.monotonic()
                lines = _command("squeue", "--noheader", "--all", "--states=all", "--me", "--format=%i %T %j")
                rows = (line.split(" ", 2) for line in lines.splitlines())
                self._queue, self._asked = {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}, asked
            return self._queue

    @staticmethod
    def _cancel(job: str) -> None:
        with suppress(DisciplineError):
            _command("scancel", job)


def step_reached(folder: Path) -> int:
    try:
        return int((folder / STARTED).read_text())
    except (OSError, ValueError):
        return 0


def write_whole(path: Path, text: str) -> None:
    (draft := path.with_name(f"{path.name}.new")).write_text(text)
    draft.replace(path)


def _name(folder: Path) -> str:
    return f"levelwise-{folder.name}"


def _interval(limits: tuple[float, float], waited: float) -> float:
    return min(max(POLL_SHARE * waited, limits[0]), limits[1])


def _status(folder: Path) -> int | None:
    try:
        # Listing the folder makes a network file system look again for a file that it has found missing.
        return int((folder / STATUS).read_text()) if STATUS in os.listdir(folder) else None
    except (OSError, ValueError):
        return None


def _hint(folder: Path) -> str:
    return "" if (folder / STARTED).exists() else f"; do the compute nodes see {folder.parent}?"


def _command(*arguments: str) -> str:
    # The user's own settings for squeue could hide a job.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        ran = subprocess.run(
            arguments,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            env=variables,
            timeout=COMMAND_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        raise Trouble(f"{arguments[0]} did not answer") from None
    if ran.returncode:
        words = f"{arguments[0]} failed: {' '.join(ran.stderr.split())[:500]}"
        raise Trouble(words) if _PASSING.search(words) or arguments[0] != "sbatch" else DisciplineError(words)
    return ran.stdout
