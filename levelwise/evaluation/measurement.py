"""What a call tells a method, in the job's units and over the job's unknowns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise.evaluation.derived import Derived
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.model.files import Files
from levelwise.numerics.arrays import Array, Matrix, excess, largest, stacked


@dataclass(frozen=True, eq=False)
class Measurement:
    """One block at one point."""

    block: Block
    x: Array
    outputs: Array
    output_jacobian: Matrix | None = None
    """Every output entry by the block's columns, if derivatives were asked for."""
    error_bound: Array | None = None
    """How far each output's Jacobian may be off, per unit of the unknowns' scales, where its source knows that."""
    noise: Array | None = None
    """Of each output's values, as a standard deviation, likewise."""
    looseness: Array | None = None
    """How much farther each output's Jacobian was left off on purpose, as no more was needed after so long a step."""
    files: Files = field(default_factory=dict)
    """By the discipline's own names."""

    @cached_property
    def constraints(self) -> Array:
        rows = self.outputs[self.block.row_outputs]
        rows[: len(self.block.coupled)] -= self.x[self.block.coupled]
        return rows

    @property
    def objective(self) -> float:
        """The block's share of the minimized objective."""
        return 0.0 if self.block.weights is None else float(self.block.weights @ self.outputs)

    @cached_property
    def jacobian(self) -> Matrix:
        """Sparse: the block's rows by all unknowns."""
        assert self.output_jacobian is not None
        block = self.block
        local, coupled = sparse.coo_array(self.output_jacobian[block.row_outputs]), len(block.coupled)
        rows = np.concatenate([local.row, np.arange(coupled)])
        columns = np.concatenate([block.columns[local.col], block.coupled])
        values = np.concatenate([local.data, -np.ones(coupled)])
        return sparse.csr_array((values, (rows, columns)), shape=(len(block.lower), len(self.x)))

    @cached_property
    def gradient(self) -> Array:
        """Of the block's share of the objective, by all unknowns."""
        assert self.output_jacobian is not None
        gradient = np.zeros(len(self.x))
        if self.block.weights is not None:
            gradient[self.block.columns] = self.output_jacobian.T @ self.block.weights
        return gradient


@dataclass(frozen=True, eq=False)
class Point:
    """Every block at one point. Rows are the problem's, the linear ones included."""

    problem: Problem
    x: Array
    measurements: list[Measurement]

    @cached_property
    def derived(self) -> Derived:
        return Derived(self.problem, self.x, [measurement.outputs for measurement in self.measurements])

    @cached_property
    def objective(self) -> float:
        return sum(measurement.objective for measurement in self.measurements) + float(self.derived.values[-1])

    @cached_property
    def constraints(self) -> Array:
        linear = self.problem.linear
        rows = [measurement.constraints for measurement in self.measurements]
        return np.concatenate(
            [*rows, self.derived.values[:-1], linear.matrix @ self.x if len(linear.lower) else linear.lower]
        )

    @cached_property
    def violation(self) -> float:
        return largest(excess(self.constraints, self.problem.row_lower, self.problem.row_upper))

    @cached_property
    def gradient(self) -> Array:
        shares = (measurement.gradient for measurement in self.measurements)
        return sum(shares, self._derived_jacobian[-1:].toarray()[0])

    @cached_property
    def jacobian(self) -> Matrix:
        rows = [measurement.jacobian for measurement in self.measurements]
        return stacked([*rows, self._derived_jacobian[:-1], self.problem.linear.matrix])

    @cached_property
    def read_jacobian(self) -> Matrix:
        """Sparse: what the formulas read, by all unknowns."""
        size, places = len(self.x), self.problem.arithmetic.places
        parts, identity = [sparse.csr_array((0, size))], sparse.eye_array(size, format="csr")
        for name, (k, place) in self.problem.formula_reads.items():
            if k >= 0:
                own = self.measurements[k].output_jacobian
                assert own is not None
                parts.append(sparse.csr_array(own[place]) @ identity[self.problem.blocks[k].columns])
            else:
                parts.append(identity[place] if place.stop else sparse.csr_array((len(np.r_[places[name]]), size)))
        return stacked(parts)

    @cached_property
    def _derived_jacobian(self) -> Matrix:
        if self.problem.arithmetic.is_empty:
            return sparse.csr_array((1, len(self.x)))
        return sparse.csr_array(self.derived.jacobian) @ self.read_jacobian
