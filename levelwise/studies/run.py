"""One run of a study: the counterpart of an `Attempt` for a job of many designs."""

from functools import partial

from levelwise.attempt import CANCELLED
from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.gateway import Gateway, LimitReached, NotInJournal
from levelwise.evaluation.calls.journal import Cancelled, Journal
from levelwise.evaluation.calls.kept import KeptJournal
from levelwise.evaluation.warm_start import EarlierCalls
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.events import DesignEvent, Report, WarningEvent
from levelwise.model.result import Design, Result
from levelwise.resumption import by_block
from levelwise.studies.designs import Finding, Lane, Pending, Work, counted
from levelwise.studies.kinds import plan_of


class Run:
    """It is the `Designs` of its plan."""

    def __init__(self, problem: Problem, gateway: Gateway, journal: Journal) -> None:
        self._problem, self._gateway, self._journal, self._scheduler = problem, gateway, journal, gateway.scheduler
        self.concurrency = self._scheduler.concurrency
        self.lane = Lane(gateway, self._report)
        ended = journal.designs() if isinstance(journal, KeptJournal) else ()
        # One that reached max_iterations may have been resumed with more.
        self.earlier: dict[int, Design] = {event.design: event for event in ended if event.outcome != "limit"}
        self._plan = plan_of(problem)
        self._findings: list[Finding] = []
        self._warnings: dict[str, None] = {}

    def result(self) -> Result:
        try:
            for message in self._problem.warnings:
                self._report(WarningEvent(message=message))
            verdict = self._scheduler.lead(partial(self._plan.run, self))
        except Cancelled:
            verdict = CANCELLED
        except LimitReached as limit:
            ended = sum(finding.interruption is None for finding in self._findings)
            verdict = Verdict("limit", f"{limit} It has run {counted(ended, 'design')}.")
        except DisciplineError as error:
            verdict = Verdict("failed", str(error))
        return self.document(verdict)

    def document(self, verdict: Verdict) -> Result:
        summary = self._plan.summary(sorted(self._findings, key=lambda finding: finding.number))
        best = summary.best.result if summary.best else Result(outcome=verdict.outcome, message="")
        return best.model_copy(
            update={
                "outcome": verdict.outcome,
                "message": verdict.message,
                "designs": [finding.row() for finding in summary.rows],
                "iterations": sum(finding.result.iterations for finding in self._findings) or best.iterations,
                "warnings": list(self._warnings),
            }
        )

    def paid_calls(self, problem: Problem) -> EarlierCalls:
        return by_block(problem, self._journal.earlier_calls()) if isinstance(self._journal, KeptJournal) else {}

    def ask(self, number: int, work: Work) -> Pending:
        return partial(self._scheduler.join, self._scheduler.start(partial(self._design, number, work)))

    def _design(self, number: int, work: Work) -> Finding:
        try:
            finding = work(Lane(self._gateway, self._report, number, may_call=number not in self.earlier))
        except NotInJournal:
            # The replay has taken another path, as it may on other hardware. The design stands as it ended.
            finding = Finding.of_row(self.earlier[number], self._problem)
        finding.number, finding.rivals, finding.probes = number, (), ()
        self._gateway.files.keep(number, finding.result.files.values())
        if finding.interruption is None or finding.x is not None:
            self._findings.append(finding)
        if finding.interruption is not None:
            raise finding.interruption
        self._report(DesignEvent.model_construct(**vars(finding.row()), omitted=[]))
        return finding

    def _report(self, event: Report) -> None:
        if isinstance(event, WarningEvent):
            # Most warnings hold for every design, and are given once.
            if event.message in self._warnings:
                return
            self._warnings[event.message] = None
        self._journal.report(event)
