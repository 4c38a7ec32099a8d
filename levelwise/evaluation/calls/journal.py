"""Where a run keeps its calls and sends its events. This module's journal keeps nothing; kept.py has those that do."""

import threading
import time
from collections.abc import Callable
from itertools import count
from typing import Protocol

from levelwise.evaluation.calls.service import Reply
from levelwise.evaluation.calls.tally import Tally
from levelwise.model.events import CallEvent, Event, Report


class Cancelled(Exception):
    """Raised by a journal's `check`: end now, with the best point so far."""


class Reporter(Protocol):
    def report(self, event: Report) -> None:
        """Publish an event of the method's. A replay reports the same ones again, in the same order."""


class Journal(Reporter, Protocol):
    """Any other exception from these methods passes through the run untouched."""

    @property
    def interruptible(self) -> bool:
        """Whether `check` must be heard during a call, which then cannot run on the method's own thread."""

    @property
    def tally(self) -> Tally:
        """It begins with the calls of earlier attempts, and the gateway adds to it."""

    def recall(self, key: str) -> Reply | None:
        """The reply recorded under this key by an earlier attempt at the job, or earlier in this one."""

    def record(self, key: str, reply: Reply, event: CallEvent) -> None:
        """Keep a reply and publish its event, both or neither. Called from any thread, as each call ends."""

    def check(self) -> None:
        """Called before each real call, and often during one. May raise Cancelled."""

    def seconds(self) -> float:
        """The job's running time, over all attempts."""


class ListeningJournal:
    """Keeps nothing, and hands each event to a listener."""

    interruptible = False

    def __init__(self, listener: Callable[[Event], object] | None = None) -> None:
        self._listener, self.tally = listener, Tally()
        self._numbers = count(1)
        self._lock = threading.Lock()
        self._began = time.monotonic()

    def recall(self, key: str) -> Reply | None:
        return None

    def record(self, key: str, reply: Reply, event: CallEvent) -> None:
        self.report(event)

    def report(self, event: Event) -> None:
        if self._listener:
            with self._lock:
                event.seq, event.time = next(self._numbers), time.time()
                self._listener(event)

    def check(self) -> None:
        """Nobody can cancel a run in the caller's own process."""

    def seconds(self) -> float:
        return time.monotonic() - self._began
