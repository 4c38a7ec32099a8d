"""Runs one job, for `solve()` and for the worker alike."""

from collections.abc import Callable, Mapping
from contextlib import closing

import numpy as np

from levelwise import cancelled, resumption, studies
from levelwise.attempt import CANCELLED, Attempt
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import Journal
from levelwise.evaluation.calls.kept import Departed, KeptJournal
from levelwise.evaluation.calls.service import Service
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.model.result import Result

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
) -> Result:
    """Given the same replies, makes the same calls and reports the same events: resuming is running again.

    `on_start` is given a function that makes no call and returns the result that cancelling would give just then.
    """
    if not isinstance(journal, KeptJournal):
        return _attempt(problem, services, journal, overlap, on_start)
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
        return _attempt(problem, services, journal, overlap, on_start)
    except Departed:
        resumption.go_on(problem, journal, resumption.DEPARTED)
        return _attempt(problem, services, journal, overlap, on_start)


def _attempt(
    problem: Problem, services: Mapping[str, Service], journal: Journal, overlap: bool, on_start: OnStart | None
) -> Result:
    as_given = problem
    attempt: Attempt | None = None

    def completed(result: Result, plain_message: str) -> Result:
        result = result.model_copy(update=journal.tally.by_discipline(use.listed for use in problem.job.disciplines))
        result.warnings = [*result.warnings, *gateway.warnings]
        past = None
        if isinstance(journal, KeptJournal):
            result, past = resumption.with_past(problem, journal, result, plain_message), journal.past.best
        return cancelled.most_useful(as_given, attempt, result, past) if attempt else result

    def watch(document: Callable[[Verdict], Result]) -> None:
        if on_start:
            on_start(lambda: completed(document(CANCELLED), CANCELLED.message))

    # Methods test for overflow where it matters. The gateway gives disciplines the caller's own settings back.
    with closing(Gateway(services, journal, problem.job.options, overlap)) as gateway, np.errstate(all="ignore"):
        if studies.takes(problem.job):
            study = studies.Run(problem, gateway, journal)
            watch(study.document)
            return completed(result := study.result(), result.message)
        warm = None
        if isinstance(journal, KeptJournal):
            warm = resumption.warm_start(problem, journal)
            problem = resumption.from_checkpoint(problem, journal.checkpoint)
            gateway.iteration = journal.checkpoint.iteration
        attempt = Attempt(Evaluator(problem, gateway), journal, warm)
        watch(attempt.document)
        return completed(studies.concluded(attempt), attempt.verdict.message)
