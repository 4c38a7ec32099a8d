"""The models of a job's disciplines, sampled over its scatter."""

import numpy as np
from scipy import special

from levelwise.evaluation.evaluator import Evaluator
from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.scatter import Scatter
from levelwise.surrogates import Estimate, Reading, State, System

# A sample's error shows in the scatter between so many consecutive parts of it, each evenly spread by itself.
PARTS = 8
# Student's t at 95%, for that many.
COVERAGE = 2.36
# Numbers in the points that are held at once.
MOST_NUMBERS = 4_000_000
# Stands for no region of failure, among depths that are of the order of 1.
FAR = -10.0


class Sampler:
    def __init__(self, scatter: Scatter, evaluator: Evaluator, varied: Array, seed: int) -> None:
        self.scatter, self.problem, self.size, self._seed = scatter, scatter.problem, scatter.size, seed
        self.rng = np.random.default_rng(seed)
        self.system = System(evaluator, varied, self.rng)
        self._scores: dict[int, Array] = {}
        self._width = self.problem.size + sum(model.block.output_size for model in self.system.models)

    def scores(self, count: int, size: int | None = None) -> Array:
        """The first rows of one Sobol sequence, as standard normal scores. `count` is a power of two."""
        # Imported here because it takes half a second.
        from scipy.stats import qmc

        if len(self._scores.get(size := size or self.size, ())) < count:
            self._scores[size] = special.ndtri(qmc.Sobol(size, rng=self._seed).random(count) + 2.0**-31)
        return self._scores[size][:count]

    def first_shares(self, size: int, names: list[str]) -> Array:
        """Points in the unit cube for `System.begin`: its centre, a Latin hypercube, and spares."""
        from scipy.stats import qmc

        count = max([self.system.first_count(model) for model in self.system.chain(names).models], default=1)
        cube = qmc.LatinHypercube(size, optimization="random-cd" if size <= 20 else None, rng=self.rng)
        return np.vstack([np.full(size, 0.5), cube.random(max(count - 1, 2)), self.rng.random((count + 4, size))])

    def affordable(self, count: int) -> int:
        """As many points as can be held at once, if that is fewer."""
        return min(count, max(1 << int(np.log2(MOST_NUMBERS / self._width + 1)), 256))

    def values(self, design: Array, scores: Array, reading: Reading) -> Array:
        return self.correlated_values(design, self.scatter.correlated(scores), reading)

    def correlated_values(self, design: Array, scores: Array, reading: Reading) -> Array:
        step = self.affordable(2**14)
        parts = (self.scatter.at(design, scores[first : first + step]) for first in range(0, len(scores), step))
        return np.vstack([self.system.values(x, reading) for x in parts])

    def estimate(self, design: Array, scores: Array, reading: Reading) -> Estimate:
        return self.system.estimate(self.scatter.points(design, scores), reading)


def with_depth(reading: Reading) -> Reading:
    """A last column is positive where the analysis is expected to fail, or a formula is not finite."""

    def both(state: State) -> Array:
        values = reading.of(state)
        is_finite = np.isfinite(values)
        depth = np.where(is_finite.all(1), np.maximum(state.depth, FAR), -FAR)
        return np.column_stack([np.where(is_finite, values, 0.0), depth])

    return Reading(reading.names, both)


def sampling_error(by_part: Array) -> Array:
    """At 95%, from a statistic's value in each of the PARTS, along the first axis."""
    return np.asarray(COVERAGE * by_part.std(0, ddof=1) / np.sqrt(PARTS))
