"""Inside a work horse: a thread for each job that its worker sends. A job that waits costs only its threads."""

import logging
import resource
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from levelwise.protocols.guard import Guard
from levelwise_worker.attempt import attempt
from levelwise_worker.room import Crowded, has_room, is_shortage
from levelwise_worker.store import Store
from levelwise_worker.store.errors import StoreError
from levelwise_worker.store.leases import Lease

log = logging.getLogger("levelwise.worker")

POLL_SECONDS = 0.1
# A horse that has lost its worker may hold a reply for a store that is restarting, but not for ever.
ORPHAN_SECONDS = 30.0
# A horse that has grown to this takes no more jobs, so that it can end and give its memory back.
HEAVY_BYTES = 2**30


class Stall:
    def __init__(self, store: Store, guard: Guard, line: socket.socket, told_to_stop: Callable[[], bool]) -> None:
        self._store, self._guard, self._line, self._told_to_stop = store, guard, line, told_to_stop
        self._jobs: dict[Lease, threading.Thread] = {}
        self._stopping: set[str] = set()
        self._hung_up, self._speaking = False, threading.Lock()

    def run(self) -> None:
        """Until the worker hangs up, which it does when no job is left, or by dying."""
        threading.Thread(target=self._watch_leases, daemon=True).start()
        with suppress(ConnectionError), self._line.makefile() as orders:
            for order in orders:
                job_id, token = order.split()
                lease = Lease(job_id, token)
                if not self._begin(lease):
                    self._say(f"crowded {token}")
        self._hung_up, deadline = True, time.monotonic() + ORPHAN_SECONDS
        for thread in list(self._jobs.values()):
            thread.join(max(0.0, deadline - time.monotonic()))

    def _begin(self, lease: Lease) -> bool:
        if self._jobs and not has_room():
            return False
        try:
            self._jobs[lease] = thread = threading.Thread(target=self._attempt, args=(lease,), daemon=True)
            thread.start()
        except (RuntimeError, MemoryError):
            self._jobs.pop(lease, None)
            return False
        return True

    def _attempt(self, lease: Lease) -> None:
        def must_leave() -> bool:
            return self._hung_up or self._told_to_stop() or lease.token in self._stopping

        def note(idle: bool) -> None:
            if idle and _peak_bytes() > HEAVY_BYTES:
                self._say("heavy")
            self._say(f"{'waiting' if idle else 'computing'} {lease.token}")

        ending = "done"
        try:
            attempt(self._store, lease, self._guard, must_leave, note)
        except BaseException as error:
            ending = "crowded" if isinstance(error, Crowded) or is_shortage(error) else "failed"
            if ending == "failed":
                log.exception("The job's thread failed", extra={"job": lease.job_id})
        del self._jobs[lease]
        self._say(f"{ending} {lease.token}")

    def _watch_leases(self) -> None:
        """One question for all the jobs, however many wait."""
        while True:
            time.sleep(POLL_SECONDS)
            with suppress(StoreError):
                self._stopping = self._store.leases.stopping(list(self._jobs))

    def _say(self, words: str) -> None:
        with self._speaking, suppress(OSError):
            self._line.sendall(f"{words}\n".encode())


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
