"""The unknowns' scales at the start: a guess from their values, unless the outputs' derivatives contradict it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.scaling.parameters import (
    FARTHEST,
    LEAST_INFLUENCE,
    LIFT,
    OVERSIZED,
    RANGE_SHARE,
    REACH_SHARE,
    SINGULAR,
    UNDERSIZED,
)
from levelwise.numerics.arrays import Array, Matrix, largest, row_maxima, scaled


def from_values(problem: Problem, x: Array, measured: Sequence[Measurement]) -> Array:
    """A variable is taken to be as large as its start, and a coupling as large as its producer makes it."""
    magnitude = np.abs(x)
    for measurement in measured:
        coupled = measurement.block.coupled
        produced = measurement.outputs[measurement.block.row_outputs[: len(coupled)]]
        magnitude[coupled] = np.maximum(magnitude[coupled], np.abs(produced))
    # A calibration starts from estimates, which are not small by chance.
    lift = 1 if problem.fit else LIFT
    scales, (_, coupled) = np.maximum(magnitude, np.minimum(1, lift * magnitude)), problem.coupling_places
    scales[coupled] = magnitude[coupled]
    # A bound such as 1e-12 only stands in for zero.
    on_lone_bound = ((x == problem.lower) | (x == problem.upper)) & np.isinf(problem.upper - problem.lower)
    is_nought = (magnitude < 1e-30) | ((magnitude <= 1e-9) & on_lone_bound)
    return within_ranges(problem, np.where(is_nought, 1.0, scales))


def from_jacobian(problem: Problem, x: Array, guess: Array, values: Array, jacobian: Matrix) -> Array:
    """What the scales would be if the rows and the objective, which have these values, were linear."""
    (rows, coupled), levels = problem.coupling_places, _levels(problem, x, values, jacobian)
    is_variable = ~np.isin(np.arange(len(x)), coupled)
    alone, scales = _Reaches.of(jacobian, levels), guess

    def reaches(trusted: Array) -> _Reaches:
        """Unknowns whose scales are all wrong together must not vouch for each other."""
        return _Reaches.of(jacobian, np.maximum(levels, row_maxima(scaled(jacobian, columns=scales * trusted))))

    doubted = is_variable & (scales > OVERSIZED * alone.typical)
    reach = reaches(is_variable & ~doubted)
    doubted &= REACH_SHARE * scales > reach.most
    scales = np.where(doubted & (scales < SINGULAR * alone.typical), alone.typical, scales)
    scales[coupled] = row_maxima(scaled(jacobian[rows], columns=scales))

    doubted = is_variable & (UNDERSIZED * scales < reaches(np.ones(len(x), bool)).typical)
    reach = reaches(~doubted)
    room = np.minimum(RANGE_SHARE * (problem.upper - problem.lower), FARTHEST * max(largest(scales), 1))
    # One faint entry among sound ones is more likely near its own optimum than in another unit.
    for place in problem.unknowns.values():
        if not doubted[place].all():
            room[place] = np.where(x[place] == 0, room[place], np.minimum(room[place], max(largest(scales[place]), 1)))
    wider = np.minimum(REACH_SHARE * np.minimum(reach.typical, UNDERSIZED * reach.least), room)
    # A slight widening gets no probe, so it needs a small start or a range to vouch for it.
    doubted &= (wider > LIFT * scales) | (np.abs(x) < 1) | np.isfinite(problem.upper - problem.lower)
    scales = np.where(doubted & (UNDERSIZED * scales < reach.least), np.maximum(wider, scales), scales)
    # Entries that start at one value, other than zero, share a unit and a guess. If wrong for most, it is for all.
    for place in problem.unknowns.values():
        is_contradicted = is_variable[place] & (scales[place] > LIFT * guess[place])
        if is_contradicted.mean() > 0.5 and x[place].all() and np.ptp(x[place]) == 0:
            scales[place] = np.maximum(scales[place], np.minimum(scales[place][is_contradicted].min(), room[place]))
    return with_couplings_fitted(problem, scales, jacobian)


def with_couplings_fitted(problem: Problem, scales: Array, jacobian: Matrix) -> Array:
    """A coupling's scale is how far its producer can move it."""
    (rows, coupled), fitted = problem.coupling_places, scales.copy()
    fitted[coupled] = row_maxima(scaled(jacobian[rows], columns=scales))
    return within_ranges(problem, as_whole_couplings(problem, fitted, jacobian))


def as_whole_couplings(problem: Problem, scales: Array, jacobian: Matrix) -> Array:
    """An entry that is tiny beside its vector, as at a clamped end, is sized by what it takes to matter."""
    rows, coupled = problem.coupling_places
    if not len(rows):
        return scales
    steepest = row_maxima(scaled(jacobian, columns=scales))
    shares = sparse.coo_array(scaled(abs(jacobian), 1 / np.where(steepest > 0, steepest, 1)))
    # Every entry matters to its own row.
    own_row, strongest = np.full(len(scales), -1), np.full(len(scales), 1e-300)
    own_row[coupled] = rows
    np.maximum.at(strongest, shares.col, shares.data * (shares.row != own_row[shares.col]))
    needed = np.minimum(LEAST_INFLUENCE / strongest, largest_in_vectors(problem, scales))
    return np.where(own_row >= 0, np.maximum(scales, needed), scales)


def largest_in_vectors(problem: Problem, scales: Array) -> Array:
    """For each entry, the largest scale in its variable or coupling."""
    whole = scales.copy()
    for place in problem.unknowns.values():
        whole[place] = largest(scales[place])
    return whole


def widest(problem: Problem, scales: Array) -> Array:
    """A share of each range or, without one, the largest scale in the same vector."""
    span = problem.upper - problem.lower
    return np.maximum(scales, np.where(np.isfinite(span), RANGE_SHARE * span, largest_in_vectors(problem, scales)))


def within_ranges(problem: Problem, scales: Array) -> Array:
    span = problem.upper - problem.lower
    return np.where(span > 0, np.minimum(scales, span), scales)


def _levels(problem: Problem, x: Array, values: Array, jacobian: Matrix) -> Array:
    """Each function's value and nearer limit; zero where that is mere rounding, or depends on the origin."""
    limits = np.minimum(np.abs(problem.row_lower), np.abs(problem.row_upper))
    levels = np.abs(values) + np.append(np.where(np.isfinite(limits), limits, 0), 0)
    levels[problem.row_slices[-1]] = levels[problem.coupling_places[0]] = 0
    return np.where(levels > 1e-12 * (abs(jacobian) @ np.abs(x)), levels, 0)


@dataclass(frozen=True)
class _Reaches:
    """The moves in each unknown that change the functions by their sizes; NaN if none with a size reads it."""

    least: Array
    typical: Array
    most: Array

    @staticmethod
    def of(jacobian: Matrix, sizes: Array) -> "_Reaches":
        entries, count = sparse.coo_array(abs(jacobian)), jacobian.shape[1]
        tells = (entries.data > 0) & (sizes[entries.row] > 0)
        logs, columns = np.log(sizes[entries.row[tells]]) - np.log(entries.data[tells]), entries.col[tells]
        least, most = np.full((2, count), np.nan)
        np.fmin.at(least, columns, logs)
        np.fmax.at(most, columns, logs)
        mean = np.bincount(columns, logs, count) / np.where(np.isnan(least), np.nan, np.bincount(columns, None, count))
        return _Reaches(*np.exp(np.minimum([least, mean, most], 600)))
