"""Which calls a trial point is worth. A discipline whose model is far better than the worst one is left alone."""

import numpy as np

from levelwise.methods.multilevel.block_model import BlockModel
from levelwise.methods.multilevel.inquiry import Inquiry
from levelwise.methods.multilevel.planning import Plan
from levelwise.methods.multilevel.surrogate import LocalProblem
from levelwise.numerics.arrays import excess, largest

# A call is skipped while the doubt is under these shares of the worst discipline's doubt, and of what still pulls on
# the point. Differenced slopes cost a call for each input, so more doubt is borne.
VALUES_SHARE = 0.03
JACOBIAN_SHARES, DIFFERENCE_SHARES = (0.03, 0.02), (0.2, 0.1)
# No call is worth a doubt under this share of the optimality tolerance.
LEAST_DOUBT = 0.03
# A looser tolerance ends the same path sooner. Models left that stale would cost more steps than they save calls.
LOOSEST_TOLERANCE = 1e-6
# A row is at stake within this many times its likely error of a limit, and then counts at least this much.
SAFE_MARGIN, LEAST_STAKE = 3.0, 0.1


class Triage:
    """A model's doubt is the likely error of its slopes at the trial point, weighed as in the Lagrangian."""

    def __init__(self, inquiry: Inquiry, local: LocalProblem, plan: Plan) -> None:
        surrogate, self._sources = inquiry.surrogate, inquiry.sources
        self._surrogate, self._local, self._plan = surrogate, local, plan
        self._x = local.point(plan.step)
        changes = local.constraints.changes_at(plan.step)
        self._margins = np.minimum(changes - local.rows.lower, local.rows.upper - changes)
        self._floor = LEAST_DOUBT * min(local.problem.job.options.optimality_tolerance, LOOSEST_TOLERANCE)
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
        at_stake = self._margins <= SAFE_MARGIN * (offsets * local.weights)[:-1] + 1e-9
        least = LEAST_STAKE if local.problem.has_objective else 1.0
        stakes = np.append(at_stake * np.maximum(np.abs(self._plan.multipliers), least), 1) * local.weights
        by_output = self._surrogate.by_output(stakes)
        self._doubts = [largest(stake * error) for stake, error in zip(by_output, errors, strict=True)]
        self._worst = max((doubt for doubt in self._doubts if doubt < 1e50), default=0.0)

    def wants_values(self, model: BlockModel) -> bool:
        k = self._index[model]
        if not model.is_tested_at(self._x, self._local.sizes) or self._sources[model].has_strikes:
            return True
        return self._doubts[k] > max(VALUES_SHARE * self._worst, self._floor)

    def wants_slopes(self, model: BlockModel) -> bool:
        share, left = DIFFERENCE_SHARES if self._sources[model].is_differenced else JACOBIAN_SHARES
        return self._doubts[self._index[model]] > max(share * self._worst, left * self._left, self._floor)
