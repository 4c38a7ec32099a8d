"""How the unknowns' scales follow the iterate, so that a misleading start does no lasting harm."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.scaling.initial import as_whole_couplings, within_ranges
from levelwise.methods.multilevel.scaling.parameters import (
    EASY_COUPLING,
    LEAST_CURVATURE,
    LOOSE_COUPLING,
    OUTGROWN,
    OUTLYING_CURVATURE,
    SCALE_DRIFT,
)
from levelwise.numerics.arrays import Array, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics


def followed(problem: Problem, scales: Array, x: Array, start: Array) -> Array:
    """Scales grow with the way that their unknowns have come. They shrink only after a start that was far too large."""
    natural, inside = np.maximum(np.abs(x), 1), (x > problem.lower) & (x < problem.upper)
    outgrown = (np.minimum(scales, np.abs(problem.start)) > OUTGROWN * natural) & inside
    scales, travel = np.where(outgrown, np.sqrt(OUTGROWN) * natural, scales), np.minimum(np.abs(x - start), np.abs(x))
    return np.where(travel > (SCALE_DRIFT - 1) * scales, travel + scales, scales)


def after_steep_fall(problem: Problem, scales: Array, x: Array) -> Array:
    """A start high up a steep stretch says nothing of the scales at its foot."""
    natural = SCALE_DRIFT * np.maximum(np.abs(x), 1)
    return np.where(np.minimum(scales, np.abs(problem.start)) > natural, natural, scales)


def narrowed(scales: Array, x: Array, model: Quadratics) -> Array:
    """An unknown that is small for its scale, and in which the models curve far more than in the rest, is oversized."""
    column_curvatures = model.column_curvatures()
    if np.count_nonzero(column_curvatures) < 2:
        return scales
    usual = np.sort(column_curvatures[column_curvatures > 0])[(np.count_nonzero(column_curvatures) - 1) // 2]
    oversized = (
        (column_curvatures > OUTLYING_CURVATURE * usual)
        & (column_curvatures > LEAST_CURVATURE)
        & (scales > SCALE_DRIFT * np.abs(x))
    )
    return np.where(oversized, scales / 3, scales)


def with_couplings_fitted(problem: Problem, scales: Array, x: Array, unscaled: Quadratics) -> Array:
    """A coupling's scale is how far its producer can move it, up to ten or a hundred times its value."""
    rows, coupled = problem.coupling_places
    if not len(rows):
        return scales
    now, values = scales[coupled], np.maximum(np.abs(x[coupled]), np.abs(unscaled.values[rows] + x[coupled]))
    fitted = scales.copy()
    fitted[coupled] = values
    reach = row_maxima(scaled(unscaled.jacobian[rows], columns=fitted))
    fitted[coupled] = np.where(values > 0, np.minimum(reach, np.clip(now, 10 * values, 100 * values)), reach)
    fitted = as_whole_couplings(problem, fitted, unscaled.jacobian)
    fitting, fitted = within_ranges(problem, fitted)[coupled], scales.copy()
    shrunk = np.maximum(EASY_COUPLING * fitting, now / 100)
    is_loose = (now > LOOSE_COUPLING * fitting) & (fitting > 0)
    fitted[coupled] = np.where(fitting > SCALE_DRIFT * now, fitting, np.where(is_loose, shrunk, now))
    return fitted
