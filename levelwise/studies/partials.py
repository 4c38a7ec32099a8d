"""A discipline's derivatives by parameters, which nobody has scaled or bounded, and which may sit at a kink."""

from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.derivatives.probing import Probing, Site, irregular
from levelwise.numerics.arrays import Array, largest

# The least error of an output, relative to it: that of a long sum, or of a tight inner solver.
ROUNDING = 1e-13
# A step is too short while the change that it makes is below this many errors: on a clean code, and on a rough one.
CLEARLY, BARELY = 1e3, 10
LONGER = 1000
# The two sides disagree if they differ by this share, and by more than curvature on the parameter's own scale explains.
DISAGREEMENT, CURVATURES = 0.01, 10
# Over a step this much longer, the gap grows in proportion if it is curvature, and shrinks if noise. A kink's stays.
WIDER, STAYS = 10, (0.5, 5.0)


@dataclass(frozen=True)
class _Sides:
    """The outputs' changes per unit of a move, ahead and behind. Where one side fails, both are the other."""

    ahead: Array
    behind: Array

    @property
    def mean(self) -> Array:
        return (self.ahead + self.behind) / 2


class Partials:
    """Of one block, whose unknowns are the parameters. They are judged by one weighted sum of its outputs."""

    def __init__(self, site: Site, weights: Array, errors: Array, share: float) -> None:
        """`errors` are the outputs' known ones, and `share` is the step that suits those, relative to a parameter."""
        self._site, self._weights, self._share = site, weights, share
        self._error = float(np.abs(weights) @ np.maximum(errors, ROUNDING * np.abs(site.values)))
        self._visible = (BARELY if np.abs(weights) @ errors else CLEARLY) * self._error
        self._tolerance = max(DISAGREEMENT, CURVATURES * share)
        self.at_kink = np.zeros(len(site.x), bool)

    def trusted(self, given: Array, columns: Array) -> Probing[Array]:
        """Of these columns of a given Jacobian: all if it holds on both sides of one move, and else none."""
        if not len(columns):
            return columns
        move = np.zeros(len(self._site.x))
        move[columns] = self._share * self._site.scales[columns] * irregular(len(columns))
        sides, gradient = (yield from self._sides(move)), self._weights @ given
        misses = np.abs(np.array([sides.ahead, sides.behind]) @ self._weights - gradient @ move)
        return columns[:0] if (misses > self._tolerance * largest(gradient * move) + self._visible).any() else columns

    def column(self, k: int) -> Probing[Array]:
        """NaN if the analysis fails on both sides."""
        unit, step = np.eye(1, len(self._site.x), k)[0], self._share * self._site.scales[k]
        sides = yield from self._sides(step * unit)
        # A parameter near zero may be small by its units, or merely happen to be. Only its effect can tell.
        while self._size(sides) < self._visible and (longer := min(LONGER * step, self._share)) > WIDER * step:
            if np.isnan((farther := (yield from self._sides(longer * unit))).mean).any():
                break
            sides, step = farther, longer
        if abs(gap := self._gap(sides)) > self._tolerance * self._size(sides) + 4 * self._error:
            wide = yield from self._sides(WIDER * step * unit)
            growth = self._gap(wide) / WIDER / gap
            self.at_kink[k] = STAYS[0] < growth < STAYS[1]
            if abs(growth) <= STAYS[0]:
                return wide.mean / (WIDER * step)
        return sides.mean / step

    def _size(self, sides: _Sides) -> float:
        return largest(np.array([sides.ahead, sides.behind]) @ self._weights)

    def _gap(self, sides: _Sides) -> float:
        return float(self._weights @ (sides.ahead - sides.behind))

    def _sides(self, move: Array) -> Probing[_Sides]:
        """No probe changes a parameter's sign."""
        x = self._site.x
        if ((np.abs(move) >= np.abs(x)) & (x != 0)).any():
            outward = np.sign(x @ move)
            changes, _ = yield from self._site.probed(np.array([outward * move, outward * move / 2]), either_side=False)
            change = outward * (4 * changes[1] - changes[0])
            return _Sides(change, change)
        changes, _ = yield from self._site.probed(np.array([move, -move]), either_side=False)
        ahead, behind = changes[0], -changes[1]
        return _Sides(np.where(np.isnan(ahead), behind, ahead), np.where(np.isnan(behind), ahead, behind))
