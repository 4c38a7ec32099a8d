"""Runs one job, for `solve()` and for the worker alike."""

from collections.abc import Callable, Mapping
from contextlib import closing

import numpy as np

from levelwise import cancelled, handover, resumption, studies
from levelwise.attempt import CANCELLED, Attempt
from levelwise.evaluation.calls.custody import Storage
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import Journal
from levelwise.evaluation.calls.kept import Departed, KeptJournal
from levelwise.evaluation.calls.service import Service
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.model.result import Result, listed_files

OnStart = Callable[[Callable[[], Result]], None]


def prepare(job: Job, descriptions: Mapping[str, Description], most_unknowns: int | None = None) -> Problem:
    """Every check that needs no call. Raises JobError."""
    return studies.prepare(job, descriptions, most_unknowns)


def run(
    problem: Problem,
    services: Mapping[str, Service],
    journal: Journal,
    overlap: bool = True,
    on_start: OnStart | None = None,
    storage: Storage | None = None,
) -> Result:
    """Given the same replies, makes the same calls and reports the same events: resuming is running again.

    `on_start` is given a function that makes no call and returns the result that cancelling would give just then.
    `storage` is where the services keep the job's files.
    """
    if not isinstance(journal, KeptJournal):
        return _attempt(problem, services, journal, overlap, on_start, storage)
    if journal.past.best and journal.past.best.outcome not in resumption.CUT_SHORT:
        return journal.past.best
    if journal.past.retry:
        if not studies.takes(problem.job) and journal.failures():
            resumption.go_on(problem, journal, "Its failed analyses are forgotten")
        journal.forget_failures()
    if studies.takes(problem.job):
        journal.follow_any_path()
    resumption.skip_long_replay(problem, journal)
    try:
        return _attempt(problem, services, journal, overlap, on_start, storage)
    except Departed:
        resumption.go_on(problem, journal, resumption.DEPARTED)
        return _attempt(problem, services, journal, overlap, on_start, storage)


def _attempt(
    problem: Problem,
    services: Mapping[str, Service],
    journal: Journal,
    overlap: bool,
    on_start: OnStart | None,
    storage: Storage | None,
) -> Result:
    as_given = problem
    attempt: Attempt | None = None

    def completed(result: Result, plain_message: str) -> Result:
        result = handover.with_current_files(gateway, result)
        result = result.model_copy(update=journal.tally.by_discipline(use.listed for use in problem.job.disciplines))
        result.warnings = [*result.warnings, *gateway.warnings]
        past = None
        if isinstance(journal, KeptJournal):
            result, past = resumption.with_past(problem, journal, result, plain_message), journal.past.best
        return cancelled.most_useful(as_given, attempt, result, past) if attempt else result

    def ended(result: Result, plain_message: str) -> Result:
        result = completed(handover.secured(gateway, result, CANCELLED), plain_message)
        # A job that may be resumed still needs the files of the calls that it was making.
        if storage and result.outcome not in resumption.CUT_SHORT:
            storage.release_all_but(listed_files(result))
        return result

    def watch(document: Callable[[Verdict], Result]) -> None:
        if on_start:
            on_start(lambda: completed(document(CANCELLED), CANCELLED.message))

    # Methods test for overflow where it matters. The gateway gives disciplines the caller's own settings back.
    with (
        closing(Gateway(services, journal, problem.job.options, overlap, storage)) as gateway,
        np.errstate(all="ignore"),
    ):
        if studies.takes(problem.job):
            study = studies.Run(problem, gateway, journal)
            watch(study.document)
            return ended(result := study.result(), result.message)
        warm = None
        if isinstance(journal, KeptJournal):
            warm = resumption.warm_start(problem, journal)
            problem = resumption.from_checkpoint(problem, journal.checkpoint)
            gateway.iteration = journal.checkpoint.iteration
        attempt = Attempt(Evaluator(problem, gateway), journal, warm)
        watch(attempt.document)
        return ended(studies.concluded(attempt), attempt.verdict.message)
