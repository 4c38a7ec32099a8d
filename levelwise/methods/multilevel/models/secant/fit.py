"""One discipline's outputs as quadratics, anchored where it was last differentiated."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.models.interface import LocalModel, Sample
from levelwise.methods.multilevel.models.secant.curvature import Curvature, Secant
from levelwise.methods.multilevel.models.secant.parameters import (
    AGREEMENT,
    CURVATURE_ERROR_KEPT,
    DENSE_BLOCK_FILL,
    FEWEST_DENSE_ENTRIES,
    SHORTEST_CURVED_STEP,
    SHORTEST_SECANT,
    UNTESTED_REACH,
    WILDEST,
    WILDEST_AT_FIRST,
)
from levelwise.numerics.arrays import EPSILON, Array, Matrix, dense, entries, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics

ROUNDING = 4 * EPSILON


class SecantFit(LocalModel):
    """The arithmetic of a secant model."""

    def __init__(self, evaluator: Evaluator, block: Block, is_small: bool) -> None:
        """The models of a small problem are dense. Otherwise the first Jacobian's fill decides."""
        super().__init__(evaluator, block)
        self._is_dense = True if is_small else None
        self.curvature_error = np.full(len(self.used), np.inf)
        """The last error seen in each output's curvature, per unit of the unknowns' scales."""
        self._rounding = np.zeros(len(self.used))
        self._exact: tuple[Sample, Quadratics] | None = None
        self._curvature = Curvature(len(self.used))

    @property
    def precision(self) -> Array:
        return self._rounding

    def jacobian_age(self, x: Array, scales: Array) -> float:
        return self.distance(x, self.anchor, scales)

    def jacobian_error(self, x: Array, scales: Array) -> Array:
        return np.minimum(self.curvature_error, 1e100) * self.distance(x, self.anchor, scales)

    def stored(self, matrix: Matrix) -> Matrix:
        if self._is_dense is None:
            room = matrix.shape[1] * max(matrix.shape)
            self._is_dense = entries(matrix) >= max(DENSE_BLOCK_FILL * room, FEWEST_DENSE_ENTRIES)
        return dense(matrix) if self._is_dense else sparse.csr_array(matrix)

    def sample(self, measured: Measurement) -> Sample:
        jacobian = None if measured.output_jacobian is None else self.stored(measured.output_jacobian)[self.used]
        sample = Sample(measured.x[self.block.columns], measured.outputs[self.used], jacobian)
        if measured.noise is not None:
            self.accuracy.note_noise(self.used, np.maximum(self.noise, measured.noise[self.used]), is_rough=False)
        known = {"error_bound": measured.error_bound, "looseness": measured.looseness}
        return replace(sample, **{name: own[self.used] for name, own in known.items() if own is not None})

    def learn_hessian(self, hessian: Matrix) -> None:
        """Of the one used output, at the anchor."""
        self.quadratics = Quadratics.single(self.anchor.values, self.anchor.jacobian, self.stored(hessian))
        self._exact = self.anchor, self.quadratics

    def rest_on(self, sample: Sample) -> None:
        """Forgets all else."""
        self.has_begun, self._exact = True, None
        self._curvature.forget()
        self.curvature_error, self._tested = np.full(len(self.used), np.inf), np.zeros(len(sample.x))
        self.anchor = self._former_anchor = self.latest = sample
        self._marks: list[Sample] = []
        """The last values that came without a Jacobian."""
        self._wild_mark: Sample | None = None
        self.quadratics = Quadratics.linear(sample.values, sample.jacobian)

    def value_error(self, sample: Sample) -> Array:
        sums = np.abs(sample.values) + abs(self.anchor.jacobian) @ (np.abs(sample.x) + np.abs(self.anchor.x))
        return ROUNDING * sums + 4 * self.noise + self.precision

    def learn_values(self, measured: Measurement, scales: Array) -> None:
        self._rounding = self.accuracy.rounding(measured.outputs)[self.used]
        self.pass_by(self.sample(measured), scales)

    def pass_by(self, sample: Sample, scales: Array) -> None:
        """Values without a Jacobian."""
        scales = scales[self.block.columns]
        step = (sample.x - self.anchor.x) / scales
        if (length := float(np.linalg.norm(step))) > SHORTEST_CURVED_STEP:
            known = np.where(np.isfinite(self.curvature_error), self.curvature_error, 0)
            # Since the model passes through the latest values, it has gone wrong over the way from them.
            way = min(length, max(float(np.linalg.norm((sample.x - self.latest.x) / scales)), SHORTEST_CURVED_STEP))
            seen = 2 * np.abs(self._surprise(sample, length)) / (length * way)
            self.curvature_error = np.maximum(seen, CURVATURE_ERROR_KEPT * known)
            self._tested = np.maximum(self._tested, np.abs(sample.x - self.anchor.x))
        self._marks = [*self._marks[-1:], sample]
        self._pass_through(sample, scales)

    def learn_jacobian(self, sample: Sample, scales: Array) -> None:
        scales = scales[self.block.columns]
        step = sample.x - self.anchor.x
        length = float(np.linalg.norm(step / scales))
        if length > self._shortest_secant(sample, scales) or self._refutes_curvature(sample, scales):
            error_bound, secant = (
                self._change_error(sample, scales),
                Secant(self.anchor.x, sample.x, self._change(sample, scales)),
            )
            error = self._curvature.add(secant, scales, error_bound)
            self.curvature_error = np.maximum(error - 2 * error_bound, 0) / length
            self._tested = np.maximum(self._tested, np.abs(step))
        self._former_anchor, self.anchor, self.latest = self.anchor, sample, sample
        self._marks = [mark for mark in self._marks if (mark.x != sample.x).any()]
        self._refit(scales)

    def move_anchor(self, sample: Sample, scales: Array) -> None:
        """Keeps the curvature, and learns none from the move."""
        self.anchor = self._former_anchor = self.latest = sample
        self._marks = []
        self._refit(scales[self.block.columns])

    def return_to(self, x: Array, scales: Array) -> None:
        """Keeps the curvature learnt, but rests on the samples nearest to x."""

        def remoteness(sample: Sample) -> float:
            return self.distance(x, sample, scales)

        self.anchor = min(self._former_anchor, self.anchor, key=remoteness)
        self._former_anchor = self.latest = self.anchor
        self._refit(scales[self.block.columns])
        # A wild value may give an output its first curvature, but must not drown what secants have shown.
        curved = self.quadratics.curvatures() > 0
        magnitudes = self.magnitudes(scales[self.block.columns])
        first = WILDEST_AT_FIRST * np.maximum(magnitudes, np.abs(self.anchor.values))
        is_flat = (first == 0) | self._marks_agree(scales[self.block.columns])
        limits = np.where(curved, WILDEST * magnitudes, np.where(is_flat, np.inf, first))

        def is_tame(mark: Sample) -> bool:
            return not (remoteness(mark) and (np.abs(self._surprise(mark, 0)) > limits * remoteness(mark)).any())

        tame = sorted(filter(is_tame, self._marks), key=remoteness, reverse=True)
        self._wild_mark = next((mark for mark in reversed(self._marks) if not is_tame(mark)), None)
        self._marks = tame
        for mark in self._marks:
            if mark is self._marks[-1] or remoteness(mark) > remoteness(self.anchor):
                self._pass_through(mark, scales[self.block.columns])
        if remoteness(self.anchor) < remoteness(self.latest):
            self._match(self.anchor)

    def is_tested_at(self, x: Array, scales: Array) -> bool:
        """Whether each input has moved, since the last values, not much farther than the model was ever tried."""
        columns = self.block.columns
        moves = np.abs(x[columns] - self.latest.x)
        return bool((moves <= UNTESTED_REACH * self._tested + 1e-6 * scales[columns]).all())

    def forget_curvature(self) -> None:
        latest, self._marks = self.latest, []
        self._curvature.forget()
        self._refit(np.ones(len(latest.x)))
        self._match(latest)

    def _shortest_secant(self, sample: Sample, scales: Array) -> float:
        """Over a shorter step, the gradients change by less than their errors."""
        shortest = 1e-11 if sample.error_bound is None else SHORTEST_SECANT
        if not (looseness := np.max(sample.looseness + self.anchor.looseness, initial=0)):
            return shortest
        return max(shortest, float(looseness / np.maximum(self.magnitudes(scales), np.abs(sample.values)).max()))

    def _refutes_curvature(self, sample: Sample, scales: Array) -> bool:
        """Curvature from a steep stretch keeps steps too short to correct it, but the gradients contradict it."""
        if sample.error_bound is None or np.any(sample.looseness + self.anchor.looseness):
            return False
        said = self._curvature.turn(sample.x - self.anchor.x, scales)
        seen = row_maxima(scaled(sample.jacobian - self.anchor.jacobian, columns=scales))
        return bool((said > WILDEST * (seen + self._change_error(sample, scales))).any())

    def _marks_agree(self, scales: Array) -> Array:
        """For each output, whether two steps showed one curvature. Then its slope is tiny, as at a minimum."""
        marks = [self._wild_mark, self._marks[-1]] if self._wild_mark and self._marks else []
        steps = [(mark.x - self.anchor.x) / scales for mark in marks]
        if not steps or not all(step.any() for step in steps):
            return np.zeros(len(self.used), bool)
        one, other = (self._surprise(mark, 0) / (step @ step) for mark, step in zip(marks, steps, strict=True))
        return np.abs(one - other) < AGREEMENT * np.abs(one + other)

    def _surprise(self, sample: Sample, length: float) -> Array:
        """By how much the values differ from the model's, beyond rounding and noise."""
        error = sample.values - self.anchor.values - self.quadratics.changes_at(sample.x - self.anchor.x)
        error_bound = self.value_error(sample) + (
            0 if self.anchor.error_bound is None else 2 * length * self.anchor.error_bound
        )
        return np.where(np.abs(error) > error_bound, error, 0.0)

    def _pass_through(self, sample: Sample, scales: Array) -> None:
        """Bend each output along the step from the anchor, so that it has these values."""
        step = (sample.x - self.anchor.x) / scales
        if (length := float(np.linalg.norm(step))) > SHORTEST_CURVED_STEP:
            error = self._surprise(sample, length)
            if (rows := np.flatnonzero(error)).size:
                self.quadratics = self._curved(rows, error[rows], step, scales)
        self._match(sample)

    def _match(self, sample: Sample) -> None:
        values = sample.values - self.quadratics.changes_at(sample.x - self.anchor.x)
        self.quadratics, self.latest = replace(self.quadratics, values=values), sample

    def _change_error(self, sample: Sample, scales: Array) -> Array:
        error_bound = ROUNDING * row_maxima(scaled(sample.jacobian, columns=scales))
        return sum((end.error_bound for end in (sample, self.anchor) if end.error_bound is not None), error_bound)

    def _change(self, sample: Sample, scales: Array) -> Matrix:
        """Of the gradients since the anchor, without what may be the error of differences."""
        change = sample.jacobian - self.anchor.jacobian
        if sample.error_bound is None:
            return change
        error_bound = self._change_error(sample, scales)
        if self._is_dense:
            # A change that is too faint to see is no evidence against a model that expected as little.
            expected = self.quadratics.jacobian_at(sample.x - self.anchor.x) - self.quadratics.jacobian
            faint = np.where(np.abs(expected) * scales < 2 * error_bound[:, None], expected, 0.0)
            return np.where(np.abs(change) * scales > error_bound[:, None], change, faint)
        change.data *= np.abs(change.data) * scales[change.indices] > np.repeat(error_bound, np.diff(change.indptr))
        change.eliminate_zeros()
        return change

    def _refit(self, scales: Array) -> None:
        anchor = self.anchor
        if self._exact is not None and self._exact[0] is anchor:
            self.quadratics = self._exact[1]
        elif (fit := self._curvature.fitted(anchor.x, anchor.jacobian.size, scales)) is None:
            self.quadratics = Quadratics.linear(anchor.values, anchor.jacobian)
        else:
            self.quadratics = replace(fit, values=anchor.values, jacobian=anchor.jacobian)

    def _curved(self, rows: Array, errors: Array, step: Array, scales: Array) -> Quadratics:
        if self._is_dense:
            reads = self.anchor.jacobian[rows] != 0
            directions = np.where(reads.any(axis=1, keepdims=True), reads, True) * step
        else:
            directions = scaled((self.anchor.jacobian[rows] != 0).astype(float), columns=step)
        squares = directions @ step
        strengths = np.divide(
            2 * errors, squares**2, out=np.zeros(len(rows)), where=squares > 1e-4 * (step @ step) / len(step)
        )
        return self.quadratics.with_terms(scaled(directions, columns=1 / scales), strengths, rows)
