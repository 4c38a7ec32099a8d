"""Makes a group's couplings agree at one design: for a study, for a result, and for eliminated couplings alike."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from levelwise.evaluation.derivatives.probing import Probing, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.linearization import Factors, Linearization
from levelwise.evaluation.sources.coupled.sweep import Sweep
from levelwise.formulation.block import Block
from levelwise.formulation.order import Stage
from levelwise.numerics.arrays import Array, largest
from levelwise.numerics.fixed_point import Iteration, Response, repels

# Sweeps in a row that may pass without halving the disagreement, and that may fail.
PATIENCE, MOST_FAILURES = 12, 3
# Errors come back round a cycle. So each sweep that gains nothing lets the couplings be this many more errors apart.
ERRORS_APART = 4
# A secant shorter than this many errors shows more noise than change.
SHORTEST_SECANT = 20
# A disagreement under this that stops falling for so many sweeps is noise that nobody has measured.
FLOOR, SWEEPS_AT_FLOOR = 1e-4, 4
# How far a first guess moves, as a share of its size, if a discipline fails there.
NUDGE = 0.01
# Entries fed back, up to which Jacobians are asked for just to solve a cycle.
MOST_FOR_NEWTON = 500


class End(Enum):
    """Why a cycle's sweeps ended."""

    AGREED = auto()
    NOISE = auto()
    """The disciplines' known errors explain what is left."""
    FLOOR = auto()
    """Little is left, but it no longer falls."""
    DIVERGED = auto()


@dataclass(eq=False)
class Solution:
    """Only the solver writes it."""

    x: Array
    """All the unknowns, as the members read them."""
    guess: Array
    """The same for a further sweep. The couplings may lie beyond their bounds."""
    measured: dict[Block, Measurement] = field(default_factory=dict)
    """After a failure, only what rests on no guess."""
    failure: tuple[str, str] | None = None
    sweeps: Counter[Stage] = field(default_factory=Counter)
    disagreement: float = 0.0
    """Newton's step, relative to the couplings' sizes."""
    is_settled: bool = True
    """Whether the couplings agree as well as a result needs, or as they can."""
    ends: dict[Stage, End] = field(default_factory=dict)
    repelled: list[Stage] = field(default_factory=list)
    """The cycles whose secants suggest a root that plain iteration would leave."""

    @property
    def apart(self) -> list[Stage]:
        """The cycles that agree neither as was asked nor to their precision."""
        return [stage for stage, end in self.ends.items() if end in (End.FLOOR, End.DIVERGED)]


class _Failed(Exception):
    """With the discipline's name and its own words."""


class Solver:
    """A member is never called beyond a coupling's bound. A linearization carries its outputs the rest of the way."""

    def __init__(
        self,
        evaluator: Evaluator,
        group: Group,
        at_once: bool = False,
        most_sweeps: float = np.inf,
        keeps_root: bool = False,
        responses: Mapping[Stage, Response] | None = None,
        restart: Callable[[Stage, Array], Array | None] = lambda stage, x: None,
    ) -> None:
        """`at_once` calls a cycle's members together. With `keeps_root`, even a root that repels is not left.

        `most_sweeps` holds for each cycle. `restart` may know better unknowns for a cycle that stays apart.
        """
        self._evaluator, self._group, self._problem = evaluator, group, group.problem
        self._most_sweeps, self._restart = most_sweeps, restart
        self.order = [[stage.at_once() if at_once else stage for stage in level] for level in group.order]
        self._feedback = {stage: self._problem.entries(stage.feedback) for level in self.order for stage in level}
        self._is_handed_on = np.zeros(self._problem.size, bool)
        self._is_handed_on[group.couplings] = True
        for columns in self._feedback.values():
            self._is_handed_on[columns] = False
        self.responses = dict(responses or {})
        """What earlier designs' secants have shown of each cycle, beyond the linearization."""
        self._linearization: Linearization | None = None
        self._runaways = set(self._feedback if keeps_root else ())
        """The cycles in which plain iteration is not followed."""
        self._sizes = np.zeros(self._problem.size)

    def linearize(self, linearization: Linearization | None) -> None:
        if linearization is not self._linearization:
            self._linearization, self.responses = linearization, {}

    def solved(self, start: Array) -> Solution:
        return run_together(self._evaluator.probe, [self.solve(start)])[0]

    def solve(self, start: Array, tolerance: float | None = None) -> Probing[Solution]:
        """To this disagreement, or to the outputs' precision. By default, until the design is consistent."""
        solution = Solution(start.copy(), start.copy())
        for level in self.order:
            yield from _together([self._stage(solution, stage, tolerance) for stage in level])
            if solution.failure:
                break
        solution.guess[self._is_handed_on] = solution.x[self._is_handed_on]
        solution.x = np.clip(solution.x, self._problem.lower, self._problem.upper)
        solution.measured = {block: replace(own, x=solution.x) for block, own in solution.measured.items()}
        return solution

    def _stage(self, solution: Solution, stage: Stage, tolerance: float | None) -> Probing[None]:
        try:
            if not stage.feedback:
                solution.measured.update((yield from self._pass(solution.x, stage))[1])
                return
            yield from self._cycle(solution, stage, tolerance)
            may_go_on = stage in solution.apart and solution.sweeps[stage] < self._most_sweeps
            if may_go_on and (x := self._restart(stage, solution.x.copy())) is not None:
                solution.x[self._feedback[stage]] = x[self._feedback[stage]]
                yield from self._cycle(solution, stage, tolerance)
        except _Failed as failed:
            solution.failure = failed.args

    def _cycle(self, solution: Solution, stage: Stage, tolerance: float | None) -> Probing[None]:
        """Leaves the solution at the sweep that agreed, or else at the closest."""
        cycle, feedback, x = self._group.part(stage), self._feedback[stage], solution.x
        first = last = closest = yield from self._sweep(solution, stage, cycle, None, None)
        iteration, least, before = self._iteration(stage, cycle, first, tolerance is None), np.inf, None
        scales = self._scales(feedback, first)
        while True:
            # Noise that shows between designs need not show round the cycle at one, so a result does not settle for it.
            noise = last.rounding if tolerance is None else last.error
            guess = iteration.after(last.guess, last.residual, SHORTEST_SECANT * noise)
            disagreement = largest(iteration.step / np.minimum(scales, self._scales(feedback, last)))
            end = self._end(last, before, iteration.idle, disagreement, tolerance)
            if disagreement < least or end is End.AGREED:
                closest, least = last, disagreement
            if tolerance is None and last.is_within(ERRORS_APART * last.rounding):
                # A code that rounds its outputs often agrees exactly, but only with a guess that it has printed.
                guess = last.guess + last.residual
            x[feedback] = solution.guess[feedback] = guess
            if end or solution.sweeps[stage] >= self._most_sweeps:
                break
            try:
                before, last = last, (yield from self._sweep(solution, stage, cycle, first, last))
            except _Failed:
                break
        own = np.concatenate([block.coupled for block in cycle.members])
        x[own], solution.ends[stage] = closest.x[own], end or End.DIVERGED
        solution.measured.update(closest.measured)
        solution.disagreement = max(solution.disagreement, least)
        solution.is_settled &= tolerance is None or closest.is_consistent
        if solution.ends[stage] is End.DIVERGED:
            return
        self._sizes[feedback] = np.maximum(self._sizes[feedback], closest.sizes)
        self._runaways |= set() if iteration.follows else {stage}
        if not self._is_worth_jacobians(cycle, first, tolerance is None):
            self.responses[stage] = iteration.response.compressed()
        if tolerance is None and iteration.is_repelled(first.residual):
            solution.repelled.append(stage)
        if tolerance is None and end is End.NOISE:
            closest.note_noise()

    def _end(self, last: Sweep, before: Sweep | None, idle: int, apart: float, tolerance: float | None) -> End | None:
        is_patient = tolerance is None and idle < SWEEPS_AT_FLOOR
        is_noise = last.is_within(ERRORS_APART * idle * (last.rounding if is_patient else last.error))
        if tolerance is None:
            is_rounding = all(sweep and sweep.is_within(ERRORS_APART * last.rounding) for sweep in (before, last))
            if last.is_consistent:
                return End.AGREED
            if (is_noise or is_rounding) and not self._evaluator.accuracy.is_strict():
                return End.NOISE
        elif is_noise or last.is_within_precision:
            return End.NOISE
        elif apart <= tolerance:
            return End.AGREED
        if idle >= SWEEPS_AT_FLOOR and apart <= FLOOR:
            return End.FLOOR
        return End.DIVERGED if idle >= PATIENCE else None

    def _scales(self, feedback: Array, sweep: Sweep) -> Array:
        sizes = np.maximum.reduce(
            [sweep.sizes, self._sizes[feedback], self._problem.largest_by_name(sweep.x)[feedback]]
        )
        return np.where(sizes > 0, sizes, 1.0)

    def _is_worth_jacobians(self, cycle: Group, first: Sweep, is_final: bool) -> bool:
        """They cost as much as a sweep, which shows one direction. They pay if there are more."""
        are_given = all(block.description.jacobian for block in cycle.members)
        is_due = is_final and self._linearization is None and not first.is_consistent
        return are_given and is_due and 1 < len(first.guess) <= MOST_FOR_NEWTON

    def _iteration(self, stage: Stage, cycle: Group, first: Sweep, is_final: bool) -> Iteration:
        feedback, response = self._feedback[stage], self.responses.pop(stage, None)
        scales, follows = self._scales(feedback, first), stage not in self._runaways
        newton = partial(self._linearization.newton_step, feedback) if self._linearization else np.copy
        if self._is_worth_jacobians(cycle, first, is_final):
            found = self._evaluator.derivatives([(block, first.measured[block].x) for block in cycle.members])
            if None not in found:
                factors = [Factors.given(own, self._problem.largest_by_name(first.x)) for own in filter(None, found)]
                fresh = partial(Linearization(cycle, factors).newton_step, feedback)
                # Plain iteration will soon leave the place that such Jacobians are of.
                newton, response = newton if follows and repels(fresh, first.residual, scales) else fresh, None
        return Iteration(response or Response.plain(scales), newton, follows)

    def _sweep(
        self, solution: Solution, stage: Stage, cycle: Group, first: Sweep | None, last: Sweep | None
    ) -> Probing[Sweep]:
        """A guess at which a member fails is moved back towards the last, or else nudged."""
        x, feedback, failures = solution.x, self._feedback[stage], 0
        while True:
            solution.sweeps[stage] += 1
            try:
                produced, measured = yield from self._pass(x, stage)
                return Sweep(cycle, self._evaluator.accuracy, feedback, x.copy(), produced, measured, first)
            except _Failed:
                if (failures := failures + 1) == MOST_FAILURES or solution.sweeps[stage] >= self._most_sweeps:
                    raise
            guess = np.clip(x, self._problem.lower, self._problem.upper)[feedback]
            x[feedback] = (
                (guess + last.guess) / 2 if last else guess + NUDGE * np.where(guess, guess, 1) * (-2) ** failures
            )

    def _pass(self, x: Array, stage: Stage) -> Probing[tuple[Array, dict[Block, Measurement]]]:
        """Hands each coupling on in `x`, unless it is fed back. Returns the unknowns as they came out."""
        produced, measured = x.copy(), {}
        for blocks in self._group.rounds(stage):
            inside = np.clip(x, self._problem.lower, self._problem.upper)
            beyond = np.nan_to_num(x - inside)
            for block, found in zip(blocks, (yield [(block, inside) for block in blocks]), strict=True):
                if found is None:
                    raise _Failed(block.name, self._evaluator.failure_at(block, inside))
                measured[block], outputs = found, found.outputs
                if self._linearization and beyond.any():
                    outputs = outputs + self._linearization.factors[block].times(beyond)
                produced[block.coupled] = outputs[block.coupling_outputs]
                handed = block.coupled[self._is_handed_on[block.coupled]]
                x[handed] = produced[handed]
        return produced, measured


def _together(probings: list[Probing[None]]) -> Probing[None]:
    """Their calls go out in the same rounds."""
    answers: dict[Probing[None], Any] = dict.fromkeys(probings)
    while answers:
        asked = {}
        for probing, answer in answers.items():
            with suppress(StopIteration):
                asked[probing] = probing.send(answer)
        found = iter((yield [query for queries in asked.values() for query in queries]) if asked else [])
        answers = {probing: [next(found) for _ in queries] for probing, queries in asked.items()}
