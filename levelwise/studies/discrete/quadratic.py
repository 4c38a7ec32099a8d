"""Which combination to try when no single move gains: by a quadratic in the discrete variables, with their products."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, excess
from levelwise.studies.discrete.catalogue import Levels
from levelwise.studies.discrete.model import Combination

# Each pair of variables costs a combination, and the model is searched by enumeration.
MOST_VARIABLES = 6
MOST_ENUMERATED = 50_000
MOST_ROWS = 100


class Quadratic:
    """It interpolates solved combinations, so the continuous variables' response is part of it."""

    def __init__(self, problem: Problem, levels: Sequence[Levels], centre: Combination) -> None:
        self._problem, self._levels, self._centre = problem, levels, centre
        steps = [
            [step for step in (1, -1, 2, -2) if 0 <= index + step < own.count][:2]
            for own, index in zip(levels, centre, strict=True)
        ]
        pairs, unit = list(itertools.combinations(range(len(centre)), 2)), np.eye(len(centre), dtype=int)
        moves = [0 * unit[0], *(step * unit[k] for k, own in enumerate(steps) for step in own)]
        moves += [steps[j][0] * unit[j] + steps[k][0] * unit[k] for j, k in pairs]
        self.stencil: list[Combination] = [tuple((centre + move).tolist()) for move in moves]
        """The combinations that determine it, the centre first."""
        self._products = np.transpose([*pairs, *((k, k) for k, own in enumerate(steps) if len(own) > 1)])

    def proposals(self, points: Sequence[Point | None]) -> Iterator[Combination]:
        """Given the stencil's points: the best combination in ever smaller boxes, while that promises a gain."""
        if len(known := [point for point in points if point is not None]) < len(points):
            return
        rows = self._rows_that_matter(np.array([point.constraints for point in known]))
        figures = np.array([[point.objective, *point.constraints[rows]] for point in known])
        coefficients = np.linalg.solve(self._terms(np.array(self.stencil[1:])), figures[1:] - figures[0])

        radius = int((MOST_ENUMERATED ** (1 / len(self._centre)) - 1) / 2)
        sides = [
            np.arange(max(index - radius, 0), min(index + radius + 1, own.count))
            for own, index in zip(self._levels, self._centre, strict=True)
        ]
        box = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(sides))
        predicted, problem = figures[0] + self._terms(box) @ coefficients, self._problem
        beyond = np.abs(excess(predicted[:, 1:], problem.row_lower[rows], problem.row_upper[rows]))
        beyond *= beyond > problem.job.options.feasibility_tolerance
        distances = np.abs(box - self._centre).max(axis=1)
        order = np.lexsort([distances, predicted[:, 0], (beyond / np.ptp(figures[:, 1:], axis=0)).sum(axis=1)])
        while radius and distances[best := order[(distances[order] <= radius).argmax()]]:
            yield tuple(box[best].tolist())
            radius = distances[best] // 2

    def _rows_that_matter(self, values: Array) -> Array:
        """Those nearest their limits. One that the continuous variables hold still shows only their error."""
        problem, spreads = self._problem, np.ptp(values, axis=0)
        rows = np.flatnonzero(spreads > 10 * problem.job.options.feasibility_tolerance)
        rows = np.setdiff1d(rows, problem.coupling_places[0])
        room = np.minimum(values[0] - problem.row_lower, problem.row_upper - values[0])[rows] / spreads[rows]
        return rows[np.argsort(room, kind="stable")[:MOST_ROWS]]

    def _terms(self, combinations: Array) -> Array:
        """In the variables' own values, since a catalogue's steps are uneven."""
        ways = np.zeros(combinations.shape)
        for k, (own, index) in enumerate(zip(self._levels, self._centre, strict=True)):
            step = abs(own.value(index + (-1 if index else 1)) - own.value(index))
            levels = combinations[:, k]
            ways[:, k] = (levels - index if own.choices is None else own.choices[levels] - own.value(index)) / step
        return np.hstack([ways, ways[:, self._products[0]] * ways[:, self._products[1]]])
