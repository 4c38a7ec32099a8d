"""Runs the API, the workers and the embedded store as processes, and keeps them running."""

import http.client
import ipaddress
import logging
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Self

from levelwise_app.settings import Settings, SetupError
from levelwise_app.startup import check_store, guard_of, listen
from levelwise_app.words import how_it_ended
from levelwise_worker.embedded import EmbeddedStore, EmbeddedStoreError
from levelwise_worker.keeper import Keeper
from levelwise_worker.store import Store
from levelwise_worker.store.errors import Unavailable

WATCH_SECONDS = 0.1
# A process that lived less than this is restarted after a growing pause, up to the same length.
STEADY_SECONDS = 10.0
FIRST_PAUSE = 0.25
# A worker hands its job back within three seconds, and `docker stop` kills after ten.
GRACE_SECONDS = 7.0
# What is left of a supervisor that was killed holds the data directory for a moment.
TAKEOVER_SECONDS = 1.0

log = logging.getLogger("levelwise.serve")


class Supervisor:
    """A context manager. Entering returns once a job would run, or raises SetupError. Installs no signal handler."""

    def __init__(self, settings: Settings, prepare: Callable[[Store], None] | None = None) -> None:
        """`prepare` is given the store before any worker is."""
        self._settings, self._prepare = settings, prepare
        embedded = EmbeddedStore(settings.data_dir)
        self._embedded = None if settings.redis_url else embedded
        self._children: list[_Child] = []
        self._store_pauses = _Pauses()
        self._stopping, self._exits = threading.Event(), ExitStack()
        self.url = ""
        """Where this machine reaches the API."""
        self.redis_url = settings.redis_url or embedded.url

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            guard = guard_of(self._settings)
            # The socket is ours, so that the port is kept, and requests wait, while the API restarts.
            listener = exits.enter_context(listen(self._settings))
            host, port = listener.getsockname()[:2]
            host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
            self.url = f"http://[{host}]:{port}" if ipaddress.ip_address(host).version == 6 else f"http://{host}:{port}"
            if self._embedded:
                exits.callback(self._embedded.stop)
                _take_over(self._embedded)
            check_store(self.redis_url)
            exits.enter_context(Keeper(self.redis_url, self._settings.data_dir, self._settings.retention, guard))
            if self._prepare:
                with closing(Store(self.redis_url)) as store:
                    self._prepare(store)
            exits.callback(self._stop_children)
            self._start_children(listener.fileno())
            self._await_readiness(host, port)
            watcher = threading.Thread(target=self._watch, name="supervisor", daemon=True)
            watcher.start()
            exits.callback(watcher.join)
            exits.callback(self._stopping.set)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _start_children(self, listener: int) -> None:
        settings, parent = replace(self._settings, redis_url=self.redis_url), str(os.getpid())
        data_dir = [str(settings.data_dir.resolve())] if self._embedded else []
        self._children = [
            _Child("the API", ["levelwise_app.api", str(listener), parent, *data_dir], settings, [listener])
        ]
        for number in range(1, settings.workers + 1):
            command = ["levelwise_app.cli", "worker", "--parent", parent]
            self._children.append(_Child(f"worker {number}", command, replace(settings, token=None)))
        for child in self._children:
            child.start()

    def _await_readiness(self, host: str, port: int) -> None:
        with closing(Store(self.redis_url)) as store:
            while not (_has_workers(store, self._settings.workers) and _answers(host, port)):
                for child in self._children:
                    if ending := child.ending():
                        raise SetupError(f"{child.name} {ending} as it started; its own words are above")
                self._revive_store()
                time.sleep(WATCH_SECONDS)

    def _watch(self) -> None:
        while not self._stopping.wait(WATCH_SECONDS):
            try:
                for child in self._children:
                    child.revive()
                self._revive_store()
            except (OSError, EmbeddedStoreError) as error:
                log.error("Could not restart, and will try again: %s", error)
                self._stopping.wait(STEADY_SECONDS)

    def _revive_store(self) -> None:
        if self._embedded is None:
            return
        if self._embedded.alive():
            self._embedded.watch_space()
        elif self._store_pauses.is_over():
            log.warning("The store has ended; restarting it. Its last words: %s", self._embedded.last_words())
            self._store_pauses.note_start()
            self._embedded.start()

    def _stop_children(self) -> None:
        processes = [child.process for child in self._children if child.process]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        for process in processes:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


class _Pauses:
    """Between the end of a process and its next start."""

    def __init__(self) -> None:
        self._started, self._pause = -math.inf, 0.0
        self._due: float | None = None

    def note_start(self) -> None:
        self._started, self._due = time.monotonic(), None

    def is_over(self) -> bool:
        """The pause begins at the first asking."""
        now = time.monotonic()
        if self._due is None:
            steady = now - self._started > STEADY_SECONDS
            self._pause = 0.0 if steady else min(max(FIRST_PAUSE, 2 * self._pause), STEADY_SECONDS)
            self._due = now + self._pause
        return now >= self._due


class _Child:
    def __init__(self, name: str, module: list[str], settings: Settings, descriptors: Sequence[int] = ()) -> None:
        self.name, self._command, self._descriptors = name, [sys.executable, "-P", "-m", *module], descriptors
        self._environment = os.environ | settings.environment()
        self.process: subprocess.Popen[bytes] | None = None
        self._pauses = _Pauses()

    def start(self) -> None:
        # In a session of its own it does not get the terminal's Ctrl-C, so we decide the order of stopping.
        self.process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self._descriptors,
            start_new_session=True,
        )
        self._pauses.note_start()

    def ending(self) -> str | None:
        if self.process is None or (code := self.process.poll()) is None:
            return None
        return how_it_ended(code)

    def revive(self) -> None:
        if ending := self.ending():
            self.process = None
            log.warning("Restarting %s, which %s", self.name, ending)
        if self.process is None and self._pauses.is_over():
            self.start()


def _take_over(store: EmbeddedStore) -> None:
    deadline = time.monotonic() + TAKEOVER_SECONDS
    while True:
        try:
            return store.start()
        except EmbeddedStoreError as error:
            if time.monotonic() > deadline:
                raise SetupError(f"--data-dir: {error}") from None
        time.sleep(WATCH_SECONDS)


def _has_workers(store: Store, count: int) -> bool:
    with suppress(Unavailable):
        return store.figures().workers >= count
    return False


def _answers(host: str, port: int) -> bool:
    # Unlike httpx and urllib, http.client never goes through a proxy.
    with suppress(OSError, http.client.HTTPException), closing(http.client.HTTPConnection(host, port, 1)) as connection:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    return False
