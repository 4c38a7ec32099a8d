"""Notices a descent that goes on taking steps but gets nowhere."""

import numpy as np

from levelwise.methods.multilevel.optimality import Standing
from levelwise.methods.multilevel.planning import Plan

# Steps lost in noise before differences are sharpened, and before the descent is given up.
BLURRED_STEPS, MOST_STEPS_IN_NOISE = 2, 5
# Over this many steps a violation that no plan removes must fall by a hundredth.
PATIENCE = 20
# This many steps in a row under this length, in sizes, lead nowhere.
MOST_SHORT_STEPS, SHORT = 10, 1e-6
# Trials at polishing a solution: in a row that gain nothing, and in all once its objective has vanished.
MOST_IDLE_POLISHES, MOST_POLISHES_OF_ZERO = 6, 10


class Progress:
    def __init__(self) -> None:
        self._least_error, self._in_noise = np.inf, 0
        self._violations: list[float] = []
        self._short_steps = 0

    def note(self, standing: Standing, step: Plan, lost_in_noise: bool) -> None:
        if lost_in_noise:
            error = max(standing.violation, standing.stationarity.error)
            self._in_noise = 0 if error < 0.5 * self._least_error else self._in_noise + 1
            self._least_error = min(self._least_error, error)
        unreachable = not step.is_feasible and not standing.is_feasible
        self._violations = [*self._violations[-PATIENCE:], standing.violation] if unreachable else []
        self._short_steps = self._short_steps + 1 if step.length < SHORT else 0

    @property
    def is_blurred(self) -> bool:
        return self._in_noise >= BLURRED_STEPS

    @property
    def is_stalled(self) -> bool:
        return self._in_noise >= MOST_STEPS_IN_NOISE or self._short_steps > MOST_SHORT_STEPS

    @property
    def is_stuck_infeasible(self) -> bool:
        recent = self._violations
        return len(recent) > PATIENCE and 0.99 * recent[0] < min(recent) and recent[-1] < 1.5 * recent[0]


class Polishing:
    """A point that passes the tests is improved for as long as that works."""

    def __init__(self) -> None:
        self._idle = self._of_zero = 0
        self._objective = np.inf

    @property
    def has_begun(self) -> bool:
        return self._idle > 0

    def goes_on(self, standing: Standing) -> bool:
        objective = standing.figures[-1]
        if objective < self._objective - (1e-2 if standing.has_vanished else 1e-8) * abs(objective):
            self._idle, self._objective = 0, objective
        self._idle += 1
        self._of_zero += standing.has_vanished
        return self._idle <= MOST_IDLE_POLISHES and self._of_zero <= MOST_POLISHES_OF_ZERO
