"""All that one descent carries from step to step. Nothing here calls a discipline."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from levelwise.methods.multilevel import resolution
from levelwise.methods.multilevel.exploration import Exploration
from levelwise.methods.multilevel.funnel import Funnel
from levelwise.methods.multilevel.kkt import History, KktTest
from levelwise.methods.multilevel.merit import Merit
from levelwise.methods.multilevel.models.interface import LocalModel, News
from levelwise.methods.multilevel.models.surrogate import LocalProblem, levels
from levelwise.methods.multilevel.models.updates import ModelUpdates
from levelwise.methods.multilevel.parameters import (
    CLEAR_GAIN,
    DRAWS,
    FAILURES_AT_AN_EDGE,
    LONGEST_PATH,
    MOST_ESTIMATED_STEPS,
    MOST_HIDDEN_RISES,
    RECENT_TRIALS,
    RETREAT,
)
from levelwise.methods.multilevel.progress import Progress
from levelwise.methods.multilevel.scaling import rows, variables
from levelwise.methods.multilevel.stages import stages
from levelwise.methods.multilevel.step import Step, Trial
from levelwise.methods.multilevel.trust_region import Outcome, TrustRegion
from levelwise.methods.steps import Iterate, Linearized, Verdict
from levelwise.numerics.arrays import Array, largest
from levelwise.numerics.quadratics import Quadratics


@dataclass(frozen=True)
class Checkpoint:
    """The last iterate at which every discipline was measured."""

    x: Array
    values: Array
    merit: Merit
    """Of that time, since a scaling that follows a wild output would hide its rise."""
    accepted_steps: int


class State:
    """The models must have begun at x. A `wary` descent measures every discipline at every trial point."""

    local: LocalProblem
    """The models about x, scaled."""
    kkt: KktTest
    checkpoint: Checkpoint

    def __init__(self, updates: ModelUpdates, x: Array, scales: Array, radius: float, history: History, wary: bool):
        self.updates, self.evaluator, self.surrogate = updates, updates.evaluator, updates.surrogate
        self.problem, self.stages, self.wary = self.evaluator.problem, stages(self.evaluator.problem), wary
        self.failures_before = len(self.evaluator.failures)

        self.x, self.path = x, [x]
        """The first iterate and the latest ones."""
        self.multipliers = np.zeros(len(self.problem.row_lower))
        self.previous_values: Array | None = None
        self.region = TrustRegion.cube(radius, len(x))

        self.first_scales = self.scales = scales
        self.surrogate.centre_at(x, scales)
        whole = self.surrogate.about(x).rescaled(columns=self.scales)
        self.first_influences = abs(whole.jacobian).sum(axis=0)
        self.merit = Merit(self.problem, rows.followed(self.problem, whole, None))
        self.funnel = Funnel.around(self.merit.infeasibility(whole.values))

        self.history, self.progress = history, Progress()
        self.exploration = Exploration(whole.values)
        self.recent_failures: tuple[str | None, ...] = ()
        """For each of the latest trials, the discipline that failed at it."""
        self.uncertainty: float | None = None
        """Of the objective, in the user's units, while the outputs' precision limits the latest step."""
        self.accepted_steps = self.rejections = self.hidden_rises = 0
        self._has_estimated = False
        """Whether a step since the checkpoint was accepted on estimates."""
        self.localize()
        self.checkpoint = Checkpoint(x, self.kkt.values, self.merit, 0)

    @property
    def is_at_checkpoint(self) -> bool:
        return self.accepted_steps == self.checkpoint.accepted_steps

    @property
    def must_measure_all(self) -> bool:
        is_near_failures = sum(map(bool, self.recent_failures)) >= FAILURES_AT_AN_EDGE
        is_misled = self.hidden_rises >= MOST_HIDDEN_RISES
        estimated_steps = self.accepted_steps - self.checkpoint.accepted_steps
        return self.wary or is_misled or is_near_failures or estimated_steps >= MOST_ESTIMATED_STEPS

    @property
    def is_hemmed_in_by_failures(self) -> bool:
        return len(self.evaluator.failures) > self.failures_before + 2

    @property
    def growth(self) -> Array:
        """Of each unknown that has no bound ahead of it."""
        is_unbounded = np.isinf(np.where(self.x > self.path[0], self.problem.upper, self.problem.lower))
        return np.abs((self.x - self.path[0]) / self.first_scales) * is_unbounded

    @property
    def row_slack(self) -> float:
        """The relative precision of the rows' Jacobian."""
        error = largest((self.surrogate.jacobian_errors() * self.merit.row_scales)[:-1])
        return min(max(error, 1e-7), 1e-4) if error else 1e-10

    def comes_from(self, origin: Array) -> None:
        """Before the first step: an earlier run has come this far."""
        if (origin != self.x).any():
            self.path = [origin, self.x]

    def unmeasured(self) -> list[LocalModel]:
        """The models whose values at x are estimates."""
        return [model for model in self.surrogate.models if model.distance(self.x, model.latest, self.scales)]

    def adopt(self, step: Step, region: TrustRegion) -> float:
        """Takes over the step's multipliers and updates the penalty. Returns its predicted reduction in merit."""
        kkt, likeliest = self.kkt, step.likeliest or step
        self.region, self.uncertainty = region, resolution.uncertainty(kkt, step)
        self.multipliers, self.merit = likeliest.multipliers, self.merit.with_penalty_for(likeliest, kkt.values)
        predicted = self.merit.predicted_reduction(step, kkt.values)
        return max(predicted, 1e-14) if step.is_exploratory else predicted

    def advance(self, step: Step, trial: Trial, outcome: Outcome) -> None:
        self.region = self.region.updated(step, outcome, self.local.model)
        if outcome.ratio is None:
            self._stay()
        else:
            self._move(trial)
        self.recent_failures = (*self.recent_failures, trial.failed)[-RECENT_TRIALS:]
        self.exploration = self.exploration.after(self.kkt, self.merit, step)
        self.progress = self.progress.after(self.kkt, step, outcome.is_lost_in_noise)

    def iterate(self, trial: Trial, outcome: Outcome) -> Iterate:
        accepted = outcome.ratio is not None
        objective, rows = (None, None) if trial.values is None else (trial.values[-1], trial.values[:-1])
        known = self.kkt.reported_stationarity if accepted else None
        return Iterate(
            trial.x, accepted, objective, rows, outcome.radius, known, trial.is_estimated, substeps=trial.substeps
        )

    def linearized(self, verdict: Verdict) -> Linearized | None:
        if not (self.problem.fit and verdict.outcome == "converged" and verdict.point and verdict.stationarity):
            return None
        random, linearized = np.random.default_rng(0), partial(self.surrogate.linearized, verdict.point)
        return Linearized(linearized(), [linearized(random) for _ in range(DRAWS)], verdict.stationarity, self.scales)

    @property
    def gain_since_checkpoint(self) -> float:
        checkpoint = self.checkpoint
        return 0.0 if self.is_at_checkpoint else checkpoint.merit.reduction(checkpoint.values, self.kkt.values)

    def keep_checkpoint(self) -> None:
        """Once every discipline has been measured at x."""
        # Rough outputs rise and fall by their errors alone.
        error = self.checkpoint.merit.error_bound(CLEAR_GAIN * self.kkt.precisions)
        self.hidden_rises += self._has_estimated and self.gain_since_checkpoint < -error
        self._has_estimated = False
        self.checkpoint = Checkpoint(self.x, self.kkt.values, self.merit, self.accepted_steps)

    def retreat(self) -> bool:
        """Moves the iterate a hair towards the checkpoint. False if it is there."""
        self.x = self.x + RETREAT * (self.checkpoint.x - self.x)
        return not self.is_at_checkpoint

    def narrow(self) -> None:
        self.region = self.region.times(0.1)
        if not self.accepted_steps:
            self.forget_curvature()

    def forget_curvature(self) -> None:
        for model in self.surrogate.models:
            model.forget_curvature()
        self.localize(rescale_rows=not self.accepted_steps)

    def reconsider(self) -> None:
        if sum(model.reconsider() for model in self.surrogate.models):
            self.localize()

    def take_news(self, news: News, step: Step) -> None:
        """What a model has mended is no longer held against the radius, or against the descent's progress."""
        if News.BETTER_GEOMETRY in news:
            self.region = self.region.spared(step)
        if News.SHARPER in news:
            self.progress = Progress()

    def localize(self, rescale_rows: bool = False, unscaled: Quadratics | None = None) -> None:
        """After any change to the models, the iterate or the scales."""
        if self.surrogate.centre_at(self.x, self.scales) or unscaled is None:
            unscaled = self.surrogate.about(self.x)
        whole = unscaled.rescaled(columns=self.scales)
        if rescale_rows:
            self._rescale_rows(whole)
        row_scales, margins = self.merit.row_scales, resolution.margins(self.surrogate)
        model, expansion = whole.rescaled(row_scales), self.surrogate.expansion(self.x)
        self.local = LocalProblem(self.problem, self.x, self.scales, row_scales, model, margins, expansion)
        self.merit = replace(self.merit, margins=margins)
        extents = np.clip(np.abs(self.x / self.scales), 1e-6, 1)
        self.history = self.history.with_point(self.local, levels(self.problem, whole, extents)[:-1])
        self.kkt = KktTest(self.local, whole.values, self.history, self.surrogate)

    def _rescale_rows(self, whole: Quadratics) -> None:
        old = self.merit.row_scales
        new = rows.followed(self.problem, whole, old)
        self.multipliers = self.multipliers * (new[-1] / old[-1]) * (old / new)[:-1]
        self.merit = self.merit.rescaled(new)
        if (new != old)[:-1].any():
            self.previous_values, self.funnel = None, Funnel.around(self.merit.infeasibility(whole.values))

    def _move(self, trial: Trial) -> None:
        assert trial.values is not None
        self.previous_values = self.kkt.values + trial.revision
        self.funnel = self.funnel.narrowed(self.merit.infeasibility(trial.values))
        self.x, self.accepted_steps, self.rejections = trial.x, self.accepted_steps + 1, 0
        self._has_estimated |= trial.is_estimated
        self.path = [self.path[0], *self.path[1:][-LONGEST_PATH:], self.x]
        self.surrogate.centre_at(self.x, self.scales)
        unscaled = self.surrogate.about(self.x)
        if ((scales := self._followed_scales(unscaled)) != self.scales).any():
            self.region, self.scales = self.region.rescaled(self.scales, scales), scales
        self.localize(rescale_rows=True, unscaled=unscaled)

    def _stay(self) -> None:
        self.rejections += 1
        for model in self.surrogate.models:
            model.return_to(self.x, self.scales)
        # A function that is level at the start shows its true scale only once a step has been tried.
        self.localize(rescale_rows=not self.accepted_steps)

    def _followed_scales(self, unscaled: Quadratics) -> Array:
        """For a new x, while `local` is still the old one's."""
        scales = variables.followed(self.problem, self.scales, self.x, self.path[0])
        scales = variables.narrowed(scales, self.x, self.local.model)
        return variables.with_couplings_fitted(self.problem, scales, self.x, unscaled)
