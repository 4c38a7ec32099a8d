"""The inputs of one discipline that are formulas of the unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levelwise.formulation.formulas.arithmetic import Arithmetic
from levelwise.formulation.formulas.nodes import Node
from levelwise.formulation.formulas.program import Program
from levelwise.formulation.vectors import end_to_end
from levelwise.numerics.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class FormulaInputs:
    """Methods take the values of the block's columns."""

    nodes: Mapping[str, Node]
    """By the input's own name, in its own units."""
    places: Mapping[str, slice]
    """Of the unknowns that they read, within the block's columns."""
    arithmetic: Arithmetic

    @cached_property
    def program(self) -> Program:
        return Program(list(self.nodes.values()))

    @cached_property
    def targets(self) -> dict[str, slice]:
        """Of each input among the Jacobian's rows."""
        return end_to_end({name: node.size for name, node in self.nodes.items()})

    def values(self, local: Array) -> dict[str, Array]:
        return dict(zip(self.nodes, self.program(self._given(local)), strict=True))

    def jacobian(self, local: Array) -> Matrix:
        return self.program.jacobian(self._given(local), self.places, len(local))

    def failure(self, local: Array) -> str | None:
        """Why the discipline cannot be called."""
        if all(np.isfinite(values).all() for values in self.values(local).values()):
            return None
        return f"it was not called, as {self.arithmetic.failure(self._given(local), self.program)}"

    def _given(self, local: Array) -> dict[str, Array]:
        return {**self.arithmetic.parameters, **{name: local[..., place] for name, place in self.places.items()}}
