"""When the fitted models see no measurable reduction, others that the samples allow may (Thompson sampling)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from levelwise.methods.multilevel import subproblem
from levelwise.methods.multilevel.kkt import KktTest
from levelwise.methods.multilevel.merit import Merit
from levelwise.methods.multilevel.models.surrogate import LocalProblem, Surrogate
from levelwise.methods.multilevel.parameters import (
    DRAWS,
    FAINT_GAIN,
    FIRST_REACH,
    IDLE_TRIALS,
    LAST_TRIALS,
    MOST_SURPRISES,
    NEW_GROUND,
    REACH_DECAY,
)
from levelwise.methods.multilevel.resolution import least_gain, measurable_gains
from levelwise.methods.multilevel.step import Step
from levelwise.methods.multilevel.trust_region import TrustRegion
from levelwise.numerics.arrays import Array


@dataclass(frozen=True)
class Exploration:
    ground: Array
    """The rows and the objective where the merit last fell by far more than the precision."""
    reach: float = FIRST_REACH
    idle_trials: int = 0
    """Since then."""
    surprises: int = 0
    """How often new ground was found after the models had seen none. Each time earns more patience."""

    def patience_used(self, unknowns: int) -> float:
        return self.idle_trials / ((IDLE_TRIALS + 2 * unknowns) * (1 + self.surprises))

    def best_step(self, kkt: KktTest, surrogate: Surrogate, step: Step, slack: float, seed: int) -> Step:
        """The first measurable step within the reach, or else `step`. Right after a gain, far less is worth a try."""
        best, most = step, FAINT_GAIN if self.idle_trials < LAST_TRIALS * (1 + self.surprises) ** 2 else 1.0
        tried_to = surrogate.extents(kkt.local.x) / kkt.local.scales
        faint = abs(kkt.local.model.jacobian).sum(axis=0) < NEW_GROUND * least_gain(kkt, step)
        for k, model in enumerate(_plausible(kkt.local, surrogate, np.random.default_rng(seed))):
            # A long step may be lost to a curvature that is wrong, or to a curved limit.
            region = TrustRegion.cube(self.reach / (1, 1, 10)[k % 3], len(kkt.local.x))
            # An input whose effect is faint may go as far as it has been tried.
            region = replace(region, shape=np.where(faint, np.maximum(tried_to / FIRST_REACH, 1), 1))
            if (
                found := measurable_gains(kkt, tried := subproblem.solve(model, region, step.multipliers, slack))
            ) > most:
                best, most = replace(tried, is_exploratory=True), found
                if found > 1:
                    break
        return best

    def after(self, kkt: KktTest, merit: Merit, step: Step) -> "Exploration":
        """Once a step has been tried, and `kkt` is of the iterate that it left."""
        before, now = merit.infeasibility(self.ground), merit.infeasibility(kkt.values)
        large = NEW_GROUND * least_gain(kkt, step)
        is_restored = not kkt.is_feasible and now < 0.9 * before and (before > large or not step.is_feasible)
        # The penalty far exceeds what a slight violation is worth, and every trial leaves a new one.
        fair = (
            replace(merit, penalty=min(merit.penalty, float(np.linalg.norm(step.multipliers))))
            if step.is_feasible
            else merit
        )
        if is_restored or fair.reduction(self.ground, kkt.values) > large:
            is_surprise = not is_restored and (step.is_exploratory or self.reach < FIRST_REACH)
            return Exploration(kkt.values, surprises=min(self.surprises + is_surprise, MOST_SURPRISES))
        reach = self.reach * (REACH_DECAY if step.is_exploratory else 1)
        return replace(self, reach=reach, idle_trials=self.idle_trials + 1)


def _plausible(local: LocalProblem, surrogate: Surrogate, random: np.random.Generator) -> Iterator[LocalProblem]:
    yield local
    for _ in range(DRAWS // 2):
        pairs = {model: model.plausible(random) for model in surrogate.models}
        for side in (0, 1):
            yield surrogate.refreshed(local, {model: pair[side] for model, pair in pairs.items()})
