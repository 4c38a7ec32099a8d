"""Runs a batch of calls, as many at once as each service allows."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from queue import Empty, SimpleQueue

from levelwise.evaluation.service import Reply

Task = tuple[str, Callable[[], Reply]]
"""A service's name, and a call to it."""

CHECK_SECONDS = 0.1
# Calls quicker than this gain nothing from a thread.
QUICK_SECONDS = 0.005


class Dispatcher:
    """Its threads are daemons, so that a call that is given up cannot hold the process."""

    def __init__(self, capacity: Mapping[str, int], interruptible: bool, overlap: bool) -> None:
        self._capacity, self._interruptible, self._overlap = capacity, interruptible, overlap
        self._quick: set[str] = set()
        self._inbox: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads = 0

    def run(self, tasks: Sequence[Task], check: Callable[[], None]) -> list[Reply]:
        """Replies in the tasks' order. `check` is called before each task and while waiting, and may raise."""
        slow = sum(service not in self._quick for service, _ in tasks)
        if self._interruptible or (self._overlap and slow > 1):
            return self._run_in_threads(tasks, check)
        replies = []
        for task in tasks:
            check()
            replies.append(self._timed(task))
        return replies

    def close(self) -> None:
        for _ in range(self._threads):
            self._inbox.put(None)
        self._threads = 0

    def _run_in_threads(self, tasks: Sequence[Task], check: Callable[[], None]) -> list[Reply]:
        finished: SimpleQueue[tuple[int, Reply | BaseException]] = SimpleQueue()
        waiting, replies = list(range(len(tasks))), {}
        flying: Counter[str] = Counter()
        error: BaseException | None = None
        while flying.total() or (waiting and error is None):
            check()
            for index in list(waiting) if error is None else ():
                service = tasks[index][0]
                if flying[service] < self._capacity[service]:
                    flying[service] += 1
                    waiting.remove(index)
                    self._start(index, tasks[index], finished, flying.total())
            try:
                index, outcome = finished.get(timeout=CHECK_SECONDS)
            except Empty:
                continue
            flying[tasks[index][0]] -= 1
            # After an error, calls in flight still get to finish: they are paid for.
            if isinstance(outcome, BaseException):
                error = error or outcome
            else:
                replies[index] = outcome
        if error is not None:
            raise error
        return [replies[index] for index in range(len(tasks))]

    def _start(
        self, index: int, task: Task, finished: SimpleQueue[tuple[int, Reply | BaseException]], flying: int
    ) -> None:
        def work() -> None:
            try:
                finished.put((index, self._timed(task)))
            except BaseException as error:
                finished.put((index, error))

        if flying > self._threads:
            self._threads += 1
            threading.Thread(target=self._serve, name="levelwise-call", daemon=True).start()
        self._inbox.put(work)

    def _serve(self) -> None:
        while work := self._inbox.get():
            work()

    def _timed(self, task: Task) -> Reply:
        service, call = task
        began = time.perf_counter()
        reply = call()
        if time.perf_counter() - began < QUICK_SECONDS:
            self._quick.add(service)
        else:
            self._quick.discard(service)
        return reply
