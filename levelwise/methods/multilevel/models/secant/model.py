"""The calls behind a secant model: the discipline's own Jacobian while its values bear that out, else differences."""

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.derivatives.fitted_differences import Differencer
from levelwise.evaluation.derivatives.noise import measure_scatter, spoils_differences
from levelwise.evaluation.derivatives.probing import Probing, answer
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.block import Block
from levelwise.formulation.problem import entry_label
from levelwise.methods.multilevel.models.interface import Claim, News, Review, Sample
from levelwise.methods.multilevel.models.roughness import may_be_sampled
from levelwise.methods.multilevel.models.secant.fit import SecantFit
from levelwise.methods.multilevel.models.secant.jacobian_watch import JacobianWatch
from levelwise.methods.multilevel.models.secant.kink_watch import KinkWatch
from levelwise.methods.multilevel.models.secant.parameters import (
    DIFFERENCE_SHARES,
    JACOBIAN_SHARES,
    MOST_FAILED_JACOBIANS,
)
from levelwise.methods.multilevel.models.secant.trail import Trail
from levelwise.methods.steps import Notice
from levelwise.numerics.arrays import Array, largest

MOST_OUTPUTS_NAMED = 5


class SecantModel(SecantFit):
    keeps_symmetries = True

    def __init__(self, evaluator: Evaluator, block: Block, is_small: bool) -> None:
        super().__init__(evaluator, block, is_small)
        self._differencer, self._is_differenced = Differencer(self.accuracy, self.used), not block.description.jacobian
        self._has_given_jacobian, self._failed_jacobians = False, 0
        self._watch, self._kinks, self._trail = JacobianWatch(self), KinkWatch(self), Trail(self, evaluator.warm)
        self._wrong_outputs = np.zeros(0, int)
        self._own_scales = np.ones(len(block.columns))

    def warm_start(self) -> WarmStart:
        return WarmStart({self.block.name: list(self._trail.linearizations)})

    def needs_values(self, x: Array, scales: Array) -> bool:
        return not self.is_tested_at(x, scales) or self._watch.has_strikes

    def needs_jacobian(self, error: float, worst_error: float, residual: float) -> bool:
        is_probed = self._is_differenced or self.anchor.error_bound is not None
        of_worst, of_residual = DIFFERENCE_SHARES if is_probed else JACOBIAN_SHARES
        return error > max(of_worst * worst_error, of_residual * residual)

    @property
    def is_noisy(self) -> Array:
        """By output: too much so for differences."""
        if not self.has_begun:
            return np.zeros(len(self.used), bool)
        return spoils_differences(self.noise, self.magnitudes(self._own_scales), self.anchor.values)

    @property
    def is_unfit(self) -> bool:
        if not (self.has_begun and may_be_sampled(self.block)):
            return False
        is_rounded = self.accuracy.rounding(np.ones(self.block.output_size))[self.used]
        return bool(is_rounded.any() or self.is_noisy.any())

    @property
    def suspect_outputs(self) -> Array:
        return self._wrong_outputs

    def take_over(self, x: Array, scales: Array) -> bool:
        """Begins on an earlier run's Jacobians alone, where none at x is paid for already. True if it could."""
        if not self._trail.may_take_over or not (base := self.evaluator.known(self.block, x)):
            return False
        if base.output_jacobian is not None:
            return False
        site = self.site(base, scales)
        for earlier in self._trail.samples():
            if self.has_begun:
                self._learn(earlier, scales)
            else:
                self.rest_on(earlier)
            if earlier.error_bound is None:
                self._has_given_jacobian = True
            else:
                self._differencer.inherit(earlier.jacobian, earlier.error_bound, site, earlier.values)
        self._own_scales = site.scales
        self.pass_by(Sample(site.x, site.values), scales)
        return True

    def begin(self, x: Array, scales: Array) -> Probing[bool]:
        if (sample := (yield from self._linearized(x, scales, insist=True))) is None:
            return False
        self._trail.begin(sample, scales)
        yield from self._take_hessian(x)
        return True

    def differentiate(self, x: Array, scales: Array, insist: bool) -> Probing[bool]:
        if (sample := (yield from self._linearized(x, scales, insist))) is None:
            return False
        self._learn(sample, scales)
        self._trail.add(sample)
        yield from self._take_hessian(x)
        return True

    def improve(self, x: Array, scales: Array, review: Review) -> Probing[News]:
        self._own_scales = scales[self.block.columns]
        if review.poor_slope is not None and (teeth := (yield from self.look_for_teeth(x, scales))).any():
            if may_be_sampled(self.block):
                self.accuracy.note_teeth(self.used, teeth)
            else:
                self._differencer.take_noise(np.maximum(self.noise, UNIFORM * teeth))
            return News.UNSOUND
        news = (yield from self._check_kink(x, scales)) if review.may_seek_kinks else News.NONE
        if News.KINK in news:
            return news
        if review.is_lost_in_noise and self._is_differenced and not self._differencer.is_sharp:
            news |= yield from self._sharpen(x, scales)
        if self._watch.needs_audit and News.FAILED not in news:
            news |= yield from self._audit(x, scales)
        return news

    def certify(self, x: Array, scales: Array, claim: Claim) -> Probing[News]:
        if claim.is_solution:
            # A derivative that is wrongly zero leaves its input where it began, and no step has shown it up.
            is_suspect = self._watch.in_doubt or claim.is_unmoved.any()
            is_due = is_suspect and claim.weights.any() and not self._is_differenced
        else:
            is_due = (claim.is_stall or self._watch.in_doubt) and not self._differencer.noise_is_measured
        # An audit that finds nothing leaves the claim as it stood.
        news = (yield from self._audit(x, scales)) & ~News.CHANGED if is_due else News.NONE
        error = 0.0 if self.anchor.error_bound is None else largest(claim.weights * self.anchor.error_bound)
        return news | News.BLURRED if error > claim.gradient_tolerance else news

    def _learn(self, sample: Sample, scales: Array) -> None:
        self._kinks.observe(sample, scales[self.block.columns])
        if not self._is_differenced:
            self._watch.compare(sample, scales[self.block.columns])
        self.learn_jacobian(sample, scales)

    def _linearized(self, x: Array, scales: Array, insist: bool) -> Probing[Sample | None]:
        self._own_scales = scales[self.block.columns]
        if is_asked := not self._is_differenced:
            if measured := (yield from answer(self.evaluator.derivatives, (self.block, x))):
                self._has_given_jacobian = True
                return self.sample(measured)
            if self._has_given_jacobian and not insist:
                return None
        if (base := (yield from answer(self.evaluator.values, (self.block, x)))) is None:
            return None
        if is_asked:
            self._note_failed_jacobian()
        site, nearness = self.site(base, scales), self.distance(x, self.anchor, scales) if self.has_begun else 1.0
        found = yield from self._differencer.differences(site, self.magnitudes(site.scales), nearness)
        if found is None:
            return None
        return Sample(site.x, site.values, self.stored(found.jacobian), found.error_bound)

    def _note_failed_jacobian(self) -> None:
        self._failed_jacobians, name = self._failed_jacobians + 1, self.block.name
        self._is_differenced = self._failed_jacobians >= MOST_FAILED_JACOBIANS and not self._has_given_jacobian
        if self._failed_jacobians == 1:
            words = next(words for failed, words in reversed(self.evaluator.failures) if failed == name)
            message = f"The Jacobian of discipline '{name}' failed, so differences stand in for it: {words}"
            self.notices.append(Notice(message, name))

    def _take_hessian(self, x: Array) -> Probing[None]:
        """A Hessian is of one weighted sum, so it can stand for a model's curvature only where one output is used."""
        block = self.block
        if not block.description.hessian or len(self.used) > 1 or self._is_differenced:
            return
        weights = np.isin(np.arange(block.output_size), self.used).astype(float)
        if (hessian := (yield from answer(self.evaluator.output_hessians, (block, x, weights)))) is not None:
            self.learn_hessian(hessian)

    def _check_kink(self, x: Array, scales: Array) -> Probing[News]:
        """A step along a curved valley can look like one across a kink. The gradient halfway tells them apart."""
        if not (ends := self._kinks.suspect):
            return News.NONE
        halfway = x.copy()
        halfway[self.block.columns] = (ends[0].x + ends[1].x) / 2
        has_worked = yield from self.differentiate(halfway, scales, insist=False)
        self._kinks.suspect = None
        if not has_worked:
            return News.NONE
        if self._kinks.is_kink(ends, scales[self.block.columns]):
            return News.KINK
        self.return_to(x, scales)
        return News.CHANGED

    def _sharpen(self, x: Array, scales: Array) -> Probing[News]:
        """Differences that may be what holds the descent up are fitted to the noise, and made central."""
        if not self._differencer.noise_is_measured and News.FAILED in (yield from self._audit(x, scales)):
            return News.FAILED
        self._differencer.is_sharp = True
        return News.CHANGED | News.SHARPER if (yield from self.differentiate(x, scales, insist=True)) else News.FAILED

    def _audit(self, x: Array, scales: Array) -> Probing[News]:
        """Finds wrong derivatives, or noise that excuses them. One probe if all is well."""
        news = News.NONE
        if self.jacobian_age(x, scales):
            if not (yield from self.differentiate(x, scales, insist=True)):
                return News.FAILED
            news = News.CHANGED
        [base] = yield [(self.block, x)]
        if base is None:
            return news
        site = self.site(base, scales)
        if not self._is_differenced:
            if (is_wrong := (yield from self._watch.audit(site))) is None:
                return news
            if is_wrong.any():
                self._distrust(self.used[is_wrong])
                news |= News.UNSOUND
        self._differencer.take_noise((yield from measure_scatter(site)).noise)
        return news

    def _distrust(self, outputs: Array) -> None:
        block, self._wrong_outputs, self._is_differenced = self.block, outputs, True
        self._watch = JacobianWatch(self)
        names = ", ".join(f"'{entry_label(block.outputs, k)}'" for k in outputs[:MOST_OUTPUTS_NAMED])
        message = (
            f"Suspect derivative in discipline '{block.name}': the Jacobian of {names} disagrees with its values, "
            "so differences are used instead. The option check_derivatives names the entries."
        )
        self.notices.append(Notice(message, block.name))
