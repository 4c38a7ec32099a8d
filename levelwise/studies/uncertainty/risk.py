"""How likely a design is to miss one limit, how sure the models are of that, and where a call would help."""

from functools import cached_property

import numpy as np
from scipy import special

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.sampler import PARTS, sampling_error
from levelwise.studies.uncertainty.tails import Tail
from levelwise.surrogates import Doubt, Estimate

SAMPLES, MOST_SAMPLES, DRAWS = 2048, 2**19, 80
# A probability that is shown to be below this is resolved no further.
NEGLIGIBLE = 1e-7


class Risk:
    """It reads the models when it is first asked, so it is not to be kept beyond the next call."""

    def __init__(self, tail: Tail, design: Array, widening: float = 1.0) -> None:
        self.tail, self.design, self._widening = tail, design, widening
        self.scores, self.weights = tail.draw(tail.sampler.affordable(SAMPLES))

    @cached_property
    def estimate(self) -> Estimate:
        return self.tail.sampler.estimate(self.design, self.scores, self.tail.reading).widened(self._widening)

    @cached_property
    def probability(self) -> float:
        return share_of(self.weights, np.max(self.estimate.values, axis=1) > 0)

    def misjudged(self, widening: float = 1.0) -> Array:
        """For each value: the probability of its case, and of its being on the other side so that it matters."""
        certainty = self.estimate.values / np.maximum(widening * self.estimate.deviations, 1e-300)
        return self.weights[:, None] * special.ndtr(-np.abs(certainty)) * special.ndtr(-certainty[:, ::-1])

    @cached_property
    def errors(self) -> tuple[float, float]:
        """How much lower and higher the probability may be, at 95%, through the models' errors."""
        wrong = self.misjudged().sum(1)
        if not len(rows := np.flatnonzero(wrong > 1e-7 * max(wrong.max(), 1e-30))):
            return 0.0, 0.0
        part = self.estimate.part(rows)
        drawn = (part.draws(DRAWS, self.tail.sampler.rng, wrong[rows]) > 0).any(2)
        changes = drawn @ self.weights[rows] - (part.values > 0).any(1) @ self.weights[rows]
        least, most = np.quantile(changes, [0.025, 0.975])
        # A small chance of a large change escapes the quantile, but not the mean.
        return max(-least, 0.0), max(most, 2 * changes.mean(), 0.0)

    def doubts(self) -> list[Doubt]:
        return self.estimate.doubts(self.misjudged())


def sampled(tail: Tail, design: Array, accuracy: float, floor: float = NEGLIGIBLE) -> tuple[float, float, Array, Array]:
    """The probability on the models to this relative accuracy, its error, and the failing scores with their weights."""
    count = 4 * SAMPLES
    while True:
        scores, weights = tail.draw(count)
        fails = np.max(tail.sampler.values(design, scores, tail.reading), axis=1) > 0
        probability = share_of(weights, fails)
        parts = zip(np.split(PARTS * weights, PARTS), np.split(fails, PARTS), strict=True)
        error, goal = float(sampling_error(np.array([share_of(*part) for part in parts]))), max(probability, floor)
        if error <= accuracy * goal or count * max(tail.sampler.size, 8) >= 8 * MOST_SAMPLES:
            return probability, error, scores[fails], weights[fails] * probability / (weights @ fails + 1e-300)
        count *= 4 if error > 2 * accuracy * goal and 4 * count <= MOST_SAMPLES else 2


def share_of(weights: Array, flags: Array) -> float:
    """From the rarer side, as the weights do not sum to 1 exactly."""
    inside, outside = float(weights @ flags), float(weights @ ~flags)
    return min(inside, 1.0) if inside <= outside else max(1 - outside, 0.0)
