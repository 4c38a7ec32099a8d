"""How near the models say a point is to a solution."""

from functools import cached_property

import numpy as np

from levelwise.methods.multilevel.planning import Plan
from levelwise.methods.multilevel.surrogate import LocalProblem, Surrogate
from levelwise.numerics.arrays import Array, dense, excess, largest, row_maxima, scaled
from levelwise.numerics.optimality import Contact, Stationarity, stationarity

# A bound within this fraction of an unknown's size is touched.
BOUND_CONTACT = 1e-9


class SlopeMemory:
    """The objective's gradients along the way. They give a scale to a gradient that vanishes at the solution."""

    def __init__(self) -> None:
        self._seen: list[tuple[Array, Array]] = []

    def add(self, local: LocalProblem) -> None:
        entry = local.x, _gradient(local)
        if self._seen and self._seen[-1][0] is local.x:
            self._seen.pop()
        self._seen = [*self._seen[:1], *self._seen[1:][-60:], entry]

    def typical_slope(self, local: LocalProblem) -> float:
        """The objective's slope about one size away; the least of the estimates, as far points overstate it."""
        gradient = _gradient(local)
        distances = np.array([largest((x - local.x) / local.sizes) for x, _ in self._seen])
        turns = np.array([largest((seen - gradient) * local.sizes) for _, seen in self._seen])
        if not (far := distances >= max(min(0.3, distances.max()), 1e-9)).any():
            return float(local.model.curvatures()[-1] / local.weights[-1])
        return float((turns[far] / np.maximum(distances[far], distances[far] ** 3)).min())


def _gradient(local: LocalProblem) -> Array:
    return dense(local.model.slopes[-1:])[0] / (local.sizes * local.weights[-1])


class Standing:
    """Where the iterate stands, by the models. `figures` are the rows and the objective in the user's units."""

    def __init__(self, local: LocalProblem, figures: Array, memory: SlopeMemory, surrogate: Surrogate) -> None:
        self.local, self.figures, self._surrogate = local, figures, surrogate
        self._options = local.problem.job.options
        self.beyond = excess(figures[:-1], local.problem.row_lower, local.problem.row_upper)
        self.violation = largest(self.beyond)
        self.is_feasible = self.violation <= self._options.feasibility_tolerance
        self._memory = memory
        memory.add(local)

    @cached_property
    def _slope(self) -> float:
        """What the KKT residual is relative to."""
        return max(largest(_gradient(self.local) * self.local.sizes), self._memory.typical_slope(self.local))

    @cached_property
    def stationarity(self) -> Stationarity:
        local, problem, weights = self.local, self.local.problem, self.local.weights[:-1]
        normals = scaled(local.model.slopes[:-1], 1 / weights, 1 / local.sizes)
        # The feasibility tolerance, unless the row's units make that a long way or next to nothing.
        steepest = np.maximum(row_maxima(local.model.slopes[:-1]), 1e-2) / weights
        near = np.clip(self._options.feasibility_tolerance, 1e-9 * steepest, 1e-5 * steepest)
        rows = Contact.of(self.figures[:-1], problem.row_lower, problem.row_upper, near)
        bounds = Contact.of(local.x, problem.lower, problem.upper, BOUND_CONTACT * local.sizes)
        return stationarity(_gradient(local), normals, rows, bounds, local.sizes, self._slope)

    @property
    def reported_stationarity(self) -> Stationarity | None:
        """Not worked out for a large problem merely to be shown."""
        return self.stationarity if self.is_feasible or self.local.model.is_dense else None

    def is_solved(self, step: Plan) -> bool:
        """Both tolerances hold, and the models see nothing worth having farther on."""
        if not self.is_feasible or not self.local.problem.has_objective:
            return self.is_feasible
        tolerance = self._options.optimality_tolerance
        settled = step.length <= 1 * np.sqrt(tolerance)
        worthless = abs(step.gain) <= 1e-3 * tolerance * self._slope * self.local.weights[-1]
        return bool(settled or worthless) and self.stationarity.error <= tolerance

    def is_least_violation(self, step: Plan) -> bool:
        """Infeasible, and no small move does better."""
        local, weighted = self.local, self.beyond * self.local.weights[:-1]
        size = float(np.linalg.norm(weighted))
        if self.is_feasible or step.violation < (1 - 1e-4) * size:
            return False
        pull = local.constraints.slopes.T @ weighted / size
        blocked = np.where(pull > 0, local.x <= local.problem.lower, local.x >= local.problem.upper)
        return largest(pull[~blocked]) <= (1e-2 if step.violation > (1 - 1e-6) * size else 1e-4)

    @property
    def is_beyond_noise(self) -> bool:
        """Whether the slopes are sharp enough for the optimality test to mean something."""
        known, models = self.stationarity, self._surrogate.models
        held = np.count_nonzero(known.row_multipliers) + np.count_nonzero(known.bound_multipliers)
        if not self.local.problem.has_objective or held >= len(self.local.x):
            return True
        blurs = [0 * model.noise if model.anchor.blur is None else model.anchor.blur for model in models]
        blur = self._surrogate.by_row(blurs) * np.append(np.abs(known.row_multipliers), 1)
        return not self._slope or largest(blur) <= 10 * self._options.optimality_tolerance * self._slope
