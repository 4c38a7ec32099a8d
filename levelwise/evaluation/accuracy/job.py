"""A job's tolerances, and which of two measured points is the better one to return."""

from typing import Literal

import numpy as np

from levelwise.evaluation.accuracy.outputs import OutputAccuracy
from levelwise.evaluation.measurement import Point
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, excess, largest

# A row holds if it is within this many units of its precision: one for the rounding, and one for what was aimed at.
ROW_PRECISIONS = 2.0


class Accuracy:
    """Feasible points rank by their objective; others by their worst violation, relative to what is violated."""

    def __init__(self, problem: Problem, shared: "Accuracy | None" = None) -> None:
        """What is known of the blocks that are also `shared`'s has one owner, and holds for both."""
        self._problem, known = problem, shared._outputs if shared else {}
        everyone = [*problem.blocks, *problem.bystanders]
        self._outputs: dict[Block, OutputAccuracy] = {b: known.get(b) or OutputAccuracy(b) for b in everyone}
        self._first_magnitudes: Array | None = None

    def __getitem__(self, block: Block) -> OutputAccuracy:
        return self._outputs[block]

    @property
    def is_any_rough(self) -> bool:
        return any(self[block].is_rough for block in self._problem.blocks)

    def is_strict(
        self, tolerance: Literal["feasibility_tolerance", "optimality_tolerance"] = "feasibility_tolerance"
    ) -> bool:
        """A tolerance that the job states must hold as it is. A default gives way to what the precision can show."""
        return tolerance in self._problem.job.options.model_fields_set

    def tolerances(self, errors: Array, least: Array | float | None = None) -> Array:
        """Of rows that have these errors. `least` stands in for the feasibility tolerance."""
        least = self._problem.job.options.feasibility_tolerance if least is None else least
        return np.maximum(least, 0 * errors if self.is_strict() else ROW_PRECISIONS * errors)

    def row_errors(self, point: Point) -> Array:
        errors = [self[m.block].error(m.outputs) for m in point.measurements]
        rows = [own[m.block.row_outputs] for own, m in zip(errors, point.measurements, strict=True)]
        rows += [point.derived.precisions(errors)[:-1]] if self._problem.arithmetic.rows else []
        return np.concatenate([*rows, np.zeros(len(self._problem.linear.lower))])

    def violated(self, point: Point) -> Array:
        """How far each row is beyond its limits; zero within its tolerance."""
        problem = self._problem
        beyond = np.abs(excess(point.constraints, problem.row_lower, problem.row_upper))
        if largest(beyond) <= problem.job.options.feasibility_tolerance:
            return 0 * beyond
        return beyond * (beyond > self.tolerances(self.row_errors(point)))

    def relative_violations(self, point: Point) -> Array:
        return self.violated(point) / self._magnitudes(point)

    def is_better(self, point: Point, other: Point) -> bool:
        violations = self.violated(point), self.violated(other)
        if violations[0].any() and violations[1].any():
            magnitudes = np.maximum(self._magnitudes(other), self._magnitudes(point))
            violations = violations[0] / magnitudes, violations[1] / magnitudes
        mine, theirs = map(largest, violations)
        return (mine, point.objective, point.violation) < (theirs, other.objective, other.violation)

    def _magnitudes(self, point: Point) -> Array:
        """Of each row's limit, or its whole output, here or at the first point. A coupling's unknown counts too."""
        problem, rows = self._problem, []
        for measured in point.measurements:
            block, whole = measured.block, np.zeros(len(measured.outputs))
            for place in block.outputs.values():
                whole[place] = largest(measured.outputs[place])
            rows.append(whole[block.row_outputs])
            rows[-1][: len(block.coupled)] += np.abs(point.x[block.coupled])
        rows += [point.derived.magnitudes()[:-1]] if problem.arithmetic.rows else []
        here = np.concatenate([*rows, abs(problem.linear.matrix) @ np.abs(point.x)])
        if self._first_magnitudes is None:
            limits = np.minimum(np.abs(problem.row_lower), np.abs(problem.row_upper))
            self._first_magnitudes = np.where(np.isfinite(limits) & (limits > 0), limits, here)
        return np.maximum(np.maximum(here, self._first_magnitudes), 1e-300)
