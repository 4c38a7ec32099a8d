"""How the unknowns' sizes follow the iterate, so that a misleading start does no lasting harm."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.first_sizes import LEAST_INFLUENCE, MOST_WIDENING, within_ranges
from levelwise.methods.multilevel.surrogate import LocalProblem
from levelwise.numerics.arrays import Array, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics

# An unknown is outside its size beyond this factor, either way.
SIZE_DRIFT = 4.0
# A start this many times too large gives way to a size of this many times the unknown.
OUTGROWN, REGROWN = 1e4, 1e2
# An unknown is oversized when the models curve this many times more in it than in the median one, and by this much.
OUTLYING_BEND, LEAST_BEND = 100.0, 10.0
# A turn of the objective's slope, over one size and in the objective's scale: one that is wild, and its tame value.
WILD_TURN, TAME_TURN = 1e3, 1e2
# A coupling's size may be this many times too large, and then shrinks to this many times what fits.
LOOSE_COUPLING, EASY_COUPLING = 30.0, 3.0


def followed(problem: Problem, sizes: Array, x: Array) -> Array:
    """Sizes grow with their unknowns. They shrink only after a start that was far too large."""
    natural, inside = np.maximum(np.abs(x), 1), (x > problem.lower) & (x < problem.upper)
    outgrown = (np.minimum(sizes, np.abs(problem.start)) > OUTGROWN * natural) & inside
    sizes = np.where(outgrown, REGROWN * natural, sizes)
    return np.where(np.abs(x) > SIZE_DRIFT * sizes, np.abs(x), sizes)


def narrowed(sizes: Array, x: Array, model: Quadratics) -> Array:
    """An unknown that is small for its size, and in which the models curve far more than in the rest, is oversized."""
    bends = model.bends()
    if np.count_nonzero(bends) < 2:
        return sizes
    usual = np.sort(bends[bends > 0])[(np.count_nonzero(bends) - 1) // 2]
    oversized = (bends > OUTLYING_BEND * usual) & (bends > LEAST_BEND) & (sizes > SIZE_DRIFT * np.abs(x))
    return np.where(oversized, sizes / 3, sizes)


def tamed(sizes: Array, turns: Array, extents: Array, scale: float) -> Array:
    """Oversized too is one that has never come near its size, and whose slope has turned wildly in a step."""
    turns = np.abs(turns) * sizes
    oversized = (turns > WILD_TURN * scale) & (sizes > SIZE_DRIFT * extents) & (scale > 0)
    fitting = np.maximum(SIZE_DRIFT * extents, sizes * TAME_TURN * scale / np.maximum(turns, 1e-300))
    return np.where(oversized, fitting, sizes)


def with_couplings_fitted(problem: Problem, sizes: Array, x: Array, unscaled: Quadratics) -> Array:
    """A coupling's size is how far its producer can move it, up to ten or a hundred times its value."""
    rows, coupled = problem.coupling_places
    if not len(rows):
        return sizes
    now, values = sizes[coupled], np.maximum(np.abs(x[coupled]), np.abs(unscaled.values[rows] + x[coupled]))
    fitted = sizes.copy()
    fitted[coupled] = values
    reach = row_maxima(scaled(unscaled.slopes[rows], columns=fitted))
    fitted[coupled] = np.where(values > 0, np.minimum(reach, np.clip(now, 10 * values, 100 * values)), reach)
    fitting, fitted = within_ranges(problem, fitted)[coupled], sizes.copy()
    shrunk = np.maximum(EASY_COUPLING * fitting, now / 100)
    is_loose = (now > LOOSE_COUPLING * fitting) & (fitting > 0)
    fitted[coupled] = np.where(fitting > SIZE_DRIFT * now, fitting, np.where(is_loose, shrunk, now))
    return fitted


def widened(local: LocalProblem, forces: Array, blur: float) -> Array:
    """Undersized is an unknown that has next to no influence over one size, yet is pulled on and does not curve."""
    problem, model = local.problem, local.model
    pull, terms = model.slopes.T @ forces, abs(model.slopes).T @ np.abs(forces)
    free = np.where(pull > 0, local.x > problem.lower, local.x < problem.upper)
    bends = model.rescaled(np.abs(forces)).bends()
    weak = free & (np.abs(pull) > np.maximum(0.01 * terms, blur)) & (terms < 1e-2) & (bends < 0.1 * terms)
    factors = np.where(weak, np.minimum(LEAST_INFLUENCE / np.maximum(terms, 1e-300), MOST_WIDENING), 1.0)
    return np.maximum(local.sizes, np.minimum(local.sizes * factors, problem.upper - problem.lower))
