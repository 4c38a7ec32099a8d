"""What a job is waiting for, and whether the wait is long enough for its worker to take another job."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from levelwise.evaluation.calls.service import Reply, Request, Service
from levelwise_worker.store.views import Reason, Waiting

# A discipline is slow once it has been called for this long without giving one reply as quick as this.
SLOW_SECONDS = 0.25

MESSAGES: dict[Reason, str] = {
    "slot": "Waiting for a turn at discipline '{}', which is running as many calls as its concurrency allows.",
    "call": "Waiting for discipline '{}' to answer.",
    "cluster": "Waiting for discipline '{}', whose batch job is in the cluster's queue.",
    "retry": "Waiting to try discipline '{}' again, since it is in trouble.",
    "other_job": "Waiting for a call to discipline '{}' that another job is making.",
}

# Shared by the jobs of a process, so that each need not find out for itself that a discipline is slow.
_no_quick_reply_since: dict[str, float] = {}


@dataclass
class _Wait:
    service: str
    reason: Reason = "slot"
    detail: str = ""
    since: float = field(default_factory=time.time)


class Waits:
    """`on_change` is told True when the job begins to wait on a slow discipline, and False when it may compute."""

    def __init__(self, on_change: Callable[[bool], None]) -> None:
        self._on_change, self._idle, self._lock = on_change, False, threading.Lock()
        self._by_thread: dict[int, _Wait] = {}

    def during(self, name: str, call: Callable[[], Reply]) -> Reply:
        self._by_thread[threading.get_ident()] = _Wait(name)
        self.review()
        try:
            return call()
        finally:
            with self._lock:
                if time.time() - self._by_thread.pop(threading.get_ident()).since < SLOW_SECONDS:
                    _no_quick_reply_since.pop(name, None)
                self._become(idle=False)

    def note(self, reason: Reason) -> None:
        """From the thread of a call."""
        if (wait := self._by_thread.get(threading.get_ident())) and wait.reason != reason:
            wait.reason, wait.detail, wait.since = reason, "", time.time()

    def note_state(self, told: str) -> None:
        """As a discipline's server tells it, such as `running` or `pending: Priority`."""
        state, _, detail = told.partition(": ")
        self.note("cluster" if state == "pending" else "call")
        if wait := self._by_thread.get(threading.get_ident()):
            wait.detail = "".join(filter(str.isprintable, detail))

    def review(self) -> Waiting | None:
        """The wait to tell users of, if there is a long one: a call before a turn, and the oldest first."""
        with self._lock:
            now, waits = time.monotonic(), list(self._by_thread.values())
            slow = [wait for wait in waits if now - _no_quick_reply_since.setdefault(wait.service, now) > SLOW_SECONDS]
            self._become(idle=bool(slow))
        if not slow:
            return None
        wait = min(slow, key=lambda wait: (wait.reason == "slot", wait.since))
        message = MESSAGES[wait.reason].format(wait.service)
        if wait.detail:
            message = f"{message.removesuffix('.')} ({wait.detail})."
        return Waiting.model_construct(reason=wait.reason, discipline=wait.service, since=wait.since, message=message)

    def _become(self, idle: bool) -> None:
        if idle != self._idle:
            self._idle = idle
            self._on_change(idle)


class WatchedService:
    def __init__(self, name: str, service: Service, waits: Waits) -> None:
        self.description, self.concurrency = service.description, service.concurrency
        self._name, self._service, self._waits = name, service, waits

    def call(self, request: Request) -> Reply:
        return self._waits.during(self._name, lambda: self._service.call(request))
