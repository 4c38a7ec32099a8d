"""One discipline's outputs as quadratics, fitted to all its samples. It never takes a difference."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.derivatives.noise import spoils_differences
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.models.interface import LocalModel, Sample
from levelwise.methods.multilevel.models.sampled.borrowing import Borrowing
from levelwise.methods.multilevel.models.sampled.parameters import (
    BLOWN_UP,
    BOLDNESS,
    DWARFING,
    FINEST,
    FRESH_SEARCH,
    MOST_ARITHMETIC,
    MOST_FAMILIES,
    NOISE_MARGIN,
    SAME_SAMPLE,
    SAME_TOOTH,
    SPARE_SAMPLES,
)
from levelwise.numerics.arrays import Array, row_maxima
from levelwise.numerics.families import Families
from levelwise.numerics.priors import Expectation, likeliest
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.regression import Prior, Regression, Samples


def most_samples(inputs: int) -> int:
    return min(inputs * (inputs + 5) // 2 + 10, 3 * inputs + SPARE_SAMPLES)


def families(block: Block) -> Array:
    """For each used output, its family. Runs of a long vector that only formulas read, as a curve's, are one each."""
    used = block.used_outputs
    is_first = np.ones(len(used), bool)
    for place in block.outputs.values():
        own = np.flatnonzero((used >= place.start) & (used < place.stop))
        if len(own) > 2 * MOST_FAMILIES and np.isin(used[own], block.read).all():
            is_first[own[1:]] = np.diff(np.arange(len(own)) * MOST_FAMILIES // len(own)) > 0
    return np.cumsum(is_first) - 1


def count_fits(block: Block) -> int:
    return len(np.unique(families(block)))


def is_affordable(inputs: int, outputs: int) -> bool:
    return outputs * most_samples(inputs) ** 3 <= MOST_ARITHMETIC


class SampledFit(LocalModel):
    """The arithmetic of a sampled model. `latest` is the sample nearest to the anchor.

    One at the anchor is smoothed, unless a strict tolerance must hold for it.
    """

    fits: Families

    def __init__(self, evaluator: Evaluator, block: Block, scales: Array) -> None:
        """It takes in the block's earlier calls."""
        super().__init__(evaluator, block)
        self.free = (evaluator.problem.lower < evaluator.problem.upper)[block.columns]
        self._first_noise = self.accuracy.noise[self.used]
        self._scales = np.ones(len(block.columns))
        self._borrowing = Borrowing(evaluator, block)
        self._family, self._leaders = families(block), np.zeros(0, int)
        self.start_over(scales)

    def start_over(self, scales: Array) -> None:
        """From the block's calls, with nothing kept of earlier fits."""
        self.points, self._outputs = np.zeros((0, len(self.free))), np.zeros((0, self.block.output_size))
        self._idle = np.zeros((len(self.used), self.free.sum()), bool)
        self._scatter = np.full((2, len(self.used)), np.inf)
        """Of each output along a short line, and the output's magnitude there."""
        self._reconsidered, self._has_news = 0, True
        self._priors: list[Prior] = []
        self.take_in(self.evaluator.samples[self.block], scales)

    def take_in(self, samples: Iterable[tuple[Array, Array | None]], scales: Array) -> None:
        """Calls that were made for another purpose. Those of a rough output that lie close together share an error."""
        same = SAME_TOOTH if self.accuracy.teeth.any() else SAME_SAMPLE if self.accuracy.is_rough else 1e-13
        for inputs, outputs in samples:
            if outputs is not None:
                self.add(inputs, outputs, scales, same)

    @property
    def noise(self) -> Array:
        """With that of the rounding."""
        return self.fits.noise if self.has_begun else np.zeros(0)

    @property
    def precision(self) -> Array:
        return self.noise / UNIFORM * ((self.rounding > 0) | self.is_noisy)

    @property
    def curvatures(self) -> Array:
        """Of each output in each input, per scale squared, as large as they are likely to be."""
        found = np.zeros((len(self.used), len(self.free)))
        found[:, self.free] = self.fits.curvatures
        return found * (self.quadratics.curvatures() > 0)[:, None]

    @property
    def is_noisy(self) -> Array:
        """Beyond the rounding, by output."""
        return self.accuracy.rough_noise[self.used] > 0

    @property
    def is_noise_as_first_seen(self) -> Array:
        """By output: it was measured at the start, and the output has not shrunk much since."""
        first = np.abs(self._outputs[0, self.used])
        return (self.noise < NOISE_MARGIN * self._first_noise) & (first <= 10 * self._levels)

    def value_error(self, sample: Sample) -> Array:
        return self.noise

    def add(self, inputs: Array, outputs: Array, scales: Array, same: float = 1e-13) -> None:
        """Without fitting again. It takes the place of any sample within `same` scales."""
        apart = np.abs(self.points - inputs) / scales[self.block.columns]
        alone = ((apart > 0).sum(axis=1) == 1) & (apart.max(axis=1, initial=0) > 1e-2)
        for k in np.flatnonzero(alone):
            self._idle[:, apart[k, self.free] > 0] = (self._outputs[k] == outputs)[self.used, None]
        kept = apart.max(axis=1, initial=0) > same
        self.points = np.vstack([self.points[kept], inputs])
        self._outputs, self._has_news = np.vstack([self._outputs[kept], outputs]), True

    def learn_values(self, measured: Measurement, scales: Array) -> None:
        self.add(measured.x[self.block.columns], measured.outputs, scales)
        self.centre_at(measured.x, scales)

    def centre_at(self, x: Array, scales: Array) -> bool:
        centre, scales = x[self.block.columns], scales[self.block.columns]
        if is_due := bool(self._has_news or (centre != self.anchor.x).any() or (scales != self._scales).any()):
            self._fit(centre, scales)
        return is_due

    def dwarfs(self, outputs: Array) -> bool:
        """Whether the samples differ by far more than these values, as they do over a scale that is far too large."""
        sizes, spreads = np.abs(outputs[self.used]), np.ptp(self._outputs[:, self.used], axis=0)
        return bool(((spreads > DWARFING * sizes) & (sizes > FINEST * spreads)).any())

    def expect_noise(self, noise: Array) -> None:
        """As it was measured, and the priors are searched for afresh."""
        self._first_noise, self._priors, self._has_news = noise, [], True
        self.accuracy.note_noise(self.used, noise)

    def measure_noise(self, count: int, line: Array) -> None:
        """From the last so many samples, which lie along this line."""
        places, values = (self.points[-count:] - self.points[-1]) @ line, self._outputs[-count:, self.used]
        powers, changes = np.vander(places / np.ptp(places), 4), values - values[-1]
        residuals, of_cubic = (
            changes - p @ np.linalg.lstsq(p, changes, rcond=None)[0] for p in (powers[:, 1:], powers)
        )
        # What one more power explains is curvature, as near a pole, and leaves no room for noise.
        is_smooth = 10 * np.linalg.norm(of_cubic, axis=0) < np.linalg.norm(residuals, axis=0)
        # Nor is it noise if the output leaps by more than its usual size, as across a pole.
        is_singular = np.abs(residuals).max(axis=0) > np.median(np.abs(self._outputs[:, self.used]), axis=0)
        residuals *= ~(((is_smooth & (count > 5)) | is_singular) & (self.rounding == 0) & (self._first_noise == 0))
        # An output that is rounded in a way that its digits hide may not change at all over so short a line.
        tells = (self.rounding > 0) | ((np.diff(values, axis=0) != 0).sum(axis=0) > count / 2)
        self._scatter[:, tells] = np.array([np.linalg.norm(residuals, axis=0) / np.sqrt(count - 3), abs(values[-1])])[
            :, tells
        ]
        # Noise that the line bears out is expected from now on, also by fits that are centred among sparse samples.
        is_confirmed = tells & (self.rounding == 0) & (NOISE_MARGIN * self._scatter[0] > self.noise) & self.is_noisy
        self._first_noise = np.where(is_confirmed, self.noise, self._first_noise)

    def reconsider(self) -> bool:
        """Searches for the priors afresh, once for each set of samples. False if that was done already."""
        if self._reconsidered == len(self.points):
            return False
        self._reconsidered = len(self.points)
        self._fit(self.anchor.x, self._scales, thorough=True)
        return True

    def extents(self, x: Array) -> Array:
        return np.abs(self.points - x[self.block.columns]).max(axis=0)

    def influences(self, outputs: Array) -> Array:
        """The inputs that have been seen to move any of these outputs, or have not been tried alone."""
        moved = np.zeros(len(self.free), bool)
        moved[self.free] = (~self._idle | (np.abs(self._gradients) > self._errors))[outputs].any(axis=0)
        return moved

    def jacobian_error(self, x: Array, scales: Array) -> Array:
        reach = self.distance(x, self.anchor, scales)
        return 2 * self.estimate_error(x) / reach if reach else np.zeros(len(self.used))

    def estimate_error(self, x: Array) -> Array:
        step = ((x[self.block.columns] - self.anchor.x) / self._scales)[self.free]
        deviations = self.fits.deviations(step)
        return np.where(deviations > self.noise, deviations, 0.0)

    def plausible(self, random: np.random.Generator) -> tuple[Quadratics, Quadratics]:
        gradients, hessians = (error * BOLDNESS for error in self.fits.errors(random))
        one, other = (self._assembled(self._gradients + s * gradients, self._hessians + s * hessians) for s in (1, -1))
        return one, other

    def jacobian_draw(self, random: np.random.Generator, scales: Array) -> Array:
        draw = np.zeros((len(self.used), len(self.free)))
        draw[:, self.free] = self.fits.errors(random)[0]
        return draw / self._scales

    def _fit(self, centre: Array, scales: Array, thorough: bool = False) -> None:
        point, steps, outputs = self._nearest(centre, scales)
        values, rounding = outputs[:, self.used], self.accuracy.rounding(outputs)[:, self.used]
        further = self._borrowing.further_inputs
        self.rounding = rounding[0]
        floor = FINEST * (np.abs(values) + np.ptp(values[: 2 * len(centre) + 2], axis=0)) + 1e-100
        noise = UNIFORM * np.where(rounding > 0, rounding, floor)
        if self._has_news:
            self._choose_leaders(np.ptp(values[: 2 * len(centre) + 2], axis=0))
        leaders = [
            self._fitted(k, Samples(steps, values[:, k], noise[:, k], further).tamed(), scales, thorough)
            for k in self._leaders
        ]
        self.fits, self._priors = Families(leaders, self._family, values, noise[0]), [each.prior for each in leaders]
        self._scales, self._has_news, self.has_begun = scales, False, True
        smoothed, self._gradients, self._hessians = self.fits.values, self.fits.gradients, self.fits.hessians
        is_rough = spoils_differences(
            self.noise, row_maxima(self._gradients) + np.abs(self._hessians).max(axis=(1, 2), initial=0), smoothed
        )
        self.accuracy.note_noise(self.used, self.noise * self._is_blamed(noise[0]), is_rough)
        errors = self._errors = self.fits.gradient_deviations
        # What no sample could have shown is exactly zero, so that a linear output is known for one.
        unseen = np.abs(self._gradients) < np.where(self._idle, 3, 1e-3) * errors
        inert = unseen & self._idle & (self.fits.relevance < -1)
        self._gradients[unseen] = 0
        self._hessians *= ~(inert[:, :, None] | inert[:, None, :])
        steps = steps[:, : self.free.sum()]
        bending = np.abs(np.einsum("ja,kab,jb->jk", steps, self._hessians, steps, optimize=True))
        self._hessians[(bending < noise).all(axis=0)] = 0
        self.anchor = Sample(centre, smoothed, None, errors.max(axis=1, initial=0))
        self.quadratics = self._assembled(self._gradients, self._hessians)
        self._levels = np.abs(smoothed) + 0.1 * row_maxima(self._gradients)
        self.anchor = replace(self.anchor, jacobian=self.quadratics.jacobian)
        leeway = not (self.evaluator.accuracy.is_strict() or steps[0].any())
        self.latest = Sample(
            point,
            values[0] + leeway * np.clip(smoothed - values[0], -self.precision / 2, self.precision / 2),
        )

    def _nearest(self, centre: Array, scales: Array) -> tuple[Array, Array, Array]:
        """Its own nearest point; and the steps to the samples that are fitted, that one first, with their outputs."""
        borrowed, offsets, outputs = self._borrowing.samples(self.points, self.free)
        points, outputs = np.vstack([self.points, borrowed]), np.vstack([self._outputs, outputs])
        offsets = np.vstack([np.zeros((len(self.points), offsets.shape[1])), offsets])
        steps = np.hstack([((points - centre) / scales)[:, self.free], offsets])
        distances = np.linalg.norm(steps, axis=1)
        distances[distances[: len(self.points)].argmin()] = -1
        nearest = np.argsort(distances, kind="stable")[: most_samples(steps.shape[1])]
        sizes = row_maxima(outputs[:, self.block.read])
        is_tame = sizes[nearest] <= BLOWN_UP * max(sizes[nearest[0]], sizes[0])
        nearest = nearest[is_tame] if is_tame.sum() > steps.shape[1] else nearest
        return points[nearest[0]], steps[nearest], outputs[nearest]

    def _is_blamed(self, usual: Array) -> Array:
        """For noise beyond the usual. Real noise shows all along a curve, but a few fits find some by chance."""
        is_blamed, is_shared = self.noise > usual, np.bincount(self._family)[self._family] > 1
        is_chance = 2 * is_blamed[is_shared].sum() < is_shared.sum()
        return is_blamed & ~(is_chance & is_shared & (self.noise < NOISE_MARGIN * usual))

    def _choose_leaders(self, swings: Array) -> None:
        """The output that varies most. One in office stays unless it is far behind, since its prior is known."""
        swings[self._leaders] *= 2
        order = np.lexsort((-swings, self._family))
        self._leaders = order[np.unique(self._family[order], return_index=True)[1]]

    def _fitted(self, output: int, samples: Samples, scales: Array, thorough: bool) -> Regression:
        earlier = self._priors[self._family[output]] if self._priors else None
        is_rescaled = (scales != self._scales).any()
        if earlier and not (self._has_news or is_rescaled or thorough):
            return Regression(samples, earlier)
        # Noise may grow with the value, as rounding does.
        scatter, value = self._scatter[:, output]
        most = (
            NOISE_MARGIN * scatter * max(1.0, abs(samples.values[0]) / max(value, 1e-300) if value > scatter else 1.0)
        )
        expected = Expectation(
            np.append(self._idle[output], np.zeros(samples.further, bool)), self._first_noise[output], most
        )
        return likeliest(
            samples, expected, earlier, thorough or bool(is_rescaled) or len(self.points) % FRESH_SEARCH == 0
        )

    def _assembled(self, gradients: Array, hessians: Array) -> Quadratics:
        strengths, axes = np.linalg.eigh(hessians)
        owners, terms = np.nonzero(strengths)
        jacobian, vectors = np.zeros((len(self.used), len(self.free))), np.zeros((len(owners), len(self.free)))
        jacobian[:, self.free], vectors[:, self.free] = gradients, axes[owners, :, terms]
        jacobian, diagonal, vectors = jacobian / self._scales, 0 * jacobian, vectors / self._scales
        return Quadratics(self.anchor.values, jacobian, diagonal, vectors, strengths[owners, terms], owners)
