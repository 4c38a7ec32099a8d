"""One run of a job at a time, among all the processes and threads that share a journal's file."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from levelwise.signals import SIGNAL_CHECK_SECONDS

log = logging.getLogger(__name__)


@contextmanager
def turn_at(path: str) -> Iterator[None]:
    """Waits for it. SQLite's lock holds on every system, ends with its process, and passes to no child."""
    said = False
    while True:
        with closing(sqlite3.connect(path, SIGNAL_CHECK_SECONDS, check_same_thread=False)) as lock:
            try:
                opened = os.stat(path)
                lock.executescript("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
                # Its last holder may have removed the file meanwhile.
                if not os.path.samestat(opened, os.stat(path)):
                    continue
            except FileNotFoundError:
                continue
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY and os.path.exists(path):
                    raise
                if not said:
                    said = True
                    log.warning("Another solve() is running this job on this journal; waiting to use its calls.")
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    os.unlink(path)
            return
