"""Solving a job in the caller's own process."""

import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from levelwise import engine
from levelwise.errors import JobError
from levelwise.evaluation.calls.disk import DiskJournal
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.files.calls import HoldingService
from levelwise.files.depot import Holding
from levelwise.files.export import checked_folder, layout, write_files
from levelwise.jobfile.measurements import with_measurements
from levelwise.model.events import Event
from levelwise.model.job import Job
from levelwise.model.result import Result
from levelwise.protocols.given import services_for

log = logging.getLogger(__name__)


def solve(
    job: Mapping[str, Any],
    disciplines: Iterable[Any] | Mapping[str, Any],
    *,
    on_event: Callable[[dict[str, Any]], object] | None = None,
    threads: bool = True,
    journal: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    files: str | os.PathLike[str] | None = None,
) -> Result:
    """Run a job document in this process, with no server. A wrong job raises JobError.

    `disciplines` lists whatever `levelwise discipline serve` takes, or maps the job's names to such things.
    `on_event` is given each event as a dictionary. Slow disciplines may run at the same time, each in a thread;
    `threads=False` keeps every call on the caller's thread.
    `journal` is a file that keeps every call; run again, the job goes on from it. With `retry_failed`, it
    also runs its failed analyses again.
    `files` is a folder into which the result's files are written.
    """
    document = Job.parse(with_measurements(job, Path()))
    services = services_for(document, disciplines, watch=journal is not None)
    problem = engine.prepare(document, {name: service.description for name, service in services.items()})

    def forward(event: Event) -> None:
        if on_event:
            on_event(event.model_dump())

    listener = forward if on_event else None
    folder, holding = None if files is None else checked_folder(files), None
    with ExitStack() as opened:
        kept = None
        if journal is not None:
            kept = opened.enter_context(closing(DiskJournal(journal, problem, listener, retry_failed)))
        if any(service.description.has_files for service in services.values()):
            holding = kept.holding if kept else _temporary_holding(opened)
            services = {name: HoldingService(service, holding) for name, service in services.items()}
        if kept is None:
            result = engine.run(problem, services, ListeningJournal(listener), threads, storage=holding)
        else:
            kept.finish(result := engine.run(problem, kept.shared(services), kept, threads, storage=holding))
        if folder and holding:
            try:
                write_files(layout(result.model_dump()), folder, lambda file: holding.read(file["sha256"]))
            except JobError as error:
                if kept:
                    raise
                # Nothing else holds the result or its files.
                opened.pop_all()
                result.warnings.append(f"{error}. They are left in {holding.folder}, named by their digests.")
                log.warning(result.warnings[-1])
        return result


def _temporary_holding(opened: ExitStack) -> Holding:
    depot = Path(tempfile.mkdtemp(prefix="levelwise-files-"))
    opened.callback(shutil.rmtree, depot, ignore_errors=True)
    return Holding(depot, "solve")
