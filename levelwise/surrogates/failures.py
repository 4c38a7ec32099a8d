"""Where a discipline's analysis fails."""

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.surrogates.kernels import Form, squared_distances
from levelwise.surrogates.process import Process, Samples

# The edge lies anywhere between the nearest samples of either kind: within this share of the nearer one's distance.
DOUBT = 0.5


class FailureRegion:
    """A point fails if the nearest sample did. Inputs count in that distance as far as they bear on failing."""

    def __init__(self, worked: Array, failed: Array, groups: Array) -> None:
        labels = np.r_[np.zeros(len(worked)), np.ones(len(failed))][:, None]
        process = Process(Form(), groups, logarithms=False)
        process.tune(Samples(np.vstack([worked, failed]), labels, 0.2 + 0 * labels), afresh=False)
        self._scaling, self._rates = process.scaling, process.covariance.rates / process.covariance.rates.max()
        self._worked, self._failed = self._stretched(worked), self._stretched(failed)

    def depth(self, x: Array) -> Array:
        """How far inside the region each point is, in spreads of the samples. Negative outside."""
        return np.subtract(*self._distances(x))

    def deviation(self, x: Array) -> Array:
        return DOUBT * np.minimum(*self._distances(x))

    def correlation(self, a: Array, b: Array) -> Array:
        reach = self.deviation(a)[:, None] ** 2 + self.deviation(b) ** 2 + 1e-12
        return np.exp(-squared_distances(self._stretched(a), self._stretched(b)) / (4 * reach))

    def _stretched(self, x: Array) -> Array:
        return self._scaling.inputs(x) * self._rates

    def _distances(self, x: Array) -> list[Array]:
        z = self._stretched(x)
        return [np.sqrt(squared_distances(z, own).min(1)) for own in (self._worked, self._failed)]
