"""A job as methods see it: blocks of constraint rows over one vector of unknowns, always minimized."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from levelwise.formulation.block import Block
from levelwise.formulation.formulas.arithmetic import Arithmetic
from levelwise.formulation.objective import Fitted
from levelwise.formulation.order import Order, one_pass
from levelwise.formulation.vectors import joined, largest_within
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.numerics.arrays import Array, Matrix


@dataclass(frozen=True)
class LinearRows:
    matrix: Matrix
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Limited:
    """The entries of a constraint that have a limit, and those limits in the job's units."""

    size: int
    entries: Array
    lower: Array
    upper: Array
    scale: float
    """The job's units per unit of the limits as they were written."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows are numbered through the blocks in order, then through the formulas, and then through the linear rows."""

    job: Job
    """With its scenarios written out."""
    descriptions: Mapping[str, Description]
    unknowns: dict[str, slice]
    couplings: frozenset[str]
    units: dict[str, str | None]
    start: Array
    """NaN where a coupling waits for the first pass."""
    lower: Array
    upper: Array
    blocks: list[Block]
    """The disciplines that give a constraint, a coupling or a share of the objective, also through formulas."""
    bystanders: list[Block]
    """The others. They are called once, at the returned point, for their outputs."""
    constraints: dict[str, Limited]
    linear: LinearRows
    """The job's own, and then those of its constrained variables."""
    order: Order
    """Of the blocks and the bystanders."""
    warnings: list[str]
    arithmetic: Arithmetic = field(default_factory=Arithmetic)
    weights: Mapping[str, Array] = field(default_factory=dict)
    """Of each name in the minimized objective."""
    fit: Mapping[str, Fitted] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def has_objective(self) -> bool:
        return self.job.objective is not None

    @property
    def sign(self) -> float:
        """Turns the minimized objective into the user's."""
        return -1.0 if self.job.objective and self.job.objective.maximize else 1.0

    @cached_property
    def first_pass(self) -> list[list[Block]]:
        """Rounds of calls that give the couplings their starts."""
        due = {block.name: block for block in self.blocks if np.isnan(self.start[block.coupled]).any()}
        return [blocks for names in one_pass(self.order) if (blocks := [due[name] for name in names if name in due])]

    @cached_property
    def row_slices(self) -> list[slice]:
        """Each block's rows, and last the linear rows."""
        ends = np.cumsum([0, *(len(block.lower) for block in self.blocks)]).tolist()
        linear = slice(self.formula_rows.stop, self.formula_rows.stop + len(self.linear.lower))
        return [*(slice(*ends[k : k + 2]) for k in range(len(ends) - 1)), linear]

    @cached_property
    def formula_rows(self) -> slice:
        first = sum(len(block.lower) for block in self.blocks)
        return slice(first, first + len(self.arithmetic.lower))

    @cached_property
    def formula_reads(self) -> dict[str, tuple[int, slice]]:
        """For each of `arithmetic.places`: its block's number, or -1 for an unknown, and its place there."""
        found = {name: (-1, place) for name, place in self.unknowns.items()}
        for k, block in enumerate(self.blocks):
            found |= {} if block.is_echo else {name: (k, place) for name, place in block.outputs.items()}
        # A block is left out if no entry of its is needed, and then any value will do.
        return {name: found.get(name, (-1, slice(0, 0))) for name in self.arithmetic.places}

    @cached_property
    def measured_size(self) -> float:
        """What a fit's objective would be for a model that gave only zeros. Zero without a fit."""
        return float(
            sum(np.nansum((own.measured / (1 if own.std is None else own.std)) ** 2) for own in self.fit.values())
        )

    def gives_rows(self, block: Block) -> bool:
        """Of its own, or by way of formulas."""
        return bool(len(block.lower) or (len(block.read) and self.arithmetic.rows))

    def read_by_formulas(self, x: Array, outputs: Sequence[Array]) -> dict[str, Array]:
        """From the unknowns, and from each block's outputs."""
        vectors, leaves = [*outputs, x], self.arithmetic.program.leaves
        return {
            name: vectors[k][place] if place.stop else np.zeros(leaves[name].size)
            for name, (k, place) in self.formula_reads.items()
        }

    @cached_property
    def coupling_places(self) -> tuple[Array, Array]:
        """For each entry of a coupling: the row that ties it to its producer, and its unknown."""
        places = zip(self.blocks, self.row_slices, strict=False)
        pairs = [(rows.start + k, j) for block, rows in places for k, j in enumerate(block.coupled)]
        rows, columns = np.array(pairs, int).reshape(-1, 2).T
        return rows, columns

    @cached_property
    def row_lower(self) -> Array:
        return np.concatenate([*(block.lower for block in self.blocks), self.arithmetic.lower, self.linear.lower])

    @cached_property
    def row_upper(self) -> Array:
        return np.concatenate([*(block.upper for block in self.blocks), self.arithmetic.upper, self.linear.upper])

    @cached_property
    def stated_linear_rows(self) -> slice:
        """Those that the job lists under `linear`."""
        first = self.row_slices[-1].start
        return slice(first, first + len(self.job.linear))

    @cached_property
    def constraint_rows(self) -> dict[str, slice]:
        """The rows of each constraint's limited entries."""
        rows = {name: slice(0, 0) for name in self.constraints}
        produced = {name for block in [*self.blocks, *self.bystanders] if not block.is_echo for name in block.outputs}
        runs = [
            (place.start + len(block.coupled), [name for name in block.outputs if name in rows])
            for block, place in zip(self.blocks, self.row_slices, strict=False)
            if not block.is_echo
        ]
        produced |= self.arithmetic.named.keys()
        runs.append((self.formula_rows.start, [name for name in rows if name in self.arithmetic.named]))
        for first, names in [*runs, (self.stated_linear_rows.stop, [name for name in rows if name not in produced])]:
            for name in names:
                rows[name] = slice(first, first := first + len(self.constraints[name].entries))
        return rows

    def by_constraint(self, rows: Array, unlimited: Any) -> dict[str, list[Any]]:
        """From a value for each row, one for each entry of each constraint."""
        named = {}
        for name, limited in self.constraints.items():
            entries = np.full(limited.size, unlimited, dtype=rows.dtype)
            entries[limited.entries] = rows[self.constraint_rows[name]]
            named[name] = entries.tolist()
        return named

    def constraint_multipliers(self, rows: Array) -> dict[str, list[float]]:
        """From the rows' multipliers: per unit of each limit as it was written."""
        return {
            name: [value * self.constraints[name].scale for value in values]
            for name, values in self.by_constraint(rows, 0.0).items()
        }

    def entries(self, names: Iterable[str]) -> Array:
        """Of these unknowns."""
        return joined([np.arange(self.unknowns[name].start, self.unknowns[name].stop) for name in names], int)

    def largest_by_name(self, x: Array) -> Array:
        """For each entry of an unknown, the largest magnitude among its entries."""
        return largest_within(self.unknowns, x)

    def named(self, x: Array) -> dict[str, list[float]]:
        return {name: x[place].tolist() for name, place in self.unknowns.items()}

    def unknown_label(self, index: int) -> str:
        return entry_label(self.unknowns, index)

    def row_label(self, row: int) -> str:
        for block, rows in zip(self.blocks, self.row_slices, strict=False):
            if row < rows.stop:
                local = row - rows.start
                label = entry_label(block.outputs, int(block.row_outputs[local]))
                return f"coupling {label}" if local < len(block.coupled) else label
        if row < self.formula_rows.stop:
            return self.arithmetic.label(row - self.formula_rows.start)
        for name, rows in self.constraint_rows.items():
            if rows.start <= row < rows.stop:
                limited = self.constraints[name]
                return entry_label({name: slice(0, limited.size)}, int(limited.entries[row - rows.start]))
        return f"linear[{row - self.row_slices[-1].start}]"


def entry_label(places: Mapping[str, slice], index: int) -> str:
    """`name` for a scalar, else `name[i]`."""
    name, place = next((name, place) for name, place in places.items() if place.start <= index < place.stop)
    return name if place.stop - place.start == 1 else f"{name}[{index - place.start}]"
