"""Step 4 of Conn, Gould, Sartenaer and Toint (1996): a radius for each element. Numbers refer to that paper."""

from dataclasses import dataclass

import numpy as np

from levelwise.numerics.arrays import Array

# The typical values of its section 2.3.
GAMMA_1, GAMMA_2, GAMMA_3 = 0.1, 0.5, 2.0
ETA_1, ETA_2, ETA_3 = 0.01, 0.25, 0.75
MU_1, MU_2 = 0.05, 0.1


@dataclass(frozen=True)
class Fit:
    """Each element's decrease over a step: by its model, and as measured. A failed analysis measures -inf."""

    predicted: Array
    achieved: Array

    def overall(self) -> "Fit":
        """The objective as a single element."""
        return Fit(self.predicted.sum(keepdims=True), self.achieved.sum(keepdims=True))

    @property
    def successful(self) -> bool:
        """(2.43)."""
        return bool(self.achieved.sum() >= ETA_1 * self.predicted.sum())

    @property
    def share(self) -> float:
        """Errors are measured against each element's share of the overall predicted decrease."""
        return float(self.predicted.mean())

    @property
    def negligible(self) -> Array:
        """(2.48). The other elements are meaningful."""
        return np.abs(self.predicted) <= MU_1 * self.share

    @property
    def good(self) -> Array:
        """(2.50) for a meaningful element, and (2.56) for a negligible one."""
        meaningful = self.achieved >= self.predicted - (1 - ETA_3) * self.share
        return np.where(self.negligible, np.abs(self.achieved) <= MU_2 * self.share, meaningful)

    @property
    def bad(self) -> Array:
        """(2.53) fails for a meaningful element, or (2.56) for a negligible one."""
        meaningful = self.achieved < self.predicted - (1 - ETA_2) * self.share
        return np.where(self.negligible, ~self.good, meaningful)


def next_radii(radii: Array, lengths: Array, fit: Fit) -> Array:
    """(2.51) to (2.59). Within each interval, the radius follows the length of the element's own part of the step."""
    grown = np.clip(GAMMA_3 * lengths, radii, GAMMA_3 * radii) if fit.successful else radii
    shrunk = np.clip(GAMMA_2 * lengths, GAMMA_1 * radii, GAMMA_2 * radii)
    return np.where(fit.good, grown, np.where(fit.bad, shrunk, radii))
