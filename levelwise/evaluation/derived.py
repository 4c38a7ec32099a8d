"""A problem's formula rows and its objective's formula share at one point, and how figures carry through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import joined
from levelwise.numerics.arrays import EPSILON, Array, Matrix, largest


@dataclass(frozen=True, eq=False)
class Derived:
    """What is "by block" has every output entry of each of the problem's blocks. Results have the share last."""

    problem: Problem
    x: Array
    outputs: Sequence[Array]

    @cached_property
    def known(self) -> dict[str, Array]:
        return self.problem.read_by_formulas(self.x, self.outputs)

    @cached_property
    def values(self) -> Array:
        return np.zeros(1) if self.problem.arithmetic.is_empty else self.problem.arithmetic.values(self.known)

    @cached_property
    def jacobian(self) -> Matrix:
        """By what the formulas read, as `arithmetic.places` lays it out."""
        return self.problem.arithmetic.jacobian(self.known)

    @property
    def failure(self) -> str | None:
        arithmetic = self.problem.arithmetic
        return None if np.isfinite(self.values).all() else arithmetic.failure(self.known, arithmetic.program)

    def magnitudes(self) -> Array:
        """Of what each result is made of."""
        return np.abs(self.values) + abs(self.jacobian) @ np.abs(joined(list(self.known.values())))

    def changes(self, by_block: Sequence[Array]) -> Array:
        """If the outputs have just changed by so much."""
        if not (moves := self._read(by_block)).any():
            return np.zeros(len(self.values))
        return np.nan_to_num(self.values - self._moved(-moves), posinf=0, neginf=0)

    def errors(self, by_block: Sequence[Array]) -> Array:
        """Outputs' errors are independent, so they add as squares."""
        if not (unit := largest(errors := self._read(by_block))):
            return np.zeros(len(self.values))
        return np.asarray(unit * np.sqrt(self._squares @ (errors / unit) ** 2))

    def precisions(self, by_block: Sequence[Array]) -> Array:
        """As `errors`, with the second order too: a square that vanishes is level, and yet not exact."""
        if not (errors := self._read(by_block)).any():
            return np.zeros(len(self.values))
        moves = errors * (-1) ** np.arange(len(errors))
        bend = (self._moved(moves) + self._moved(-moves)) / 2 - self.values
        return np.hypot(self.errors(by_block), np.where(np.isfinite(bend), bend, 0.0))

    def value_errors(self, by_block: Sequence[Array]) -> Array:
        """As `precisions`, with the rounding of the formulas' own arithmetic."""
        return self.precisions(by_block) + 4 * EPSILON * self.magnitudes()

    def weights(self, by_result: Array, signed: bool = False) -> list[Array]:
        """By block: each output's weight in this weighted sum of the results."""
        read = (self.jacobian if signed else abs(self.jacobian)).T @ by_result
        weights = [np.zeros(block.output_size) for block in self.problem.blocks]
        for name, (k, place) in self.problem.formula_reads.items():
            if k >= 0:
                weights[k][place] = read[self.problem.arithmetic.places[name]]
        return weights

    @cached_property
    def _squares(self) -> Matrix:
        return self.jacobian * self.jacobian

    def _moved(self, moves: Array) -> Array:
        arithmetic = self.problem.arithmetic
        return arithmetic.values({name: self.known[name] + moves[at] for name, at in arithmetic.places.items()})

    def _read(self, by_block: Sequence[Array]) -> Array:
        return joined(list(self.problem.read_by_formulas(np.zeros(len(self.x)), by_block).values()))
