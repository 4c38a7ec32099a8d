"""Registrations and jobs on their way in: whatever can be known to be wrong is refused here. Every method blocks."""

import logging
import re
import threading
import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import orjson

from app.settings import Settings
from levelwise import engine
from levelwise.errors import DisciplineError, JobError
from levelwise.formulation.problem import Problem
from levelwise.jobfile.model import JobFile
from levelwise.model.job import Job
from levelwise.model.registration import Registration
from levelwise.protocols.guard import Guard
from levelwise.protocols.remote import describe
from worker.store import Store
from worker.store.errors import Conflict, NotFound
from worker.store.registry import Registered
from worker.store.views import JobState, Submission

# A service that takes one request at a time cannot answer during an analysis, so a job does not wait long for it.
PROBE_SECONDS = 1.0
# A good probe stands for this many times its duration, so that a burst of jobs does not flood a discipline.
TRUST_FACTOR = 10
MOST_PROBES_REMEMBERED = 1024
_PASSING = re.compile(r" (timed out|lost the connection|answered (408|429|5\d\d))")

log = logging.getLogger("levelwise.api")


@dataclass
class _Probe:
    lock: threading.Lock = field(default_factory=threading.Lock)
    trusted_until: float = 0.0


class Intake:
    def __init__(self, store: Store, guard: Guard, settings: Settings) -> None:
        self._store, self._guard, self._settings = store, guard, settings
        self._probe_for = lru_cache(MOST_PROBES_REMEMBERED)(lambda stored: _Probe())

    def described(self, registration: Registration) -> Registered:
        try:
            return Registered(registration, describe(registration, self._guard))
        except (JobError, DisciplineError) as error:
            raise JobError(f"discipline '{registration.name}': {error}") from None

    def confirm(self, discipline: Registered, seconds: float) -> None:
        """Raises unless the service answers now, with the description that was registered."""
        if change := discipline.description.change_in(describe(discipline.registration, self._guard, seconds)):
            raise DisciplineError(f"it has changed since it was registered: {change}; register it again")

    def check(self, document: dict[str, Any]) -> Problem:
        """Refuses what `submit` would, and stores nothing."""
        submission, problem = self._prepared(*_parsed(document))
        self._refuse_absent(submission)
        return problem

    def submit(self, document: dict[str, Any], key: str | None) -> JobState:
        job, carried = _parsed(document)
        if carried:
            # A job that is refused must leave the registry as it was.
            submission, _ = self._prepared(job, carried)
            for name in carried:
                self._store.disciplines.put(submission.disciplines[name])
        limits = self._settings.max_queued_jobs, self._settings.max_unknowns
        state = self._store.jobs.submit(job, key, *limits, check=self._refuse_absent)
        log.info("accepted a job", extra={"job": state.id})
        return state

    def _prepared(self, job: Job, carried: dict[str, Registration]) -> tuple[Submission, Problem]:
        disciplines = self._store.disciplines.for_job(name for name in job.services() if name not in carried)
        disciplines |= {name: self.described(self._with_present(entry)) for name, entry in carried.items()}
        submission = Submission(job, disciplines)
        return submission, engine.prepare(job, submission.descriptions, self._settings.max_unknowns)

    def _with_present(self, carried: Registration) -> Registration:
        """The registry is shared, so a file may add a discipline or repeat its settings, but not change them."""
        try:
            present = self._store.disciplines.get(carried.name).registration
        except NotFound:
            return carried
        theirs, ours = present.public(), carried.public()
        for name in sorted(carried.model_fields_set):
            if theirs[name] != ours[name]:
                raise Conflict(
                    f"register.{carried.name}: it is registered with {name} {theirs[name]!r}, not {ours[name]!r}; "
                    "replace or delete that registration first"
                )
        return Registration.parse(present.document() | carried.document())

    def _refuse_absent(self, submission: Submission) -> None:
        for name, discipline in submission.disciplines.items():
            probe = self._probe_for(orjson.dumps(discipline.stored()))
            with probe.lock:
                if (began := time.monotonic()) < probe.trusted_until:
                    continue
                try:
                    self.confirm(discipline, PROBE_SECONDS)
                except (JobError, DisciplineError) as error:
                    # A service that is there but busy is for the worker to wait for.
                    if not _PASSING.search(str(error)):
                        raise JobError(f"discipline '{name}': {error}") from None
                now = time.monotonic()
                probe.trusted_until = now + TRUST_FACTOR * (now - began)


def _parsed(document: dict[str, Any]) -> tuple[Job, dict[str, Registration]]:
    """The job, and the registrations that its file carries."""
    if not document.keys() & {"register", "$schema"}:
        return Job.parse(document), {}
    file = JobFile.parse(document)
    return Job.parse(file.job_document()), file.registrations
