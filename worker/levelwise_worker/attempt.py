"""One attempt at a job: replay its journal, then go on until it ends or must be handed back."""

import logging
import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import orjson

from levelwise import engine
from levelwise.errors import JobError
from levelwise.evaluation.calls.journal import Cancelled
from levelwise.evaluation.calls.service import Service
from levelwise.evaluation.calls.sharing import SharedService
from levelwise.model.result import Result
from levelwise.protocols.guard import Guard
from levelwise.protocols.link import Redactor
from levelwise.protocols.native.courier import Courier
from levelwise.protocols.remote import connect
from levelwise_worker.journal import DurableJournal
from levelwise_worker.kept_files import courier_for
from levelwise_worker.room import Crowded, is_shortage
from levelwise_worker.slots import Slots
from levelwise_worker.store import Store
from levelwise_worker.store.errors import LeaseLost, NotFound, ShelfUnavailable, StoreError
from levelwise_worker.store.leases import Lease, patiently
from levelwise_worker.store.registry import Registered
from levelwise_worker.store.views import Progress, Submission, Waiting
from levelwise_worker.waits import Waits, WatchedService

log = logging.getLogger("levelwise.worker")

POLL_SECONDS = 0.1
# Calls in flight are paid for, so a job that must stop waits this long for them.
GRACE_SECONDS = 0.5
# The best point is saved this often, for an end that finds no worker to ask; less often if saving is slow.
SAVE_SECONDS = 0.5
SAVE_SHARE = 0.02
LONGEST_ERROR = 500


def attempt(
    store: Store, lease: Lease, guard: Guard, must_leave: Callable[[], bool], on_idle: Callable[[bool], None]
) -> None:
    """`must_leave` says when the job is cancelled, or must be handed back. `on_idle` is as for Waits."""
    try:
        Attempt(store, lease, guard, must_leave, on_idle).run()
    except (LeaseLost, NotFound):
        log.info("Dropped the job: it was deleted, cancelled or taken over", extra={"job": lease.job_id})


class Attempt:
    def __init__(
        self,
        store: Store,
        lease: Lease,
        guard: Guard,
        must_leave: Callable[[], bool],
        on_idle: Callable[[bool], None] = lambda idle: None,
    ) -> None:
        self._store, self._lease, self._guard, self._must_leave = store, lease, guard, must_leave
        self._use, self._log_fields = partial(store.leases.use, lease), {"job": lease.job_id}
        self._waits = Waits(on_idle)
        self._slots = Slots(store, lease, self._waits.note)
        self.journal = DurableJournal(store, lease, self._slots, self._check)
        self._disciplines: dict[str, Registered] = {}
        self._best: Callable[[], Result] | None = None
        self._saved: tuple[bytes, bytes] | None = None
        self._saved_changes = 0
        self._shown: tuple[Waiting | None, int] = None, 0
        self._began, self._stop_at = time.time(), math.inf
        self._next_poll, self._next_save = time.monotonic() + POLL_SECONDS, 0.0

    def run(self) -> None:
        try:
            result = self._result(patiently(lambda: self._store.jobs.submission(self._lease.job_id)))
        except ShelfUnavailable as error:
            self._fail(f"The journal cannot be read: {error}.")
        except StoreError:
            raise
        except JobError as error:
            self._fail(f"This version of levelwise cannot run the job: {error}")
        except Exception as error:
            if is_shortage(error):
                raise Crowded from error
            log.error("The job met an error\n%s", self._redacted(traceback.format_exc()), extra=self._log_fields)
            words = self._redacted(f"{type(error).__name__}: {error}")[:LONGEST_ERROR]
            self._fail(f"levelwise itself failed ({words}); the calls are kept, and the worker's log has the details.")
        else:
            self._end(result)

    @contextmanager
    def services(self, submission: Submission, courier: Courier | None = None) -> Iterator[dict[str, Service]]:
        """On leaving, calls that are still in flight are given up."""
        self.journal.disciplines = submission.disciplines
        with ExitStack() as opened:
            services: dict[str, Service] = {}
            for name, discipline in submission.disciplines.items():
                remote = connect(
                    discipline.registration,
                    discipline.description,
                    self._guard,
                    slot=partial(self._slots.hold, discipline.registration),
                    on_trouble=partial(self._note_trouble, name),
                    job=self._lease.job_id,
                    reuse=submission.job.options.reuse,
                    on_wait=self._waits.note_state,
                    courier=courier,
                )
                service: Service = opened.enter_context(closing(remote))
                if submission.job.options.reuse and discipline.fingerprint:
                    borrow = partial(self._slots.borrow, discipline, lambda: self.journal.checkpoint.retried is None)
                    service = SharedService(name, service, borrow)
                services[name] = WatchedService(name, service, self._waits)
            try:
                yield services
            finally:
                self._slots.closed = True

    def _result(self, submission: Submission) -> Result:
        self._disciplines = submission.disciplines
        problem = engine.prepare(submission.job, submission.descriptions)
        patiently(partial(self._store.files.note, self._lease.job_id, submission.disciplines))
        courier = courier_for(self._lease.job_id, submission.disciplines, self._guard)
        with self.services(submission, courier) as services:
            return engine.run(problem, services, self.journal, on_start=self._watch_best, storage=courier)

    def _end(self, result: Result) -> None:
        if result.outcome == "cancelled" and not self._use("cancelling"):
            self._save(result)
            patiently(lambda: self._store.leases.hand_back(self._lease))
            log.info("Handed the job back", extra=self._log_fields)
            return
        message = result.message + (self._refresh_hint() if result.outcome == "failed" else "")
        progress = Progress.at(result.iterations, result).model_dump_json()
        self._use("finish", *self._stored(result), progress, result.outcome, message)
        log.info("The job ended as %s: %s", result.outcome, message, extra=self._log_fields)

    def _fail(self, message: str) -> None:
        self._use("fail", message.encode(errors="replace"))
        log.error("The job failed: %s", message, extra=self._log_fields)

    def _note_trouble(self, service: str, url: str, words: str, failures: int) -> None:
        self._waits.note("retry")
        self.journal.note_trouble(service, url, words, failures)

    def _check(self) -> None:
        now = time.monotonic()
        if not self._slots.closed and self._must_leave():
            self._slots.closed, self._stop_at = True, now + GRACE_SECONDS
        if now >= self._stop_at:
            raise Cancelled
        if now < self._next_poll:
            return
        self._next_poll = now + POLL_SECONDS
        self._slots.free_used()
        self._show(self._replay_progress() if self.journal.replaying else self._waits.review())
        if self._best and now >= self._next_save and self._saved_changes != self.journal.changes:
            began, self._saved_changes = time.thread_time(), self.journal.changes
            self._save(self._best())
            if self._saved:
                self._next_save = now + max(SAVE_SECONDS, (time.thread_time() - began) / SAVE_SHARE)

    def _replay_progress(self) -> Waiting:
        message = f"Replaying the journal, at iteration {self.journal.progress.iteration}; this calls no discipline."
        return Waiting(reason="replay", since=self._began, message=message)

    def _show(self, waiting: Waiting | None) -> None:
        # The store forgets it at each call and report.
        if (shown := (waiting, self.journal.changes)) != self._shown and (waiting or self._shown[0]):
            self._use("wait", waiting.model_dump_json() if waiting else "")
        self._shown = shown

    def _watch_best(self, best: Callable[[], Result]) -> None:
        self._best = best

    def _save(self, result: Result) -> None:
        if (result.variables or result.designs) and (stored := self._stored(result)) != self._saved:
            self._use("save", *stored, result.message)
            self._saved = stored

    def _stored(self, result: Result) -> tuple[bytes, bytes]:
        document = result.model_dump(exclude={"outcome", "message"})
        dumps = partial(orjson.dumps, option=orjson.OPT_SERIALIZE_NUMPY)
        return dumps(document), dumps(result.objective)

    def _refresh_hint(self) -> str:
        registered = {entry.registration.name: entry for entry in patiently(self._store.disciplines.all)}
        for name, own in self._disciplines.items():
            current = registered.get(name, own)
            if current.registration != own.registration and not own.description.change_in(current.description):
                return f" The registration of '{name}' has changed since; resume with refresh to use it."
        return ""

    def _redacted(self, text: str) -> str:
        for discipline in self._disciplines.values():
            # By lines, because it also cuts long text short.
            text = "\n".join(map(Redactor(discipline.registration), text.splitlines()))
        return text
