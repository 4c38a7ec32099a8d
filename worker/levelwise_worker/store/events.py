"""A job's events and replies, as they are stored and read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import orjson
import redis

from levelwise.evaluation.calls import records
from levelwise.evaluation.calls.kept import PaidCall
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.model.events import CallEvent, Report, Status
from levelwise.numerics.arrays import Array
from levelwise_worker.store.connection import Script
from levelwise_worker.store.errors import NotFound, no_such_job
from levelwise_worker.store.jobs import Jobs, checked
from levelwise_worker.store.leases import patiently
from levelwise_worker.store.shelf import Shelves
from levelwise_worker.store.views import LIVE

# These two keep an event under about 50 kB, whatever the size of the job.
LONGEST_VECTOR = 256
MOST_NUMBERS = 2048
PAGE_BYTES = 4 * 2**20
# Lua's numbers are doubles, and Redis reads them back exactly as integers up to here.
LARGEST_SEQ = 10**13
SEQS_AT_ONCE = 1000

Kind = Literal["iterate", "call", "design"]

_VECTOR_FIELDS = {"call": ["inputs"], "iterate": ["variables"], "design": ["parameters", "variables", "outputs"]}


@dataclass(frozen=True)
class Page:
    events: list[bytes]
    """Each as JSON. There may be fewer than the limit though more follow, if they are large."""
    next: int
    """The `after` for the next page."""
    status: Status
    last: int
    """The seq of the job's last event, of any type."""

    @property
    def ended(self) -> bool:
        """The job has ended, and nothing follows this page."""
        return self.status not in LIVE and self.next >= self.last


class Events:
    def __init__(self, client: redis.Redis, jobs: Jobs) -> None:
        self._run, self._jobs, self._shelves = Script(client, "events"), jobs, Shelves(client)

    def page(
        self, job_id: str, after: int = 0, limit: int = 1000, kind: Kind | None = None, design: int | None = None
    ) -> Page:
        """`design` picks those of one design of a study, and needs a `kind`."""
        wanted = kind or "", min(after, LARGEST_SEQ), limit, PAGE_BYTES, "" if design is None else design
        if (found := self._run("page", checked(job_id), *wanted)) is None:
            raise no_such_job(job_id)
        status, last, reached, events = found
        return Page(events, max(after, reached), status.decode(), last)

    def whole(self, job_id: str, seq: int) -> dict[str, Any]:
        """One event, with the vectors that were omitted from it."""
        event, key = self._with_vectors(job_id, seq)
        if event["type"] == "call" and lacks_outputs(event):
            key = key or _key_of(event, self._services(job_id))
            outputs = (self.reply(job_id, key) or Reply()).outputs if event["values"] else None
            event["outputs"] = {name: values.tolist() for name, values in (outputs or {}).items()}
            event["omitted_outputs"] = []
        return event

    def newest_first(self, job_id: str, kind: Kind) -> Iterator[dict[str, Any]]:
        """Whole."""
        return (self.whole(job_id, seq) for seq in self._backwards(job_id, kind, LARGEST_SEQ))

    def reply(self, job_id: str, key: str) -> Reply | None:
        record = self._run("record", job_id, key)
        return None if record is None else records.decode(self._shelves.value(record))

    def calls(self, job_id: str, last_seq: int) -> Iterator[PaidCall]:
        """Newest first. Waits out an outage."""
        services = patiently(partial(self._services, job_id))
        for seq in self._backwards(job_id, "call", last_seq):
            event, key = patiently(partial(self._with_vectors, job_id, seq))
            if reply := patiently(partial(self.reply, job_id, key or _key_of(event, services))):
                name = event["discipline"]
                yield PaidCall(services.get(name, name), records.arrays(event["inputs"]), reply)

    def failures(self, job_id: str) -> dict[str, int | None]:
        """The key of each failed analysis that the journal holds, and the design that it served."""
        found, after, services = {}, 0, self._services(job_id)
        while (page := self.page(job_id, after, kind="call")).events:
            for seq in (call["seq"] for call in map(orjson.loads, page.events) if call["failure"] is not None):
                call, key = self._with_vectors(job_id, seq)
                found[key or _key_of(call, services)] = call.get("design")
            after = page.next
        return {key: design for key, design in found.items() if (self.reply(job_id, key) or Reply()).failure}

    def _backwards(self, job_id: str, kind: Kind, last_seq: int) -> Iterator[int]:
        before = last_seq + 1
        while seqs := patiently(partial(self._run, "backwards", job_id, kind, before, SEQS_AT_ONCE)):
            yield from map(int, seqs)
            before = int(seqs[-1])

    def _with_vectors(self, job_id: str, seq: int) -> tuple[dict[str, Any], str | None]:
        """The event, and a call's key in the journal."""
        if (found := self._run("whole", checked(job_id), max(0, min(seq, LARGEST_SEQ)))) is None:
            raise no_such_job(job_id)
        text, vectors, key = found
        if text is None:
            raise NotFound(f"job {job_id} has no event {seq}")
        event: dict[str, Any] = orjson.loads(text)
        if vectors is not None:
            fields = _VECTOR_FIELDS[event["type"]]
            for label, values in (records.decode(self._shelves.value(vectors)).outputs or {}).items():
                field, name = label.split(".", 1) if len(fields) > 1 else (fields[0], label)
                event[field][name] = values.tolist()
            event["omitted"] = []
        return event, key and key.decode()

    def _services(self, job_id: str) -> dict[str, str]:
        return {use.name: use.use for use in self._jobs.submission(job_id).job.disciplines}


def lacks_outputs(call: dict[str, Any]) -> bool:
    """A call event of format 1 has none, though the journal does."""
    return "outputs" not in call or bool(call["omitted_outputs"])


def _key_of(call: dict[str, Any], services: dict[str, str]) -> str:
    """Format 1 did not keep it. A Hessian's key cannot be worked out, and the one given for it finds nothing."""
    inputs, name = records.arrays(call["inputs"]), call["discipline"]
    request = Request(inputs, call["values"], call["jacobian"], {} if call["hessian"] else None)
    return records.call_key(records.point_key(services.get(name, name), inputs), request)


def packed(event: CallEvent | Report) -> tuple[bytes, bytes]:
    """The event's JSON without `seq` and `time`, and the vectors omitted from it, if any."""
    fields = {"type": event.type, **vars(event)}
    del fields["seq"], fields["time"]
    omitted: dict[str, Array] = {}
    room, groups = MOST_NUMBERS, _VECTOR_FIELDS.get(event.type, [])
    for group in groups:
        fields[group], left_out, room = _shortened(fields[group], room)
        prefix = f"{group}." if len(groups) > 1 else ""
        omitted |= {prefix + name: np.array(values, dtype=float) for name, values in left_out.items()}
        fields["omitted"] = list(omitted)
    if isinstance(event, CallEvent):
        # These are in the journal already.
        fields["outputs"], left_out, _ = _shortened(event.outputs, room)
        fields["omitted_outputs"] = list(left_out)
    text = orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
    return text, records.encode(Reply(outputs=omitted)) if omitted else b""


Vectors = dict[str, list[float]]


def _shortened(vectors: Vectors, room: int) -> tuple[Vectors, Vectors, int]:
    """The shortest ones that fit in so many numbers, the others, and the room that is left."""
    fitting = set()
    for name in sorted(vectors, key=lambda name: len(vectors[name])):
        if len(vectors[name]) <= min(room, LONGEST_VECTOR):
            fitting.add(name)
            room -= len(vectors[name])
    kept = {name: values for name, values in vectors.items() if name in fitting}
    return kept, {name: values for name, values in vectors.items() if name not in fitting}, room
