"""The chores of `levelwise serve`: shelving bulky values, keeping results' files, and deleting old jobs."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

import redis

from levelwise.protocols.guard import Guard
from levelwise_worker.kept_files import KeptFiles
from levelwise_worker.store import Store
from levelwise_worker.store.errors import StoreError
from levelwise_worker.store.shelf import Shelf

REST_SECONDS = 0.1
REQUEST_SECONDS = 0.5
RETRY_SECONDS = 1.0
FILES_SECONDS = 0.5

log = logging.getLogger("levelwise.serve")


class Keeper:
    """A context manager. `retention` is how many seconds an ended job is kept; None is for ever."""

    def __init__(self, url: str, data_dir: Path, retention: float | None = None, guard: Guard | None = None) -> None:
        self._store, self._retention, self._stopping = Store(url), retention, threading.Event()
        self._shelf = Shelf(self._store.client, data_dir)
        self._files = KeptFiles(self._store, data_dir, guard or Guard())

    def __enter__(self) -> Self:
        for chore in (self._tidy, self._shelve, self._keep_files, lambda: self._shelf.answer_one(REQUEST_SECONDS)):
            threading.Thread(target=self._repeat, args=(chore,), name="keeper", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        # Nothing is lost if a chore is cut short, so none is waited for.
        self._stopping.set()

    def _shelve(self) -> None:
        if not self._shelf.take_one():
            self._stopping.wait(REST_SECONDS)

    def _keep_files(self) -> None:
        # A file that cannot be kept is warned of there, and is fetched when it is asked for.
        with suppress(OSError):
            self._files.tidy()
        self._stopping.wait(FILES_SECONDS)

    def _tidy(self) -> None:
        self._shelf.clear_deleted()
        if self._retention is not None:
            for job_id in self._store.jobs.expire(self._retention):
                log.info("Deleted the job, whose retention has passed", extra={"job": job_id})
        self._stopping.wait(RETRY_SECONDS)

    def _repeat(self, chore: Callable[[], None]) -> None:
        said = None
        while not self._stopping.is_set():
            try:
                chore()
                said = None
            except (OSError, StoreError, redis.RedisError) as error:
                # Others report an outage of the store.
                if isinstance(error, OSError) and said != (said := error.strerror or str(error)):
                    log.warning("Cannot use the shelf for large replies, so they stay in memory: %s", error)
                self._stopping.wait(RETRY_SECONDS)
