"""What follows a descent that has halted: a verdict, or another descent from a better place."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.multilevel import first_sizes, verdicts
from levelwise.methods.multilevel.inquiry import Inquiry
from levelwise.methods.multilevel.optimality import Memory
from levelwise.methods.multilevel.search import Halt, Search
from levelwise.methods.steps import Verdict, converged
from levelwise.numerics.arrays import Array, largest

FIRST_RADIUS, LATER_RADIUS, CAUTIOUS_RADIUS = 0.5, 0.1, 0.01
# How far, in sizes, a point of least violation is left in turn before the job is called infeasible. A negative kick
# mirrors the one before it. A job with no objective has nothing else to spend its calls on, and tries the start too.
KICKS, START_KICKS = (0.2, 3.0, -3.0), (0.1, -0.1, 0.3, -0.3)
# A second stall within this many sizes of the first is final.
SAME_PLACE = 1e-2
FAR_FROM_OPTIMAL = 1e-3


class Course:
    def __init__(self, evaluator: Evaluator, start: Point) -> None:
        self._evaluator, self._problem, self._start = evaluator, evaluator.problem, start
        self._inquiry, self._memory = Inquiry(evaluator), Memory()
        self._kicks = list(KICKS)
        self._start_kicks = [] if self._problem.has_objective else list(START_KICKS)
        self._wary = self._has_started_over = False
        self._direction: Array | None = None
        self._random = np.random.default_rng(0)
        self._stalled_at: Array | None = None
        self._least_violation: tuple[Search, Verdict] | None = None
        self._fallback: Verdict | None = None
        self._fallback_objective = np.inf

    def first(self) -> Search | Verdict:
        if (search := self._search(self._start.x, FIRST_RADIUS)) is None:
            return verdicts.no_slopes(self._evaluator)
        return verdicts.linear_conflict(search) or search

    def after(self, search: Search, halt: Halt) -> Search | Verdict:
        if halt is Halt.CONVERGED:
            return self._after_convergence(search)
        if halt is Halt.RUNAWAY:
            return verdicts.runaway(search)
        if halt is Halt.LEAST_VIOLATION:
            return self._after_least_violation(search)
        if halt in (Halt.WRONG_SLOPES, Halt.ASTRAY, Halt.OUTDATED_SCALES):
            self._memory = Memory()
        x, stalled = search.measured_x, verdicts.stalled(search)
        if halt is Halt.NO_PROGRESS or (self._wary and halt is not Halt.OUTDATED_SCALES):
            if self._stalled_at is not None and largest((x - self._stalled_at) / search.sizes) < SAME_PLACE:
                return self._after_second_stall(search, stalled)
            self._stalled_at = x
        # From now on no iterate is accepted before every discipline has been seen to work there.
        self._wary |= halt in (Halt.FAILED_HERE, Halt.ASTRAY)
        return self._search(x, LATER_RADIUS) or stalled

    def _after_second_stall(self, search: Search, stalled: Verdict) -> Search | Verdict:
        """Far from optimal with no cause in sight, the iterate may sit on a cusp of the constraints."""
        standing = search.standing
        if self._fallback is None and standing.stationarity.error > FAR_FROM_OPTIMAL and not verdicts.cause(search):
            self._fallback = stalled
            self._fallback_objective = standing.figures[-1] if standing.is_feasible else np.inf
            return self._start_over(search) or self._kicked(search.x, search.sizes, KICKS[0]) or stalled
        return self._better(search, stalled)

    def _after_convergence(self, search: Search) -> Search | Verdict:
        point = self._evaluator.point(search.x)
        assert point is not None
        verdict = converged(point, search.standing.stationarity)
        # A start with no slope at all may as well be a maximum or a saddle.
        is_flat = search.x is self._start.x and not abs(search.local.model.slopes[-1:]).sum()
        if is_flat and self._problem.has_objective and self._fallback is None:
            self._fallback, self._fallback_objective = verdict, point.objective
            return self._kicked(search.x, search.sizes, KICKS[0]) or verdict
        return self._better(search, verdict)

    def _better(self, search: Search, verdict: Verdict) -> Verdict:
        """A point that was left on purpose stands, unless what followed did better."""
        if self._fallback is None:
            return verdict
        margin = 0.0 if self._fallback.outcome == "converged" else 1e-6 * abs(self._fallback_objective)
        improved = search.standing.is_feasible and search.standing.figures[-1] < self._fallback_objective + margin
        return verdict if improved else self._fallback

    def _after_least_violation(self, search: Search) -> Search | Verdict:
        if self._least_violation is None or search.standing.violation < self._least_violation[0].standing.violation:
            self._least_violation = search, verdicts.at_least_violation(search)
        least, verdict = self._least_violation
        best = self._evaluator.best
        was_feasible = best is not None and best.violation <= self._problem.job.options.feasibility_tolerance
        if best is not None and was_feasible and not self._wary:
            self._wary = True
            return self._search(best.x, LATER_RADIUS) or verdicts.stalled(search)
        while (self._kicks or self._start_kicks) and not verdicts.is_plainly_infeasible(least):
            x, kicks = (least.x, self._kicks) if self._kicks else (self._start.x, self._start_kicks)
            again = self._start_over(least) if self._direction is not None else None
            if again := again or self._kicked(x, least.sizes, kicks.pop(0)):
                return again
        return self._fallback or (verdicts.stalled(search) if was_feasible else verdict)

    def _start_over(self, search: Search) -> Search | None:
        """Once, with more caution, since bold early steps may have led into a trap."""
        if self._has_started_over or largest((search.x - self._start.x) / search.sizes) < KICKS[0]:
            return None
        self._has_started_over = self._wary = True
        return self._search(self._start.x, CAUTIOUS_RADIUS)

    def _kicked(self, x: Array, sizes: Array, share: float) -> Search | None:
        lower, upper = self._problem.lower, self._problem.upper
        if share > 0 or self._direction is None:
            self._direction = self._random.uniform(0.5, 1, len(x)) * self._random.choice([-1, 1], len(x))
        moves = share * sizes * self._direction
        inside = (x + moves >= lower) & (x + moves <= upper)
        return self._search(np.clip(np.where(inside, x + moves, x - moves), lower, upper), FIRST_RADIUS)

    def _search(self, x: Array, radius: float) -> Search | None:
        if (point := self._evaluator.point(x, derivatives_likely=True)) is None:
            return None
        sizes = first_sizes.from_values(self._problem, x, point.measurements)
        at_start = first_sizes.from_values(self._problem, self._start.x, self._start.measurements)
        sizes = np.maximum(sizes, np.minimum(at_start, 1e3 * np.maximum(sizes, 1)))
        if not self._inquiry.begin(x, sizes):
            return None
        return Search(self._inquiry, x, sizes, radius, self._memory, self._wary)
