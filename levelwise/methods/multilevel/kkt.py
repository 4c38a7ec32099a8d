"""The KKT test: how near the models say a point is to a solution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise.evaluation.accuracy import ROW_PRECISIONS
from levelwise.methods.multilevel.models.surrogate import LocalProblem, Surrogate
from levelwise.methods.multilevel.parameters import (
    BLOCKED_SHARE,
    BOUND_CONTACT,
    CUT,
    EXACT_FIT,
    EXPLODING,
    LEAST_SLOPE,
    LEVEL_VIOLATION,
    LEVELS,
    MULTIPLIER_ERROR,
    NEARLY,
    NEW_GROUND,
    ROUGHLY,
    ROW_LEVELS,
    ROW_NOISES,
    STEEP,
    STEEP_RISE,
    VANISHED,
    VERTEX_ERROR,
    WORTHLESS,
)
from levelwise.methods.multilevel.step import Step
from levelwise.numerics.arrays import Array, excess, largest, row_maxima, scaled
from levelwise.numerics.optimality import Contact, Stationarity, stationarity, tangent_projection


@dataclass(frozen=True)
class History:
    """What has been seen along the way. It gives a scale to values that vanish at the solution."""

    highest_objective: float = -np.inf
    steepest_slope: float = 0.0
    row_levels: Array | float = 0.0
    earlier_fall: float = 0.0
    """Down a steep stretch, before the rest was forgotten; at most the objective's level."""

    def with_point(self, local: LocalProblem, row_levels: Array) -> "History":
        steepest = max(self.steepest_slope, largest(_free_gradient(local)))
        return History(
            max(self.highest_objective, local.objective),
            steepest,
            np.maximum(self.row_levels, row_levels),
            self.earlier_fall,
        )


def _is_blocked(local: LocalProblem, gradient: Array) -> Array:
    """Whether a bound keeps each unknown from going down its slope."""
    return np.where(gradient > 0, local.x <= local.problem.lower, local.x >= local.problem.upper)


def _free_gradient(local: LocalProblem) -> Array:
    """The objective's, per scale, where no bound blocks the way down."""
    return local.gradient * local.scales * ~_is_blocked(local, local.gradient)


class KktTest:
    """Where the iterate stands, by the models. `values` are the rows and the objective in the user's units."""

    def __init__(self, local: LocalProblem, values: Array, history: History, surrogate: Surrogate) -> None:
        self.local, self.values, self._history = local, values, history
        self._has_exact_jacobians = all(model.anchor.error_bound is None for model in surrogate.models)
        self._options = local.problem.job.options
        self.beyond = excess(values[:-1], local.problem.row_lower, local.problem.row_upper)
        self.violation = largest(self.beyond)
        noise = surrogate.by_row([model.noise for model in surrogate.models])[:-1]
        tolerance = self._options.feasibility_tolerance
        self.tolerances = np.minimum(
            np.maximum(ROW_LEVELS * tolerance * history.row_levels, ROW_NOISES * noise), tolerance
        )
        self.precisions, self._hidden_terms = surrogate.precisions(), surrogate.hidden_terms()
        self.tolerances = surrogate.accuracy.tolerances(self.precisions[:-1], self.tolerances)
        self.is_feasible = bool((np.abs(self.beyond) <= self.tolerances).all())

    @property
    def fall(self) -> float:
        """Of the objective, from the highest iterate."""
        return float(self._history.highest_objective - self.values[-1])

    @cached_property
    def _own_slope(self) -> float:
        """The objective's steepest slope within one scale of here, by its model."""
        local = self.local
        blocked = BLOCKED_SHARE * largest(local.gradient * local.scales)
        return max(largest(_free_gradient(local)), blocked, local.model.curvatures()[-1] / local.row_scales[-1])

    @property
    def typical_slope(self) -> float:
        """What the KKT residual is relative to. It is generous to a stiff objective, and after a steep fall."""
        return max(self._own_slope, self.fall, self._history.earlier_fall)

    @cached_property
    def _terms(self) -> Array:
        """In each unknown, per scale: the terms that cancel at a solution."""
        local = self.local
        multipliers = np.append(self.stationarity.row_multipliers, 1) / local.row_scales
        return abs(local.model.jacobian).T @ np.abs(multipliers)

    @cached_property
    def level(self) -> float:
        """The magnitude of what the objective is made of here. No scale or fitted curvature can inflate it."""
        extents = np.minimum(np.abs(self.local.x / self.local.scales), 1) * (self.stationarity.bound_multipliers == 0)
        return float(abs(self.values[-1]) + self._terms @ extents)

    @property
    def gain_scale(self) -> float:
        """What a gain in the objective is relative to. Huge multipliers that cancel must not excuse one that shows."""
        return min(self.level, self.typical_slope, STEEP * max(abs(float(self.values[-1])), 1))

    @property
    def worthwhile(self) -> float:
        """The least gain in the objective that is worth a step."""
        return WORTHLESS * self._options.optimality_tolerance * self.gain_scale

    @property
    def has_vanished(self) -> bool:
        """No ratio can tell a minimum of zero from a far view of another, so the user's unit has a say."""
        share = VANISHED * min(self._options.optimality_tolerance, ROUGHLY) ** 2
        return bool(abs(self.values[-1]) <= share * min(self.fall, max(self._own_slope, 1))) and self._is_near_zero

    @property
    def _is_near_zero(self) -> bool:
        # A fit knows its own unit: the size of the measurements.
        if size := self.local.problem.measured_size:
            return bool(self.values[-1] <= size * (EXACT_FIT * self._options.optimality_tolerance) ** 2)
        reach = ROUGHLY * np.minimum(np.abs(self.local.x), self.local.scales)
        allowed = max(np.abs(self.local.gradient) @ reach, self._options.optimality_tolerance)
        return bool(abs(self.values[-1]) <= allowed)

    def _is_grounded(self, tolerance: float, least_level: float = 0.0) -> bool:
        """Whether the residual is also small beside the objective's own terms, which no scaling can distort."""
        hidden = self._hidden_terms(np.append(self.stationarity.row_multipliers, 1)) * self.local.scales
        allowed = tolerance * np.maximum(
            STEEP * (self._terms + hidden),
            LEVELS * max(min(self.level, self.typical_slope), least_level),
        )
        return bool((np.abs(self._residual) <= allowed).all())

    @cached_property
    def stationarity(self) -> Stationarity:
        local, problem, row_scales = self.local, self.local.problem, self.local.row_scales[:-1]
        normals = scaled(local.model.jacobian[:-1], 1 / row_scales, 1 / local.scales)
        # The feasibility tolerance, unless the row's units make that a long way or next to nothing.
        steepest = np.maximum(row_maxima(local.model.jacobian[:-1]), 1e-2) / row_scales
        near = np.clip(self.tolerances, 1e-9 * steepest, 1e-5 * steepest)
        # A rough descent ends when closing a gap would gain nothing measurable, so such a gap is a contact.
        room = np.minimum(self.values[:-1] - problem.row_lower, problem.row_upper - self.values[:-1])
        is_touched = np.append(room <= NEW_GROUND * self.precisions[:-1], True)
        gap = min(NEW_GROUND * largest((self.precisions * local.row_scales)[is_touched]), 1e-2)
        near = np.maximum(near, np.maximum(gap / row_scales, ROW_PRECISIONS * self.precisions[:-1]))
        rows = Contact.of(self.values[:-1], problem.row_lower, problem.row_upper, near)
        bounds = Contact.of(local.x, problem.lower, problem.upper, max(BOUND_CONTACT, gap) * local.scales)
        return stationarity(local.gradient, normals, rows, bounds, local.scales, self.typical_slope)

    @property
    def reported_stationarity(self) -> Stationarity | None:
        """Not worked out for a large problem merely to be shown."""
        return self.stationarity if self.is_feasible or self.local.model.is_dense else None

    @property
    def passes(self) -> bool:
        return self.is_feasible and self.stationarity.error <= self._options.optimality_tolerance

    def is_solved(self, step: Step, radius: float) -> bool:
        """Both tolerances hold, also without help from the past, and the models see nothing worth having farther on."""
        if not self.is_feasible or not self.local.problem.has_objective:
            return self.is_feasible
        if not self.passes:
            return False
        # Giving up the last of the violation may cost as much as the tolerance.
        gain = self._objective_reduction(step, radius)
        is_exhausted = -self.worthwhile / WORTHLESS <= gain <= self.worthwhile or self.level == 0
        return self.has_vanished or (
            is_exhausted and self._is_grounded(self._options.optimality_tolerance) and self._is_small_unscaled
        )

    @property
    def _is_small_unscaled(self) -> bool:
        """A scale that has grown with a long way can hide a residual that shows in the user's units."""
        allowed = max(NEARLY, self._options.optimality_tolerance) * max(largest(self.local.gradient), 1)
        return not self._has_exact_jacobians or largest(self._residual / self.local.scales) <= allowed

    @cached_property
    def _residual(self) -> Array:
        """The Lagrangian's gradient, per scale."""
        local, known = self.local, self.stationarity
        multipliers = np.append(-known.row_multipliers, 1) / local.row_scales
        return local.model.jacobian.T @ multipliers - known.bound_multipliers * local.scales

    def is_acceptable(self, is_stalled: bool, is_idle: bool = True) -> bool:
        """Enough for a point that steps hardly improve, or cannot. After a steep fall, `passes` alone says nothing."""
        tolerance = max(self._options.optimality_tolerance, ROUGHLY if is_stalled else NEARLY)
        least_level = min(self.fall, LEAST_SLOPE / tolerance)
        return (
            self.passes
            and (is_idle or self._is_small_unscaled)
            and (self._is_near_zero or self._is_grounded(tolerance, least_level))
        )

    def rests_on_outdated_gradients(self, is_spent: bool) -> bool:
        """After a steep fall every slope looks level, even one that the objective's own terms show to be steep."""
        if not self.passes or self._is_near_zero or self.fall <= self._options.optimality_tolerance * self.level:
            return False
        if is_spent:
            return max(self._history.steepest_slope, self._own_slope) > STEEP_RISE * self.level
        return self._history.steepest_slope > STEEP_RISE * self.level and not self.is_acceptable(is_stalled=True)

    @property
    def degenerate_row(self) -> int | None:
        """One whose slope has all but vanished beside its curvature, and whose multiplier has exploded in return."""
        local = self.local
        curvatures = (local.model.curvatures() / local.row_scales)[:-1]
        multipliers = np.abs(self.stationarity.row_multipliers) * curvatures
        steepness = (row_maxima(local.model.jacobian) / local.row_scales)[:-1]
        # Newton's method on such a row only halves the way to where it is level.
        gaps = np.minimum(np.abs(local.rows.lower), np.abs(local.rows.upper)) / local.row_scales[:-1]
        most = np.where(10 * curvatures * gaps > steepness**2, np.sqrt(EXPLODING), EXPLODING)
        shares = multipliers / (
            most * max(self._own_slope, min(self.fall, self.level), largest(local.gradient * local.scales), 1e-300)
        )
        return int(shares.argmax()) if largest(shares) > 1 else None

    def _objective_reduction(self, step: Step, radius: float) -> float:
        """A step that the trust region cuts short says how steep the way is, and not how long."""
        return float(
            step.objective_reduction / (min(radius, 1) if step.length > CUT * radius else 1) / self.local.row_scales[-1]
        )

    def is_least_violation(self, step: Step, radius: float) -> bool:
        """Infeasible, and no small move does better."""
        size = float(np.linalg.norm(self.weighted_excess))
        least_reduction = 1e-9 if step.length > 0.75 * radius else 1e-4
        if self.is_feasible or step.violation < (1 - least_reduction) * size:
            return False
        return self.violation_slope <= (LEVEL_VIOLATION if step.violation > (1 - 1e-6) * size else 1e-4)

    @property
    def weighted_excess(self) -> Array:
        return self.beyond * self.local.row_scales[:-1]

    @property
    def violation_slope(self) -> float:
        """The steepest way down that no bound blocks, scaled."""
        local, weighted = self.local, self.weighted_excess
        pull = local.constraints.jacobian.T @ weighted / max(np.linalg.norm(weighted), 1e-300)
        return largest(pull[~_is_blocked(local, pull)])

    @property
    def gradient_tolerances(self) -> tuple[float, float, float]:
        """Of the scaled Lagrangian's gradient: if measured, and if fitted, along the active limits and across."""
        if not self.is_feasible:
            return LEVEL_VIOLATION, LEVEL_VIOLATION, LEVEL_VIOLATION
        local, known = self.local, self.stationarity
        steepness, unit = largest(local.gradient * local.scales), local.row_scales[-1]
        if (slope := max(self.typical_slope, steepness)) <= 1e-300:
            return np.inf, np.inf, np.inf
        # A fit's own curvature must not excuse its errors, as it would over too large a scale.
        grounded = (
            min(slope, max(self.gain_scale, self.fall, self._history.earlier_fall, abs(self.values[-1]))) or slope
        )
        held = np.count_nonzero(known.row_multipliers) + np.count_nonzero(known.bound_multipliers)
        # At a vertex the gradients need only give the multipliers their signs.
        finest = 10 * self._options.optimality_tolerance
        share = VERTEX_ERROR if held >= len(local.x) else finest
        across = max(finest * grounded, 0 if local.problem.job.sensitivities else MULTIPLIER_ERROR * steepness)
        return share * slope * unit, share * grounded * unit, across * unit

    def tangent(self, is_free: Array) -> Callable[[Array], Array]:
        """The projection onto the scaled moves of these unknowns that keep the active rows."""
        problem = self.local.problem
        is_held = (self.stationarity.row_multipliers != 0) | (problem.row_lower == problem.row_upper)
        return tangent_projection(sparse.csr_array(self.local.constraints.jacobian)[np.flatnonzero(is_held)], is_free)
