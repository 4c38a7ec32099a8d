"""Whether the models' errors could hide a better design close to this one."""

from collections.abc import Sequence

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.design_space import NEIGHBOURHOOD, DesignSpace
from levelwise.studies.uncertainty.margins import Margin
from levelwise.studies.uncertainty.sampler import Sampler
from levelwise.surrogates import Doubt, Estimate, Reading

# Leaving an active limit counts as this share of its price: enough to excuse far points, and still test the multiplier.
OFF_THE_LIMITS = 0.3


class Neighbourhood:
    """A design is better if the Lagrangian is lower there. It is not to be kept beyond the next call."""

    def __init__(
        self, sampler: Sampler, space: DesignSpace, t: Array, margins: Sequence[Margin], multipliers: Array, aim: float
    ) -> None:
        """`multipliers` are of the margins and then of the nominal rows. `aim` is the objective's weight."""
        self._sampler = sampler
        active, of_rows = np.flatnonzero(multipliers), multipliers[len(margins) :]

        def limited(points: Array) -> Array:
            """The active margins and rows, in the objective's units."""
            own = [margin.at(space.designs(points)) for k, margin in enumerate(margins) if multipliers[k]]
            return -multipliers[active] * np.column_stack([*own, space.row_values(points)[:, of_rows != 0]])

        # Half of the points keep to the active limits, as a better design would.
        points, moved = np.vstack([t, space.neighbours(t)]), limited(np.vstack([t, t + 1e-4 * np.eye(len(t))]))
        is_free = ((t > space.box[0]) & (t < space.box[1]))[:, None]
        slopes = (moved[1:] - moved[0]) / 1e-4
        points[64:] -= (points[64:] - t) @ slopes @ np.linalg.pinv(slopes * is_free, 1e-6)
        points = np.clip(points, *np.clip([t - NEIGHBOURHOOD, t + NEIGHBOURHOOD], *space.box))
        designs, changes = space.designs(points), limited(points) - moved[0]
        lagrangian = aim * space.cost(points) + (changes + OFF_THE_LIMITS * np.abs(changes)).sum(1)
        terms = [(designs, space.rows, np.abs(of_rows))]
        if aim and space.sigmas is None:
            terms.append((designs, space.objective, np.ones(1)))
        elif aim:
            terms.append(
                (sampler.scatter.points(designs, sampler.scores(256)[: len(points)]), space.objective, np.ones(1))
            )
        for margin, multiplier in zip(margins, multipliers, strict=False):
            if multiplier:
                x = sampler.scatter.points(designs, np.resize(margin.witnesses, (len(points), sampler.size)))
                terms.append((x, margin.tail.reading, np.array([abs(multiplier) / margin.rate, 0])))
        self._rise = np.maximum(lagrangian - lagrangian[0], 0)
        self._terms: list[tuple[Estimate, Reading, Array]] = [
            (sampler.system.estimate(x, reading), reading, weights) for x, reading, weights in terms if weights.any()
        ]
        self._variance = sum((e.deviations**2 @ weights**2 for e, _, weights in self._terms), np.zeros(len(points)))
        self._gains = 2 * np.sqrt(self._variance) - self._rise

    @property
    def hidden_gain(self) -> float:
        return float(self._gains.max())

    def doubts(self) -> list[Doubt]:
        blame = np.maximum(self._gains, 0)[:, None] ** 2 / (self._variance[:, None] + 1e-300)
        found = [d for e, _, weights in self._terms for d in e.doubts(blame * (e.deviations * weights) ** 2)]
        return sorted(found, key=lambda doubt: -doubt.weights.sum())

    def is_borne_out(self, objective: Reading, tolerance: float) -> bool:
        """A real call tests the objective's slope, at the point where a miss would matter most."""
        for estimate in (e for e, reading, _ in self._terms if reading is objective and e.errors):
            allowed = np.maximum(tolerance, self._rise / 2)
            k = int((estimate.deviations[:, 0] / allowed).argmax())
            found = self._sampler.system.check(estimate.x[k : k + 1], objective)
            return not estimate.values[k, 0] - found[0, 0] > allowed[k]
        return True
