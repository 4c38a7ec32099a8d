"""A limit with a failure probability, as a smooth function of the design."""

import numpy as np
from scipy import special

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.tails import Tail
from levelwise.surrogates.estimates import resampled

# Scores at the quantile, which stand for the tail while the design moves.
WITNESSES = 24
# The design aims this share of the allowed probability lower, but no more than so many sigmas: room for the errors.
ROOM, MOST_ROOM = 0.1, 0.035


def aim(allowed: float) -> float:
    return max((1 - ROOM) * allowed, float(special.ndtr(special.ndtri(allowed) - MOST_ROOM)))


class Margin:
    """The excess that is passed with the probability aimed at, in units of its change over one sigma."""

    def __init__(self, tail: Tail, design: Array, count: int) -> None:
        assert tail.limit.allowed is not None
        self.tail, sampler, goal = tail, tail.sampler, aim(tail.limit.allowed)
        self.sigmas = max(-float(special.ndtri(goal)), 0.5)
        tail.locate(design, self.sigmas)
        scores, weights = tail.draw(count)
        excess = tail.excess(sampler.values(design, scores, tail.reading))
        order = np.argsort(-excess)
        levels = special.ndtr(special.ndtri(goal) + np.array([-0.25, 0, 0.25]))
        outer, quantile, inner = np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, excess[order])
        # An excess that hardly scatters is still known only as well as the models can be.
        noise = sampler.system.noise(design[None], tail.reading)[0, 0]
        size = min(abs(tail.limit.lower), abs(tail.limit.upper)) + abs(quantile)
        self.rate = max(2 * (outer - inner), 1e-4 * size, noise, 1e-100)
        self._quantile = quantile + MOST_ROOM * max(self.rate - 2 * (outer - inner), 0)
        self.value = self._quantile / self.rate
        near = weights * np.exp(-0.5 * np.minimum(((excess - quantile) / (0.15 * self.rate)) ** 2, 1400))
        self.witnesses = scores[resampled(near, WITNESSES, sampler.rng)]
        # Another way of missing the limit may become the nearest.
        self._scores = np.vstack([self.witnesses, self.sigmas * tail.peaks[1:]])
        self._before = self._excess(design[None])[0]
        self._before[WITNESSES:] = np.maximum(self._before[WITNESSES:], quantile)
        self._start = self._softened(design[None])[0]

    def at(self, designs: Array) -> Array:
        return np.asarray(self.value + self._softened(designs) - self._start)

    def _softened(self, designs: Array) -> Array:
        """Exact if the tail is exponential and each part of it moves as its witness does."""
        changes = (self._excess(designs) - self._before) / self.rate
        return np.asarray(special.logsumexp(self.sigmas * changes, axis=1) / self.sigmas)

    def _excess(self, designs: Array) -> Array:
        sampler, count = self.tail.sampler, len(self._scores)
        x = sampler.scatter.points(np.repeat(designs, count, axis=0), np.tile(self._scores, (len(designs), 1)))
        return self.tail.excess(sampler.system.values(x, self.tail.reading)).reshape(len(designs), count)
