"""What follows a descent that has halted: a verdict, or another descent from a better place."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.multilevel import scales, verdicts
from levelwise.methods.multilevel.inquiry import Inquiry
from levelwise.methods.multilevel.optimality import SlopeMemory
from levelwise.methods.multilevel.search import Halt, Search
from levelwise.methods.steps import Verdict, converged
from levelwise.numerics.arrays import Array, largest

FIRST_RADIUS, LATER_RADIUS = 0.5, 0.1
# How far, in sizes, a point of least violation is left in turn before the job is called infeasible.
KICKS = (0.2, 1.0, 3.0)


class Course:
    def __init__(self, evaluator: Evaluator, start: Point) -> None:
        self._evaluator, self._problem, self._start = evaluator, evaluator.problem, start
        self._inquiry, self._memory = Inquiry(evaluator), SlopeMemory()
        self._kicks, self._wary = list(KICKS), False
        self._random = np.random.default_rng(0)
        self._stalled_at: Array | None = None
        self._least_violation: Search | None = None
        self._flat_start: Verdict | None = None

    def first(self) -> Search | Verdict:
        return self._search(self._start.x, FIRST_RADIUS) or verdicts.no_slopes(self._evaluator)

    def after(self, search: Search, halt: Halt) -> Search | Verdict:
        if halt is Halt.CONVERGED:
            return self._after_convergence(search)
        if halt is Halt.RUNAWAY:
            return verdicts.runaway(search)
        if halt is Halt.LEAST_VIOLATION:
            return self._after_least_violation(search)
        if halt is Halt.WRONG_SLOPES:
            self._memory = SlopeMemory()
        x, stalled = search.measured_x, verdicts.stalled(search)
        if halt is Halt.NO_PROGRESS or self._wary:
            if self._stalled_at is not None and largest((x - self._stalled_at) / search.sizes) < 1e-2:
                return self._flat_start or stalled
            self._stalled_at = x
        # From now on no iterate is accepted before every discipline has been seen to work there.
        self._wary |= halt is Halt.FAILED_HERE
        return self._search(x, LATER_RADIUS) or stalled

    def _after_convergence(self, search: Search) -> Search | Verdict:
        point = self._evaluator.point(search.x)
        assert point is not None
        verdict, earlier = converged(point, search.standing.stationarity), self._flat_start
        if earlier is not None and earlier.point is not None:
            return earlier if earlier.point.objective <= point.objective else verdict
        # A start with no slope at all may as well be a maximum or a saddle.
        if self._problem.has_objective and search.x is self._start.x and not abs(search.local.model.slopes[-1:]).sum():
            self._flat_start = verdict
            return self._kicked(search, KICKS[0]) or verdict
        return verdict

    def _after_least_violation(self, search: Search) -> Search | Verdict:
        least = self._least_violation
        if least is None or search.standing.violation < least.standing.violation:
            least = self._least_violation = search
        best = self._evaluator.best
        was_feasible = best is not None and best.violation <= self._problem.job.options.feasibility_tolerance
        if best is not None and was_feasible and not self._wary:
            self._wary = True
            return self._search(best.x, LATER_RADIUS) or verdicts.stalled(search)
        while self._kicks and not verdicts.is_plainly_infeasible(least):
            if kicked := self._kicked(least, self._kicks.pop(0)):
                return kicked
        return self._flat_start or (verdicts.stalled(search) if was_feasible else verdicts.infeasible(least))

    def _kicked(self, search: Search, share: float) -> Search | None:
        lower, upper, x = self._problem.lower, self._problem.upper, search.x
        moves = share * search.sizes * self._random.uniform(0.3, 1, len(x)) * self._random.choice([-1, 1], len(x))
        inside = (x + moves >= lower) & (x + moves <= upper)
        return self._search(np.clip(np.where(inside, x + moves, x - moves), lower, upper), FIRST_RADIUS)

    def _search(self, x: Array, radius: float) -> Search | None:
        if (point := self._evaluator.point(x, derivatives_likely=True)) is None:
            return None
        sizes = scales.first_sizes(self._problem, x, point.measurements)
        at_start = scales.first_sizes(self._problem, self._start.x, self._start.measurements)
        sizes = np.maximum(sizes, np.minimum(at_start, 1e3 * np.maximum(sizes, 1)))
        if not self._inquiry.begin(x, sizes):
            return None
        return Search(self._inquiry, x, sizes, radius, self._memory, self._wary)
