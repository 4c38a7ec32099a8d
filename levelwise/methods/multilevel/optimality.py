"""How near the models say a point is to a solution."""

from functools import cached_property

import numpy as np

from levelwise.methods.multilevel.planning import Plan
from levelwise.methods.multilevel.surrogate import LocalProblem, Surrogate
from levelwise.numerics.arrays import Array, dense, excess, largest, row_maxima, scaled
from levelwise.numerics.optimality import Contact, Stationarity, stationarity

# A bound within this fraction of an unknown's size is touched.
BOUND_CONTACT = 1e-8
# Points this many sizes away show the objective's typical slope.
FAR = 0.3
# That slope counts for at most this many times the curvature here, however steep the objective was on the way.
FLATTEST = 1e3
# No unknown's typical slope is below this share of the steepest one's.
LEAST_SLOPE_SHARE = 1e-3
# A gain under this share of the tolerance, relative to the typical slope, is not worth a step.
WORTHLESS = 1e-3
VERTEX_BLUR = 1e-2
# Polishing aims at this share of the typical slope, or at this many times the slope here if that is more.
POLISH, STEEP = 1e-2, 20.0


class SlopeMemory:
    """The objective's gradients along the way. They give a scale to a gradient that vanishes at the solution."""

    def __init__(self) -> None:
        self._seen: list[tuple[Array, Array]] = []

    def add(self, local: LocalProblem) -> None:
        entry = local.x, _gradient(local)
        if self._seen and self._seen[-1][0] is local.x:
            self._seen.pop()
        self._seen = [*self._seen[:1], *self._seen[1:][-60:], entry]

    def typical_slopes(self, local: LocalProblem) -> Array:
        """The objective's slope in each unknown about one size away; a low estimate, as far points overstate it."""
        points, gradients = (np.array(column) for column in zip(*self._seen, strict=True))
        distances = np.abs((points - local.x) / local.sizes).max(axis=1)
        curvature = local.model.curvatures()[-1] / local.weights[-1]
        if not (far := distances >= max(min(FAR, distances.max()), 1e-12)).any():
            return np.full(len(local.x), curvature)
        turns = np.abs(gradients[far] - gradients[-1]) * local.sizes
        turns /= np.maximum(distances[far], distances[far] ** 3)[:, None]
        typical = np.minimum(np.sort(turns, axis=0)[len(turns) // 3], FLATTEST * curvature)
        return np.maximum(typical, LEAST_SLOPE_SHARE * largest(typical))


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
    def _slopes(self) -> Array:
        """What each entry of the KKT residual is relative to."""
        steepest = largest(_gradient(self.local) * self.local.sizes)
        return np.maximum(max(steepest, 1e-300), self._memory.typical_slopes(self.local))

    @cached_property
    def stationarity(self) -> Stationarity:
        local, problem, weights = self.local, self.local.problem, self.local.weights[:-1]
        normals = scaled(local.model.slopes[:-1], 1 / weights, 1 / local.sizes)
        # The feasibility tolerance, unless the row's units make that a long way or next to nothing.
        steepest = np.maximum(row_maxima(local.model.slopes[:-1]), 1e-2) / weights
        near = np.clip(self._options.feasibility_tolerance, 1e-9 * steepest, 1e-5 * steepest)
        rows = Contact.of(self.figures[:-1], problem.row_lower, problem.row_upper, near)
        bounds = Contact.of(local.x, problem.lower, problem.upper, BOUND_CONTACT * local.sizes)
        slope = largest(self._slopes)
        return stationarity(_gradient(local), normals, rows, bounds, local.sizes * (slope / self._slopes), slope)

    @property
    def reported_stationarity(self) -> Stationarity | None:
        """Not worked out for a large problem merely to be shown."""
        return self.stationarity if self.is_feasible or self.local.model.is_dense else None

    @property
    def passes(self) -> bool:
        return self.is_feasible and self.stationarity.error <= self._options.optimality_tolerance

    def is_solved(self, step: Plan, radius: float) -> bool:
        """Both tolerances hold, and the models see nothing worth having farther on."""
        if not self.is_feasible or not self.local.problem.has_objective:
            return self.is_feasible
        tolerance = self._options.optimality_tolerance
        # A step that the trust region cuts short says how steep the way is, and not how long.
        is_cut = step.length > 0.99 * radius
        settled = not is_cut and largest(step.step) <= np.sqrt(tolerance)
        gain = abs(step.gain) / (min(radius, 1) if is_cut else 1) / self.local.weights[-1]
        worthless = gain <= WORTHLESS * tolerance * np.median(self._slopes)
        return bool(settled or worthless) and self.passes

    @property
    def is_polished(self) -> bool:
        """The typical slope is a generous measure for a stiff objective; this holds against a small share of it."""
        if not self.local.problem.has_objective:
            return True
        typical, here = largest(self._slopes), largest(_gradient(self.local) * self.local.sizes)
        return self.stationarity.error * typical <= self._options.optimality_tolerance * max(
            STEEP * here, POLISH * typical
        )

    def is_least_violation(self, step: Plan, radius: float) -> bool:
        """Infeasible, and no small move does better."""
        local, weighted = self.local, self.beyond * self.local.weights[:-1]
        size = float(np.linalg.norm(weighted))
        least_gain = 1e-9 if step.length > 0.75 * radius else 1e-4
        if self.is_feasible or step.violation < (1 - least_gain) * size:
            return False
        pull = local.constraints.slopes.T @ weighted / size
        blocked = np.where(pull > 0, local.x <= local.problem.lower, local.x >= local.problem.upper)
        return largest(pull[~blocked]) <= (1e-2 if step.violation > (1 - 1e-6) * size else 1e-4)

    @property
    def is_beyond_noise(self) -> bool:
        """Whether the slopes are sharp enough for the optimality test to mean something."""
        if not self.local.problem.has_objective or (slope := largest(self._slopes)) <= 1e-300:
            return True
        known = self.stationarity
        blur = largest(self._surrogate.slope_blurs() * np.append(np.abs(known.row_multipliers), 1))
        held = np.count_nonzero(known.row_multipliers) + np.count_nonzero(known.bound_multipliers)
        # At a vertex the slopes need only give the multipliers their signs.
        return blur <= slope * (VERTEX_BLUR if held >= len(self.local.x) else 10 * self._options.optimality_tolerance)
