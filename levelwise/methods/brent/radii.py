"""The first radii (section 5.1) and their update (Algorithm 2.4)."""

import numpy as np

from levelwise.numerics.arrays import Array

# The thesis gives the factors, and leaves the thresholds eta and the limits delta open.
ACCEPTABLE, GOOD = 1e-4, 0.75
SHRINK, GROW = 0.5, 2.0
LEAST_AFTER_SUCCESS = 1e-4
# Times the iterate's extent. It is also MINPACK's limit on a first step.
MOST = 100.0
# When every block holds at the start.
DEFAULT = 1.0


def first_radii(brent_lengths: Array, levels: int, rule: str) -> Array:
    """A block that holds already has a step of about zero, which says nothing about its radius."""
    telling = np.flatnonzero(brent_lengths > LEAST_AFTER_SUCCESS)
    radii = np.full(levels, (min if rule == "shortest" else max)(brent_lengths[telling], default=DEFAULT))
    if rule == "individual":
        radii[telling] = brent_lengths[telling]
    return radii


def updated_radii(radii: Array, lengths: Array, ratio: float, extent: float) -> Array:
    """All change by one factor. Halvings that would repeat the rejected step are made at once."""
    if ratio >= ACCEPTABLE:
        return np.clip(radii * (GROW if ratio >= GOOD else 1.0), LEAST_AFTER_SUCCESS, MOST * extent)
    fullest = min(float((lengths / radii).max()), 1.0)
    return radii * SHRINK ** (np.floor(np.log(fullest) / np.log(SHRINK)) + 1)
