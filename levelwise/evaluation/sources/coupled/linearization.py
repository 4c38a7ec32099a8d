"""The members' Jacobians joined through the coupling equations (Sobieszczanski-Sobieski's global sensitivities)."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array, Matrix, chosen_rows, dense, entries, scaled

# From this fill on, a dense factorization is the quicker.
DENSE_FILL = 0.05


class Singular(Exception):
    def __str__(self) -> str:
        return "the couplings do not follow from the design"


@dataclass(frozen=True)
class Factors:
    """A member's Jacobian is `left @ right`, in the job's units."""

    block: Block
    left: Matrix
    right: Matrix

    @staticmethod
    def zero(block: Block) -> "Factors":
        return Factors(block, np.zeros((block.output_size, 0)), np.zeros((0, len(block.columns))))

    @staticmethod
    def given(measured: Measurement, scales: Array) -> "Factors":
        """`scales` are of all the unknowns."""
        own = np.where(scales > 0, scales, 1.0)[measured.block.columns]
        left = scaled(measured.output_jacobian, columns=own)
        return Factors(measured.block, left, sparse.diags_array(1 / own, format="csr"))

    def times(self, moves: Array) -> Array:
        """The outputs' changes for moves of all the unknowns."""
        return self.left @ (self.right @ moves[self.block.columns])


class Linearization:
    """The system is posed in what each member reads of its inputs, so it is only as large as their Jacobians' ranks."""

    def __init__(self, group: Group, factors: Sequence[Factors]) -> None:
        self._group, self.factors = group, {own.block: own for own in factors}
        self._parts = [(own.block, own.left, own.right) for own in factors]
        self._ends = np.cumsum([0, *(own.right.shape[0] for own in factors)])
        origins = np.full(group.problem.size, -1)
        origins[group.couplings] = group.produced
        grid = []
        for reader, _, right in self._parts:
            row, read = [], origins[reader.columns]
            for producer, left, _ in self._parts:
                place = group.places[producer]
                fed = np.flatnonzero((read >= place.start) & (read < place.stop))
                shape = right.shape[0], left.shape[1]
                passed = right[:, fed] @ chosen_rows(left, read[fed] - place.start) if fed.size else None
                row.append(sparse.csr_array(shape) if passed is None else passed)
            grid.append(row)
        self._solve = _factorized(grid, int(self._ends[-1]))

    def newton_step(self, feedback: Array, residual: Array) -> Array:
        """For a residual of these unknowns. Where there is none, the residual itself."""
        group, moves = self._group, np.zeros(self._group.problem.size)
        moves[feedback] = residual
        with suppress(Singular):
            moves[group.couplings] += self.total(moves)[group.produced]
        return moves[feedback]

    def total(self, moves: Array) -> Array:
        """The outputs' changes for moves of all the unknowns, with the couplings' own changes fed back."""
        read = self._solve(np.concatenate([right @ moves[block.columns] for block, _, right in self._parts]))
        parts = zip(self._parts, np.split(read, self._ends[1:-1]), strict=True)
        if not np.isfinite(changes := np.concatenate([left @ own for (_, left, _), own in parts])).all():
            raise Singular
        return changes


def _factorized(grid: list[list[Matrix]], size: int) -> Callable[[Array], Array]:
    """Solves with the identity less this block matrix."""
    if not size:
        return np.copy
    if sum(entries(part) for row in grid for part in row) >= DENSE_FILL * size**2 or size < 200:
        system = np.eye(size) - np.block([[dense(part) for part in row] for row in grid])
        with warnings.catch_warnings(action="ignore"):
            return partial(linalg.lu_solve, linalg.lu_factor(system, True, check_finite=False), check_finite=False)
    passed = sparse.block_array([[sparse.csr_array(part) for part in row] for row in grid])
    try:
        return splu(sparse.csc_array(sparse.eye_array(size) - passed)).solve
    except RuntimeError:
        return partial(np.full_like, fill_value=np.nan)
