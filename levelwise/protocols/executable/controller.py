"""Slurm's three commands. The controller is shared by a whole site, so it is asked little, and less when it fails."""

import math
import os
import re
import subprocess
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from levelwise.errors import DisciplineError
from levelwise.protocols.retries import Trouble

COMMAND_SECONDS = 60.0
LONGEST_BACK_OFF = 30.0

_PASSING = re.compile(
    r"unable to contact|timed out|temporarily|try again|zero bytes|standby mode|communication \w+ failure"
    r"|connection (?:refused|reset)|transport endpoint|broken pipe|unexpected message|talking to database",
    re.IGNORECASE,
)
# The user's own settings could hide a job, spare it, or make it into several.
_OVERRULED = ("SQUEUE_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_WAIT=")
_USED = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)")


class BatchJob(NamedTuple):
    number: str
    cluster: str = ""
    """Empty for the default one."""

    @classmethod
    def parse(cls, text: str) -> "BatchJob | None":
        """As `sbatch --parsable` prints it."""
        found = re.search(r"^(\d+)(?:;(\S+))?\s*$", text, re.MULTILINE)
        return cls(found[1], found[2] or "") if found else None

    def __str__(self) -> str:
        return ";".join(filter(None, self))


class Listed(NamedTuple):
    state: str
    name: str = ""
    reason: str = ""
    seconds: float = math.inf
    """How long it has run, without the time for which it was suspended."""


@dataclass
class _Queue:
    jobs: dict[BatchJob, Listed] = field(default_factory=dict)
    as_of: float = -math.inf
    tried: float = -math.inf
    back_off: float = 0.0
    fault: str = ""
    asking: threading.Lock = field(default_factory=threading.Lock)


class Controller:
    def __init__(self) -> None:
        self._queues = defaultdict[str, _Queue](_Queue)

    def look_up(self, job: BatchJob, since: float, every: float) -> Listed | None:
        """None if Slurm does not know the job, and the state UNKNOWN while it has not answered after `since`.

        One `squeue` serves all the calls, and is repeated when it is older than `every` seconds.
        """
        queue = self._queues[job.cluster]
        if queue.asking.acquire(blocking=False):
            try:
                if time.monotonic() - queue.tried >= max(every, queue.back_off):
                    self._refresh(queue, job.cluster, every)
            finally:
                queue.asking.release()
        if queue.as_of < since:
            return Listed("UNKNOWN", reason=queue.fault)
        listed = queue.jobs.get(job)
        if listed and listed.state == "RUNNING":
            return listed._replace(seconds=listed.seconds + time.monotonic() - queue.as_of)
        return listed

    @staticmethod
    def _refresh(queue: _Queue, cluster: str, every: float) -> None:
        asked = time.monotonic()
        try:
            queue.jobs, queue.as_of, queue.back_off, queue.fault = jobs_on(cluster), asked, 0.0, ""
        except DisciplineError as error:
            queue.back_off, queue.fault = min(2 * max(every, queue.back_off), LONGEST_BACK_OFF), str(error)
        queue.tried = time.monotonic()


def jobs_on(cluster: str) -> dict[BatchJob, Listed]:
    """The user's jobs. `cluster` may be `all`, and then only the headings tell which is whose."""
    flags = ["--all", "--states=all", "--me", "--format=%i|%T|%M|%r|%j", *["--noheader"] * (cluster != "all")]
    jobs, current = {}, cluster
    for line in command("squeue", *_on(cluster), *flags).splitlines():
        if line.startswith("CLUSTER: ") and cluster == "all":
            current = line.split()[1]
        elif len(row := line.strip().split("|", 4)) == 5:
            number, state, used, reason, name = row
            jobs[BatchJob(number, current)] = Listed(state, name, "" if reason == "None" else reason, _seconds(used))
    return jobs


def preempt_time(job: BatchJob) -> str:
    flags = ["--noheader", "--states=all", f"--jobs={job.number}", "--Format=PreemptTime"]
    return command("squeue", *_on(job.cluster), *flags)


def cancel(job: BatchJob) -> None:
    try:
        command("scancel", *_on(job.cluster), job.number)
    except DisciplineError as error:
        if not re.search(r"invalid job id|already complet", str(error), re.IGNORECASE):
            raise


def command(*arguments: str) -> str:
    """Raises Trouble for a fault that may pass, and DisciplineError for a refusal."""
    variables = {name: value for name, value in os.environ.items() if not f"{name}=".startswith(_OVERRULED)}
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
        raise Trouble(words) if _PASSING.search(words) else DisciplineError(words)
    return ran.stdout


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _seconds(used: str) -> float:
    if not (parts := _USED.fullmatch(used)):
        return math.inf
    return float(sum(int(part or 0) * unit for part, unit in zip(parts.groups(), (86400, 3600, 60, 1), strict=True)))
