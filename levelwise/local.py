"""Solving a job in the caller's own process."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from levelwise import engine
from levelwise.evaluation.calls.disk import DiskJournal
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.jobfile.measurements import with_measurements
from levelwise.model.events import Event
from levelwise.model.job import Job
from levelwise.model.result import Result
from levelwise.protocols.given import services_for


def solve(
    job: Mapping[str, Any],
    disciplines: Iterable[Any] | Mapping[str, Any],
    *,
    on_event: Callable[[dict[str, Any]], object] | None = None,
    threads: bool = True,
    journal: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
) -> Result:
    """Run a job document in this process, with no server. A wrong job raises JobError.

    `disciplines` lists whatever `levelwise discipline serve` takes, or maps the job's names to such things.
    `on_event` is given each event as a dictionary. Slow disciplines may run at the same time, each in a thread;
    `threads=False` keeps every call on the caller's thread.
    `journal` is a file that keeps every call; run again, the job goes on from it. With `retry_failed`, it
    also runs its failed analyses again.
    """
    document = Job.parse(with_measurements(job, Path()))
    services = services_for(document, disciplines, watch=journal is not None)
    problem = engine.prepare(document, {name: service.description for name, service in services.items()})

    def forward(event: Event) -> None:
        if on_event:
            on_event(event.model_dump())

    listener = forward if on_event else None
    if journal is None:
        return engine.run(problem, services, ListeningJournal(listener), overlap=threads)
    with closing(DiskJournal(journal, problem, listener, retry_failed)) as kept:
        result = engine.run(problem, kept.shared(services), kept, overlap=threads)
        kept.finish(result)
        return result
