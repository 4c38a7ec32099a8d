"""The threads on which calls overlap, as many to each service at once as it allows."""

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

T = TypeVar("T")


class Callers(Generic[T]):
    """Its threads are daemons, so that a call that is given up cannot hold the process.

    A thread takes the next call in line by itself, so no slot waits for the job's arithmetic.
    """

    def __init__(self, capacity: Mapping[str, int]) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._lines: defaultdict[str, deque[Callable[[], T]]] = defaultdict(deque)
        self._slots_taken = Counter[str]()
        self._with_slot: SimpleQueue[tuple[str, Callable[[], T]] | None] = SimpleQueue()
        self._ended: SimpleQueue[T] = SimpleQueue()
        self._threads = 0

    def is_busy(self, service: str) -> bool:
        return self._slots_taken[service] > 0

    def send(self, service: str, call: Callable[[], T]) -> None:
        """The call must not raise."""
        with self._lock:
            if self._slots_taken[service] >= self._capacity[service]:
                self._lines[service].append(call)
                return
            self._slots_taken[service] += 1
            needed = self._slots_taken.total()
        self._with_slot.put((service, call))
        if needed > self._threads:
            self._threads += 1
            try:
                threading.Thread(target=self._serve, name="levelwise-call", daemon=True).start()
            except RuntimeError:
                # The system has no thread to spare, so the call waits for one of ours.
                self._threads -= 1

    @property
    def has_news(self) -> bool:
        return not self._ended.empty()

    def next_ended(self, seconds: float) -> T | None:
        """What a call has returned. If not one thread could be started, the next call is made on this one."""
        with suppress(Empty):
            if not self._threads and not self.has_news and (work := self._with_slot.get_nowait()):
                self._make(*work)
            return self._ended.get(timeout=seconds)
        return None

    def close(self) -> None:
        for _ in range(self._threads):
            self._with_slot.put(None)
        self._threads = 0

    def _serve(self) -> None:
        while work := self._with_slot.get():
            self._make(*work)

    def _make(self, service: str, call: Callable[[], T]) -> None:
        ended = call()
        with self._lock:
            if self._lines[service]:
                self._with_slot.put((service, self._lines[service].popleft()))
            else:
                self._slots_taken[service] -= 1
        self._ended.put(ended)
