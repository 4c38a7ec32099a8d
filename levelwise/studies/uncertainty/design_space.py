"""A reliable design's variables, objective and nominal limits, on the models."""

from collections.abc import Callable, Sequence

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.studies.problems import design_entries
from levelwise.studies.uncertainty.margins import Margin
from levelwise.studies.uncertainty.moments import mean_and_std
from levelwise.studies.uncertainty.sampler import Sampler, with_depth
from levelwise.studies.uncertainty.subproblem import FEASIBILITY, Solution, solve
from levelwise.surrogates import limits_reading, objective_reading

# For the mean and the spread of the objective.
SAMPLES = 512
# In the variables' ranges: how far about a design a better one is looked for.
NEIGHBOURHOOD = 0.08
# A design keeps this far from a region of failure, in spreads of the samples.
CLEARANCE = 0.02
# Margins are met to this many sigmas.
MARGIN_TOLERANCE = 2e-3
# A nominal inequality is aimed at from this far inside, in its change over the variables' ranges, and so many noises.
INSIDE, NOISES = 2e-5, 2.0


class DesignSpace:
    """Its coordinates t are the free variables, each in units of its range."""

    def __init__(self, sampler: Sampler, nominal: Sequence[str]) -> None:
        """`nominal` are the constraints that hold at the nominal values."""
        self._sampler, stated = sampler, sampler.scatter.stated
        free = design_entries(stated)
        self.entries, start = sampler.scatter.own[free], stated.start[free]
        lower, upper = stated.lower[free], stated.upper[free]
        usual = np.where(start != 0, np.abs(start), 1.0)
        # Bounds are often far wider than anything that is meant.
        self.widths = np.where(np.isfinite(upper - lower), np.minimum(upper - lower, 20 * usual), 2 * usual)
        self._bounds = np.array([lower, upper])
        self.start, self.box = start / self.widths, self._bounds / self.widths
        self.objective, self.sigmas = (
            objective_reading(sampler.problem),
            stated.job.objective.sigmas if stated.job.objective else None,
        )
        self.rows, *limits = limits_reading(sampler.problem, nominal)
        self.limits = np.array(limits)
        self.offsets = np.zeros(self.limits.shape[1])
        """What a real analysis has shown the rows' models to lack."""

    def designs(self, t: Array) -> Array:
        x = np.tile(self._sampler.problem.start, (len(t), 1))
        x[:, self.entries] = t * self.widths
        return x

    def design(self, t: Array) -> Array:
        """Within the bounds, to the last digit."""
        x = self.designs(t[None])[0]
        is_on = np.abs(self.box - t) < 1e-9
        x[self.entries] = np.select(list(is_on), list(self._bounds), np.clip(x[self.entries], *self._bounds))
        return x

    def neighbours(self, t: Array) -> Array:
        offsets = np.clip(self._sampler.scores(128, len(t)) / 2, -1, 1)
        shares = np.resize([1, 0.5, 0.25, 0.1], len(offsets))[:, None]
        return np.asarray(np.clip(t + NEIGHBOURHOOD * shares * offsets[:, ::-1], *self.box))

    def nominal_cost(self, t: Array) -> Array:
        return self._sampler.system.values(self.designs(t), self.objective)[:, 0]

    def cost(self, t: Array) -> Array:
        """The minimized objective, for rows of t."""
        if self.sigmas is None:
            return self.nominal_cost(t)
        half = self._sampler.scores(self._sampler.affordable(SAMPLES) // 2)
        # With an exact mean and spread, a small sample is exact for what is linear.
        scores, reading = np.vstack([half, -half]) / np.sqrt((half**2).mean(0)), with_depth(self.objective)
        moments = [mean_and_std(self._sampler.values(x, scores, reading))[:, 0] for x in self.designs(t)]
        return np.array(moments) @ [1, self.sigmas]

    def row_values(self, t: Array) -> Array:
        return self._sampler.system.values(self.designs(t), self.rows) + self.offsets

    def step(self, t: Array, reach: float, margins: Sequence[Margin], stiffness: float = 0.0) -> tuple[Solution, Array]:
        """With the multipliers of the margins and of the rows, each per unit of its own.

        `stiffness` is the price of the step's squared length.
        """
        x, system = self.designs(t[None]), self._sampler.system
        rows = self.row_values(np.vstack([t, t + 1e-3 * np.eye(len(t))]))
        noise = system.noise(x, self.rows)[0]
        inside = INSIDE * np.linalg.norm(rows[1:] - rows[0], axis=0) / 1e-3 + NOISES * noise
        is_linear = np.arange(len(inside)) >= len(inside) - len(self._sampler.problem.job.linear)
        inside = np.minimum(inside * ~is_linear, np.subtract(*self.limits[::-1]) / 2)
        tolerances = np.maximum(
            self._sampler.problem.job.options.feasibility_tolerance / 3, np.maximum(inside, noise) / 4
        )
        scales = FEASIBILITY / np.r_[np.full(len(margins), MARGIN_TOLERANCE), tolerances]
        limits = np.hstack([np.tile([[-np.inf], [0]], len(margins)), self.limits + np.outer([1, -1], inside)])

        names = (*self.objective.names, *self.rows.names)
        has_region = any(model.region for model in system.chain(names).models)

        def function(points: Array) -> Array:
            designs = self.designs(points)
            rows = np.column_stack([*(margin.at(designs) for margin in margins), self.row_values(points)])
            depth = system.state(designs, names).depth if has_region else np.full(len(points), -1.0)
            return np.column_stack(
                [self.cost(points) + stiffness * ((points - t) ** 2).sum(1), scales * rows, 1e-3 * (depth + CLEARANCE)]
            )

        solution = self._solved(function, t, reach, np.column_stack([scales * limits, [-np.inf, 0]]))
        return solution, solution.multipliers[:-1] * scales

    def nominal_optimum(self, t: Array) -> Solution | None:
        """Near t, with every limit at the nominal values."""
        problem = self._sampler.problem
        reading, *limits = limits_reading(problem, list(problem.constraints))

        def function(points: Array) -> Array:
            return np.column_stack(
                [self.nominal_cost(points), self._sampler.system.values(self.designs(points), reading)]
            )

        for _ in range(3):
            if (solution := self._solved(function, t, 1.0, np.array(limits))).is_final:
                return solution if solution.is_feasible else None
            t = solution.t
        return None

    def _solved(self, function: Callable[[Array], Array], t: Array, reach: float, limits: Array) -> Solution:
        return solve(function, t, np.clip([t - reach, t + reach], *self.box), limits)
