"""Follows a job: a line for each step, and on a terminal a live line below them."""

import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from levelwise.client import ServerError
from levelwise_app.cli.terminal import complain, number, say
from levelwise_app.views.verdicts import verdict
from levelwise_app.words import plain

if TYPE_CHECKING:
    from levelwise.client.client import Client

Event = dict[str, Any]

HEADER = f"{'step':>5}  {'objective':>17}  {'violation':>9}  {'optimality':>10}  {'radius':>8}  {'calls':>6}"
DESIGN_HEADER = f"{'ended':>7}  {'design':>6}  {'outcome':<10}  {'violation':>9}  {'calls':>7}  objective"
# After so many lines, a study's designs get at most one line in so many seconds.
FIRST_DESIGNS, DESIGN_SECONDS = 50, 5.0
# A job that is silent for so long is asked what it waits for, and a longer wait gets a line of its own.
ASKING_SECONDS, LONG_WAIT_SECONDS = 2.0, 30.0


def events_until_ended(client: "Client", job_id: str, after: int = 0) -> Iterator[Event]:
    try:
        for event in client.stream(job_id, after):
            after = event["seq"]
            yield event
    except ServerError as error:
        if error.status is None:
            raise
        # Some proxies pass no WebSocket. Any other refusal comes again from here.
        yield from client.events(job_id, after, follow=True)


@contextmanager
def left_running(job_id: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        complain(f"the job goes on: `levelwise watch {job_id}` follows it, and `levelwise cancel {job_id}` stops it")
        raise


def show_progress(client: "Client", job_id: str, after: int = 0) -> None:
    progress = _Progress()
    with _display(progress) as write, _asking(client, job_id, progress, write):
        for event in events_until_ended(client, job_id, after):
            for line in progress.lines(event):
                write(line)


def waiting_words(waiting: Event) -> str:
    since = time.strftime("%b %d %H:%M:%S", time.localtime(waiting["since"]))
    return f"{waiting['message'].removesuffix('.')} (since {since})"


class _Progress:
    def __init__(self) -> None:
        self._calls, self._status, self._steps = Counter[str](), "following", 0
        self._last_heard = time.monotonic()
        self._designs, self._last_design_told = 0, 0.0
        self.waiting: Event | None = None

    @property
    def silence(self) -> float:
        return time.monotonic() - self._last_heard

    def lines(self, event: Event) -> Iterator[str]:
        self._last_heard, self.waiting = time.monotonic(), None
        # A study has a line for each design, and none for what happens within one.
        own = event.get("design") is None
        if event["type"] == "status":
            self._status = event["status"]
            yield self._status
        elif event["type"] == "warning":
            yield f"warning: {event['message']}"
        elif event["type"] == "call":
            if not event.get("reused"):
                self._calls[event["discipline"]] += event["values"] + event["jacobian"] + event.get("hessian", 0)
            if event["failure"] and own:
                yield f"analysis failed in {event['discipline']}: {event['failure']}"
        elif event["type"] == "design":
            yield from self._design_lines(event)
        elif event["type"] == "iterate" and own:
            if not self._steps:
                yield HEADER
            self._steps += 1
            notes = ["rejected"] * (not event["accepted"]) + ["estimated"] * event["estimated"]
            yield (
                f"{event['iteration']:>5}  {number(event['objective'], '.10g'):>17}  "
                f"{number(event['violation'], '.2e'):>9}  {number(event['optimality'], '.2e'):>10}  "
                f"{number(event['radius'], '.2e'):>8}  {self._calls.total():>6}  {', '.join(notes)}"
            ).rstrip()

    def _design_lines(self, design: Event) -> Iterator[str]:
        if not self._designs:
            yield DESIGN_HEADER
        self._designs += 1
        if self._designs > FIRST_DESIGNS and design["time"] < self._last_design_told + DESIGN_SECONDS:
            return
        self._last_design_told = design["time"]
        objectives = ", ".join(number(value) for value in design["objectives"])
        yield (
            f"{self._designs:>7}  {design['design']:>6}  {verdict(design):<10}  "
            f"{number(design['violation'], '.2e'):>9}  {self._calls.total():>7}  "
            f"{design['message'] if design['outcome'] in ('failed', 'cancelled') else objectives}"
        ).rstrip()

    def summary(self) -> str:
        """Called from the display's thread."""
        quiet, waiting = timedelta(seconds=int(self.silence)), self.waiting
        calls = ", ".join(f"{name} {count}" for name, count in list(self._calls.items()))
        parts = [
            waiting_words(waiting) if waiting else self._status + (f", {quiet} since the last event" if quiet else ""),
            f"{self._designs:,} designs" if self._designs else "",
            f"calls: {calls}" if calls else "",
        ]
        return plain("; ".join(filter(None, parts)))


@contextmanager
def _asking(client: "Client", job_id: str, progress: _Progress, write: Callable[[str], None]) -> Iterator[None]:
    """What a job waits for is no event, so a thread asks for it."""
    done = threading.Event()

    def ask() -> None:
        told = None
        # A client that is closed under the thread raises RuntimeError. Other trouble is the stream's to report.
        with suppress(ServerError, RuntimeError):
            while not done.wait(ASKING_SECONDS):
                if progress.silence < ASKING_SECONDS:
                    continue
                progress.waiting = waiting = client.job(job_id).get("waiting")
                if waiting and progress.silence >= LONG_WAIT_SECONDS and waiting != told and not done.is_set():
                    write(waiting_words(told := waiting))

    threading.Thread(target=ask, daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextmanager
def _display(progress: _Progress) -> Iterator[Callable[[str], None]]:
    if not sys.stdout.isatty():
        yield say
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console = Console(markup=False, emoji=False, highlight=False)
    spinner = Spinner("dots" if console.encoding.startswith("utf") else "line")

    def footer() -> Spinner:
        spinner.update(text=Text(progress.summary(), "cyan"))
        return spinner

    def write(line: str) -> None:
        troubled = line.startswith(("warning", "analysis failed"))
        heading = line in (HEADER, DESIGN_HEADER)
        style = "bold" if heading else "yellow" if troubled else "dim" if "rejected" in line else ""
        console.print(Text(plain(line), style), soft_wrap=True)

    with Live(console=console, get_renderable=footer, transient=True, refresh_per_second=8):
        yield write
