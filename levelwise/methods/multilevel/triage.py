"""Which calls a trial point is worth. A discipline whose model is far better than the worst one is left alone."""

import numpy as np

from levelwise.methods.multilevel.block_model import BlockModel
from levelwise.methods.multilevel.inquiry import Inquiry
from levelwise.methods.multilevel.planning import Plan
from levelwise.methods.multilevel.surrogate import LocalProblem
from levelwise.numerics.arrays import excess, largest


class Triage:
    """A model's doubt is the likely error of its slopes at the trial point, weighed as in the Lagrangian."""

    def __init__(self, inquiry: Inquiry, local: LocalProblem, plan: Plan) -> None:
        surrogate, self._sources = inquiry.surrogate, inquiry.sources
        self._surrogate, self._local, self._plan = surrogate, local, plan
        self._x = local.point(plan.step)
        changes = local.constraints.changes_at(plan.step)
        self._margins = np.minimum(changes - local.rows.lower, local.rows.upper - changes)
        self._floor = 0.03 * local.problem.job.options.optimality_tolerance
        self._index = {model: k for k, model in enumerate(surrogate.models)}
        # What still pulls on the trial point: the Lagrangian's slope, or the violation's while any is left.
        if plan.is_feasible:
            forces = np.append(-plan.multipliers, 1)
        else:
            forces = np.append(excess(changes, local.rows.lower, local.rows.upper) / max(plan.violation, 1), 0)
        free = (self._x > local.problem.lower) & (self._x < local.problem.upper)
        self._left = largest((local.model.slopes_at(plan.step).T @ forces)[free])
        self.reconsider()

    def reconsider(self) -> None:
        """After values have shown how rough the models are."""
        local, models = self._local, self._surrogate.models
        self._reaches = [model.distance(self._x, model.anchor, local.sizes) for model in models]
        errors = [
            np.minimum(model.roughness, 1e100) * reach for model, reach in zip(models, self._reaches, strict=True)
        ]
        offsets = self._surrogate.by_row([e * reach for e, reach in zip(errors, self._reaches, strict=True)])
        at_stake = self._margins <= 3.0 * (offsets * local.weights)[:-1] + 1e-9
        least = 0.1 if local.problem.has_objective else 1.0
        stakes = np.append(at_stake * np.maximum(np.abs(self._plan.multipliers), least), 1) * local.weights
        by_output = self._surrogate.by_output(stakes)
        self._doubts = [largest(stake * error) for stake, error in zip(by_output, errors, strict=True)]
        self._worst = max((doubt for doubt in self._doubts if doubt < 1e50), default=0.0)

    def wants_values(self, model: BlockModel) -> bool:
        k = self._index[model]
        if not model.is_tested_at(self._x, self._local.sizes):
            return True
        return self._doubts[k] > max(0.03 * self._worst, self._floor)

    def wants_slopes(self, model: BlockModel) -> bool:
        share = 0.03 if not self._sources[model].is_differenced else 0.2
        left = 0.02 if not self._sources[model].is_differenced else 0.1
        return self._doubts[self._index[model]] > max(share * self._worst, left * self._left, self._floor)
