"""One discipline's outputs as quadratics, anchored where it was last differentiated."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.curvature import Curvature, Secant
from levelwise.numerics.arrays import Array, Matrix, dense, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics

ROUNDING = 4 * np.finfo(float).eps
# Over a shorter step, in sizes, rounding hides curvature.
SHORTEST_BEND = 1e-7
# Over a shorter one, the change in differenced slopes is mostly their error.
SHORTEST_SECANT = 1e-6
# Values that miss the model by this many times its own change are not used to bend it.
WILDEST = 100.0
# The same for an output's first curvature, of its value too.
WILDEST_AT_FIRST = 1e4
# Two curvatures agree if their difference is under this share of their sum.
AGREEMENT = 0.5
# Values that agree with the model may do so by chance, so they lower its roughness only to this share.
ROUGHNESS_KEPT = 0.1
# A model goes unchecked while no input moves more than this many times as far as it has been tested.
UNTESTED_REACH = 5.0


@dataclass(frozen=True)
class Sample:
    """The used outputs at a point given by the block's own columns."""

    x: Array
    values: Array
    slopes: Matrix = None
    blur: Array | None = None
    """How far each output's slopes may be off, per unit of the unknowns' sizes."""


class BlockModel:
    def __init__(self, block: Block, is_dense: bool) -> None:
        self.block, self._is_dense = block, is_dense
        weighted = np.zeros(0, int) if block.weights is None else np.flatnonzero(block.weights)
        self.used = np.union1d(block.row_outputs, weighted).astype(int)
        self.roughness = np.full(len(self.used), np.inf)
        """The last error seen in each output's curvature, per unit of the unknowns' sizes."""
        self.noise = np.zeros(len(self.used))
        self.has_begun = False
        self._exact: tuple[Sample, Quadratics] | None = None
        self.anchor: Sample
        self.latest: Sample
        """The last values that the model was made to match."""
        self.quadratics: Quadratics
        """In the user's units, of a step from the anchor."""
        self._curvature = Curvature(len(self.used))

    def stored(self, matrix: Matrix) -> Matrix:
        return dense(matrix) if self._is_dense else sparse.csr_array(matrix)

    def sample(self, measured: Measurement) -> Sample:
        slopes = None if measured.slopes is None else self.stored(measured.slopes)[self.used]
        return Sample(measured.x[self.block.columns], measured.outputs[self.used], slopes)

    def magnitudes(self, sizes: Array) -> Array:
        """About how much each output changes over these sizes of the block's columns; zero while unknown."""
        if not self.has_begun:
            return np.zeros(len(self.used))
        shape = self.quadratics.rescaled(columns=sizes)
        return np.maximum(row_maxima(shape.slopes), shape.curvatures())

    def learn_hessian(self, hessian: Matrix) -> None:
        """Of the one used output, at the anchor."""
        self.quadratics = Quadratics.single(self.anchor.values, self.anchor.slopes, self.stored(hessian))
        self._exact = self.anchor, self.quadratics

    def begin(self, sample: Sample) -> None:
        self.has_begun, self._exact = True, None
        self._curvature.forget()
        self.roughness, self._tested = np.full(len(self.used), np.inf), np.zeros(len(sample.x))
        self.anchor = self._former_anchor = self.latest = sample
        self._marks: list[Sample] = []
        """The last values that came without slopes."""
        self._wild_mark: Sample | None = None
        self.quadratics = Quadratics.linear(sample.values, sample.slopes)

    def distance(self, x: Array, sample: Sample, sizes: Array) -> float:
        """From a sample to a point of the whole problem."""
        columns = self.block.columns
        return float(np.linalg.norm((x[columns] - sample.x) / sizes[columns]))

    def estimate(self, x: Array) -> Array:
        return self.quadratics.values_at(x[self.block.columns] - self.anchor.x)

    def value_blur(self, sample: Sample) -> Array:
        sums = np.abs(sample.values) + abs(self.anchor.slopes) @ (np.abs(sample.x) + np.abs(self.anchor.x))
        return ROUNDING * sums + 4 * self.noise

    def learn_values(self, sample: Sample, sizes: Array) -> None:
        sizes = sizes[self.block.columns]
        step = (sample.x - self.anchor.x) / sizes
        if (length := float(np.linalg.norm(step))) > SHORTEST_BEND:
            known = np.where(np.isfinite(self.roughness), self.roughness, 0)
            # Since the model passes through the latest values, it has gone wrong over the way from them.
            way = min(length, max(float(np.linalg.norm((sample.x - self.latest.x) / sizes)), SHORTEST_BEND))
            seen = 2 * np.abs(self._surprise(sample, length)) / (length * way)
            self.roughness = np.maximum(seen, ROUGHNESS_KEPT * known)
            self._tested = np.maximum(self._tested, np.abs(sample.x - self.anchor.x))
        self._marks = [*self._marks[-1:], sample]
        self._pass_through(sample, sizes)

    def learn_slopes(self, sample: Sample, sizes: Array) -> None:
        sizes = sizes[self.block.columns]
        step = sample.x - self.anchor.x
        if (length := float(np.linalg.norm(step / sizes))) > (1e-11 if sample.blur is None else SHORTEST_SECANT):
            blur, secant = self._slope_blur(sample, sizes), Secant(self.anchor.x, sample.x, self._change(sample, sizes))
            error = self._curvature.add(secant, sizes, blur)
            self.roughness = np.maximum(error - 2 * blur, 0) / length
            self._tested = np.maximum(self._tested, np.abs(step))
        self._former_anchor, self.anchor, self.latest = self.anchor, sample, sample
        self._marks = [mark for mark in self._marks if (mark.x != sample.x).any()]
        self._refit(sizes)

    def settle_at(self, x: Array, sizes: Array) -> None:
        """After a rejected step: keep the curvature learnt, but rest on the samples nearest to x."""

        def remoteness(sample: Sample) -> float:
            return self.distance(x, sample, sizes)

        self.anchor = min(self._former_anchor, self.anchor, key=remoteness)
        self._former_anchor = self.latest = self.anchor
        self._refit(sizes[self.block.columns])
        # A wild value may give an output its first curvature, but must not drown what secants have shown.
        curved = self.quadratics.curvatures() > 0
        magnitudes = self.magnitudes(sizes[self.block.columns])
        first = WILDEST_AT_FIRST * np.maximum(magnitudes, np.abs(self.anchor.values))
        is_flat = (first == 0) | self._marks_agree(sizes[self.block.columns])
        limits = np.where(curved, WILDEST * magnitudes, np.where(is_flat, np.inf, first))

        def is_tame(mark: Sample) -> bool:
            return not (remoteness(mark) and (np.abs(self._surprise(mark, 0)) > limits * remoteness(mark)).any())

        tame = sorted(filter(is_tame, self._marks), key=remoteness, reverse=True)
        self._wild_mark = next((mark for mark in reversed(self._marks) if not is_tame(mark)), None)
        self._marks = tame
        for mark in self._marks:
            if mark is self._marks[-1] or remoteness(mark) > remoteness(self.anchor):
                self._pass_through(mark, sizes[self.block.columns])
        if remoteness(self.anchor) < remoteness(self.latest):
            self._match(self.anchor)

    def is_tested_at(self, x: Array, sizes: Array) -> bool:
        """Whether each input has moved, since the last values, not much farther than the model was ever tried."""
        columns = self.block.columns
        moves = np.abs(x[columns] - self.latest.x)
        return bool((moves <= UNTESTED_REACH * self._tested + 1e-6 * sizes[columns]).all())

    def forget_curvature(self) -> None:
        latest, self._marks = self.latest, []
        self._curvature.forget()
        self._refit(np.ones(len(latest.x)))
        self._match(latest)

    def _marks_agree(self, sizes: Array) -> Array:
        """For each output, whether two steps showed one curvature. Then its slope is tiny, as at a minimum."""
        marks = [self._wild_mark, self._marks[-1]] if self._wild_mark and self._marks else []
        steps = [(mark.x - self.anchor.x) / sizes for mark in marks]
        if not steps or not all(step.any() for step in steps):
            return np.zeros(len(self.used), bool)
        one, other = (self._surprise(mark, 0) / (step @ step) for mark, step in zip(marks, steps, strict=True))
        return np.abs(one - other) < AGREEMENT * np.abs(one + other)

    def _surprise(self, sample: Sample, length: float) -> Array:
        """By how much the values differ from the model's, beyond rounding and noise."""
        error = sample.values - self.anchor.values - self.quadratics.changes_at(sample.x - self.anchor.x)
        blur = self.value_blur(sample) + (0 if self.anchor.blur is None else 2 * length * self.anchor.blur)
        return np.where(np.abs(error) > blur, error, 0.0)

    def _pass_through(self, sample: Sample, sizes: Array) -> None:
        """Bend each output along the step from the anchor, so that it has these values."""
        step = (sample.x - self.anchor.x) / sizes
        if (length := float(np.linalg.norm(step))) > SHORTEST_BEND:
            error = self._surprise(sample, length)
            if (rows := np.flatnonzero(error)).size:
                self.quadratics = self._bent(rows, error[rows], step, sizes)
        self._match(sample)

    def _match(self, sample: Sample) -> None:
        values = sample.values - self.quadratics.changes_at(sample.x - self.anchor.x)
        self.quadratics, self.latest = replace(self.quadratics, values=values), sample

    def _slope_blur(self, sample: Sample, sizes: Array) -> Array:
        blur = ROUNDING * row_maxima(scaled(sample.slopes, columns=sizes))
        return sum((end.blur for end in (sample, self.anchor) if end.blur is not None), blur)

    def _change(self, sample: Sample, sizes: Array) -> Matrix:
        """Of the slopes since the anchor, without what may be the error of differences."""
        change = sample.slopes - self.anchor.slopes
        if sample.blur is None:
            return change
        blur = self._slope_blur(sample, sizes)
        if self._is_dense:
            # A change that is too faint to see is no evidence against a model that expected as little.
            expected = self.quadratics.slopes_at(sample.x - self.anchor.x) - self.quadratics.slopes
            faint = np.where(np.abs(expected) * sizes < 2 * blur[:, None], expected, 0.0)
            return np.where(np.abs(change) * sizes > blur[:, None], change, faint)
        change.data *= np.abs(change.data) * sizes[change.indices] > np.repeat(blur, np.diff(change.indptr))
        change.eliminate_zeros()
        return change

    def _refit(self, sizes: Array) -> None:
        anchor = self.anchor
        if self._exact is not None and self._exact[0] is anchor:
            self.quadratics = self._exact[1]
        elif (fit := self._curvature.fitted(anchor.x, anchor.slopes.size, sizes)) is None:
            self.quadratics = Quadratics.linear(anchor.values, anchor.slopes)
        else:
            self.quadratics = replace(fit, values=anchor.values, slopes=anchor.slopes)

    def _bent(self, rows: Array, errors: Array, step: Array, sizes: Array) -> Quadratics:
        if self._is_dense:
            reads = self.anchor.slopes[rows] != 0
            directions = np.where(reads.any(axis=1, keepdims=True), reads, True) * step
        else:
            directions = scaled((self.anchor.slopes[rows] != 0).astype(float), columns=step)
        squares = directions @ step
        strengths = np.divide(
            2 * errors, squares**2, out=np.zeros(len(rows)), where=squares > 1e-4 * (step @ step) / len(step)
        )
        return self.quadratics.with_terms(scaled(directions, columns=1 / sizes), strengths, rows)
