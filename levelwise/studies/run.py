"""One run of a study: the counterpart of an `Attempt` for a job of many designs."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import cast

from levelwise.attempt import CANCELLED, Attempt
from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.dispatch import Dispatcher, Task
from levelwise.evaluation.calls.gateway import Gateway, LimitReached
from levelwise.evaluation.calls.journal import Cancelled, Journal
from levelwise.evaluation.calls.kept import KeptJournal
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.source import Query
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.events import DesignEvent, IterateEvent, WarningEvent
from levelwise.model.result import Design, Result
from levelwise.studies.designs import Finding, Watch, Work, counted
from levelwise.studies.kinds import plan_of
from levelwise.studies.problems import unknowns_of
from levelwise.studies.turns import Turns


class Run:
    def __init__(self, problem: Problem, gateway: Gateway, journal: Journal) -> None:
        self.problem, self.gateway, self.journal = problem, gateway, journal
        self.turns = Turns(gateway.capacity, journal.interruptible, gateway.overlap)
        self.concurrency = max(gateway.capacity.values()) if gateway.overlap else 1
        self.lane = _Lane(self, None)
        self._plan = plan_of(problem)
        self._findings: list[Finding] = []
        ended = journal.designs() if isinstance(journal, KeptJournal) else ()
        # One that reached max_iterations may have been resumed with more.
        self._earlier: dict[int, Design] = {event.design: event for event in ended if event.outcome != "limit"}
        self._warnings: dict[str, None] = {}

    def result(self) -> Result:
        try:
            with closing(self.turns):
                for message in self.problem.warnings:
                    self.warn(WarningEvent(message=message))
                verdict = self._plan.run(self)
        except Cancelled:
            verdict = CANCELLED
        except LimitReached as limit:
            ended = sum(finding.interruption is None for finding in self._findings)
            verdict = Verdict("limit", f"{limit} It has run {counted(ended, 'design')}.")
        except DisciplineError as error:
            verdict = Verdict("failed", str(error))
        return self.document(verdict)

    def document(self, verdict: Verdict) -> Result:
        summary = self._plan.summary(self._findings)
        best = summary.best.result if summary.best else Result(outcome=verdict.outcome, message="")
        return best.model_copy(
            update={
                "outcome": verdict.outcome,
                "message": verdict.message,
                "designs": [finding.row() for finding in summary.rows],
                "iterations": sum(finding.result.iterations for finding in self._findings),
                "warnings": list(self._warnings),
            }
        )

    def run(self, wave: Iterable[tuple[int, Work]], recall: bool = False) -> list[Finding]:
        findings: dict[int, Finding | None] = {}

        def design(number: int, work: Work) -> None:
            findings[number] = None
            findings[number] = self._design(number, work, self._earlier.pop(number, None) if recall else None)

        self.turns.share(partial(design, number, work) for number, work in wave)
        return [finding for finding in findings.values() if finding]

    def warn(self, warning: WarningEvent) -> None:
        """Most warnings hold for every design, and are given once."""
        if warning.message not in self._warnings:
            self._warnings[warning.message] = None
            self.journal.report(warning)

    def _design(self, number: int, work: Work, earlier: Design | None) -> Finding:
        try:
            finding = work(_Lane(self, number, has_ended=earlier is not None))
        except _EndedBefore:
            assert earlier is not None
            finding = Finding.of_row(earlier, self.problem)
        finding.number = number
        if finding.interruption is None or finding.x is not None:
            self._findings.append(finding)
        if finding.interruption is not None:
            raise finding.interruption
        self.journal.report(DesignEvent.model_construct(**vars(finding.row()), omitted=[]))
        return finding


class _EndedBefore(Exception):
    """A replay wants a new call for a design that has ended, as it may on other hardware."""


class _Lane:
    def __init__(self, study: Run, design: int | None, has_ended: bool = False) -> None:
        self._study, self._design, self._has_ended = study, design, has_ended

    def attempt(self, problem: Problem, warm: WarmStart | None = None, watch: Watch | None = None) -> Attempt:
        study = self._study
        gateway = study.gateway.branch(self._design, cast(Dispatcher, self), study.turns.pause)
        evaluator = _Watched(problem, gateway, watch) if watch else Evaluator(problem, gateway)
        return Attempt(evaluator, cast(Journal, _Reporter(study, self._design, problem, watch)), warm=warm)

    def run(self, tasks: Sequence[Task], check: Callable[[], None]) -> None:
        """As `Dispatcher.run`."""
        if self._has_ended:
            raise _EndedBefore
        self._study.turns.run(tasks, check)


class _Watched(Evaluator):
    def __init__(self, problem: Problem, gateway: Gateway, watch: Watch) -> None:
        super().__init__(problem, gateway)
        self._watch = watch

    def values(self, queries: Sequence[Query], derivatives_likely: bool = False) -> list[Measurement | None]:
        if queries:
            self._watch(queries[0][1], None)
        return super().values(queries, derivatives_likely)


@dataclass(frozen=True)
class _Reporter:
    """The part of a journal that an `Attempt` uses."""

    study: Run
    design: int | None
    problem: Problem
    watch: Watch | None

    def report(self, event: IterateEvent | WarningEvent) -> None:
        if isinstance(event, WarningEvent):
            self.study.warn(event)
            return
        event.design = self.design
        self.study.journal.report(event)
        if self.watch:
            self.watch(unknowns_of(self.problem, event.variables), event)
