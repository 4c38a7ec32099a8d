"""Submits batch jobs one at a time, and waits while the site takes no more."""

import math
import os
import re
import threading
import time
from pathlib import Path

from levelwise.errors import DisciplineError
from levelwise.protocols.executable import controller
from levelwise.protocols.executable.batch_files import JOB, LOG, SCRIPT, STARTED, noted_job, write_whole
from levelwise.protocols.executable.config import Config
from levelwise.protocols.executable.controller import BatchJob
from levelwise.protocols.retries import Trouble
from levelwise.protocols.tickets import Ticket, Withdrawn

TURN_SECONDS = 0.2
# The first and the longest wait after a refusal. Each is twice the one before.
RETRY_SECONDS = 1.0, 30.0
# Enough for a backup controller to take over, by Slurm's default. The registration's patience comes on top.
OUTAGE_SECONDS = 150.0

_NAMED_LIMIT = re.compile(r"\w*(?:MaxSubmit|SubmitJob)\w*")
# Slurm says this for limits on size and time as well.
_SOME_LIMIT = "job submit limit"
_NOT_LIVE = ("COMPLET", "CANCELLED", "FAILED", "TIMEOUT", "OUT_OF", "NODE_FAIL", "BOOT_FAIL", "PREEMPTED", "DEADLINE")


class Submitter:
    def __init__(self, config: Config, timeout: float) -> None:
        # Slurm's own limit holds while no server is there to keep the time.
        limit = {"time": math.ceil(timeout / 60)} if timeout < math.inf else {}
        options = limit | {name: value for name, value in (config.slurm or {}).items() if name != "folder"}
        self._flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in options.items()
            if value is not False
        ]
        stated = (
            options.get("clusters"),
            options.get("cluster"),
            *map(os.getenv, ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")),
        )
        self._clusters = str(next(filter(None, stated), "")).split(",")
        self._turn, self._not_before, self._wait = threading.Lock(), -math.inf, 0.0
        self._refusal: DisciplineError | None = None
        self._live: set[Path] = set()

    def find(self, folder: Path) -> BatchJob | None:
        """An `sbatch` that was cut off noted no number, so the job is then found by its name."""
        if (folder / SCRIPT).exists() and not noted_job(folder):
            for cluster in self._clusters:
                for job, listed in controller.jobs_on(cluster).items():
                    if listed.name == _name(folder) and not listed.state.startswith(_NOT_LIVE):
                        write_whole(folder / JOB, str(job))
        return noted_job(folder)

    def submit(self, folder: Path, ticket: Ticket) -> None:
        began, in_doubt = time.monotonic(), False
        while True:
            if ticket.withdrawn.is_set():
                raise Withdrawn
            if time.monotonic() >= self._not_before and self._turn.acquire(timeout=TURN_SECONDS):
                try:
                    if time.monotonic() >= self._not_before:
                        # The controller may have taken the job, though its answer was lost.
                        if not (in_doubt and (self.find(folder) or (folder / STARTED).exists())):
                            self._sbatch(folder)
                        self._live.add(folder)
                        self._refusal, self._wait = None, 0.0
                        return
                except DisciplineError as error:
                    if not (isinstance(error, Trouble) or self._is_limit(str(error))):
                        raise
                    in_doubt = isinstance(error, Trouble)
                    self._refusal, self._wait = error, min(max(2 * self._wait, RETRY_SECONDS[0]), RETRY_SECONDS[1])
                    self._not_before = time.monotonic() + self._wait
                finally:
                    self._turn.release()
            refusal = self._refusal
            if not isinstance(refusal, Trouble):
                began = time.monotonic()
            elif time.monotonic() - began >= OUTAGE_SECONDS:
                raise Trouble(str(refusal))
            if refusal:
                limit = _NAMED_LIMIT.search(str(refusal))
                ticket.reason = f"not yet submitted: {limit[0] if limit else refusal}"
                ticket.withdrawn.wait(TURN_SECONDS)

    def ended(self, folder: Path) -> None:
        """There may be room for another."""
        self._live.discard(folder)
        if not isinstance(self._refusal, Trouble):
            self._not_before, self._wait = -math.inf, 0.0

    def _is_limit(self, words: str) -> bool:
        """Jobs with the very same options were accepted, so only their number can be at fault."""
        return bool(_NAMED_LIMIT.search(words) or (_SOME_LIMIT in words and self._live))

    def _sbatch(self, folder: Path) -> None:
        # A requeued job would start again among the files of its first run.
        ours = ["--parsable", "--no-requeue", f"--job-name={_name(folder)}", f"--chdir={folder}"]
        ours.append("--output=" + str(folder / LOG).replace("%", "%%"))
        said = controller.command("sbatch", *self._flags, *ours, str(folder / SCRIPT))
        if not (job := BatchJob.parse(said)):
            raise DisciplineError(f"sbatch named no job: {said!r:.200}")
        write_whole(folder / JOB, str(job))


def _name(folder: Path) -> str:
    return f"levelwise-{folder.name}"
