"""A program cut into disciplines that count their own calls."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.problems.program import Program
from levelwise import Discipline
from levelwise.numerics.arrays import Array

CONSTRAINT_DISCIPLINES = 3
# Distinct points per discipline. Without derivatives: that many gradients' worth, of n + 1 points each.
POINTS_WITH_DERIVATIVES = 1000
GRADIENTS_WITHOUT_DERIVATIVES = 500


class OutOfBudget(BaseException):
    """Outside Exception, which solvers catch as a failed analysis."""


def in_order(rows: int, pieces: int = CONSTRAINT_DISCIPLINES) -> list[Array]:
    return np.array_split(np.arange(rows), min(pieces, rows))


class Counted:
    """The constraint disciplines, then one for the objective. Each reads every variable.

    A call is one discipline's values, or its Jacobian, at one distinct point. A Jacobian needs the values there.
    """

    def __init__(self, program: Program, split: Sequence[Array] | None = None, derivatives: bool = True) -> None:
        rows = len(program.row_lower)
        self.program, self.derivatives = program, derivatives
        self.blocks = [*(in_order(rows) if split is None else split), np.array([rows])]
        self.seconds = 0.0
        """Processor time spent in the program's functions."""
        each = POINTS_WITH_DERIVATIVES if derivatives else GRADIENTS_WITHOUT_DERIVATIVES * (len(program.start) + 1)
        self._most_values = each * len(self.blocks)
        self._values_paid: set[tuple[int, bytes]] = set()
        self._jacobians_paid: set[tuple[int, bytes]] = set()
        self._computed: dict[bytes, tuple[Array, Any]] = {}

    @property
    def calls(self) -> int:
        return len(self._values_paid) + len(self._jacobians_paid)

    def values(self, block: int, x: Array) -> Array:
        return self._computed[self._pay_for_values(block, x)][0][self.blocks[block]]

    def jacobian(self, block: int, x: Array) -> Array:
        assert self.derivatives
        point = self._pay_for_values(block, x)
        self._jacobians_paid.add((block, point))
        return self._computed[point][1][self.blocks[block]]

    def objective(self, x: Array) -> float:
        return float(self.values(len(self.blocks) - 1, x)[0])

    def gradient(self, x: Array) -> Array:
        return self.jacobian(len(self.blocks) - 1, x)[0]

    def constraints(self, x: Array) -> Array:
        return self._in_row_order([self.values(block, x) for block in range(len(self.blocks) - 1)])

    def constraint_jacobian(self, x: Array) -> Array:
        return self._in_row_order([self.jacobian(block, x) for block in range(len(self.blocks) - 1)])

    def disciplines(self) -> list[Discipline]:
        """For levelwise: `d0`, `d1`, ... with outputs `c0`, `c1`, ..., and the last with `f`."""
        return [self._discipline(block) for block in range(len(self.blocks))]

    def job(self, method: str = "multilevel", **options: Any) -> dict[str, Any]:
        program = self.program
        return {
            "variables": {"x": {"start": program.start, "lower": program.lower, "upper": program.upper}},
            "disciplines": [f"d{block}" for block in range(len(self.blocks))],
            "objective": {"minimize": "f"},
            "constraints": {
                f"c{block}": {"lower": program.row_lower[rows], "upper": program.row_upper[rows]}
                for block, rows in enumerate(self.blocks[:-1])
            },
            "method": method,
            "options": options,
        }

    def _discipline(self, block: int) -> Discipline:
        output = "f" if block == len(self.blocks) - 1 else f"c{block}"
        return Discipline(
            f"d{block}",
            {"x": len(self.program.start)},
            {output: len(self.blocks[block])},
            lambda v: {output: self.values(block, v["x"])},
            (lambda v: {output: {"x": self.jacobian(block, v["x"])}}) if self.derivatives else None,
        )

    def _in_row_order(self, by_block: list[Array]) -> Array:
        return np.concatenate(by_block)[np.argsort(np.concatenate(self.blocks[:-1]))]

    def _pay_for_values(self, block: int, x: Array) -> bytes:
        x = np.array(x, dtype=float)
        self._values_paid.add((block, point := x.tobytes()))
        if len(self._values_paid) > self._most_values:
            raise OutOfBudget("out of calls")
        if point not in self._computed:
            began, program = time.thread_time(), self.program
            self._computed[point] = program.values_and_slopes(x) if self.derivatives else (program.values(x), None)
            self.seconds += time.thread_time() - began
        return point
