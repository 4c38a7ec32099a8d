"""Decides when each call is made, and which design computes meanwhile.

All arithmetic runs on the job's one thread. A design is a coroutine, which gives way only while it waits: for its
calls, or for another design. A discipline never runs on a coroutine's stack, but on the job's own or in a thread.
"""

import heapq
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from functools import partial
from itertools import count
from typing import Any, Generic, TypeVar

from greenlet import greenlet

from levelwise.evaluation.calls.callers import Callers
from levelwise.evaluation.calls.journal import Cancelled

T = TypeVar("T")
Call = tuple[str, Callable[[], None]]
"""A service's name, and a call to it."""

CHECK_SECONDS = 0.1
# Calls quicker than this gain nothing from a thread.
QUICK_SECONDS = 0.005
# With each call. A quick Jacobian between slow values does not make a service quick.
FADING = 0.8
# Of the coroutines that wait for calls, and again of those that wait for each other.
MOST_AT_ONCE = 1024


class Exhausted(Exception):
    """Nothing more is begun, but the coroutines under way may still end with what is left."""


class Signal:
    """Something to wait for."""

    def __init__(self) -> None:
        self.is_set = False
        self.waiting: list[Coroutine[Any]] = []


class Coroutine(Generic[T]):
    value: T

    def __init__(self, work: Callable[[], T], place: int) -> None:
        self.work, self.place, self.ended = work, place, Signal()
        self.stack: greenlet | None = None


class _Batch(Signal):
    def __init__(self, calls: int) -> None:
        super().__init__()
        self.left = calls
        self.error: BaseException | None = None


class Scheduler:
    """Nobody can wait for whichever ends first, so nothing that is computed depends on the order in which calls end.

    A coroutine is begun only while the earlier ones wait for real calls. A replay therefore takes them one by one.
    """

    def __init__(self, capacity: Mapping[str, int], check: Callable[[], None], interruptible: bool, overlap: bool):
        """`check` is called before calls and while waiting, and may raise. If `interruptible`, during calls too."""
        self.concurrency = max(capacity.values(), default=1) if overlap else 1
        """The most calls that any one service takes at once."""
        self._width = min(max(sum(capacity.values()), 1), MOST_AT_ONCE) if overlap else 1
        self._check, self._interruptible, self._overlap = check, interruptible, overlap
        self._callers = Callers[_Batch](capacity)
        self._longest: dict[str, float] = {}
        """The seconds of each service's longest call of late."""
        self._in_flight: dict[_Batch, None] = {}
        self._ready: deque[Callable[[], None]] = deque()
        self._in_line: list[tuple[int, Coroutine[Any]]] = []
        """A heap of those that wait for one of the `_width` places, to begin or to go on after a `join`."""
        self._places, self._placed = count(), 0
        self._begun: dict[Coroutine[Any], None] = {}
        self._current: Coroutine[Any] | None = None
        self._first_error: BaseException | None = None
        """After it, no coroutine is begun."""
        self._fatal_error: BaseException | None = None
        """After it, no call is begun either."""

    def submit(self, calls: Sequence[Call]) -> None:
        """Returns when all have ended. After an error, those in flight are still waited for: they are paid for."""
        if self._fatal_error is not None:
            raise self._fatal_error
        batch = _Batch(len(calls))
        if self._needs_threads([service for service, _ in calls]):
            self._check()
            self._in_flight[batch] = None
            for call in calls:
                self._callers.send(call[0], partial(self._call_in_thread, call, batch))
        else:
            # Before any other coroutine can take the service's slots.
            self._ready.appendleft(partial(self._call_here, calls, batch))
        self.wait(batch)
        if batch.error is not None:
            raise batch.error

    def lead(self, work: Callable[[], T]) -> T:
        """Runs what starts coroutines, and then those that it has left. Raises the first error of any."""
        try:
            value = work()
        except Exception as error:
            self._stop(error)
        while self._begun or self._in_line:
            self._step()
        if self._first_error is not None:
            raise self._first_error
        return value

    def start(self, work: Callable[[], T]) -> Coroutine[T]:
        """Returns at once. Coroutines are begun in this order, as places fall free."""
        if self._first_error is not None:
            raise self._first_error
        coroutine = Coroutine(work, next(self._places))
        heapq.heappush(self._in_line, (coroutine.place, coroutine))
        return coroutine

    def join(self, other: Coroutine[T]) -> T:
        """Waits for its value. A coroutine may join only those started before it, and frees its place meanwhile."""
        if (current := self._current) is None:
            while not other.ended.is_set and self._first_error is None:
                self._step()
        elif not other.ended.is_set:
            assert other.place < current.place
            self._placed -= 1
            self.wait(other.ended)
        if self._first_error is not None:
            raise self._first_error
        return other.value

    def wait(self, signal: Signal) -> None:
        while not signal.is_set:
            if (current := self._current) is None:
                self._step()
            else:
                assert current.stack is not None and current.stack.parent is not None
                signal.waiting.append(current)
                current.stack.parent.switch()

    def set(self, signal: Signal) -> None:
        signal.is_set = True
        self._ready += (partial(self._resume, coroutine) for coroutine in signal.waiting)
        signal.waiting.clear()

    def close(self) -> None:
        """Gives up the calls in line, and unwinds the coroutines that Ctrl-C has left waiting."""
        self._stop(Cancelled())
        self._callers.close()
        for coroutine in list(self._begun):
            if coroutine.stack:
                coroutine.stack.throw()

    def _needs_threads(self, services: list[str]) -> bool:
        if self._interruptible or any(map(self._callers.is_busy, services)):
            return True
        others = len(self._begun) + len(self._in_line) - (self._current is not None)
        slow = sum(self._longest.get(service, QUICK_SECONDS) >= QUICK_SECONDS for service in services)
        return self._overlap and slow > (0 if others and self._width > 1 else 1)

    def _step(self) -> None:
        if self._ready:
            self._ready.popleft()()
            self._note_endings(0)
        elif self._has_place_for_next():
            self._placed += 1
            self._resume(heapq.heappop(self._in_line)[1])
        elif self._passes_check():
            self._note_endings(CHECK_SECONDS)

    def _has_place_for_next(self) -> bool:
        if not self._in_line or self._placed >= self._width:
            return False
        return self._in_line[0][1] in self._begun or len(self._begun) < self._width + MOST_AT_ONCE

    def _resume(self, coroutine: Coroutine[Any]) -> None:
        if coroutine.stack is None:
            coroutine.stack = greenlet(partial(self._run, coroutine))
            # A new greenlet would begin with no context variables, such as NumPy's handling of errors.
            coroutine.stack.gr_context = copy_context()
            self._begun[coroutine] = None
        self._current = coroutine
        try:
            coroutine.stack.switch()
        finally:
            self._current = None

    def _run(self, coroutine: Coroutine[Any]) -> None:
        try:
            coroutine.value = coroutine.work()
        except Exception as error:
            self._stop(error)
        self._placed -= 1
        del self._begun[coroutine], coroutine.work
        coroutine.stack, coroutine.ended.is_set = None, True
        while coroutine.ended.waiting:
            waiting = coroutine.ended.waiting.pop()
            heapq.heappush(self._in_line, (waiting.place, waiting))

    def _stop(self, error: BaseException) -> None:
        self._first_error = self._first_error or error
        if not isinstance(error, Exhausted):
            self._fatal_error = self._fatal_error or error
        self._in_line = sorted(entry for entry in self._in_line if entry[1] in self._begun)

    def _passes_check(self) -> bool:
        """If not, the calls in flight are given up."""
        try:
            self._check()
        except Exception as error:
            self._stop(error)
            for batch in list(self._in_flight):
                batch.error = batch.error or error
                self._end(batch)
            return False
        return True

    def _note_endings(self, seconds: float) -> None:
        while (seconds or self._callers.has_news) and (batch := self._callers.next_ended(seconds)):
            batch.left, seconds = batch.left - 1, 0
            if batch.error is not None and not isinstance(batch.error, Exhausted):
                self._stop(batch.error)
            if not batch.left:
                self._end(batch)

    def _end(self, batch: _Batch) -> None:
        self._in_flight.pop(batch, None)
        self.set(batch)

    def _call_here(self, calls: Sequence[Call], batch: _Batch) -> None:
        try:
            for call in calls:
                self._check()
                self._timed(call)
        except Exception as error:
            batch.error = error
        self.set(batch)

    def _call_in_thread(self, call: Call, batch: _Batch) -> _Batch:
        try:
            if error := batch.error or self._fatal_error:
                batch.error = error
            else:
                self._timed(call)
        except BaseException as error:
            batch.error = batch.error or error
            if not isinstance(error, Exhausted):
                self._fatal_error = self._fatal_error or error
        return batch

    def _timed(self, call: Call) -> None:
        service, make = call
        began = time.perf_counter()
        make()
        self._longest[service] = max(time.perf_counter() - began, FADING * self._longest.get(service, 0))
