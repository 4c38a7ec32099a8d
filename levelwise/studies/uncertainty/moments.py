"""Means, spreads and quantiles on the models, with their errors."""

from functools import cached_property

import numpy as np
from scipy import special

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.sampler import Sampler, with_depth
from levelwise.surrogates import Doubt, Reading

SAMPLES, DRAWS = 1024, 40
LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# An entry's errors count against its spread, but no less than this share of its output's largest, or so many noises.
OF_THE_LARGEST, NOISES = 0.1, 20.0


class Moments:
    """Of the cases in which the analysis works. It is not to be kept beyond the next call."""

    def __init__(self, sampler: Sampler, design: Array, reading: Reading, widening: float = 1.0) -> None:
        self._sampler, self.reading = sampler, with_depth(reading)
        scores = sampler.scores(max(sampler.affordable(8 * SAMPLES) // 8, 128))
        self.estimate = sampler.estimate(design, scores, self.reading).widened(widening)
        self.mean, self.std = mean_and_std(self.estimate.values)
        self._noise = sampler.system.noise(self.estimate.x[:1], self.reading)[0, :-1]

    def units(self, sizes: list[int]) -> Array:
        """What each entry's errors are compared with, if the reading has outputs of these sizes."""
        largest = np.repeat([own.max() for own in np.split(self.std, np.cumsum(sizes)[:-1])], sizes)
        return np.max([self.std, OF_THE_LARGEST * largest, NOISES * self._noise, 1e-8 * np.abs(self.mean)], 0) + 1e-100

    @cached_property
    def draws(self) -> Array:
        return self.estimate.draws(DRAWS, self._sampler.rng)

    @cached_property
    def errors(self) -> Array:
        """Of the means and of the standard deviations, at 95%, through the models' errors."""
        return error_of(np.array([mean_and_std(draw) for draw in self.draws]), np.array([self.mean, self.std]))

    @cached_property
    def misfit(self) -> Array:
        """The root of the models' mean squared error."""
        return np.sqrt((self.estimate.deviations[_works(self.estimate.values), :-1] ** 2).mean(0))

    def doubts(self, units: Array) -> list[Doubt]:
        values, deviations = self.estimate.values, self.estimate.deviations
        certainty = values[:, -1] / np.maximum(deviations[:, -1], 1e-300)
        by_value = special.ndtr(-certainty)[:, None] * (deviations[:, :-1] / units) ** 2
        by_edge = 0.01 * special.ndtr(-np.abs(certainty))
        return self.estimate.doubts(np.column_stack([by_value / np.sqrt(len(units)), by_edge]))


def mean_and_std(values: Array) -> Array:
    """The values' last column is the depth into a region of failure."""
    own = values[_works(values), :-1]
    return np.array([own.mean(0), own.std(0)])


def quantiles(values: Array) -> Array:
    return np.quantile(values[_works(values), :-1], LEVELS, axis=0)


def error_of(drawn: Array, estimated: Array) -> Array:
    """At 95%, from a statistic's value in each draw."""
    return np.asarray(2 * np.sqrt(((drawn - estimated) ** 2).mean(0)))


def _works(values: Array) -> Array:
    works = values[:, -1] <= 0
    return works if works.any() else ~works
