"""How near the models say a point is to a solution."""

from functools import cached_property

import numpy as np

from levelwise.methods.multilevel.planning import Plan
from levelwise.methods.multilevel.surrogate import LocalProblem, Surrogate
from levelwise.numerics.arrays import Array, excess, largest, row_maxima, scaled
from levelwise.numerics.optimality import Contact, Stationarity, stationarity

# A bound within this fraction of an unknown's size is touched.
BOUND_CONTACT = 1e-8
# Points this many sizes away show the objective's typical slope.
FAR = 0.3
# That slope counts for at most this many times the curvature here, however steep the objective was on the way.
FLATTEST = 1e3
# No unknown's typical slope is below this share of the steepest one's.
LEAST_SLOPE_SHARE = 1e-3
# A gain under this share of the tolerance, relative to the typical slope or the level, is not worth a step.
WORTHLESS = 1e-3
VERTEX_BLUR = 1e-2
# A violation with a steeper slope than this is at no minimum.
LEVEL_VIOLATION = 1e-2
# The trust region has cut short a step of this share of its radius.
CUT = 0.99
# Polishing aims at this share of the typical slope, or at this many times the slope here if that is more.
POLISH, STEEP = 1e-2, 20.0
# A residual is held against at most this many times the objective's level.
LEVELS = 10.0
# An objective this many squared tolerances of both its past fall and its typical slope has a minimum of zero.
VANISHED = 10.0
# After a fall of this many times its value, a solution must hold to this rough tolerance without help from the past.
LONG_FALL, ROUGHLY = 1e3, 1e-3
# A row in small units must hold to this many feasibility tolerances of its level, or to this many times its noise.
ROW_LEVELS, ROW_NOISES = 30.0, 10.0
# A residual within this many times the error of differenced slopes is as good as none.
BLURS = 3.0


class Memory:
    """What has been seen along the way. It gives a scale to figures that vanish at the solution."""

    def __init__(self) -> None:
        self._seen: list[tuple[Array, Array]] = []
        self.highest_objective = -np.inf
        self.row_levels: Array | float = 0.0

    def add(self, local: LocalProblem) -> None:
        if self._seen and self._seen[-1][0] is local.x:
            self._seen.pop()
        else:
            self.highest_objective = max(self.highest_objective, local.objective)
        self._seen = [*self._seen[:1], *self._seen[1:][-60:], (local.x, local.gradient)]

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


class Standing:
    """Where the iterate stands, by the models. `figures` are the rows and the objective in the user's units."""

    def __init__(self, local: LocalProblem, figures: Array, memory: Memory, surrogate: Surrogate) -> None:
        self.local, self.figures, self._surrogate, self._memory = local, figures, surrogate, memory
        self._options = local.problem.job.options
        self.beyond = excess(figures[:-1], local.problem.row_lower, local.problem.row_upper)
        self.violation = largest(self.beyond)
        noise = surrogate.by_row([model.noise for model in surrogate.models])[:-1]
        tolerance = self._options.feasibility_tolerance
        self._tolerances = np.minimum(
            np.maximum(ROW_LEVELS * tolerance * memory.row_levels, ROW_NOISES * noise), tolerance
        )
        self.is_feasible = bool((np.abs(self.beyond) <= self._tolerances).all())
        memory.add(local)

    @property
    def _blur(self) -> float:
        return BLURS * float(self._surrogate.slope_blurs()[-1])

    @cached_property
    def _slopes(self) -> Array:
        """What each entry of the KKT residual is relative to."""
        steepest = largest(self.local.gradient * self.local.sizes)
        typical = self._memory.typical_slopes(self.local)
        noticeable = min(self._blur / self._options.optimality_tolerance, largest(typical))
        return np.maximum(max(steepest, noticeable, 1e-300), typical)

    @cached_property
    def _terms(self) -> Array:
        """In each unknown, per size: the slopes that cancel at a solution."""
        local = self.local
        forces = np.append(self.stationarity.row_multipliers, 1) / local.weights
        return abs(local.model.slopes).T @ np.abs(forces)

    @cached_property
    def level(self) -> float:
        """The magnitude of what the objective is made of here. Neither a size nor a fitted curvature can inflate it."""
        return float(abs(self.figures[-1]) + self._terms @ np.abs(self.local.x / self.local.sizes))

    @property
    def has_vanished(self) -> bool:
        objective, share = self.figures[-1], VANISHED * min(self._options.optimality_tolerance, 1e-3) ** 2
        fall = self._memory.highest_objective - objective
        return bool(abs(objective) <= share * min(fall, largest(self._slopes))) and self._is_near_zero

    @property
    def is_flattered_by_the_past(self) -> bool:
        """After a steep wall every slope looks level, even one that the objective's own terms show to be steep."""
        objective = self.figures[-1]
        if self._memory.highest_objective - objective <= LONG_FALL * abs(objective) or not self.passes:
            return False
        is_grounded = self._is_grounded(max(self._options.optimality_tolerance, ROUGHLY)) and self._blur <= self.level
        return not (self._is_near_zero or is_grounded)

    @property
    def _is_near_zero(self) -> bool:
        """No ratio can tell a minimum of zero at the origin from a far view of another, so the user's unit decides."""
        reach = ROUGHLY * np.minimum(np.abs(self.local.x), self.local.sizes)
        allowed = max(np.abs(self.local.gradient) @ reach, self._options.optimality_tolerance)
        return bool(abs(self.figures[-1]) <= allowed)

    def _is_grounded(self, tolerance: float) -> bool:
        """Whether the residual is also small beside the objective's own terms, which no scaling can distort."""
        local, known = self.local, self.stationarity
        forces = np.append(-known.row_multipliers, 1) / local.weights
        residual = local.model.slopes.T @ forces - known.bound_multipliers * local.sizes
        allowed = tolerance * np.maximum(STEEP * self._terms, LEVELS * self.level)
        return bool((np.abs(residual) <= allowed).all())

    @cached_property
    def stationarity(self) -> Stationarity:
        local, problem, weights = self.local, self.local.problem, self.local.weights[:-1]
        normals = scaled(local.model.slopes[:-1], 1 / weights, 1 / local.sizes)
        # The feasibility tolerance, unless the row's units make that a long way or next to nothing.
        steepest = np.maximum(row_maxima(local.model.slopes[:-1]), 1e-2) / weights
        near = np.clip(self._tolerances, 1e-9 * steepest, 1e-5 * steepest)
        rows = Contact.of(self.figures[:-1], problem.row_lower, problem.row_upper, near)
        bounds = Contact.of(local.x, problem.lower, problem.upper, BOUND_CONTACT * local.sizes)
        slope = largest(self._slopes)
        return stationarity(local.gradient, normals, rows, bounds, local.sizes * (slope / self._slopes), slope)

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
        settled = step.length <= CUT * radius and largest(step.step) <= np.sqrt(tolerance)
        return self.passes and bool(
            settled or self._gain(step, radius) <= WORTHLESS * tolerance * np.median(self._slopes)
        )

    def is_polished(self, step: Plan, radius: float) -> bool:
        """The typical slope is a generous measure for a stiff objective; this holds against stricter ones."""
        if not self.local.problem.has_objective:
            return True
        typical, here = largest(self._slopes), largest(self.local.gradient * self.local.sizes)
        tolerance = self._options.optimality_tolerance
        if self.stationarity.error * typical > max(tolerance * max(STEEP * here, POLISH * typical), self._blur):
            return False
        is_exhausted = self._gain(step, radius) <= WORTHLESS * tolerance * self.level or self.level == 0
        return self.has_vanished or (is_exhausted and self._is_grounded(tolerance))

    def _gain(self, step: Plan, radius: float) -> float:
        """A step that the trust region cuts short says how steep the way is, and not how long."""
        return float(abs(step.gain) / (min(radius, 1) if step.length > CUT * radius else 1) / self.local.weights[-1])

    def is_least_violation(self, step: Plan, radius: float) -> bool:
        """Infeasible, and no small move does better."""
        size = float(np.linalg.norm(self.weighted_excess))
        least_gain = 1e-9 if step.length > 0.75 * radius else 1e-4
        if self.is_feasible or step.violation < (1 - least_gain) * size:
            return False
        return self.violation_slope <= (LEVEL_VIOLATION if step.violation > (1 - 1e-6) * size else 1e-4)

    @property
    def weighted_excess(self) -> Array:
        return self.beyond * self.local.weights[:-1]

    @property
    def violation_slope(self) -> float:
        """The steepest way down that no bound blocks, scaled."""
        local, weighted = self.local, self.weighted_excess
        pull = local.constraints.slopes.T @ weighted / max(np.linalg.norm(weighted), 1e-300)
        blocked = np.where(pull > 0, local.x <= local.problem.lower, local.x >= local.problem.upper)
        return largest(pull[~blocked])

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
