"""Runs a call as a Slurm batch job, and follows it to its end."""

import logging
import math
import re
import shutil
import time
from pathlib import Path

from levelwise.errors import DisciplineError, JobError
from levelwise.protocols.executable import controller
from levelwise.protocols.executable.batch_files import PREEMPTION, STARTED, exit_status, noted, noted_job
from levelwise.protocols.executable.config import Config
from levelwise.protocols.executable.controller import BatchJob, Controller, Listed
from levelwise.protocols.executable.submission import Submitter
from levelwise.protocols.link import AnalysisFailed
from levelwise.protocols.retries import Trouble
from levelwise.protocols.tickets import Ticket, Withdrawn

log = logging.getLogger(__name__)

# The folder is looked at, and the queue asked, after this share of the wait so far.
POLL_SHARE = 0.1
FOLDER_POLL, QUEUE_POLL = (0.1, 5.0), (1.0, 30.0)
# A network file system may show the exit status some time after the job has left the queue.
FILE_DELAY = 60.0
VANISHED_DELAY = 5.0
# How long an exit status waits for a silent controller to tell how the job ended.
SILENCE_SECONDS = 30.0
LOGGED_AFTER = 30.0
UNCONFIRMED = "Slurm did not say how a batch job ended, so its result was used though it may have been cut short"

_POINTS_FAULT = {"TIMEOUT": "ran out of time", "OUT_OF_MEMORY": "ran out of memory", "CANCELLED": "was cancelled"}
_CLUSTERS_FAULT = ("NODE_FAIL", "BOOT_FAIL", "DEADLINE", "REVOKED")
_HALTED = ("SUSPENDED", "STOPPED")


class Preempted(Trouble):
    """Whatever the program left is unfinished, even if it caught the signal and exited with 0."""


class Slurm:
    def __init__(self, config: Config) -> None:
        for command in ("sbatch", "squeue", "scancel"):
            if not shutil.which(command):
                raise JobError(f"slurm: '{command}' is not on the PATH; serve this on a node that can submit jobs")
        self._timeout = config.timeout if "timeout" in config.model_fields_set else math.inf
        self.submitter, self._controller = Submitter(config, self._timeout), Controller()
        self._logged: set[str] = set()

    def wait(self, folder: Path, ticket: Ticket) -> int | None:
        """The exit status, or None after the time-out, which counts only the time of running."""
        job, status = noted_job(folder), None
        since = before = time.monotonic()
        ran, gone_since = 0.0, math.inf
        while True:
            if status is None and (status := exit_status(folder)) is not None:
                since = time.monotonic()
            now = time.monotonic()
            listed = self._controller.look_up(job, since, _interval(QUEUE_POLL, now - since)) if job else None
            _refuse_bad_ending(job, listed)
            if listed is None or listed.state in ("COMPLETED", "FAILED"):
                gone_since = min(gone_since, now)
                if status is not None:
                    return _unless_preempted(status, folder, job if listed else None, ticket)
                if now - gone_since > (FILE_DELAY if listed and listed.state == "COMPLETED" else VANISHED_DELAY):
                    raise Trouble(f"{_named(job)} was lost: it ended and left no exit status{_hint(folder)}")
            elif status is not None:
                ticket.running_since = None
                if listed.state == "UNKNOWN" and listed.reason and now - since > SILENCE_SECONDS:
                    return _unless_preempted(status, folder, job, ticket)
            else:
                running = (folder / STARTED).exists() and listed.state not in _HALTED
                # Slurm's own count is in whole seconds, but misses no suspension.
                ran = min(ran + (now - before) * (running and not ticket.pending), listed.seconds + 1)
                ticket.pending, ticket.running_since = not running, now - ran if running else None
                self._tell_reason(ticket, listed, now - since)
                if ran > self._timeout:
                    self.cancel(folder)
                    return None
            before = now
            if ticket.withdrawn.wait(_interval(FOLDER_POLL, now - since)):
                raise Withdrawn

    def cancel(self, folder: Path) -> None:
        """Waits out a controller that is down, since the job would run on."""
        began = time.monotonic()
        while True:
            try:
                return self.cancel_now(folder)
            except Trouble:
                time.sleep(min(max(time.monotonic() - began, QUEUE_POLL[0]), QUEUE_POLL[1]))

    def cancel_now(self, folder: Path) -> None:
        """Raises Trouble if it must be tried again."""
        try:
            if job := self.submitter.find(folder):
                controller.cancel(job)
        except Trouble:
            raise
        except DisciplineError as error:
            log.warning("The batch job of %s may still be running: %s", folder, error)

    def _tell_reason(self, ticket: Ticket, listed: Listed, waited: float) -> None:
        ticket.reason = "" if not ticket.pending else listed.state.lower() if listed.state in _HALTED else listed.reason
        # `solve()` and `discipline check` have no other way to show it.
        if ticket.reason and waited > LOGGED_AFTER and ticket.reason not in self._logged:
            self._logged.add(ticket.reason)
            log.warning("A batch job waits in Slurm's queue: %s", ticket.reason)


def _refuse_bad_ending(job: BatchJob | None, listed: Listed | None) -> None:
    state = listed.state if listed else ""
    if state in _POINTS_FAULT:
        raise AnalysisFailed(f"{_named(job)} {_POINTS_FAULT[state]}")
    if state in (*_CLUSTERS_FAULT, "PREEMPTED"):
        raise (Preempted if state == "PREEMPTED" else Trouble)(f"{_named(job)} was lost: {state}")


def _unless_preempted(status: int, folder: Path, known: BatchJob | None, ticket: Ticket) -> int:
    """Slurm may call a job COMPLETED that ended within its time of grace. Only its PreemptTime then tells."""
    said = noted(folder, PREEMPTION)
    if known and not said:
        try:
            said = controller.preempt_time(known)
        except DisciplineError:
            ticket.warnings += (UNCONFIRMED,)
    if re.search(r"\d:\d\d|\d{9}", said):
        raise Preempted(f"{_named(noted_job(folder))} was lost: PREEMPTED")
    return status


def _named(job: BatchJob | None) -> str:
    return f"Slurm job {job.number}{f' on {job.cluster}' * bool(job.cluster)}" if job else "A Slurm job"


def _interval(limits: tuple[float, float], waited: float) -> float:
    return min(max(POLL_SHARE * waited, limits[0]), limits[1])


def _hint(folder: Path) -> str:
    return "" if (folder / STARTED).exists() else f"; do the compute nodes see {folder.parent}?"
