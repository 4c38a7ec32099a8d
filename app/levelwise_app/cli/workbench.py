"""The whole service and some disciplines, for the length of one command. `run` and `demo` stand on it."""

import argparse
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from levelwise.errors import DisciplineError
from levelwise_app.cli.arguments import add_json_flag
from levelwise_app.cli.exits import Exit, exit_for
from levelwise_app.cli.jobs import dashboard_address
from levelwise_app.cli.progress import show_progress
from levelwise_app.cli.served import Served, serving
from levelwise_app.cli.terminal import complain, interrupt_on_signals, say, say_json, wait_for_signal
from levelwise_app.settings import Settings

if TYPE_CHECKING:
    from levelwise.client.client import Client
    from levelwise.model.result import Result
    from levelwise_worker.store import Store

WATCH_SECONDS = 0.2
# A code that kills its server this often, with no call answered between, would do so for ever.
MOST_DEATHS_IN_A_ROW = 3


def add_workbench_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep-open", action="store_true", help="keep the server and dashboard up until Ctrl-C")
    parser.add_argument("--port", default="0", help="the server's port on loopback (default: a free one)")
    add_json_flag(parser)


def stopping_cleanly(command: str, work: Callable[[ExitStack], int]) -> int:
    """Whatever `work` puts on the stack is stopped, however it ends."""
    if sys.platform == "win32":
        complain(f"`{command}` needs Linux, macOS or WSL; here, levelwise.solve() and the client commands work")
        return Exit.UNAVAILABLE
    endings = interrupt_on_signals()
    with ExitStack() as running:
        try:
            return work(running)
        finally:
            # A second Ctrl-C must not cut the cleaning up short.
            for ending in endings:
                signal.signal(ending, signal.SIG_IGN)


@dataclass
class Workbench:
    client: "Client"
    redis_url: str
    servers: list[Served]
    args: argparse.Namespace

    @classmethod
    def start(
        cls,
        running: ExitStack,
        args: argparse.Namespace,
        data_dir: Path,
        targets: Mapping[str, str],
        folder: Path,
        variables: Mapping[str, str],
    ) -> "Workbench":
        """Serves `targets` from `folder`, with these environment variables added. They are not yet registered."""
        from levelwise.client.client import Client
        from levelwise_app.supervisor import Supervisor

        settings = replace(Settings.read({"port": args.port}, {}), data_dir=data_dir, workers=1, log_level="warning")
        # Entered first so as to be stopped last: a job must not see its disciplines go.
        disciplines, servers = running.enter_context(ExitStack()), []

        def prepare(store: "Store") -> None:
            servers.extend(disciplines.enter_context(serving(targets, folder, data_dir, variables)))
            _stop_leftovers(store)

        service = running.enter_context(Supervisor(settings, prepare))
        return cls(running.enter_context(Client(service.url, token="")), service.redis_url, servers, args)

    def tell(self, *lines: str) -> None:
        if not self.args.json:
            say(*lines)

    def caution(self, *lines: str) -> None:
        """As `tell`, but a script that asks for JSON gets it too, on standard error."""
        with redirect_stdout(sys.stderr if self.args.json else sys.stdout):
            say(*lines)

    def register(self, server: Served, headers: Mapping[str, str] | None = None) -> None:
        registration = server.registration()
        registration["headers"] |= headers or {}
        self.client.add_discipline(server.name, replace=True, **registration)

    def follow(self, job_id: str, after: int = 0) -> "Result":
        """Shows its progress, and restarts a discipline's server that dies."""
        self.tell(f"dashboard: {dashboard_address(self.client, job_id)}")
        with self._reviving(job_id):
            if not self.args.json:
                show_progress(self.client, job_id, after)
            return self.client.wait(job_id)

    def finish(self, job_id: str, result: "Result", again: str) -> Exit:
        """`again` is the command, for the hint."""
        dashboard = dashboard_address(self.client, job_id)
        if self.args.json:
            say_json(self.client.job(job_id) | {"dashboard": dashboard}, indent=None)
        if self.args.keep_open:
            self.tell("", f"The dashboard stays open at {dashboard} until you press Ctrl-C.")
            with suppress(KeyboardInterrupt):
                wait_for_signal()
        else:
            self.tell("", f"To explore the run in the dashboard: {again} --keep-open")
        return exit_for(result.outcome)

    @contextmanager
    def _reviving(self, job_id: str) -> Iterator[None]:
        done, faults = threading.Event(), []

        def watch() -> None:
            answered_at_deaths: dict[str, list[int]] = {}
            while not done.wait(WATCH_SECONDS):
                for server in (server for server in self.servers if server.process.poll() is not None):
                    words = f"the server of '{server.name}' {server.ending()}"
                    deaths = answered_at_deaths.setdefault(server.name, [])
                    deaths.append(self.client.job(job_id)["calls"])
                    if deaths.count(deaths[-1]) == MOST_DEATHS_IN_A_ROW:
                        faults.append(f"{words}, {MOST_DEATHS_IN_A_ROW} times at the same call")
                        self.client.cancel(job_id)
                        return
                    complain(f"{words}; restarting it")
                    server.restart()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
        if faults:
            raise DisciplineError(faults[0])


def _stop_leftovers(store: "Store") -> None:
    """An earlier command's jobs know only its disciplines' addresses, where nothing listens now."""
    for status in ("running", "queued"):
        while jobs := store.jobs.page(status)[0]:
            for job in jobs:
                store.jobs.cancel(job.id)
