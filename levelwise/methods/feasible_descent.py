"""What `structured` and `rmtr` share: their iterates are feasible and descend."""

from dataclasses import replace

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.methods.audit import ROUNDING, kkt_residual
from levelwise.methods.steps import Run, Verdict
from levelwise.methods.termination import Termination, formula_refusal
from levelwise.numerics.arrays import Array, largest

# Lengths are relative to the unknowns' scales. A shorter step is lost in their rounding.
SHORTEST_STEP = 1e-12
# A differenced gradient says nothing of steps far shorter than its own probes.
SHORTEST_DIFFERENCED_STEP = 1e-9
# Accepted steps in a row that lower neither the objective nor the residual, after which no more will.
MOST_IDLE_STEPS = 6
# The residual must fall to this fraction to count, or steps lost in the values' rounding would creep on for ever.
PROGRESS = 0.95


def constraint_refusal(problem: Problem, method: str, takes: str) -> str | None:
    """Refuses a job without an objective, or with rows that come from disciplines."""
    if reason := formula_refusal(problem):
        return reason
    if not problem.has_objective:
        equations = (problem.row_lower == problem.row_upper).all()
        takers = "'multilevel' or, without bounds, 'brent'" if equations else "'multilevel'"
        return f"'{method}' needs an objective, and the job has none; use {takers}"
    if problem.row_slices[-1].start:
        return f"'{method}' takes {takes} only, and {problem.row_label(0)} is a discipline's row; use 'multilevel'"
    return None


class Descent:
    """Follows the accepted points, which have derivatives, and asks for a verdict once the steps have grown short."""

    def __init__(self, evaluator: Evaluator, start: Point) -> None:
        self._evaluator, self._options = evaluator, evaluator.problem.job.options
        self._termination = Termination(evaluator, start)
        differenced = any(not block.description.jacobian for block in evaluator.problem.blocks)
        self._shortest = SHORTEST_DIFFERENCED_STEP if differenced else SHORTEST_STEP
        self._extent, self._idle = 0.0, 0
        self._failures_before = self._failures_here = 0
        self._lowest = self._least_residual = np.inf
        self.move_to(start)

    def move_to(self, point: Point) -> None:
        self._termination.observe(point.x, point.gradient)
        self.point, self.scales = point, self._termination.scales(point.x)
        self.stationarity = self._termination.stationarity(point)
        # Scales are at least one, which would cut short an answer that is tiny throughout.
        self._extent = min(max(self._extent, largest(point.x / self.scales)), 1)
        residual = largest(kkt_residual(point, self.stationarity) * self.scales)
        lower = point.objective + ROUNDING * abs(point.objective) < self._lowest
        self._idle = 0 if lower or residual < PROGRESS * self._least_residual else self._idle + 1
        if not self._idle:
            self._lowest, self._least_residual = min(self._lowest, point.objective), min(self._least_residual, residual)
        self._failures_before, self._failures_here = self._failures_here, len(self._evaluator.failures)

    def verdict(self, step: Array) -> Verdict | None:
        """None while `step`, the next one, is worth its calls."""
        termination, point, length = self._termination, self.point, largest(step / self.scales)
        if runaway := termination.runaway(point):
            return runaway
        if length <= self._options.optimality_tolerance and (claim := termination.claim(point, self.stationarity)):
            return claim
        if length > self._shortest * (self._extent or 1) and self._idle < MOST_IDLE_STEPS:
            return None
        if not termination.is_feasible(point):
            cause = f"rounding leaves the linear rows {point.violation:.1e} out, so loosen feasibility_tolerance."
            return Verdict("stalled", f"No step makes progress: {cause}", point, self.stationarity)
        return termination.confirm_afresh(point) or replace(
            termination.stalled(self._failures_before), point=point, stationarity=termination.stationarity(point)
        )

    def persist(self) -> None:
        """The method has changed its models, so earlier idle steps say nothing of the next."""
        self._idle = 0

    def reviewed(self, verdict: Verdict) -> Run:
        return self._termination.reviewed(verdict, self.point)
