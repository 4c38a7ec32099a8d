"""The rows, and the share of the objective, that are formulas of outputs and unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from levelwise.formulation.formulas.nodes import Node, constant
from levelwise.formulation.formulas.program import Program
from levelwise.formulation.vectors import end_to_end, joined
from levelwise.numerics.arrays import Array, Matrix

# Stands where a discipline's name would, for what no discipline is to blame.
FORMULAS = "(formulas)"


@dataclass(frozen=True)
class FormulaRows:
    name: str
    """Of the formula that they limit."""
    node: Node
    lower: Array
    upper: Array
    entries: Array
    """The formula's entry behind each row."""


@dataclass(frozen=True, eq=False)
class Arithmetic:
    """It reads everything by the job's names, so it holds for any problem whose blocks and unknowns have them."""

    named: Mapping[str, Node] = field(default_factory=dict)
    """Every formula of the job."""
    parameters: Mapping[str, Array] = field(default_factory=dict)
    """Those that formulas read."""
    rows: tuple[FormulaRows, ...] = ()
    objective: Node | None = None
    """As minimized."""

    @property
    def is_empty(self) -> bool:
        """No formula is limited or in the objective."""
        return not self.rows and self.objective is None

    @cached_property
    def program(self) -> Program:
        """The rows, and last the share of the objective."""
        return Program([*(rows.node for rows in self.rows), self.objective or constant(0.0)])

    @cached_property
    def places(self) -> dict[str, slice]:
        """The outputs and unknowns that the program reads, laid end to end."""
        leaves = self.program.leaves.items()
        return end_to_end({name: leaf.size for name, leaf in leaves if name not in self.parameters})

    @cached_property
    def is_linear(self) -> bool:
        """In the outputs and the unknowns."""
        varying = self.program.depending_on(self.places)
        return all(node.is_linear([argument in varying for argument in node.arguments]) for node in varying)

    @cached_property
    def lower(self) -> Array:
        return joined([rows.lower for rows in self.rows])

    @cached_property
    def upper(self) -> Array:
        return joined([rows.upper for rows in self.rows])

    def label(self, row: int) -> str:
        name, entry = [(rows.name, entry) for rows in self.rows for entry in rows.entries][row]
        return f"{name}[{entry}]" if name in self.named and self.named[name].size > 1 else name

    def values(self, known: Mapping[str, Array]) -> Array:
        """Of the rows, and last of the share of the objective."""
        return np.concatenate(self.program({**known, **self.parameters}))

    def jacobian(self, known: Mapping[str, Array]) -> Matrix:
        """Of the same, by what is laid out in `places`. It may be sparse."""
        width = sum(place.stop - place.start for place in self.places.values())
        return self.program.jacobian({**known, **self.parameters}, self.places, width)

    def results(self, known: Mapping[str, Array]) -> dict[str, Array]:
        """Every formula for which enough is known. Any axes before the last are for many cases at once."""
        given = {**known, **self.parameters}
        program = self._everything
        missing = {name: np.full(leaf.size, np.nan) for name, leaf in program.leaves.items() if name not in given}
        values, lacking = program.values(given | missing), program.depending_on(missing)
        return {name: values[node] for name, node in self.named.items() if node not in lacking}

    def failure(self, known: Mapping[str, Array], among: Program | None = None) -> str:
        """For a result that is not finite: words on the first formula that is not, of those in `among` or of all."""
        program, results = among or self._everything, self.results(known)
        failed = {self.named[name]: name for name, values in results.items() if not np.isfinite(values).all()}
        name = next((failed[node] for node in program.nodes if node in failed), next(iter(failed.values()), None))
        return "the job's arithmetic overflows" if name is None else not_finite(name, results[name])

    @cached_property
    def _everything(self) -> Program:
        return Program(list(self.named.values()))


def not_finite(name: str, values: Array) -> str:
    entry = int(np.isfinite(values).argmin())
    what = "not a number" if np.isnan(values[entry]) else "infinite"
    return f"formula '{name}' is not finite: {f'entry {entry}' if len(values) > 1 else 'it'} is {what}"
