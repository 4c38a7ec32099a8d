"""A discipline's past changes of slope, and for each output the fit to them that has predicted best."""

from dataclasses import dataclass

import numpy as np

from levelwise.numerics.arrays import Array, Matrix, largest, row_maxima, scaled
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.secants import GUESSES, SEPARABLE, fit_curvatures

MOST_SECANTS = 30
# Numbers kept for one discipline's secants; large disciplines remember fewer of them.
SECANT_BUDGET = 1_000_000
# Beyond one for each input: steps are seldom independent, but older ones go stale.
SPARE_SECANTS = 8
# Kept beyond those, in case the iterate comes back their way.
RESERVE_SECANTS = 2
# The weight of a fit's earlier record against its latest prediction.
SCORE_MEMORY = 0.5


@dataclass(frozen=True)
class Secant:
    start: Array
    end: Array
    change: Matrix


class Curvature:
    """Points and sizes are over the block's own columns."""

    def __init__(self, outputs: int) -> None:
        self._outputs = np.arange(outputs)
        self._scores = np.zeros((GUESSES, outputs))
        # While the fits are tied, the separable one is taken: where it holds, one secant is enough.
        self._scores[SEPARABLE] = -1e-3
        self.forget()

    def forget(self) -> None:
        self._secants: list[Secant] = []
        self._fits: Quadratics | None = None

    def add(self, secant: Secant, sizes: Array, blur: Array) -> Array:
        """Returns by how much each output's best fit missed the change, per unit of the sizes."""
        missed = secant.change[np.tile(self._outputs, GUESSES)]
        if self._fits is not None:
            missed = missed - self._fits.slopes_at(secant.end - secant.start)
        errors = row_maxima(scaled(missed, columns=sizes)).reshape(GUESSES, -1)
        whole = row_maxima(scaled(secant.change, columns=sizes))
        self._scores = SCORE_MEMORY * self._scores + np.log(errors + 1e-6 * whole + blur + 1e-300)
        self._secants.append(secant)
        return errors[self._scores.argmin(axis=0), self._outputs]

    def fitted(self, x: Array, entries: int, sizes: Array) -> Quadratics | None:
        """From the secants nearest to x, for a Jacobian of this many entries. None if no slope has changed."""

        def remoteness(secant: Secant) -> float:
            return max(largest((end - x) / sizes) for end in (secant.start, secant.end))

        room = min(len(sizes) + SPARE_SECANTS, MOST_SECANTS, max(SECANT_BUDGET // (entries + len(sizes) + 1), 2))
        self._secants = sorted(self._secants, key=remoteness, reverse=True)[-room - RESERVE_SECANTS :]
        nearest, self._fits = self._secants[-room:], None
        if not any(abs(secant.change).sum() for secant in nearest):
            return None
        steps = np.array([(secant.end - secant.start) / sizes for secant in nearest])
        changes = [scaled(secant.change, columns=sizes) for secant in nearest]
        self._fits = fit_curvatures(steps, changes).rescaled(columns=1 / sizes)
        return self._fits.chosen(self._scores.argmin(axis=0) * len(self._outputs) + self._outputs)
