"""Jobs as the store returns them."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import orjson
from pydantic import BaseModel, Field

from levelwise.evaluation.calls.tally import Tally
from levelwise.model.description import Description
from levelwise.model.events import IterateEvent, Status
from levelwise.model.job import Job
from levelwise.model.result import Outcome, Result
from levelwise_worker.store.registry import Registered

LIVE: tuple[Status, ...] = ("queued", "running")
# Numbers in one call of each discipline, above which a job may need much of a process's memory.
LARGE_CALLS = 1_000_000

_JSON_FIELDS = ("progress", "objective", "result", "waiting", "queue", "counts")

Reason = Literal["worker", "replay", "slot", "call", "cluster", "retry", "other_job"]


class Progress(BaseModel):
    """A job's latest iteration, with the figures of its latest accepted iterate or, at its end, of its result."""

    iteration: int = 0
    objective: float | None = None
    violation: float | None = None
    optimality: float | None = None

    @classmethod
    def at(cls, iteration: int, figures: "Progress | IterateEvent | Result") -> Self:
        return cls(
            iteration=iteration, objective=figures.objective, violation=figures.violation, optimality=figures.optimality
        )


class Waiting(BaseModel):
    """Why a job is not taking its next step."""

    reason: Reason
    discipline: str | None = None
    since: float
    message: str

    @classmethod
    def in_queue(cls, since: float, ahead: int, workers: int) -> Self:
        message = f"Waiting for a worker, behind {ahead} other job(s); all {workers} are busy."
        if not workers:
            message = "No worker is present; start one with `levelwise worker`."
        return cls(reason="worker", since=since, message=message)


class JobSummary(BaseModel):
    """Times are seconds since 1970."""

    id: str
    name: str | None = None
    method: str
    study: str | None = Field(None, description="Its kind, if the job is one.")
    release: str | None = Field(None, description="The version and fingerprint of the levelwise that took it in.")
    status: Status
    created: float
    started: float | None = None
    ended: float | None = None
    seconds: float = Field(0.0, description="Its running time, without the time that it was queued or stopped.")
    events: int = Field(description="The seq of the last event.")
    calls: int = Field(0, description="Requests to disciplines that have been answered and journalled.")
    reused: int = Field(0, description="Requests that other jobs had paid for.")
    designs: int = Field(0, description="A study's designs that have ended.")
    designs_planned: int | None = None
    waiting: Waiting | None = Field(None, description="Null while it computes, or waits only for a moment.")
    progress: Progress | None = None
    outcome: Outcome | None = None
    message: str | None = None
    objective: float | None = None

    @property
    def has_ended(self) -> bool:
        return self.status not in LIVE

    @classmethod
    def from_stored(cls, job_id: str, stored: dict[str, bytes]) -> Self:
        fields: dict[str, Any] = {
            name: orjson.loads(value) if name in _JSON_FIELDS else value.decode() for name, value in stored.items()
        }
        if queue := fields.pop("queue", None):
            fields["waiting"] = Waiting.in_queue(**queue)
        # Until the job ends, these two hold its best point so far.
        best = {"result": fields.pop("result", {}), "objective": fields.pop("objective", None)}
        if "outcome" in fields:
            best["result"] |= {"outcome": fields["outcome"], "message": fields["message"]}
            # A job that ended without its worker may have paid for calls since that point was saved.
            if counts := fields.get("counts"):
                best["result"] |= tally_of(counts).by_discipline(best["result"].get("calls", ()))
            fields |= best
        return cls.model_validate({"id": job_id, **fields})


def tally_of(counts: list[str]) -> Tally:
    """From the fields and values of a job's `counts`, in turn."""
    tally = Tally()
    for field, times in sorted(zip(counts[::2], counts[1::2], strict=True)):
        payer, kind, discipline = field.split(" ", 2)
        tally.add(discipline, [kind], payer == "reused", int(times))
    return tally


class JobState(JobSummary):
    result: Result | None = None


@dataclass(frozen=True)
class Submission:
    """A job's document, and its disciplines as they were when it was submitted."""

    job: Job
    disciplines: dict[str, Registered]

    @property
    def descriptions(self) -> dict[str, Description]:
        return {name: discipline.description for name, discipline in self.disciplines.items()}

    @property
    def fingerprints(self) -> dict[str, str]:
        """Of the disciplines whose calls may be shared with other jobs."""
        return {name: mark for name, discipline in self.disciplines.items() if (mark := discipline.fingerprint)}

    @property
    def is_large(self) -> bool:
        numbers = 0
        for use in self.job.disciplines:
            description = self.disciplines[use.use].description
            inputs, outputs = (sum(q.size for q in side.values()) for side in (description.inputs, description.outputs))
            # A Jacobian, given or by differences.
            numbers += (inputs + 1) * (outputs + 1)
        return numbers > LARGE_CALLS

    def stored(self) -> tuple[str | bytes, ...]:
        """Fields of the job's hash, and their values."""
        return "document", orjson.dumps(self.job.document()), "disciplines", self.disciplines_stored(self.disciplines)

    @staticmethod
    def disciplines_stored(disciplines: dict[str, Registered]) -> bytes:
        return orjson.dumps({name: discipline.stored() for name, discipline in disciplines.items()})

    @classmethod
    def from_stored(cls, document: bytes, disciplines: bytes) -> Self:
        return cls(Job.parse(orjson.loads(document)), cls.disciplines_from(disciplines))

    @staticmethod
    def disciplines_from(stored: bytes) -> dict[str, Registered]:
        return {name: Registered.from_stored(entry) for name, entry in orjson.loads(stored).items()}
