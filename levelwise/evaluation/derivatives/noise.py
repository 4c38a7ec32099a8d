"""How noisy a discipline's outputs are, from their scatter about a smooth curve along one short line."""

from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.derivatives.probing import Probing, Site
from levelwise.numerics.arrays import Array

# Uneven, or a rounded straight line could look exact.
PLACES = np.array([0.0, 0.137, 0.319, 0.463, 0.691, 0.823, 1.0])
# Lengths of the line, in the unknowns' scales. A longer one is tried while an output's printed digits hardly change.
LENGTHS = (1e-5, 1e-3, 3e-2)
FEWEST_DISTINCT = 5
# Scatter that is this many times less on a shorter line nearby was a kink, a singular point or too large a scale.
PHANTOM = 30.0
# Noise above this share of an output's change over one scale spoils differences.
ROUGH_NOISE = 1e-8
# Below this share of its value, it is the rounding of arithmetic.
ARITHMETIC_NOISE = 1e-12


@dataclass(frozen=True)
class Scatter:
    """By output. All are zero for an output that never changed."""

    noise: Array
    """A standard deviation."""
    rise: Array
    """The slope at the base along `line`."""
    rise_error: Array
    line: Array


def spoils_differences(noise: Array, magnitudes: Array, values: Array) -> Array:
    """Where an output is level, the rounding of its arithmetic must not pass for noise."""
    return noise > np.maximum(ROUGH_NOISE * magnitudes, ARITHMETIC_NOISE * np.maximum(np.abs(values), 0.01))


def measure_scatter(site: Site) -> Probing[Scatter]:
    count, line = len(site.outputs), site.slanted(LENGTHS[-1])
    noise, rise, rise_error, open_ = np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count, bool)
    for length in LENGTHS:
        share = length / LENGTHS[-1]
        probed, _ = yield from site.probed(PLACES[1:, None] * share * line, either_side=False)
        if (fit := _Cubic.through(np.vstack([np.zeros(count), probed]))) is None:
            break
        noise[open_], rise[open_] = fit.scatter[open_], fit.slope[open_] / share
        rise_error[open_] = fit.slope_error[open_] / share
        open_ &= fit.is_coarse
        if length == LENGTHS[0]:
            rounding = np.spacing(np.abs(site.values) + np.abs(rise) * np.abs(site.x / site.scales).max() / LENGTHS[-1])
            if (~open_ & (noise > PHANTOM * rounding)).any():
                probed, _ = yield from site.probed((1 + PLACES[:, None] / 100) * share * line, either_side=False)
                if aside := _Cubic.through(probed):
                    noise = np.where(~aside.is_coarse & (PHANTOM * aside.scatter < noise), aside.scatter, noise)
            if open_.any():
                [far], _ = yield from site.probed(line[None])
                open_ &= far != 0
        if not open_.any():
            break
    return Scatter(noise, rise, rise_error, line)


def scatter_along(site: Site, line: Array, offset: Array) -> Probing[Array]:
    """Each output's standard deviation about a smooth curve, on a line that begins at this offset from the site."""
    probed, _ = yield from site.probed(offset + PLACES[:, None] * line, either_side=False)
    fit = _Cubic.through(probed)
    return fit.scatter if fit else np.zeros(len(site.outputs))


@dataclass(frozen=True)
class _Cubic:
    """Each output's fit to its changes at the places."""

    scatter: Array
    slope: Array
    slope_error: Array
    is_coarse: Array
    """Whether its printed digits hardly changed."""

    @staticmethod
    def through(changes: Array) -> "_Cubic | None":
        """Failed probes are left out. None if too few remain."""
        if (worked := ~np.isnan(changes).any(axis=1)).sum() < FEWEST_DISTINCT:
            return None
        changes, powers = changes[worked], np.vander(PLACES[worked], 4, increasing=True)
        changes, fit = changes - changes[0], np.linalg.pinv(powers)
        scatter = np.linalg.norm(changes - powers @ (fit @ changes), axis=0) / np.sqrt(len(changes) - 4)
        distinct = 1 + (np.diff(np.sort(changes, axis=0), axis=0) > 0).sum(axis=0)
        return _Cubic(scatter, fit[1] @ changes, scatter * np.linalg.norm(fit[1]), distinct < FEWEST_DISTINCT)
