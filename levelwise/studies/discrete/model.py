"""Which combination to try next, by a mixed-integer linear model around the best design so far.

The model is a sum. Each discrete variable adds what it was measured to change, alone, at a few allowed values nearby.
The continuous variables and the couplings add their slopes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.model.result import Result
from levelwise.numerics.arrays import Array, Matrix, dense, excess, row_maxima, scaled, stacked
from levelwise.numerics.milp import solve_milp
from levelwise.numerics.qp import Polyhedron
from levelwise.reporting import add_formulas
from levelwise.studies.designs import Finding
from levelwise.studies.differences import with_jacobians
from levelwise.studies.discrete.catalogue import Levels
from levelwise.studies.problems import design_entries

Combination = tuple[int, ...]

# The price of a row's violation, with the row and the objective each in units of their largest change in the model.
PENALTY = 100.0


@dataclass(frozen=True)
class Proposal:
    combination: Combination
    x: Array
    """Where the model expects its optimum."""


class Model:
    def __init__(
        self,
        evaluator: Evaluator,
        fixed: Evaluator,
        best: Finding,
        levels: dict[int, Levels],
        offered: Sequence[Sequence[int]],
    ) -> None:
        """`offered` has the levels of each discrete unknown, the best design's first. In `fixed`, those cannot move."""
        assert best.x is not None
        x = best.x
        problem, self._x, self._levels = evaluator.problem, x, levels
        entries = list(levels)
        options = [(k, level) for k, own in enumerate(offered) for level in own]
        moved = [_moved(x, entries[k], levels[entries[k]].value(level)) for k, level in options]
        points = _points(evaluator, moved)
        self.probes = [_as_result(point) for point in points if point]
        measured = [np.r_[point.objective, point.constraints] if point else None for point in points]
        self._options = [option for option, figures in zip(options, measured, strict=True) if figures is not None]
        centre = measured[0]
        assert centre is not None
        changes = np.transpose([figures - centre for figures in measured if figures is not None])

        self._continuous = np.flatnonzero(fixed.problem.lower < fixed.problem.upper)
        self._sizes, self._room = _room(fixed.problem, x, self._continuous)
        slopes = scaled(_slopes(fixed, x, best.result.precision, self._continuous), columns=self._sizes)
        whole = sparse.hstack([sparse.csr_array(changes), sparse.csr_array(slopes)], format="csr")
        discrete, largest = row_maxima(changes), row_maxima(whole)
        units = np.where(discrete > 1e-6 * largest, discrete, np.where(largest > 0, largest, 1))
        whole, rows = scaled(whole, rows=1 / units), len(centre) - 1
        self._costs = np.concatenate([whole[[0]].toarray()[0], np.full(2 * rows, PENALTY)])
        self._rows, self._centre, self._units = whole[1:], centre[1:], units[1:]
        self._limits = [(limits - centre[1:]) / units[1:] for limits in (problem.row_lower, problem.row_upper)]
        self._corrections = np.zeros(rows)
        self._places = {option: place for place, option in enumerate(self._options)}
        self._groups = [[place for (own, _), place in self._places.items() if own == k] for k in range(len(levels))]

    def propose(self, tried: Iterable[Combination]) -> Proposal | None:
        """The most promising combination that has not been tried, if any is left."""
        count, places = len(self._options), self._places
        barred = [[places[o] for o in enumerate(each)] for each in tried if all(o in places for o in enumerate(each))]
        if (solution := self._solved(self._costs, barred, whole=True)) is None:
            return None
        combination = tuple(self._options[group[int(solution[group].argmax())]][1] for group in self._groups)
        x = self._x.copy()
        x[self._continuous] += self._sizes * solution[count : count + len(self._continuous)]
        return Proposal(combination, x)

    def correct(self, combination: Combination, point: Point) -> None:
        """Changes compound. A limit that the combination has missed blames each change in proportion to its size."""
        changes = dense(self._rows[:, [self._places[option] for option in enumerate(combination)]])
        found, total = (point.constraints - self._centre) / self._units, np.abs(changes).sum(axis=1)
        missed = (excess(found, *self._limits) != 0) & (total > 0)
        self._corrections[missed] = (found - changes.sum(axis=1))[missed] / total[missed]

    def is_feasible_between(self) -> bool:
        """Whether the rows could hold if the allowed values could be mixed."""
        is_slack = np.arange(len(self._costs)) >= self._rows.shape[1]
        solution = self._solved(1.0 * is_slack, [], whole=False)
        return solution is not None and bool(solution @ is_slack <= 1e-6)

    def _solved(self, costs: Array, barred: list[list[int]], whole: bool) -> Array | None:
        count, (rows, width) = len(self._options), self._rows.shape
        corrected = self._rows + scaled(abs(self._rows), rows=self._corrections)
        elastic = sparse.hstack([corrected, sparse.eye_array(rows), -sparse.eye_array(rows)]) if rows else corrected
        groups, slacks = len(self._groups), len(costs) - width
        region = Polyhedron(
            np.concatenate([np.zeros(count), self._room[0], np.zeros(slacks)]),
            np.concatenate([np.ones(count), self._room[1], np.full(slacks, np.inf)]),
            sparse.vstack([elastic, self._sums(self._groups), self._sums(barred)]),
            np.concatenate([self._limits[0], np.ones(groups), np.zeros(len(barred))]),
            np.concatenate([self._limits[1], np.ones(groups), np.full(len(barred), groups - 1)]),
        )
        return solve_milp(costs, region, np.arange(len(costs)) < count * whole)

    def _sums(self, groups: list[list[int]]) -> Matrix:
        ends = np.cumsum([0, *map(len, groups)])
        places = [place for group in groups for place in group]
        return sparse.csr_array((np.ones(len(places)), places, ends), shape=(len(groups), len(self._costs)))


def _moved(x: Array, entry: int, value: float) -> Array:
    x = x.copy()
    x[entry] = value
    return x


def _points(evaluator: Evaluator, places: list[Array]) -> list[Point | None]:
    """Only the disciplines that a move reaches are called again."""
    problem, found = evaluator.problem, list[Point | None]()
    measurements = iter(evaluator.probe([(block, x) for x in places for block in problem.blocks]))
    for x in places:
        own = [measurement for _ in problem.blocks if (measurement := next(measurements))]
        point = Point(problem, x, own)
        found.append(None if len(own) < len(problem.blocks) or point.derived.failure else point)
    return found


def _as_result(point: Point) -> Result:
    real = (measured for measured in point.measurements if not measured.block.is_echo)
    outputs = {name: one.outputs[place].tolist() for one in real for name, place in one.block.outputs.items()}
    result = Result(outcome="converged", message="", variables=point.problem.named(point.x), outputs=outputs)
    add_formulas(point.problem, point.x, result)
    return result


def _room(problem: Problem, x: Array, columns: Array) -> tuple[Array, tuple[Array, Array]]:
    """Each continuous unknown's size, and how many sizes it may move down and up."""
    lower, upper, x = problem.lower[columns], problem.upper[columns], x[columns]
    sizes = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(x), 1))
    reach = np.where(design_entries(problem)[columns], 1, np.inf)
    return sizes, (np.maximum((lower - x) / sizes, -reach), np.minimum((upper - x) / sizes, reach))


def _slopes(evaluator: Evaluator, x: Array, precision: dict[str, float], columns: Array) -> Matrix:
    """Of the objective and then the rows."""
    if not len(columns):
        return np.zeros((1 + len(evaluator.problem.row_lower), 0))
    point = Point(evaluator.problem, x, with_jacobians(evaluator, x, precision))
    return sparse.csr_array(stacked([point.gradient[None, :], point.jacobian]))[:, columns]
