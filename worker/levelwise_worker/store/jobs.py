"""What users do to jobs."""

import hashlib
import re
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import orjson
import redis

from levelwise.errors import JobError
from levelwise.model.events import Status
from levelwise.model.job import Job
from levelwise.model.result import Result
from levelwise_worker.release import release
from levelwise_worker.store.connection import Script
from levelwise_worker.store.errors import Conflict, KeyReused, NotFound, QueueFull, no_such_job
from levelwise_worker.store.registry import Registered, Registry
from levelwise_worker.store.shelf import Shelves
from levelwise_worker.store.views import JobState, JobSummary, Submission

MOST_QUEUED = 10_000
RESUMABLE = ("limit", "cancelled", "failed")
# A worker gets this long to end a cancelled job itself, which leaves room within the promised two seconds.
CANCEL_SECONDS = 1.4
CANCEL_POLL_SECONDS = 0.02
SEARCHED_AT_ONCE = 1000

_SUMMARY = [name for name in JobSummary.model_fields if name != "id"] + ["queue"]


class Jobs:
    def __init__(self, client: redis.Redis, registry: Registry) -> None:
        self._run, self._registry = Script(client, "jobs"), registry
        self.shelves = Shelves(client)

    def submit(
        self,
        job: Job,
        key: str | None = None,
        most_queued: int = MOST_QUEUED,
        disciplines: dict[str, Registered] | None = None,
        earlier: str | None = None,
        designs: int | None = None,
    ) -> JobState:
        """Store and queue the job in one transaction. A repeated `key` gives the earlier job.

        `disciplines` are those that it was checked against; by default, the ones registered now. `earlier` is a job
        whose calls so far it learns from, and `designs` how many a study plans.
        """
        submission = Submission(job, disciplines or self._registry.for_job(job.services()))
        optional = {
            "name": job.name,
            "study": job.study and job.study.kind,
            "designs_planned": designs,
            "earlier": earlier and self._as_of_now(earlier),
            "alone": int(submission.is_large),
        }
        fields = ["method", job.method, "release", release(), *submission.stored()]
        fields += [str(part) for pair in optional.items() if pair[1] for part in pair]
        verdict, job_id = self._run("submit", secrets.token_hex(8), *_identity(job, key), most_queued, *fields)
        if verdict == b"full":
            raise _queue_full(most_queued)
        return self._submitted(verdict, job_id)

    def repeated(self, job: Job, key: str) -> JobState | None:
        """The job that was submitted under this key, if any. Raises KeyReused if its document was another."""
        answer = self._run("submitted", *_identity(job, key))
        return self._submitted(*answer) if answer else None

    def get(self, job_id: str) -> JobState:
        stored = self._read(job_id, [*_SUMMARY, "result", "counts"])
        best = stored.pop("result", b"{}")
        if "outcome" in stored:
            stored["result"] = self.shelves.value(best)
        return JobState.from_stored(job_id, stored)

    def summary(self, job_id: str) -> JobSummary:
        """As `get`, without the result."""
        return JobSummary.from_stored(job_id, self._read(job_id, _SUMMARY))

    def submission(self, job_id: str) -> Submission:
        return Submission.from_stored(**self._read(job_id, ["document", "disciplines"]))

    def disciplines(self, job_id: str) -> dict[str, Registered]:
        """Those of its submission, without reading the document, which may be large."""
        return Submission.disciplines_from(self._read(job_id, ["disciplines"])["disciplines"])

    def earlier(self, job_id: str) -> tuple[str, int] | None:
        """The job that this one learns from, and its last seq when this one was submitted."""
        other, _, seq = self._read(job_id, ["earlier"]).get("earlier", b"").decode().partition(" ")
        return (other, int(seq)) if other else None

    def page(
        self, status: Status | None = None, limit: int = 100, before: int | None = None, search: str = ""
    ) -> tuple[list[JobSummary], int | None]:
        """Jobs, newest first, and the `before` of the next page if there is one. `search` is part of a name or id."""
        index, wanted = f"lw:jobs:{status}" if status else "lw:jobs", search.casefold()
        found: list[tuple[int, JobSummary]] = []
        at_once, below = SEARCHED_AT_ONCE if search else limit + 1, "+inf" if before is None else f"({before}"
        while len(found) <= limit and (rows := self._run("list", index, below, at_once, *_SUMMARY, "number")):
            for job_id, (*values, number) in rows:
                stored, below = _present(_SUMMARY, values), f"({int(number)}"
                if any(wanted in text.decode().casefold() for text in (job_id, stored.get("name", b""))):
                    found.append((int(number), JobSummary.from_stored(job_id.decode(), stored)))
        return [job for _, job in found[:limit]], found[limit - 1][0] if len(found) > limit else None

    def cancel(self, job_id: str) -> JobState:
        """Returns when the job has ended. If its worker does not answer, it ends with the best point saved."""
        if self._run("cancel", checked(job_id), "") == b"running":
            deadline = time.monotonic() + CANCEL_SECONDS
            while time.monotonic() < deadline and self._read(job_id, ["cancel"]):
                time.sleep(CANCEL_POLL_SECONDS)
            self._run("cancel", job_id, "forced")
        return self.get(job_id)

    def resume(
        self,
        job_id: str,
        limits: Mapping[str, Any] | None = None,
        refresh: bool = False,
        most_queued: int = MOST_QUEUED,
        retry_failed: bool = False,
    ) -> JobState:
        """Queue the job again. `refresh` takes its disciplines' URLs, headers and time-outs from the registry anew."""
        state, submission = self.get(job_id), self.submission(job_id)
        if state.result is None or (state.outcome not in RESUMABLE and not retry_failed):
            words = f"has ended as {state.outcome}" if state.outcome else f"is {state.status}"
            raise Conflict(
                f"job {job_id} {words}; only a job that was cancelled, failed or met a limit can resume, "
                "or with --retry-failed one that has ended with failed analyses"
            )
        if refresh:
            submission = self._refreshed(submission)
        submission = Submission(_with_limits(submission.job, limits or {}, state.result), submission.disciplines)
        verdict = self._run(
            "resume", job_id, state.events, most_queued, *submission.stored(), *["retry", "1"] * retry_failed
        )
        if verdict == b"full":
            raise _queue_full(most_queued)
        if verdict == b"changed":
            raise Conflict(f"job {job_id} was resumed or deleted by another request")
        return self.get(job_id)

    def redescribe(self, job_id: str, disciplines: dict[str, Registered]) -> None:
        """For a job that has ended, once the caller knows that they are the same ones."""
        self._run("describe", checked(job_id), Submission.disciplines_stored(disciplines))

    def delete(self, job_id: str) -> None:
        """Frees all of the job. A worker that is running it finds its lease gone, and stops."""
        if not self._run("delete", checked(job_id)):
            raise no_such_job(job_id)

    def expire(self, seconds: float) -> Iterator[str]:
        """Deletes the jobs that ended so long ago, and yields their ids."""
        while job_id := self._run("expire", seconds):
            yield job_id.decode()

    def _as_of_now(self, job_id: str) -> str | None:
        """A job that has been deleted is no reason to refuse one that would only have learnt from it."""
        try:
            return f"{job_id} {self.summary(job_id).events}"
        except NotFound:
            return None

    def _submitted(self, verdict: bytes, job_id: bytes) -> JobState:
        if verdict == b"different":
            raise KeyReused(f"Idempotency-Key: it was used for job {job_id.decode()}, which has another document")
        return self.get(job_id.decode())

    def _read(self, job_id: str, fields: list[str]) -> dict[str, bytes]:
        if (values := self._run("read", checked(job_id), *fields)) is None:
            raise no_such_job(job_id)
        return _present(fields, values)

    def _refreshed(self, submission: Submission) -> Submission:
        disciplines = self._registry.for_job(submission.disciplines)
        for name, discipline in disciplines.items():
            if change := submission.disciplines[name].description.change_in(discipline.description):
                raise Conflict(
                    f"discipline '{name}' is now registered otherwise ({change}), "
                    "so its calls cannot be mixed with this job's; submit a new job"
                )
            # A registration from before surroundings counted must not make the job blind to them.
            if not discipline.description.surroundings and discipline.description.fingerprint:
                marks = {"surroundings": submission.disciplines[name].description.surroundings}
                disciplines[name] = replace(discipline, description=discipline.description.model_copy(update=marks))
        return Submission(submission.job, disciplines)


def checked(job_id: str) -> str:
    """An id becomes part of a key, so no other text may pass for one."""
    if not re.fullmatch("[0-9a-f]{16}", job_id):
        raise no_such_job(job_id)
    return job_id


def _with_limits(job: Job, limits: Mapping[str, Any], so_far: Result) -> Job:
    if not limits:
        return job
    calls = sum(sum(counts.values()) for counts in so_far.calls.values())
    for name, used in (("max_iterations", 0 if job.study else so_far.iterations), ("max_calls", calls)):
        if limits.get(name) is not None and limits[name] < used:
            raise JobError(f"options.{name}: a limit counts from the job's start, and it has used {used} already")
    document = job.document()
    return Job.parse(document | {"options": {**document.get("options", {}), **limits}})


def _present(fields: list[str], values: list[bytes | None]) -> dict[str, bytes]:
    return {name: value for name, value in zip(fields, values, strict=True) if value is not None}


def _identity(job: Job, key: str | None) -> tuple[str, str]:
    if key is None:
        return "", ""
    document = orjson.dumps(job.document(), option=orjson.OPT_SORT_KEYS)
    return _digest(key.encode(errors="surrogatepass")), _digest(document)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _queue_full(most_queued: int) -> QueueFull:
    return QueueFull(f"the queue is full, with {most_queued} jobs waiting; try again when some have started")
