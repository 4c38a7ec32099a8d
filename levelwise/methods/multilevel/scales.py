"""Sizes of the unknowns and weights of the rows. Both follow the iterate, so that users scale nothing."""

from collections.abc import Sequence

import numpy as np

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, excess, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics

# Scales change only once they are off by this factor, since each change also changes the merit function.
DRIFT = 10.0
# An unknown is outside its size beyond this factor, either way.
SIZE_DRIFT = 4.0
# A size is widened until its unknown has this share of the steepest slope in some function...
LEAST_INFLUENCE = 0.1
# ...but to no more than this share of its range, or this factor.
RANGE_SHARE, MOST_WIDENING = 0.2, 1e4
# An unknown is oversized when the models curve this many times more in it than in the median one.
OUTLYING_BEND = 100.0
# A function's scale is at least these shares of its curvature and of its violation.
CURVATURE_SHARE, VIOLATION_SHARE = 0.03, 1e-3
# The trust region's leeway changes by these factors, up to a limit.
QUICKLY, SLOWLY, MOST_LEEWAY = 4.0, 1.5, 100.0


def first_sizes(problem: Problem, x: Array, measured: Sequence[Measurement]) -> Array:
    """From the start and the bounds. A coupling is at least as large as its producer makes it."""
    magnitude, span = np.abs(x), problem.upper - problem.lower
    for measurement in measured:
        coupled = measurement.block.coupled
        produced = measurement.outputs[measurement.block.row_outputs[: len(coupled)]]
        magnitude[coupled] = np.maximum(magnitude[coupled], np.abs(produced))
    sizes = np.where(magnitude > 1e-9, np.maximum(magnitude, np.minimum(1, 10 * magnitude)), 1.0)
    return np.where(span > 0, np.minimum(sizes, span), sizes)


def sizes_from_slopes(problem: Problem, sizes: Array, model: Quadratics) -> Array:
    """Couplings may move as far as their producers move them, and a start near zero is no sign of a small unknown."""
    sizes, span = sizes.copy(), problem.upper - problem.lower
    steepest = row_maxima(scaled(model.slopes, columns=sizes))
    for block, rows in zip(problem.blocks, problem.row_slices, strict=False):
        sizes[block.coupled] = np.maximum(sizes[block.coupled], steepest[rows][: len(block.coupled)])
    influence = row_maxima(scaled(model.slopes, 1 / np.where(steepest > 0, steepest, 1), sizes).T)
    unsized = (np.isfinite(span) | (problem.start == 0)) & (influence > 1e-7)
    room = np.where(unsized, np.clip(RANGE_SHARE * span, 1, MOST_WIDENING * np.maximum(sizes, 1)), 1.0)
    sizes = np.maximum(sizes, np.minimum(sizes * LEAST_INFLUENCE / np.maximum(influence, 1e-30), room))
    return np.where(span > 0, np.minimum(sizes, span), sizes)


def followed_sizes(problem: Problem, sizes: Array, x: Array) -> Array:
    """Sizes grow with their unknowns. They shrink only after a start that was far too large."""
    natural = np.maximum(np.abs(x), 1)
    outgrown = (
        (np.minimum(sizes, np.abs(problem.start)) > MOST_WIDENING * natural) & (x > problem.lower) & (x < problem.upper)
    )
    sizes = np.where(outgrown, 1e2 * natural, sizes)
    return np.where(np.abs(x) > SIZE_DRIFT * sizes, np.abs(x), sizes)


def narrowed_sizes(sizes: Array, x: Array, model: Quadratics) -> Array:
    """An unknown that is small for its size, and in which the models curve far more than in the rest, is oversized."""
    bends = model.bends()
    if np.count_nonzero(bends) < 2:
        return sizes
    usual = np.sort(bends[bends > 0])[(np.count_nonzero(bends) - 1) // 2]
    oversized = (bends > OUTLYING_BEND * usual) & (bends > DRIFT) & (sizes > SIZE_DRIFT * np.abs(x))
    return np.where(oversized, sizes / 3, sizes)


def followed_weights(problem: Problem, model: Quadratics, weights: Array | None) -> Array:
    """One over each function's steepest slope. `model` is in scaled unknowns and unweighted."""
    beyond = np.append(np.abs(excess(model.values[:-1], problem.row_lower, problem.row_upper)), 0)
    slopes = row_maxima(model.slopes)
    # A slope that vanishes, as at a minimum, must not blow the function up.
    steepest = np.maximum(slopes, np.maximum(CURVATURE_SHARE * model.curvatures(), VIOLATION_SHARE * beyond))
    ideal = 1 / np.maximum(steepest, 1e-150)
    if weights is None:
        return np.where(steepest > 1e-150, ideal, 1.0)
    drifted = ((ideal > DRIFT * weights) | (ideal < weights / DRIFT)) & (steepest > 1e-150)
    return np.where(drifted, np.minimum(ideal, 1e3 * weights), weights)


class Leeway:
    """Widens the trust region along unknowns that keep running into its wall, above all if nothing curves in them."""

    def __init__(self, size: int) -> None:
        self.factors, self._walls = np.ones(size), np.zeros(size)

    def follow(self, step: Array, radius: float, model: Quadratics, ratio: float) -> None:
        walls = np.sign(step) * (np.abs(step) >= 0.75 * radius * self.factors)
        straight = model.bends() == 0
        persistent = (walls * self._walls > 0) & (ratio > 0.1)
        growth = np.where(straight, QUICKLY, SLOWLY)
        factors = np.where(
            persistent, growth * self.factors, self.factors / np.where(walls * self._walls < 0, QUICKLY, SLOWLY)
        )
        self.factors, self._walls = np.clip(factors, 1, MOST_LEEWAY), walls

    def narrow(self) -> None:
        self.factors = np.maximum(self.factors / SLOWLY, 1)
