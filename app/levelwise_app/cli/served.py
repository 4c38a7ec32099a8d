"""Disciplines, each served on loopback by a process that ends with this one."""

import json
import os
import re
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from levelwise.errors import DisciplineError, JobError
from levelwise_app.cli.discipline_serve import TOKEN_VARIABLE, serve
from levelwise_app.words import how_it_ended

if TYPE_CHECKING:
    from levelwise.evaluation.calls.service import Service

# For a server to end the programs that it runs.
GRACE_SECONDS = 3.0
LAST_WORDS_BYTES = 4096
_KEPT = re.compile(rb"A run of .* is kept in (.*)\n")


class Served:
    """`target` is what `discipline serve` takes, relative to `folder`. All that the process prints goes to `log`."""

    def __init__(self, name: str, target: str, folder: Path, log: Path, variables: Mapping[str, str]) -> None:
        self.name, self.log = name, log
        self._target, self._folder, self._token = target, folder, secrets.token_urlsafe()
        self._environment = {**os.environ, **variables, TOKEN_VARIABLE: self._token}
        self._launch(port=0)

    def _launch(self, port: int) -> None:
        self._news, its_news = os.pipe()
        its_lifeline, self._lifeline = os.pipe()
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                [sys.executable, "-Pu", "-m", __name__, self._target, *map(str, (port, its_news, its_lifeline))],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                pass_fds=(its_news, its_lifeline),
                # Ctrl-C is for the command, which then stops its parts in order.
                start_new_session=True,
            )
        os.close(its_news)
        os.close(its_lifeline)

    def registration(self) -> dict[str, Any]:
        """Waits until it listens."""
        with open(self._news, closefd=False) as news:
            told = json.loads(news.readline() or "{}")
        if "url" not in told:
            cause = told.get("refusal") or f"{self._target} {self.ending()}"
            raise JobError(f"serve.{self.name}: {cause}")
        self.url, self.unwatched = told["url"], told.pop("unwatched")
        return told | {"headers": {"Authorization": f"Bearer {self._token}"}}

    def kept_folders(self) -> list[str]:
        """Of the runs since it started, under `keep = "all"`."""
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return [os.fsdecode(found[1]) for line in log if (found := _KEPT.fullmatch(line))]

    def ending(self) -> str:
        """How the process ended, with its last line."""
        code = self.process.wait()
        with self.log.open("rb") as log:
            log.seek(max(self._log_start, self.log.stat().st_size - LAST_WORDS_BYTES))
            last = log.read().decode(errors="replace").strip().splitlines()[-1:]
        return f"{': '.join([how_it_ended(code), *last])} (see {self.log})"

    def restart(self) -> None:
        """At the same address, where its job goes on trying."""
        self._release()
        self._launch(urlsplit(self.url).port or 0)

    def stop(self, deadline: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(max(0.0, deadline - time.monotonic()))
        self._release()

    def _release(self) -> None:
        # Its group holds whatever the user's code started and left.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        os.close(self._news)
        os.close(self._lifeline)


@contextmanager
def serving(
    targets: Mapping[str, str], folder: Path, logs: Path, variables: Mapping[str, str]
) -> Iterator[list[Served]]:
    """Starts them all at once, and does not wait for them."""
    servers: list[Served] = []
    try:
        for name, target in targets.items():
            servers.append(Served(name, target, folder, logs / f"{name}.log", variables))
        yield servers
    finally:
        for server in servers:
            server.process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        for server in servers:
            server.stop(deadline)


def _end_with_parent(lifeline: int) -> None:
    """The pipe closes when the parent ends, however it ends."""
    os.read(lifeline, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os.killpg(0, signal.SIGKILL)


def _main(target: str, port: int, news: int, lifeline: int) -> None:
    for descriptor in (news, lifeline):
        os.set_inheritable(descriptor, False)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()

    from levelwise.protocols.fingerprints import Watched
    from levelwise.protocols.selection import Selection

    def tell(**words: object) -> None:
        os.write(news, json.dumps(words).encode() + b"\n")

    def announce(service: "Service", url: str) -> None:
        tell(
            url=url,
            concurrency=service.concurrency,
            unwatched=service.unwatched() if isinstance(service, Watched) else {},
        )

    token = os.environ.pop(TOKEN_VARIABLE)
    try:
        serve(target, Selection(), "127.0.0.1", port, token, announce)
    except (JobError, DisciplineError) as error:
        tell(refusal=str(error))
        sys.exit(str(error))


if __name__ == "__main__":
    _main(sys.argv[1], *map(int, sys.argv[2:]))
