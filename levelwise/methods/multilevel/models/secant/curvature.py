"""A discipline's past changes of slope, and for each output the fit to them that has predicted best."""

from dataclasses import dataclass

import numpy as np

from levelwise.methods.multilevel.models.secant.parameters import (
    MOST_SECANTS,
    RESERVE_SECANTS,
    SCORE_MEMORY,
    SECANT_BUDGET,
    SPARE_SECANTS,
)
from levelwise.numerics.arrays import Array, Matrix, largest, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.secants import GUESSES, SEPARABLE, fit_curvatures


@dataclass(frozen=True)
class Secant:
    start: Array
    end: Array
    change: Matrix


class Curvature:
    """Points and scales are over the block's own columns."""

    def __init__(self, outputs: int) -> None:
        self._outputs = np.arange(outputs)
        self._scores = np.zeros((GUESSES, outputs))
        # While the fits are tied, the separable one is taken: where it holds, one secant is enough.
        self._scores[SEPARABLE] = -1e-3
        self.forget()

    def forget(self) -> None:
        self._secants: list[Secant] = []
        self._fits: Quadratics | None = None

    def add(self, secant: Secant, scales: Array, error_bound: Array) -> Array:
        """Returns by how much each output's best fit missed the change, per unit of the scales."""
        missed = secant.change[np.tile(self._outputs, GUESSES)]
        if self._fits is not None:
            missed = missed - self._fits.jacobian_at(secant.end - secant.start)
        errors = row_maxima(scaled(missed, columns=scales))
        whole = row_maxima(scaled(secant.change, columns=scales))
        self._scores = SCORE_MEMORY * self._scores + np.log(
            errors.reshape(GUESSES, -1) + 1e-6 * whole + error_bound + 1e-300
        )
        self._secants.append(secant)
        return errors[self._best]

    def turn(self, step: Array, scales: Array) -> Array | float:
        """How far each output's best fit expects its gradients to change over a step, per unit of the scales."""
        if self._fits is None:
            return 0.0
        return row_maxima(scaled(self._fits.chosen(self._best).jacobian_at(step), columns=scales))

    def fitted(self, x: Array, entries: int, scales: Array) -> Quadratics | None:
        """From the secants nearest to x, for a Jacobian of this many entries. None if no slope has changed."""

        def remoteness(secant: Secant) -> float:
            return max(largest((end - x) / scales) for end in (secant.start, secant.end))

        room = min(len(scales) + SPARE_SECANTS, MOST_SECANTS, max(SECANT_BUDGET // (entries + len(scales) + 1), 2))
        self._secants = sorted(self._secants, key=remoteness, reverse=True)[-room - RESERVE_SECANTS :]
        nearest, self._fits = self._secants[-room:], None
        if not any(abs(secant.change).sum() for secant in nearest):
            return None
        steps = np.array([(secant.end - secant.start) / scales for secant in nearest])
        changes = [scaled(secant.change, columns=scales) for secant in nearest]
        self._fits = fit_curvatures(steps, changes).rescaled(columns=1 / scales)
        return self._fits.chosen(self._best)

    @property
    def _best(self) -> Array:
        return self._scores.argmin(axis=0) * len(self._outputs) + self._outputs
