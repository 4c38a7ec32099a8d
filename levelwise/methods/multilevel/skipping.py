"""Which calls a trial point is worth. A discipline whose model is far better than the worst one is left alone."""

import numpy as np

from levelwise.methods.multilevel.models.interface import LocalModel
from levelwise.methods.multilevel.models.surrogate import LocalProblem, Surrogate
from levelwise.methods.multilevel.parameters import (
    LEAST_ERROR,
    LEAST_WEIGHT,
    LOOSEST_TOLERANCE,
    SAFE_MARGIN,
    VALUES_SHARE,
)
from levelwise.methods.multilevel.step import Step
from levelwise.numerics.arrays import excess, largest


class Skipping:
    """Models are compared by the likely error of their Jacobians at the trial point, weighted by the multipliers."""

    def __init__(self, surrogate: Surrogate, local: LocalProblem, plan: Step) -> None:
        self._surrogate, self._local, self._plan = surrogate, local, plan
        self._x = local.point(plan.step)
        changes = local.constraints.changes_at(plan.step)
        self._margins = np.minimum(changes - local.rows.lower, local.rows.upper - changes)
        self._floor = LEAST_ERROR * min(local.problem.job.options.optimality_tolerance, LOOSEST_TOLERANCE)
        # What is left at the trial point: the Lagrangian's gradient, or the violation's while there is any.
        if plan.is_feasible:
            multipliers = np.append(-plan.multipliers, 1)
        else:
            multipliers = np.append(excess(changes, local.rows.lower, local.rows.upper) / max(plan.violation, 1), 0)
        free = (self._x > local.problem.lower) & (self._x < local.problem.upper)
        self._residual = largest((local.model.jacobian_at(plan.step).T @ multipliers)[free])
        self.reconsider()

    def reconsider(self) -> None:
        """After values have shown how good the models are."""
        local, models = self._local, self._surrogate.models
        errors = {model: model.jacobian_error(self._x, local.scales) for model in models}
        offsets = self._surrogate.by_row([errors[m] * m.distance(self._x, m.anchor, local.scales) for m in models])
        is_near = self._margins <= SAFE_MARGIN * (offsets * local.row_scales)[:-1] + 1e-9
        least = LEAST_WEIGHT if local.problem.has_objective else 1.0
        weights = np.append(is_near * np.maximum(np.abs(self._plan.multipliers), least), 1) * local.row_scales
        self._errors = {model: largest(own * errors[model]) for model, own in self._surrogate.by_model(weights).items()}
        self._worst = max((error for error in self._errors.values() if error < 1e50), default=0.0)

    def wants_values(self, model: LocalModel) -> bool:
        is_poor = self._errors[model] > max(VALUES_SHARE * self._worst, self._floor)
        return is_poor or model.needs_values(self._x, self._local.scales)

    def wants_jacobian(self, model: LocalModel) -> bool:
        error = self._errors[model]
        return error > self._floor and model.needs_jacobian(error, self._worst, self._residual)
