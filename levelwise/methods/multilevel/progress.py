"""Notices a descent that goes on taking steps but gets nowhere."""

from dataclasses import dataclass

import numpy as np

from levelwise.methods.multilevel.kkt import KktTest
from levelwise.methods.multilevel.parameters import (
    LEAST_MOVEMENT,
    MOST_STEPS_IN_NOISE,
    NOISY_STEPS,
    PATIENCE,
    POLISHING_STEPS,
)
from levelwise.methods.multilevel.step import Step
from levelwise.numerics.arrays import EPSILON


@dataclass(frozen=True)
class Progress:
    least_error: float = np.inf
    steps_in_noise: int = 0
    violations: tuple[float, ...] = ()
    objectives: tuple[float, ...] = ()

    def after(self, kkt: KktTest, step: Step, lost_in_noise: bool) -> "Progress":
        least_error, steps_in_noise = self.least_error, self.steps_in_noise
        if lost_in_noise:
            error = max(kkt.violation, kkt.stationarity.error)
            least_error, steps_in_noise = (
                min(least_error, error),
                0 if error < 0.5 * least_error else steps_in_noise + 1,
            )
        unreachable = not step.is_feasible and not kkt.is_feasible
        violations = (*self.violations[-PATIENCE:], kkt.violation) if unreachable else ()
        objectives = (*self.objectives[-PATIENCE:], float(kkt.values[-1])) if kkt.is_feasible else self.objectives
        return Progress(least_error, steps_in_noise, violations, objectives)

    def is_polished(self, kkt: KktTest) -> bool:
        """Whether the last few feasible steps have hardly lowered the objective."""
        recent = self.objectives[-POLISHING_STEPS - 1 :]
        if len(recent) <= POLISHING_STEPS or not kkt.is_feasible:
            return False
        # Gains that still grow are the start of a descent, not its end.
        if recent[-2] - recent[-1] > max(recent[0] - recent[-2], kkt.worthwhile):
            return False
        return recent[0] - min(recent) <= POLISHING_STEPS * _least_movement(kkt, min(kkt.fall, 1))

    def is_idle(self, kkt: KktTest) -> bool:
        """Whether the objective has stood still over many feasible steps."""
        recent = self.objectives
        return (
            len(recent) > PATIENCE
            and kkt.is_feasible
            and max(recent) - min(recent) <= PATIENCE * _least_movement(kkt, 0)
        )

    @property
    def is_in_noise(self) -> bool:
        return self.steps_in_noise >= NOISY_STEPS

    @property
    def is_stalled(self) -> bool:
        return self.steps_in_noise >= MOST_STEPS_IN_NOISE

    @property
    def is_stuck_infeasible(self) -> bool:
        recent = self.violations
        return len(recent) > PATIENCE and 0.99 * recent[0] < min(recent) and recent[-1] < 1.5 * recent[0]


def _least_movement(kkt: KktTest, least_level: float) -> float:
    tolerance = kkt.local.problem.job.options.optimality_tolerance
    return max(LEAST_MOVEMENT * tolerance, EPSILON) * max(kkt.gain_scale, least_level)
