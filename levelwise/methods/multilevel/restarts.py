"""What follows a descent that has halted: a verdict, or another descent from a better place."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.certificate import certify
from levelwise.methods.multilevel import diagnosis, saddles
from levelwise.methods.multilevel.kkt import History
from levelwise.methods.multilevel.models.updates import ModelUpdates
from levelwise.methods.multilevel.origin import Origin
from levelwise.methods.multilevel.parameters import (
    CAUTIOUS_RADIUS,
    FIRST_RADIUS,
    LATER_RADIUS,
    PERTURBATIONS,
    ROUGHLY,
    SAME_PLACE,
    START_PERTURBATIONS,
    WORTHLESS,
)
from levelwise.methods.multilevel.scaling import initial, survey, variables
from levelwise.methods.multilevel.scaling.parameters import BLURRED, LIFT
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.termination import Halt
from levelwise.methods.steps import Verdict
from levelwise.numerics.arrays import Array, excess, largest


class RestartPolicy:
    def __init__(self, evaluator: Evaluator, start: Point) -> None:
        self._evaluator, self._problem, self._start = evaluator, evaluator.problem, start
        self._origin = Origin.of(evaluator, start)
        self._updates, self._history = ModelUpdates(evaluator), History(self._origin.objective)
        self._perturbations = list(PERTURBATIONS)
        self._start_perturbations = [] if self._problem.has_objective else list(START_PERTURBATIONS)
        self._wary = self._has_started_over = False
        self._direction: Array | None = None
        self._random = np.random.default_rng(0)
        self._stalled_at: Array | None = None
        self._least_violation: tuple[State, Verdict] | None = None
        self._first_scales = np.ones(self._problem.size)
        self._left_objective = self._resumed_objective = np.inf
        """At the last solution that was left as doubtful, and at the last best point that a descent began from."""

    def first(self) -> State | Verdict:
        if (scales := self._begin()) is None:
            return diagnosis.no_jacobian(self._evaluator)
        self._first_scales = scales
        state = State(self._updates, self._start.x, scales, FIRST_RADIUS, self._history, self._wary)
        state.comes_from(self._origin.x)
        return diagnosis.linear_conflict(state) or state

    def _begin(self) -> Array | None:
        """Begins the models at the start, and returns the scales. None if a discipline gives no gradients there."""
        x, inherited = self._start.x, self._evaluator.warm.scales
        if inherited is not None and len(inherited) == len(x):
            return inherited if self._updates.begin(x, inherited) else None
        guess = self._origin.guessed_scales(self._start)
        if (scales := self._surveyed(guess)) is None:
            return None
        # Samples over too large a scale say nothing of the start. For other models the second look is paid for already.
        is_clean = not self._evaluator.accuracy.is_any_rough
        if is_clean and (self._updates.has_unfit or (LIFT * scales < guess).any()):
            self._start_models_over()
            scales = self._surveyed(guess)
        if scales is None or (BLURRED * scales >= guess).all():
            return scales
        # Differences over too large a scale took curvature for slope or for noise.
        self._start_models_over()
        return scales if self._updates.begin(x, scales) else None

    def _surveyed(self, guess: Array) -> Array | None:
        if not self._updates.begin(self._start.x, guess):
            return None
        return survey.surveyed(
            self._evaluator, self._start, guess, self._updates.surrogate.about(self._start.x).jacobian
        )

    def _start_models_over(self) -> None:
        for block in self._problem.blocks:
            accuracy = self._evaluator.accuracy[block]
            accuracy.note_noise(slice(None), accuracy.rough_noise)
        self._updates = ModelUpdates(self._evaluator, scales_are_sound=False)

    def after(self, state: State, halt: Halt) -> State | Verdict:
        self._history = state.history
        if halt is Halt.CONVERGED:
            return self._after_convergence(state)
        if halt is Halt.EDGE_OF_FAILURES:
            return diagnosis.stalled(state)
        if halt is Halt.RUNAWAY:
            return diagnosis.runaway(state)
        if halt is Halt.LEAST_VIOLATION:
            return self._after_least_violation(state)
        if halt in (Halt.UNSOUND_MODEL, Halt.ASTRAY, Halt.OUTDATED_MODELS):
            fall = min(state.kkt.fall, state.kkt.level) if halt is Halt.OUTDATED_MODELS else 0.0
            self._history = History(earlier_fall=max(fall, state.history.earlier_fall))
        x, stalled = state.checkpoint.x, diagnosis.stalled(state)
        if halt is Halt.NO_PROGRESS or (self._wary and halt is not Halt.OUTDATED_MODELS):
            if self._stalled_at is not None and largest((x - self._stalled_at) / state.scales) < SAME_PLACE:
                return stalled
            self._stalled_at = x
        # From now on no iterate is accepted before every discipline has been seen to work there.
        self._wary |= halt in (Halt.FAILED_HERE, Halt.ASTRAY)
        # A descent that begins on a kink never crosses it, and so cannot recognize it.
        is_plain_stall = halt is Halt.NO_PROGRESS and not self._evaluator.accuracy.is_any_rough
        if is_plain_stall and not self._evaluator.failures and (beside := self._perturbed(x, state.scales, SAME_PLACE)):
            return beside
        is_stale = halt in (Halt.OUTDATED_MODELS, Halt.UNSOUND_MODEL)
        scales = variables.after_steep_fall(self._problem, state.scales, x) if is_stale else state.scales
        return self._restart(x, scales, LATER_RADIUS) or stalled

    def _after_convergence(self, state: State) -> State | Verdict:
        """A KKT point is the answer unless a better point is known, its multipliers explode, or it is a saddle."""
        kkt, point = state.kkt, self._evaluator.point(state.x)
        assert point is not None
        margin = self._problem.job.options.optimality_tolerance * kkt.level + 2 * (state.uncertainty or 0)
        if best := self._better_point(state, margin):
            if best.objective >= self._resumed_objective - margin:
                return diagnosis.outdone()
            self._resumed_objective, self._wary = best.objective, True
            return self._restart(best.x, state.scales, CAUTIOUS_RADIUS) or diagnosis.outdone()
        if (verdict := certify(self._evaluator.accuracy, point, kkt.stationarity, state.uncertainty)) is None:
            return self.after(state, Halt.NO_PROGRESS)
        if (row := kkt.degenerate_row) is not None:
            verdict = diagnosis.degenerate(state, row)
        # A degenerate point is reached only roughly, so it counts as the same within a wide margin.
        if point.objective >= self._left_objective - (margin if row is None else ROUGHLY * abs(point.objective)):
            return verdict
        self._left_objective = point.objective
        if row is not None:
            return self._perturbed(state.x, state.scales, PERTURBATIONS[0]) or verdict
        if (down := saddles.way_down(state)) is not None:
            return self._restart(state.local.point(PERTURBATIONS[0] * down), state.scales, FIRST_RADIUS) or verdict
        return verdict

    def _better_point(self, state: State, margin: float) -> Point | None:
        """The best one measured, if it is feasible and lower by more than its own slight violation explains."""
        best, kkt = self._evaluator.best, state.kkt
        assert best is not None
        beyond = np.abs(excess(best.constraints, self._problem.row_lower, self._problem.row_upper))
        bought = 2 * np.abs(kkt.stationarity.row_multipliers) @ (beyond + np.abs(kkt.beyond))
        floor = margin + bought + WORTHLESS * self._problem.job.options.optimality_tolerance * min(kkt.fall, 1)
        return best if (beyond <= kkt.tolerances).all() and best.objective < kkt.values[-1] - floor else None

    def _after_least_violation(self, state: State) -> State | Verdict:
        if self._least_violation is None or state.kkt.violation < self._least_violation[0].kkt.violation:
            self._least_violation = state, diagnosis.at_least_violation(state)
        least, verdict = self._least_violation
        best = self._evaluator.best
        was_feasible = best is not None and not self._evaluator.accuracy.violated(best).any()
        if best is not None and was_feasible and not self._wary:
            self._wary = True
            return self._restart(best.x, state.scales, LATER_RADIUS) or diagnosis.stalled(state)
        while self._perturbations or self._start_perturbations:
            x, perturbations = (
                (least.x, self._perturbations) if self._perturbations else (self._start.x, self._start_perturbations)
            )
            again = self._start_over(least) if self._direction is not None else None
            # The last try around the least violation goes as far as any scale could be wrong.
            scales = initial.widest(self._problem, least.scales) if len(self._perturbations) == 1 else least.scales
            if again := again or self._perturbed(x, scales, perturbations.pop(0)):
                return again
        return diagnosis.stalled(state) if was_feasible else verdict

    def _start_over(self, state: State) -> State | None:
        """Once, with more caution, since bold early steps may have led into a trap."""
        if self._has_started_over or largest((state.x - self._start.x) / state.scales) < PERTURBATIONS[0]:
            return None
        self._has_started_over = self._wary = True
        return self._restart(self._start.x, self._first_scales, CAUTIOUS_RADIUS)

    def _perturbed(self, x: Array, scales: Array, share: float) -> State | None:
        lower, upper = self._problem.lower, self._problem.upper
        if share > 0 or self._direction is None:
            self._direction = self._random.uniform(0.5, 1, len(x)) * self._random.choice([-1, 1], len(x))
        moves = share * scales * self._direction
        inside = (x + moves >= lower) & (x + moves <= upper)
        return self._restart(np.clip(np.where(inside, x + moves, x - moves), lower, upper), scales, FIRST_RADIUS)

    def _restart(self, x: Array, scales: Array, radius: float) -> State | None:
        if self._evaluator.point(x, derivatives_likely=True) is None or not self._updates.begin(x, scales):
            return None
        return State(self._updates, x, scales, radius, self._history, self._wary)
