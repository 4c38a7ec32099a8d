"""Lines in the store: for each URL, and for a call that several jobs want. A place in one ends with its lease."""

import hashlib
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

import orjson

from levelwise.evaluation.calls.journal import Cancelled
from levelwise.evaluation.calls.service import Reply
from levelwise.evaluation.calls.sharing import covering_keys
from levelwise.model.registration import Registration
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NotFound, ShelfUnavailable
from levelwise_worker.store.leases import Lease, patiently
from levelwise_worker.store.registry import Registered
from levelwise_worker.store.views import Reason

Place = tuple[str, str]
"""A caller, and the line that it stands in."""


@dataclass
class Visit:
    """A thread's latest call, as the write that journals its reply must know it."""

    service: str = ""
    seconds: float = 0.0
    """Of its last try. The time in line, and in tries that failed, is not the analysis's."""
    claim: Place | None = None
    """Held while other jobs that want the same call must wait for it."""


class Slots:
    """A slot that is done with is freed by the write that journals its reply, which saves a round trip."""

    def __init__(self, store: Store, lease: Lease, note: Callable[[Reason], None] = lambda reason: None) -> None:
        self.closed = False
        """Once set, no call starts."""
        self._leases, self._events, self._lease, self._note = store.leases, store.events, lease, note
        self._callers, self._jobs = count(), store.jobs
        self._holders: defaultdict[str, dict[str, bool]] = defaultdict(dict)
        """By service: whether each job that was asked for a reply has the same one."""
        self._used: dict[int, Place] = {}
        self._gates: dict[str, threading.Lock] = {}
        self._thread = threading.local()

    @contextmanager
    def hold(self, registration: Registration, urls: Sequence[str]) -> Iterator[str]:
        self._free(self.take_used())
        caller, lines = self._caller(registration.concurrency), [_line(url) for url in urls]
        self._note("slot")
        # A job has one caller in line at a time, so jobs take turns however many calls each has ready.
        with self._gates.setdefault(registration.name, threading.Lock()):
            while not (place := self._ask("take_slot", caller, registration.concurrency, *lines)):
                self._leases.await_turn(caller)
        self._note("call")
        began = time.perf_counter()
        try:
            yield urls[place - 1]
        finally:
            self.visit.service, self.visit.seconds = registration.name, time.perf_counter() - began
            self._used[threading.get_ident()] = caller, lines[place - 1]

    @contextmanager
    def borrow(self, discipline: Registered, failures_too: Callable[[], bool], key: str) -> Iterator[Reply | None]:
        """Another job's reply, waiting for it if that job is making the call now. Else None, with the claim to it."""
        service, fingerprint = discipline.registration.name, discipline.fingerprint
        place = self._caller(1), f"lw:slots:{fingerprint}:{key}"
        kinds = ["good", *[f"failed{discipline.description.conditions or ''}"] * failures_too()]
        while True:
            others = {job_id: True for job_id, same in list(self._holders[service].items()) if not same}
            wanted = orjson.dumps({"fingerprint": fingerprint, "kinds": kinds, "not_from": others})
            if not (answer := self._ask("borrow", *place, wanted, *covering_keys(key))):
                self._note("other_job")
                self._leases.await_turn(place[0])
            elif answer == 1 or self._has_same(answer[0].decode(), discipline):
                break
        reply = None if answer == 1 else self._reply(*(part.decode() for part in answer))
        self._thread.visit = Visit(service, claim=place if answer == 1 else None)
        try:
            yield reply
        except BaseException:
            self._free(place)
            raise

    @property
    def visit(self) -> Visit:
        visit: Visit = vars(self._thread).setdefault("visit", Visit())
        return visit

    def take_visit(self) -> Visit:
        visit, self._thread.visit = self.visit, Visit()
        return visit

    def take_used(self, thread: int | None = None) -> Place:
        """The slot that a thread is done with, for the taker to free; else two blanks."""
        return self._used.pop(thread or threading.get_ident(), ("", ""))

    def free_used(self) -> None:
        """For tries that got no reply to journal."""
        for thread in list(self._used):
            self._free(self.take_used(thread))

    def _caller(self, limit: int) -> str:
        return f"{self._lease.token}.{next(self._callers)}/{limit}"

    def _ask(self, operation: str, *arguments: str | bytes | int) -> Any:
        if self.closed:
            raise Cancelled
        return self._leases.use(self._lease, operation, *arguments)

    def _has_same(self, job_id: str, discipline: Registered) -> bool:
        name = discipline.registration.name
        if job_id not in (known := self._holders[name]):
            same = False
            with suppress(NotFound):
                same = discipline.is_same_service(patiently(lambda: self._jobs.disciplines(job_id))[name])
            known[job_id] = same
        return known[job_id]

    def _reply(self, job_id: str, key: str) -> Reply | None:
        try:
            return patiently(lambda: self._events.reply(job_id, key))
        except ShelfUnavailable:
            return None

    def _free(self, place: Place) -> None:
        if all(place):
            self._leases.use(self._lease, "free_slot", *place)


@cache
def _line(url: str) -> str:
    return "lw:slots:" + hashlib.sha256(url.encode()).hexdigest()[:32]
