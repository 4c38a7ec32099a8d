"""Regressions of many functions on the same points. Like functions, such as neighbours on a curve, share one.

A regression is a linear map from values to a Taylor polynomial. A family takes the map of its leader, whose prior was
searched for, and each member its leader's errors in proportion to its own size. So a member costs next to nothing.
"""

from collections.abc import Sequence

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.numerics.regression import Regression


class Families:
    """Arrays have a row for each function."""

    def __init__(self, leaders: Sequence[Regression], family: Array, values: Array, noise: Array) -> None:
        """`values` has a column for each function, and `noise` is that of the nearest sample, by its own account."""
        self.leaders, self._family = leaders, family
        count, size = len(family), leaders[0].own.stop
        self.values, self.gradients, self.hessians = (
            np.zeros(count),
            np.zeros((count, size)),
            np.zeros((count, size, size)),
        )
        self._sizes = np.ones(count)
        for k, leader in enumerate(leaders):
            own = np.flatnonzero(family == k)
            if len(own) == 1:
                self.values[own], self.gradients[own], self.hessians[own] = leader.taylor
            else:
                self.values[own], self.gradients[own], self.hessians[own], self._sizes[own] = leader.alike(
                    values[:, own]
                )
        self.noise = np.maximum(noise, self._each([10.0**leader.prior.noise for leader in leaders]))
        """The standard deviation of a value near the centre."""

    @property
    def relevance(self) -> Array:
        return np.array([leader.prior.relevance[leader.own] for leader in self.leaders])[self._family]

    @property
    def curvatures(self) -> Array:
        """In each input, as large as they are likely to be."""
        return self._each(
            [10.0 ** (each.prior.curvature + 2 * each.prior.relevance[each.own]) for each in self.leaders]
        )

    @property
    def gradient_deviations(self) -> Array:
        return self._each([np.sqrt(leader.gradient_covariance.diagonal()) for leader in self.leaders])

    def deviations(self, step: Array) -> Array:
        return self._each([leader.deviation(step) for leader in self.leaders])

    def errors(self, random: np.random.Generator) -> tuple[Array, Array]:
        """A draw of what the gradients and Hessians may be off by."""
        draws = [leader.error(random) for leader in self.leaders]
        signs = random.choice([-1, 1], len(self._family)) if len(self.leaders) < len(self._family) else 1
        gradients, hessians = ((self._each([draw[k] for draw in draws]).T * signs).T for k in (0, 1))
        return gradients, hessians

    def weighted(self, weights: Array) -> list[tuple[float, Regression]]:
        """Each leader with the weight that its errors have in this sum of the functions, unless that is none."""
        pooled = np.sqrt(np.bincount(self._family, (weights * self._sizes) ** 2))
        return [(weight, leader) for weight, leader in zip(pooled, self.leaders, strict=True) if weight]

    def _each(self, by_leader: Sequence[Array | float]) -> Array:
        return (np.array(by_leader)[self._family].T * self._sizes).T
