"""Ending the analyses of a job that was cancelled or deleted, where their disciplines can."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from levelwise.protocols.guard import Guard
from levelwise.protocols.remote import withdraw
from levelwise_worker.store import Store
from levelwise_worker.store.errors import StoreError
from levelwise_worker.store.registry import Registered

# Time for the job's worker to stop calling, and for a job that waited for one of its calls to take that call over.
DELAY_SECONDS = 1.0
# A discipline's server that is down finds its batch jobs again when it is back, and must then be told.
RETRY_SECONDS, LONGEST_OUTAGE = 5.0, 7 * 86400.0


class Withdrawal:
    """The API does this, since a job's calls run on while no worker holds it. Make it before the job is deleted."""

    def __init__(self, store: Store, guard: Guard, job_id: str) -> None:
        self._store, self._guard, self._job_id = store, guard, job_id
        job = store.jobs.summary(job_id)
        self._disciplines = store.jobs.disciplines(job_id) if job.started and job.status != "finished" else {}

    def start(self) -> None:
        for discipline in self._disciplines.values():
            if discipline.description.async_calls:
                threading.Timer(DELAY_SECONDS, self._insist, [discipline]).start()

    def _insist(self, discipline: Registered) -> None:
        if not self._withdraw(discipline):
            _unheard.add(partial(self._withdraw, discipline))

    def _withdraw(self, discipline: Registered) -> bool:
        """Whether that is the end of it."""
        with suppress(StoreError):
            if not self._store.jobs.summary(self._job_id).has_ended:
                return True
        return withdraw(discipline.registration, discipline.description, self._guard, self._job_id)


class _Retries:
    """One thread tries each again, until it returns True."""

    def __init__(self) -> None:
        self._until: dict[Callable[[], bool], float] = {}
        self._lock = threading.Lock()

    def add(self, attempt: Callable[[], bool]) -> None:
        with self._lock:
            if not self._until:
                threading.Thread(target=self._run, daemon=True).start()
            self._until[attempt] = time.monotonic() + LONGEST_OUTAGE

    def _run(self) -> None:
        while True:
            time.sleep(RETRY_SECONDS)
            done = [attempt for attempt, until in self._until.copy().items() if time.monotonic() > until or attempt()]
            with self._lock:
                for attempt in done:
                    del self._until[attempt]
                if not self._until:
                    return


_unheard = _Retries()
