"""Registrations and jobs on their way in: whatever can be known to be wrong is refused here. Every method blocks."""

import logging
import threading
import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import orjson

from levelwise import engine, studies
from levelwise.errors import DisciplineError, JobError
from levelwise.formulation.problem import Problem
from levelwise.jobfile.model import JobFile
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.model.registration import Registration
from levelwise.protocols.guard import Guard
from levelwise.protocols.remote import Busy, describe
from levelwise_app.api.bulk import refuse_bulk
from levelwise_app.settings import Settings
from levelwise_worker.store import Store
from levelwise_worker.store.errors import Conflict, NotFound
from levelwise_worker.store.registry import Registered
from levelwise_worker.store.views import JobState, Submission

# A service that takes one request at a time cannot answer during an analysis, so a job does not wait long for it.
PROBE_SECONDS = 1.0
# A good probe stands for this many times its duration, so that a burst of jobs does not flood a discipline.
TRUST_FACTOR = 10
MOST_PROBES_REMEMBERED = 1024

log = logging.getLogger("levelwise.api")


@dataclass
class _Probe:
    lock: threading.Lock = field(default_factory=threading.Lock)
    trusted_until: float = 0.0
    found: Description | None = None


class Intake:
    def __init__(self, store: Store, guard: Guard, settings: Settings) -> None:
        self._store, self._guard, self._settings = store, guard, settings
        self._probe_for = lru_cache(MOST_PROBES_REMEMBERED)(lambda stored: _Probe())

    def described(self, registration: Registration) -> Registered:
        try:
            return Registered(registration, describe(registration, self._guard))
        except (JobError, DisciplineError) as error:
            raise JobError(f"discipline '{registration.name}': {error}") from None

    def fault(self, discipline: Registered, seconds: float) -> str | None:
        """None if the service answers now, with the description that was registered."""
        try:
            return _change(discipline, describe(discipline.registration, self._guard, seconds))
        except (JobError, DisciplineError) as error:
            return str(error)

    def check(self, document: dict[str, Any], replace: bool) -> Problem:
        """Refuses what `submit` would, and stores nothing."""
        return self._checked(*_parsed(document), replace)[1]

    def submit(self, document: dict[str, Any], key: str | None, replace: bool, earlier: str | None = None) -> JobState:
        job, carried = _parsed(document)
        # A repeat is answered before any check, since the disciplines may have changed meanwhile.
        if key and (first := self._store.jobs.repeated(job, key)):
            return first
        submission, problem = self._checked(job, carried, replace)
        disciplines, most_queued = submission.disciplines, self._settings.max_queued_jobs
        state = self._store.jobs.submit(job, key, most_queued, disciplines, earlier, studies.size(problem))
        # Only now, so that a job that is refused leaves the registry as it was.
        for name in carried:
            self._store.disciplines.put(disciplines[name])
        log.info("Accepted the job", extra={"job": state.id})
        return state

    def _checked(self, job: Job, carried: dict[str, Registration], replace: bool) -> tuple[Submission, Problem]:
        registered = self._store.disciplines.for_job(name for name in job.services() if name not in carried)
        fresh = {name: self.described(entry) if replace else self._renewed(entry) for name, entry in carried.items()}
        submission = Submission(job, registered | fresh)
        refuse_bulk(submission, self._settings.max_unknowns)
        problem = engine.prepare(job, submission.descriptions, self._settings.max_unknowns)
        present = {name: self._as_it_is(name, discipline) for name, discipline in registered.items()}
        return Submission(job, present | fresh), problem

    def _renewed(self, carried: Registration) -> Registered:
        """The registry is shared, so a file may add a discipline or repeat its settings, but not change them."""
        try:
            present = self._store.disciplines.get(carried.name)
        except NotFound:
            return self.described(carried)
        if difference := _contradiction(present.registration, carried):
            raise Conflict(
                f"register.{carried.name}: it is registered with {difference}; "
                "submit with --replace (?replace=true) to change it"
            )
        return Registered(present.registration, self._current(present.registration) or present.description)

    def _as_it_is(self, name: str, discipline: Registered) -> Registered:
        """Refuses one that is absent or has changed. Its time-out may have been raised since it was registered."""
        probe = self._probe_for(orjson.dumps(discipline.stored()))
        with probe.lock:
            if (began := time.monotonic()) >= probe.trusted_until:
                current = self._current(discipline.registration)
                if current and (change := _change(discipline, current)):
                    raise JobError(f"discipline '{name}': {change}")
                now = time.monotonic()
                probe.trusted_until, probe.found = now + TRUST_FACTOR * (now - began), current or probe.found
        marks = probe.found.model_dump(include={"surroundings", "conditions"}, exclude_none=True) if probe.found else {}
        return Registered(discipline.registration, discipline.description.model_copy(update=marks))

    def _current(self, registration: Registration) -> Description | None:
        """None if the service is busy or slow to answer: that proves nothing, and a worker will wait for it."""
        began = time.monotonic()
        try:
            return describe(registration, self._guard, PROBE_SECONDS)
        except (JobError, DisciplineError) as error:
            if isinstance(error, Busy) or time.monotonic() - began >= PROBE_SECONDS:
                return None
            raise JobError(f"discipline '{registration.name}': {error}") from None


def _contradiction(present: Registration, carried: Registration) -> str | None:
    theirs, ours = present.public(), carried.public()
    for name in sorted(carried.model_fields_set):
        if theirs[name] != ours[name]:
            return f"{name} {theirs[name]!r}, not {ours[name]!r}"
    return None if _credentials(carried) <= _credentials(present) else "other credentials"


def _credentials(registration: Registration) -> set[tuple[str, object]]:
    in_urls = {url: (parts.username, parts.password, parts.query) for url, parts in registration.addresses.items()}
    return {*registration.headers.items(), *(entry for entry in in_urls.items() if any(entry[1]))}


def _change(discipline: Registered, current: Description) -> str | None:
    change = discipline.description.change_in(current)
    return change and f"it has changed since it was registered: {change}; register it again"


def _parsed(document: dict[str, Any]) -> tuple[Job, dict[str, Registration]]:
    """The job, and the registrations that its file carries."""
    if "serve" in document:
        raise JobError(
            "serve: a server starts no disciplines; use `levelwise run FILE`, "
            "or serve them yourself and give their URLs under `register`"
        )
    if not document.keys() & {"register", "$schema"}:
        return Job.parse(document), {}
    file = JobFile.parse(document)
    return Job.parse(file.job_document()), file.registrations
