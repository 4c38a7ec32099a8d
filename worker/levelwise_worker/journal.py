"""The journal that outlives its worker."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

import orjson

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls import records
from levelwise.evaluation.calls.kept import Checkpoint, KeptJournal, PaidCall, Past
from levelwise.evaluation.calls.service import Reply
from levelwise.model.events import CallEvent, DesignEvent, IterateEvent, Report, WarningEvent
from levelwise.model.result import Result
from levelwise_worker.earlier import inherited_calls, inherited_errors
from levelwise_worker.slots import Slots
from levelwise_worker.store import Store
from levelwise_worker.store.errors import ShelfUnavailable, no_such_job
from levelwise_worker.store.events import packed
from levelwise_worker.store.leases import Lease, patiently
from levelwise_worker.store.registry import Registered
from levelwise_worker.store.shelf import BULKY_BYTES
from levelwise_worker.store.views import Progress, tally_of

log = logging.getLogger("levelwise.worker")

# Redis hangs up on a longer argument, which would look like an outage that never ends.
LARGEST_RECORD = 512 * 2**20
# A caller pauses while more than this waits in the store's memory for a shelf, and for longer the more there is.
MOST_UNSHELVED_BYTES = 64 * 2**20
LONGEST_PAUSE = 5.0


class DurableJournal(KeptJournal):
    """Every method that writes raises LeaseLost once the job is no longer ours."""

    interruptible = True

    def __init__(self, store: Store, lease: Lease, slots: Slots, check: Callable[[], None]) -> None:
        self.disciplines: Mapping[str, Registered] = {}
        self.progress = Progress()
        self.changes = 0
        """Grows with each call and report."""
        self._store, self._job_id, self._slots, self._check = store, lease.job_id, slots, check
        self._use, self._log_fields = partial(store.leases.use, lease), {"job": lease.job_id}
        self._one_trouble_at_a_time = threading.Lock()
        keys, digests, counts, (checkpoint, best, seconds, arithmetic_seconds, retry) = self._use("past")
        try:
            best = best and patiently(partial(store.jobs.shelves.value, best))
        except ShelfUnavailable:
            # The replay finds it again.
            best = None
        super().__init__(
            Past(
                {key.decode() for key in keys},
                digests,
                tally_of([part.decode() for part in counts]),
                Checkpoint.model_validate_json(checkpoint or "{}"),
                best and Result.model_validate(orjson.loads(best) | {"outcome": "cancelled", "message": ""}),
                float(seconds or 0),
                float(arithmetic_seconds or 0),
                bool(retry),
            )
        )

    def check(self) -> None:
        self._check()

    def last_accepted(self) -> tuple[IterateEvent | None, int]:
        def find() -> tuple[IterateEvent | None, int]:
            latest = 0
            for event in self._store.events.newest_first(self._job_id, "iterate"):
                latest = max(latest, event["iteration"])
                if event["accepted"]:
                    return IterateEvent.model_validate(event), latest
            return None, latest

        return patiently(find)

    def earlier_calls(self) -> Iterator[PaidCall]:
        # The models do without those that cannot be had.
        with suppress(ShelfUnavailable):
            yield from self._store.events.calls(self._job_id, self.checkpoint.calls)
            yield from inherited_calls(self._store, self._job_id)

    def earlier_errors(self) -> dict[tuple[str, str], float]:
        return inherited_errors(self._store, self._job_id)

    def failures(self) -> dict[str, int | None]:
        return patiently(lambda: self._store.events.failures(self._job_id))

    def _forget(self, keys: list[str]) -> None:
        self._use("forget", self.checkpoint.model_dump_json(), orjson.dumps(keys))

    def _designs(self) -> Iterator[DesignEvent]:
        events = patiently(lambda: list(self._store.events.newest_first(self._job_id, "design")))
        return map(DesignEvent.model_validate, reversed(events))

    def note_trouble(self, service: str, url: str, words: str, failures: int) -> None:
        """One warning for each spell of trouble. It is no event of the method's, so a replay never sees it."""
        self._slots.free_used()
        event = b""
        if failures == 1:
            message = f"Discipline '{service}' is in trouble: {url} {words}".encode(errors="replace").decode()
            event = packed(WarningEvent(message=message, discipline=service))[0]
            log.warning(message, extra=self._log_fields)
        with self._one_trouble_at_a_time:
            self._use("trouble", secrets.token_hex(8), service, event)

    def _read(self, key: str) -> Reply:
        reply = patiently(lambda: self._store.events.reply(self._job_id, key))
        if reply is None:
            raise no_such_job(self._job_id)
        return reply

    def _write(self, key: str, reply: Reply, event: CallEvent) -> None:
        visit, record = self._slots.take_visit(), records.encode(reply)
        if len(record) > LARGEST_RECORD:
            raise DisciplineError(
                f"Discipline '{event.discipline}' sent {len(record) / 2**20:.0f} MB of numbers in one reply, and the "
                f"store takes {LARGEST_RECORD / 2**20:.0f} MB; send its Jacobian as sparse blocks."
            )
        event.seconds, discipline = visit.seconds, self.disciplines.get(visit.service)
        about = {
            "service": visit.service,
            "discipline": event.discipline,
            "kinds": " ".join(event.kinds),
            "seconds": repr(visit.seconds),
            "failed": reply.failure is not None,
            "reused": reply.reused,
            "fingerprint": discipline.fingerprint if discipline else "",
            "conditions": (discipline and discipline.description.conditions) or "",
            "claim": visit.claim or False,
        }
        stored = key, record, *packed(event), _design(event), orjson.dumps(about)
        unshelved = self._use("record", *stored, *self._slots.take_used())
        self.changes += 1
        if unshelved > MOST_UNSHELVED_BYTES and len(record) >= BULKY_BYTES:
            time.sleep(min(unshelved / MOST_UNSHELVED_BYTES - 1, LONGEST_PAUSE))

    def _latest_call(self) -> int:
        return patiently(lambda: self._store.jobs.summary(self._job_id)).events

    def _publish(self, event: Report, place: int, digest: bytes, arithmetic_seconds: float) -> None:
        self._advance(event)
        stored = event.type, *packed(event), _design(event), self.progress.model_dump_json()
        self._use("report", place, digest, *stored, arithmetic_seconds)

    def _repeat(self, event: Report) -> None:
        self._advance(event)
        self._check()

    def _advance(self, event: Report) -> None:
        self.changes += 1
        if isinstance(event, IterateEvent):
            self.progress = Progress.at(event.iteration, event if event.accepted else self.progress)

    def _keep_checkpoint(self, warning: WarningEvent) -> None:
        self._use("checkpoint", self.checkpoint.model_dump_json(), packed(warning)[0])
        log.warning(warning.message, extra=self._log_fields)


def _design(event: CallEvent | Report) -> int | str:
    return "" if event.design is None else event.design
