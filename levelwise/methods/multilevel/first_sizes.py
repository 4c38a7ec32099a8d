"""The unknowns' sizes at the start of a descent: from their values and bounds, and then from their slopes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.surrogate import levels
from levelwise.numerics.arrays import Array, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics

# A size is widened until its unknown has this share of the steepest slope in some function...
LEAST_INFLUENCE = 0.1
# ...but to no more than this share of its range, or this factor.
RANGE_SHARE, MOST_WIDENING = 0.2, 1e4
# A start of zero takes the size that would change a function by this share of its level, if that is far from one.
LEVEL_SHARE, FAR_BELOW_ONE, FAR_ABOVE_ONE = 0.3, 1e-3, 10.0


def from_values(problem: Problem, x: Array, measured: Sequence[Measurement]) -> Array:
    """A coupling is as large as its producer makes it. A small variable may grow tenfold within its size."""
    magnitude = np.abs(x)
    for measurement in measured:
        coupled = measurement.block.coupled
        produced = measurement.outputs[measurement.block.row_outputs[: len(coupled)]]
        magnitude[coupled] = np.maximum(magnitude[coupled], np.abs(produced))
    sizes, (_, coupled) = np.maximum(magnitude, np.minimum(1, 10 * magnitude)), problem.coupling_places
    sizes[coupled] = magnitude[coupled]
    # A bound such as 1e-12 only stands in for zero.
    on_lone_bound = ((x == problem.lower) | (x == problem.upper)) & np.isinf(problem.upper - problem.lower)
    is_nought = (magnitude < 1e-30) | ((magnitude <= 1e-9) & on_lone_bound)
    return within_ranges(problem, np.where(is_nought, 1.0, sizes))


def from_slopes(problem: Problem, x: Array, sizes: Array, model: Quadratics) -> Array:
    """Couplings may move as far as their producers move them, and a start near zero is no sign of a small unknown."""
    sizes, span = _for_zero_starts(problem, x, sizes, model).copy(), problem.upper - problem.lower
    steepest, (rows, coupled) = row_maxima(scaled(model.slopes, columns=sizes)), problem.coupling_places
    sizes[coupled] = np.maximum(sizes[coupled], steepest[rows])
    influence = row_maxima(scaled(model.slopes, 1 / np.where(steepest > 0, steepest, 1), sizes).T)
    room = np.clip(RANGE_SHARE * span, 1, MOST_WIDENING * np.maximum(sizes, 1))
    room = np.where(np.isfinite(span) & (influence > 1e-7), room, 1.0)
    widened = np.minimum(sizes * LEAST_INFLUENCE / np.maximum(influence, 1e-30), room)
    return within_ranges(problem, np.maximum(sizes, widened))


def within_ranges(problem: Problem, sizes: Array) -> Array:
    span = problem.upper - problem.lower
    return np.where(span > 0, np.minimum(sizes, span), sizes)


def _for_zero_starts(problem: Problem, x: Array, sizes: Array, model: Quadratics) -> Array:
    level, unsized, (rows, coupled) = levels(problem, model, x), x == 0, problem.coupling_places
    unsized[coupled] &= model.values[rows] == 0
    # A function that is all zeros gets its level from the unknowns that the first round has sized.
    for _ in range(2 if unsized.any() else 0):
        pulls = sparse.coo_array(scaled(abs(model.slopes), np.divide(1, level, out=0 * level, where=level > 0)))
        pulls.eliminate_zeros()
        strongest, weakest = np.zeros(len(x)), np.full(len(x), np.inf)
        np.maximum.at(strongest, pulls.col, pulls.data)
        np.minimum.at(weakest, pulls.col, pulls.data)
        seen = unsized & (strongest > 1e-14)
        least, most = LEVEL_SHARE / np.maximum(strongest, 1e-300), LEVEL_SHARE / weakest
        fitting = np.where(least > FAR_ABOVE_ONE, least, np.where(most < FAR_BELOW_ONE, most, 1.0))
        sizes = within_ranges(problem, np.where(seen, fitting, sizes))
        level = np.where(level > 0, level, abs(model.slopes) @ (sizes * seen))
        unsized &= ~seen
    return sizes
