"""Sizes of the unknowns and weights of the rows. Both follow the iterate, so that users scale nothing."""

from collections.abc import Sequence

import numpy as np

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, excess, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics

# Scales change only once they are off by this factor, since each change also changes the merit function.
DRIFT = 10.0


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
        sizes[block.coupled] = np.maximum(sizes[block.coupled], 1.0 * steepest[rows][: len(block.coupled)])
    influence = row_maxima(scaled(model.slopes, 1 / np.where(steepest > 0, steepest, 1), sizes).T)
    widened = np.minimum(
        sizes * 0.1 / np.maximum(influence, 1e-300),
        np.where(np.isfinite(span) & (influence > 0), np.maximum(0.2 * span, 1), 1.0),
    )
    sizes = np.maximum(sizes, widened)
    return np.where(span > 0, np.minimum(sizes, span), sizes)


def followed_sizes(sizes: Array, x: Array) -> Array:
    return np.where(np.abs(x) > 4 * sizes, np.abs(x), sizes)


def followed_weights(problem: Problem, model: Quadratics, weights: Array | None) -> Array:
    """One over each function's steepest slope. `model` is in scaled unknowns and unweighted."""
    beyond = np.append(np.abs(excess(model.values[:-1], problem.row_lower, problem.row_upper)), 0)
    slopes = row_maxima(model.slopes)
    # A slope that vanishes, as at a minimum, must not blow the function up.
    steepest = np.maximum(slopes, np.maximum(0.03 * model.curvatures(), 1e-3 * beyond))
    ideal = 1 / np.maximum(steepest, 1e-150)
    if weights is None:
        return np.where(steepest > 1e-150, ideal, 1.0)
    drifted = ((ideal > DRIFT * weights) | (ideal < weights / DRIFT)) & (steepest > 1e-150)
    return np.where(drifted, np.minimum(ideal, 1e3 * weights), weights)
