"""The samples that a sampled model takes only to learn: its first ones, its least known direction, and its noise."""

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.derivatives.noise import PLACES, measure_scatter, spoils_differences
from levelwise.evaluation.derivatives.probing import Probing, answer, inward_steps, irregular
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.models.interface import Claim, News, Review, Sample
from levelwise.methods.multilevel.models.roughness import shows_rounding
from levelwise.methods.multilevel.models.sampled.fit import SampledFit, most_samples
from levelwise.methods.multilevel.models.sampled.parameters import (
    CERTIFYING_RISE,
    DOUBTFUL_SLOPE,
    FIRST_SPREAD,
    NEAR,
    NOISE_PROBE,
    PATIENCE,
    POISED,
    PROBE_LENGTHS,
    RETRIES,
    SAME_SAMPLE,
    SIGMAS,
    WORTH_LEARNING,
)
from levelwise.numerics.arrays import Array, largest


class SampledModel(SampledFit):
    keeps_symmetries = False

    def __init__(self, evaluator: Evaluator, block: Block, scales: Array, is_optional: bool) -> None:
        """An optional one gives way to differences if it ends on anything but a solution, and the job is clean."""
        super().__init__(evaluator, block, scales)
        self._is_optional, self._has_stalled = is_optional, False
        self._most_points = len(self.points) + PATIENCE * most_samples(int(self.free.sum()))
        self._probes_made, self._has_looked_for_noise = 0, False
        self._noise_check: Sample | None = None
        """Where noise beyond the rounding was last checked, and how large it was taken to be."""

    def warm_start(self) -> WarmStart:
        block, noise = self.block, np.maximum(self.accuracy.rough_noise, UNIFORM * self.accuracy.teeth)
        return WarmStart(
            samples={block.name: list(self.evaluator.samples[block])},
            constants={block.name: block.constants},
            noise={(block.service, name): largest(noise[place]) for name, place in block.own_outputs.items()},
        )

    def jacobian_age(self, x: Array, scales: Array) -> float:
        return 0.0

    @property
    def is_unfit(self) -> bool:
        is_slow = len(self.points) > self._most_points
        return self._is_optional and (self._has_stalled or is_slow) and not self.evaluator.accuracy.is_any_rough

    def needs_values(self, x: Array, scales: Array) -> bool:
        """Two values of an input cannot show whether it curves, however well the other inputs' samples fit a plane."""
        distinct = 1 + np.count_nonzero(np.diff(np.sort(self.points, axis=0), axis=0), axis=0)
        return bool(((distinct < 3) & (self.points != x[self.block.columns]).all(axis=0)).any())

    def begin(self, x: Array, scales: Array) -> Probing[bool]:
        """It keeps its samples."""
        if (base := (yield from answer(self.evaluator.values, (self.block, x)))) is None:
            return False
        self.add(x[self.block.columns], base.outputs, scales)
        lent = self.points[:0]
        if self._borrowing.follows:
            # The earlier copy's first samples go out in this round.
            yield []
            lent = self._borrowing.samples(self.points, self.free)[0]
        yield from self._span(x, scales, np.full(len(self.free), FIRST_SPREAD), self.free, lent)
        self._has_stalled = len(self.points) + len(lent) <= self.free.sum()
        self._has_stalled |= not self.has_begun and self.dwarfs(base.outputs)
        if not self.has_begun:
            yield from shows_rounding(self.site(base, scales), self.accuracy)
            self._take_in_probes(scales)
        self.centre_at(x, scales)
        return True

    def differentiate(self, x: Array, scales: Array, insist: bool) -> Probing[bool]:
        yield from ()
        return True

    def improve(self, x: Array, scales: Array, review: Review) -> Probing[News]:
        news = News.CHANGED if (yield from self._look_for_noise(x, scales)) else News.NONE
        if review.poor_slope is not None and (teeth := (yield from self.look_for_teeth(x, scales))).any():
            self.accuracy.note_teeth(self.used, teeth)
            self.start_over(scales)
            return News.UNSOUND
        # Noise beyond the rounding is checked as soon as a fit blames it.
        is_first_blamed = self._noise_check is None and self.is_noisy.any()
        if is_first_blamed and (yield from self._check_noise(x, scales, review.weights)):
            self.centre_at(x, scales)
            news = News.CHANGED
        if review.poor_slope is not None and (yield from self._improve_geometry(x, scales, review)):
            news = News.CHANGED | News.BETTER_GEOMETRY
        return news

    def certify(self, x: Array, scales: Array, claim: Claim) -> Probing[News]:
        """Samples close around x, so that the claim does not rest on the prior."""
        if claim.noise_weights.any() and (yield from self._look_for_noise(x, scales)):
            return News.CHANGED
        if (yield from self._check_noise(x, scales, claim.noise_weights)):
            return News.CHANGED
        if claim.least_gain is None:
            news = (yield from self._sharpen(x, scales, claim)) if claim.is_solution else News.BLURRED
            self._has_stalled = news is News.BLURRED
            return News.UNSOUND if self.is_unfit else news
        if not claim.weights.any():
            return News.NONE
        curvatures = claim.weights @ self.curvatures
        radii = np.minimum(np.sqrt(2 * CERTIFYING_RISE * claim.least_gain / (curvatures + 1e-300)), FIRST_SPREAD)
        inputs = ~claim.is_held & self.influences(claim.weights > 0)
        if curvatures.any() and (yield from self._span(x, scales, radii, inputs)):
            return News.CHANGED
        return News.CHANGED if (yield from self._stir(x, scales, claim.is_faint)) else News.NONE

    def _take_in_probes(self, scales: Array) -> None:
        """Those that went far enough to show a rough output's slope."""
        for sample in self.evaluator.samples[self.block]:
            if (np.abs(self.points - sample[0]) / scales[self.block.columns]).max(
                axis=1, initial=0
            ).min() > SAME_SAMPLE:
                self.take_in([sample], scales)

    @property
    def _bounds(self) -> tuple[Array, Array]:
        problem = self.evaluator.problem
        return problem.lower[self.block.columns], problem.upper[self.block.columns]

    def _step_limits(self, x: Array, scales: Array) -> tuple[Array, Array]:
        """The bounds, as scaled moves of the free inputs from x."""
        columns = self.block.columns[self.free]
        lower, upper = ((side[self.free] - x[columns]) / scales[columns] for side in self._bounds)
        return lower, upper

    def _span(self, x: Array, scales: Array, radii: Array, inputs: Array, lent: Array | None = None) -> Probing[bool]:
        """One move in each of these inputs that the samples within a few radii of x do not span."""
        columns, count = self.block.columns, int(self.free.sum())
        points = self.points if lent is None else np.vstack([self.points, lent])
        steps = ((points - x[columns]) / scales[columns] / radii)[:, self.free]
        known = steps / np.maximum(1, np.linalg.norm(steps, axis=1, keepdims=True) / 3) ** 3
        known, wanting = np.vstack([known, np.diag(~inputs[self.free])]), []
        for _ in range(count):
            _, spread, axes = np.linalg.svd(known, full_matrices=False)
            if spread[-1] > POISED:
                break
            wanting.append(int(np.linalg.norm(axes[spread <= POISED], axis=0).round(9).argmax()))
            known = np.vstack([known, np.eye(count)[wanting[-1]]])
        lengths = radii * scales[columns]
        lengths[self.free] *= 0.6 + 0.5 * irregular(count)
        moves = np.diag(inward_steps(x[columns], lengths, *self._bounds)[self.free])
        return (yield from self._sample(x, scales, moves[wanting]))

    def _sharpen(self, x: Array, scales: Array, claim: Claim) -> Probing[News]:
        """Short probes, until the gradient is known well enough for the KKT test."""
        if not claim.weights.any() or not self.free.any():
            return News.NONE
        columns = self.block.columns
        moves = self._probes_for(claim, x, scales)
        steps = ((self.points - x[columns]) / scales[columns])[:, self.free]
        near = np.vstack([steps[np.abs(steps).max(axis=1) <= NEAR], *moves])
        # The fit's variance is no proof: it is blind to a term that no sample has stirred. So every input moves.
        if not (np.abs(near) > 0.1 * np.abs(near).max(axis=1, keepdims=True)).any(axis=0).all():
            lengths = PROBE_LENGTHS[1] * scales[columns] * irregular(len(columns))
            moves.append((inward_steps(x[columns], lengths, *self._bounds) / scales[columns])[self.free])
        if not moves:
            return News.NONE
        self._probes_made += len(moves)
        if self._probes_made > PATIENCE * 2 * (len(columns) + 1):
            return News.BLURRED
        return (
            News.CHANGED
            if (yield from self._sample(x, scales, np.array(moves) * scales[columns][self.free]))
            else News.BLURRED
        )

    def _probes_for(self, claim: Claim, x: Array, scales: Array) -> list[Array]:
        """A scaled move in each direction in which the gradient's error is too large, as long as teaches most."""
        fits = self.fits.weighted(claim.weights)
        along = claim.along_limits()[np.ix_(self.free, self.free)]
        strengths, axes = np.linalg.eigh(
            along / claim.tangent_tolerance**2 + np.eye(len(along)) / claim.normal_tolerance**2
        )
        # In these directions, of these lengths, the derivative's variance may be one.
        demands = SIGMAS * axes * np.sqrt(np.abs(strengths))
        variances, mixes = np.linalg.eigh(demands.T @ sum(w**2 * fit.gradient_covariance for w, fit in fits) @ demands)
        lower, upper = self._step_limits(x, scales)
        moves = []
        for direction in (demands @ mixes).T[variances > 1]:
            unit = direction / largest(direction)
            ends = [np.clip(side * length * unit, lower, upper) for length in PROBE_LENGTHS for side in (1, -1)]
            learnt = np.array([sum((w * fit.learnt_from(end) @ direction) ** 2 for w, fit in fits) for end in ends])
            moves.append(ends[int(np.argmax(learnt >= learnt.max() - 0.1))])
        return moves

    def _look_for_noise(self, x: Array, scales: Array) -> Probing[bool]:
        """A fit is slow to blame noise that no digits show. But over a tiny move, such an output leaps or sticks.

        It looks once, and not while the outputs are exactly linear, which no noise would let them be.
        """
        is_suspect = (
            (self.rounding == 0) & (self._first_noise == 0) & ((self.quadratics.curvatures() > 0) | self.is_noisy)
        )
        if self._has_looked_for_noise or not is_suspect.any():
            return False
        self._has_looked_for_noise, near = True, x.copy()
        near[self.block.columns] = self.latest.x
        [base] = yield [(self.block, near)]
        if base is None:
            return False
        site = self.site(base, scales)
        [change], [move] = yield from site.probed(site.slanted(NOISE_PROBE)[None])
        magnitudes = self.magnitudes(site.scales)
        if not ((change == 0) | (np.abs(change) > 10 * magnitudes * np.abs(move / site.scales).sum()))[
            is_suspect
        ].any():
            return False
        noise = (yield from measure_scatter(site)).noise
        self.expect_noise(np.maximum(noise * spoils_differences(noise, magnitudes, site.values), self._first_noise))
        self._take_in_probes(scales)
        self.centre_at(x, scales)
        return True

    def _check_noise(self, x: Array, scales: Array, weights: Array) -> Probing[bool]:
        """A few samples on a line too short for curvature, since a fit may take for noise what is only sharp."""
        columns, check, noise = self.block.columns, self._noise_check, self.noise
        if not (weights := weights * self.is_noisy).any() or self.is_noise_as_first_seen[weights > 0].all():
            return False
        is_near_check = check and self.distance(x, check, scales) < FIRST_SPREAD
        if check and is_near_check and largest(np.log10(noise / check.values)[weights > 0]) < 1:
            return False
        worst, self._noise_check = int((weights * noise).argmax()), Sample(x[columns], noise)
        radii = np.minimum(np.sqrt(noise[worst] / (self.curvatures[worst] + 1e-300)), 0.1 * FIRST_SPREAD)
        line = inward_steps(x[columns], radii * scales[columns] * irregular(len(columns)), *self._bounds)
        # Beside its bound an input may be under a root or a logarithm, whose sharpness would pass for noise.
        room = np.minimum(x[columns] - self._bounds[0], self._bounds[1] - x[columns]) / 20
        if not self.rounding[worst] and (room * self.free).any():
            line = np.clip(line, -room, room)
        # Noise beyond no rounding may be that of remeshing, which a shorter line would miss.
        rise = min(5 * noise[worst], 30 * self.rounding[worst]) or 30 * noise[worst]
        line *= min(1.0, rise / (abs(self.anchor.jacobian[worst] @ line) + 1e-300))
        before = len(self.points)
        yield from self._sample(x, scales, np.outer(PLACES[1:], line[self.free]))
        if (count := len(self.points) - before) > 3:
            self.measure_noise(count, line / scales[columns] ** 2)
        return count > 0

    def _stir(self, x: Array, scales: Array, inputs: Array) -> Probing[bool]:
        """An input that has had no measurable effect is moved ten times as far as before, up to about its range."""
        columns, extents, (lower, upper) = self.block.columns, self.extents(x), self._bounds
        farthest = np.where(np.isfinite(upper - lower), (upper - lower) / 2, scales[columns])
        chosen = (inputs & (extents < farthest / 3))[self.free]
        moves = inward_steps(x[columns], np.minimum(10 * extents, farthest), lower, upper)
        return (yield from self._sample(x, scales, np.diag(moves[self.free])[chosen]))

    def _improve_geometry(self, x: Array, scales: Array, review: Review) -> Probing[bool]:
        """One sample where the gradient is least known, if that may be why the step was poor."""
        assert review.poor_slope is not None
        columns = self.block.columns[self.free]
        fits = self.fits.weighted(review.weights)
        if not fits or not columns.size:
            return False
        variances, axes = np.linalg.eigh(sum(weight**2 * found.gradient_covariance for weight, found in fits))
        if variances[-1] < (DOUBTFUL_SLOPE * review.poor_slope) ** 2:
            return False
        lower, upper = self._step_limits(x, scales)
        ends = [np.clip(side * review.radius * axes[:, -1], lower, upper) for side in (1, -1)]
        learnt = [sum((weight * found.learnt_from(end) @ axes[:, -1]) ** 2 for weight, found in fits) for end in ends]
        if max(learnt) < WORTH_LEARNING * variances[-1]:
            return False
        return (yield from self._sample(x, scales, (ends[int(np.argmax(learnt))] * scales[columns])[None]))

    def _sample(self, x: Array, scales: Array, moves: Array) -> Probing[bool]:
        """Moves are in the free inputs. True if any gave a sample: one that fails every time teaches nothing."""
        problem, columns = self.evaluator.problem, self.block.columns[self.free]
        pending, known = list(moves), len(self.points)
        for factor in (1.0, *RETRIES):
            if not pending:
                break
            points = np.tile(x, (len(pending), 1))
            points[:, columns] += factor * np.array(pending)
            points = np.clip(points, problem.lower, problem.upper)
            inside = [k for k, move in enumerate(pending) if largest(points[k] - x) >= 0.3 * largest(factor * move)]
            measured = dict(zip(inside, (yield [(self.block, points[k]) for k in inside]), strict=True))
            for found in filter(None, measured.values()):
                self.add(found.x[self.block.columns], found.outputs, scales)
            pending = [move for k, move in enumerate(pending) if not measured.get(k)]
        return len(self.points) > known
