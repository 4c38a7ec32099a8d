"""Holds a discipline's own Jacobian against its values: at every step for nothing, and by a probe if they disagree."""

import numpy as np

from levelwise.evaluation.derivatives.jacobian_check import LENGTHS, check_along, line_through
from levelwise.evaluation.derivatives.probing import Probing, Site
from levelwise.methods.multilevel.models.interface import Sample
from levelwise.methods.multilevel.models.secant.fit import SecantFit
from levelwise.methods.multilevel.models.secant.parameters import DOUBTFUL, SHORT_STEP, WRONG
from levelwise.numerics.arrays import Array


class JacobianWatch:
    def __init__(self, model: SecantFit) -> None:
        self._model = model
        self._contradicted = self._last_missed = False
        self._strikes = self._audits = 0

    @property
    def in_doubt(self) -> bool:
        """Whether the values have not been what the gradients imply: grossly at any step, or slightly at the last."""
        return self._contradicted or self._last_missed

    @property
    def has_strikes(self) -> bool:
        return self._strikes > 0

    @property
    def needs_audit(self) -> bool:
        return self._strikes >= 2 * 4**self._audits

    def compare(self, sample: Sample, scales: Array) -> None:
        """The trapezoid rule from the model's anchor, which is exact for quadratics."""
        anchor = self._model.anchor
        step = sample.x - anchor.x
        if not step.any():
            return
        missed = np.abs(sample.values - anchor.values - 0.5 * (sample.jacobian + anchor.jacobian) @ step)
        swing = 0.5 * (abs(sample.jacobian) + abs(anchor.jacobian)) @ np.abs(step)
        looseness = (sample.looseness + anchor.looseness) * np.abs(step / scales).max()
        error_bound = 100 * self._model.value_error(sample) + looseness
        # Along a step on which an output bends one way only, its mean slope lies between those at the ends.
        turn = 0.5 * abs(sample.jacobian - anchor.jacobian) @ np.abs(step)
        was_curved = np.isfinite(self._model.curvature_error) & (self._model.curvature_error > 0)
        self._contradicted |= bool(((missed > turn + WRONG * swing + error_bound) | (was_curved & (turn == 0))).any())
        if (swing + missed > error_bound).any():
            self._last_missed = bool((missed > DOUBTFUL * swing + error_bound).any())
            is_short = np.abs(step / scales).max() < SHORT_STEP
            is_contrary = (missed > turn + swing + error_bound).any()
            self._strikes += bool(is_contrary or (is_short and (missed > 10 * DOUBTFUL * swing + error_bound).any()))

    def audit(self, site: Site) -> Probing[Array | None]:
        """At the model's anchor: the outputs whose derivatives are wrong. None if there is no sign of noise either."""
        model, self._strikes, self._audits = self._model, 0, self._audits + 1
        self._contradicted = self._last_missed = False
        line = line_through(site)
        curvature = model.magnitudes(site.scales) * np.sum((line / site.scales) ** 2)
        looseness = model.anchor.looseness * np.abs(line / site.scales).max()
        negligible = 10 * (curvature * LENGTHS[0] + model.value_error(model.anchor) / LENGTHS[0] + looseness)
        check = yield from check_along(site, model.anchor.jacobian, line, negligible)
        if check.is_smooth:
            return None
        lower, upper = site.bounds
        is_near = np.minimum(site.x - lower, upper - site.x) < LENGTHS[1] * site.scales
        if not check.is_wrong.any() or is_near.all() or not is_near.any():
            return check.is_wrong
        # A logarithm at its bound shows itself only on a line of its own.
        near = yield from check_along(site, model.anchor.jacobian, line * is_near, negligible)
        away = yield from check_along(site, model.anchor.jacobian, line * ~is_near, negligible)
        return near.is_wrong | away.is_wrong
