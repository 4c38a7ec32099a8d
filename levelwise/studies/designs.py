"""What a study asks for, and what it is told."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from levelwise.attempt import Attempt
from levelwise.evaluation.calls.gateway import Gateway, LimitReached
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.warm_start import EarlierCalls, WarmStart
from levelwise.formulation.order import Stage
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.events import IterateEvent, Report
from levelwise.model.result import Design, Result
from levelwise.numerics.arrays import Array
from levelwise.numerics.fixed_point import Response
from levelwise.studies.problems import unknowns_of

Watch = Callable[[Array, IterateEvent | None], None]
"""Sees each trial point before its calls, and again with its iterate. It may raise."""


@dataclass(eq=False)
class Finding:
    """How one design ended."""

    result: Result
    x: Array | None
    """All the unknowns, if every discipline was measured there."""
    feasible: bool
    warm: WarmStart | None = None
    """What its optimization learned that a neighbour's can start from."""
    interruption: Exception | None = None
    """What cut it short, if that also ends the study."""
    responses: dict[Stage, Response] = field(default_factory=dict)
    """What its analysis learned about each cycle of couplings."""
    path: Sequence[Array] = ()
    """Its accepted iterates, where other starts can use them."""
    heading_for: int | None = None
    """The design whose optimum it was heading for, if it was ended early."""
    rivals: Sequence[Result] = ()
    """The other combinations that its discrete search has solved. They are kept only until the design has ended."""
    probes: Sequence[Result] = ()
    """Likewise those at which that search has only called the disciplines."""
    number: int = 0
    parameters: dict[str, list[float]] = field(default_factory=dict)
    objectives: list[float] | None = None

    @staticmethod
    def of_row(row: Design, problem: Problem) -> "Finding":
        result = Result.model_validate(row.model_dump(include=set(Result.model_fields)))
        x = None if row.violation is None else unknowns_of(problem, row.variables)
        return Finding(
            result, x, row.feasible, heading_for=row.heading_for, parameters=row.parameters, objectives=row.objectives
        )

    def row(self) -> Design:
        result = self.result
        own = [] if result.objective is None else [result.objective]
        return Design.model_construct(
            design=self.number,
            outcome=result.outcome,
            message=result.message,
            parameters=self.parameters,
            variables=result.variables,
            outputs=result.outputs,
            files=result.files,
            objective=result.objective,
            objectives=own if self.objectives is None else self.objectives,
            violation=result.violation,
            feasible=self.feasible,
            sensitivities=result.sensitivities,
            heading_for=self.heading_for,
        )


@dataclass(frozen=True)
class Lane:
    """One design's way to the disciplines and to the job's events."""

    gateway: Gateway
    publish: Callable[[Report], None]
    design: int | None = None
    may_call: bool = True
    on_iterate: Callable[[IterateEvent], None] | None = None

    def evaluator(self, problem: Problem) -> Evaluator:
        return Evaluator(problem, self.gateway.branch(self.design, self.may_call))

    def attempt(self, problem: Problem, warm: WarmStart | None = None, watch: Watch | None = None) -> Attempt:
        evaluator, lane = self.evaluator(problem), self
        if watch:
            evaluator.before_trial = lambda x: watch(x, None)
            lane = replace(self, on_iterate=lambda event: watch(unknowns_of(problem, event.variables), event))
        return Attempt(evaluator, lane, warm=warm)

    def report(self, event: Report) -> None:
        if isinstance(event, IterateEvent):
            event.design = self.design
        self.publish(event)
        if self.on_iterate and isinstance(event, IterateEvent):
            self.on_iterate(event)


Work = Callable[[Lane], Finding]
Pending = Callable[[], Finding]
"""Waits until its design has ended, and tells how. The plan may call it, and so may a design that was asked later."""


def told(finding: Finding) -> Pending:
    return lambda: finding


class Designs(Protocol):
    """What a plan asks. It cannot learn which design ended first, so a replay asks the same whatever the timing."""

    @property
    def concurrency(self) -> int:
        """The most calls that any one discipline takes at once."""

    @property
    def lane(self) -> Lane:
        """For calls that serve no one design."""

    @property
    def earlier(self) -> Mapping[int, Design]:
        """The designs that ended before the job was resumed. Asked for again by its number, none is paid for again."""

    def paid_calls(self, problem: Problem) -> EarlierCalls:
        """Those of the job that this one starts from, by the problem's blocks."""

    def ask(self, number: int, work: Work) -> Pending:
        """Returns at once. Designs are begun in the order of asking, each as soon as a slot is free."""


@dataclass(frozen=True)
class Summary:
    rows: list[Finding]
    best: Finding | None


class Plan(Protocol):
    """One kind of study. It sees findings and never a clock, so it asks for the same designs in a replay."""

    @property
    def optimized(self) -> Problem | None:
        """A problem like those that it gives the job's method, if it optimizes."""

    def run(self, designs: Designs) -> Verdict:
        """Asks for designs, as many ahead as it can plan, and waits to be told of those that it needs."""

    def summary(self, findings: list[Finding]) -> Summary:
        """Of the designs that have ended so far, in the order of their numbers."""


def interruption_of(attempt: Attempt) -> Exception | None:
    """What ended a run and must end its study too. Only `max_iterations` holds for each design alone."""
    ended_by = attempt.interruption
    return None if isinstance(ended_by, LimitReached) and ended_by.option == "max_iterations" else ended_by


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
