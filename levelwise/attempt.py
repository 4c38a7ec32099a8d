"""One run of a method on a problem, from the first call to the result."""

from contextlib import suppress
from functools import partial

import numpy as np

from levelwise import calibration, elimination, handover, real_pass, reporting, smoothing
from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.gateway import LimitReached
from levelwise.evaluation.calls.journal import Cancelled, Reporter
from levelwise.evaluation.derivatives.derivative_check import describe_mismatches, mismatches
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.warm_start import WarmStart
from levelwise.first_point import measured_nearby, measured_start
from levelwise.governing import governing
from levelwise.methods import method_named
from levelwise.methods.steps import Iterate, Notice, Run, Verdict
from levelwise.model.events import WarningEvent
from levelwise.model.result import Result
from levelwise.numerics.arrays import Array

CANCELLED = Verdict("cancelled", "Cancelled; resume the job to go on from here.")


class Attempt:
    def __init__(
        self,
        evaluator: Evaluator,
        journal: Reporter,
        warm: WarmStart | None = None,
    ) -> None:
        """The models begin with what an earlier run has left as `warm`."""
        self.evaluator, self.problem, self.journal = evaluator, evaluator.problem, journal
        evaluator.start_from(warm or WarmStart())
        self.warnings: list[str] = []
        self.last_accepted: Array | None = None
        self.least_violated: tuple[float, Array | None] = np.inf, None
        self.iterations = 0
        self.verdict = CANCELLED
        self.interruption: Exception | None = None
        """What ended the run, if the method did not."""

    @property
    def warm(self) -> WarmStart | None:
        return self.verdict.warm

    def result(self) -> Result:
        try:
            self.verdict = self._verdict()
            point = self.verdict.point if self.verdict.outcome == "converged" else self.evaluator.best
            if point is not None:
                with suppress(LimitReached):
                    self.evaluator.probe([(block, point.x) for block in self.problem.bystanders])
        except Cancelled as cancelled:
            self.verdict, self.interruption = CANCELLED, cancelled
        except DisciplineError as error:
            self.verdict, self.interruption = Verdict("failed", str(error)), error
        return self.document(self.verdict)

    def _verdict(self) -> Verdict:
        steps = self._steps()
        try:
            while True:
                self.report(next(steps))
        except StopIteration as stop:
            verdict: Verdict = stop.value
            return verdict
        except LimitReached as limit:
            self.interruption = limit
            # A sweep's iterates are not yet measured at one point, and may be the best.
            for x in (self.last_accepted, self.least_violated[1]):
                if x is not None:
                    with suppress(LimitReached):
                        self.evaluator.point(x)
            return Verdict("limit", str(limit))

    def _steps(self) -> Run:
        # The other methods follow their papers, and so take the start and the couplings as they were given.
        method, is_default = method_named(self.problem.job.method), self.problem.job.method == "multilevel"
        yield from map(Notice, self.problem.warnings)
        if (start := measured_start(self.evaluator, self.problem.start)) is None:
            name, words = self.evaluator.failures[0]
            if not is_default or (start := measured_nearby(self.evaluator)) is None:
                return Verdict("failed", f"Discipline '{name}' failed at the start, so choose another start: {words}")
            yield Notice(f"Discipline '{name}' failed at the start, so a point nearby is used: {words}", name)
        self.evaluator.inherit_noise()
        if self.problem.job.options.check_derivatives:
            for block in self.problem.blocks:
                if block.description.jacobian and (found := mismatches(self.evaluator, block, start.x)):
                    yield Notice(describe_mismatches(block, found), block.name)

        def descent(start: Point, thorough: bool = False) -> Run:
            run = partial(elimination.run, method.run, thorough=thorough) if is_default else method.run
            return smoothing.run(run, self.evaluator, start)

        go_on = partial(descent, thorough=True) if is_default else None
        return (yield from real_pass.checked(self.evaluator, (yield from descent(start)), go_on))

    def report(self, step: Iterate | Notice) -> None:
        if isinstance(step, Notice):
            self.warnings.append(step.message)
            self.journal.report(WarningEvent(message=step.message, discipline=step.discipline))
            return
        self.iterations = self.evaluator.iteration
        event = reporting.iterate_event(self.problem, self.iterations, step)
        if step.accepted:
            self.last_accepted, tolerance = step.x, self.problem.job.options.feasibility_tolerance
            if event.violation is not None and event.violation <= max(self.least_violated[0], tolerance):
                self.least_violated = event.violation, step.x
        handover.keep_best(self.evaluator, self.last_accepted)
        self.journal.report(event)

    def document(self, verdict: Verdict) -> Result:
        problem, everyone = self.problem, [*self.problem.blocks, *self.problem.bystanders]
        calls = {
            use.listed: {"values": 0, "jacobians": 0} for use in problem.job.disciplines
        } | self.evaluator.gateway.counts
        result = Result(
            outcome=verdict.outcome,
            message=verdict.message,
            iterations=self.iterations,
            calls=calls,
            warnings=list(self.warnings),
        )
        point = verdict.point if verdict.outcome == "converged" else self.evaluator.best
        if point is None:
            return result
        known = verdict.stationarity if verdict.point and np.array_equal(verdict.point.x, point.x) else None
        measured = {measurement.block: measurement for measurement in point.measurements}
        for block in everyone:
            if not block.is_echo and (measurement := measured.get(block) or self.evaluator.known(block, point.x)):
                result.outputs |= {name: measurement.outputs[at].tolist() for name, at in block.outputs.items()}
        result.files = handover.files_at(self.evaluator, point.x, point.measurements)
        reporting.add_formulas(problem, point.x, result)
        result.variables, result.violation = problem.named(point.x), point.violation
        result.objective = problem.sign * point.objective + 0.0 if problem.has_objective else None
        if verdict.uncertainty is not None:
            result.uncertainty = verdict.uncertainty if problem.has_objective else None
        result.precision = reporting.precisions(self.evaluator, point)
        if verdict.outcome != "converged" and (words := reporting.disagreement(self.evaluator, point)):
            result.message = f"{words} {result.message}"
        result.optimality = float(known.error) if known else None
        result.active = reporting.active_limits(problem, point.x, point.constraints, known)
        if known and verdict.outcome == "converged" and problem.has_objective:
            result.multipliers = reporting.multipliers(problem, known)
        result.governing = governing(point, result)
        if problem.fit and np.isfinite(point.objective):
            result.fit, warnings = calibration.describe(point, verdict.linearized if known else None)
            result.warnings += warnings
        return result
