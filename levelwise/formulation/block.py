"""One discipline within a job: which unknowns feed it, and which rows it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise.formulation.formulas.inputs import FormulaInputs
from levelwise.formulation.units import Conversion
from levelwise.formulation.vectors import largest_within
from levelwise.model.description import Description
from levelwise.numerics.arrays import Array, Matrix, dense

# Up to this many entries a dense matrix is quicker than a sparse one, however empty it is.
SMALL_MATRIX = 2500
# Above this many, a matrix is stored sparse even if its blocks arrive dense.
LARGE_MATRIX = 1_000_000
# The block that stands for the variables in the objective.
ECHO = "(variables)"


@dataclass(frozen=True)
class Feed:
    """An input fed by an unknown."""

    source: str
    place: slice
    """Within the block's columns."""
    conversion: Conversion


@dataclass(frozen=True)
class FileLink:
    """A file input, and the discipline that makes the file."""

    maker: "Block"
    """Its columns count within those of the block that reads the file."""
    output: str


@dataclass(frozen=True, eq=False)
class Block:
    """Its rows are the coupling equalities "output - unknown = 0", then its constraints."""

    name: str
    service: str
    description: Description
    columns: Array
    """The unknowns that the discipline reads."""
    feeds: dict[str, Feed]
    """By the input's own name. An unknown that only formulas or files pass on has a key that is no input's."""
    constants: dict[str, Array]
    """Likewise, with the parameters that only those pass on."""
    outputs: dict[str, slice]
    """The job's name for each output, to its place among all the outputs laid end to end."""
    row_outputs: Array
    """The output entry behind each row."""
    coupled: Array
    """The unknown behind each coupling row."""
    lower: Array
    upper: Array
    weights: Array | None
    """Of each output entry in the minimized objective."""
    is_echo: bool = False
    """No discipline stands behind it: its outputs are its inputs, and cost no call."""
    read: Array = field(default_factory=lambda: np.zeros(0, int))
    """The output entries that formulas among the rows and in the objective read."""
    formulas: FormulaInputs | None = None
    """The inputs that are formulas of unknowns."""
    listed: str | None = None
    """The discipline's name in the job as it was written, if this is its copy in a scenario."""
    links: Mapping[str, FileLink] = field(default_factory=dict)
    """By the file input's own name."""
    file_outputs: Mapping[str, str] = field(default_factory=dict)
    """The job's name for each, to its own."""

    @property
    def used_outputs(self) -> Array:
        """The entries that a row or the objective reads."""
        weighted = np.zeros(0, int) if self.weights is None else np.flatnonzero(self.weights)
        return np.union1d(self.row_outputs, np.append(weighted, self.read)).astype(int)

    @property
    def coupling_outputs(self) -> Array:
        """The output entry behind each coupling row."""
        return self.row_outputs[: len(self.coupled)]

    def largest_by_output(self, values: Array) -> Array:
        """For each output entry, the largest magnitude in its output."""
        return largest_within(self.outputs, values)

    def inputs(self, x: Array) -> dict[str, Array]:
        """The discipline's inputs at x, in its own names and units."""
        local = x[self.columns]
        given = self.constants | self.formulas.values(local) if self.formulas else self.constants
        return {
            name: given[name] if (feed := self.feeds.get(name)) is None else feed.conversion(local[feed.place])
            for name in self.description.inputs
        }

    def input_failure(self, x: Array) -> str | None:
        """Why the discipline is not to be called at x."""
        return self.formulas.failure(x[self.columns]) if self.formulas else None

    @cached_property
    def own_outputs(self) -> dict[str, slice]:
        """As `outputs`, by the discipline's own names."""
        return dict(zip(self.description.outputs, self.outputs.values(), strict=True))

    @cached_property
    def output_size(self) -> int:
        return sum(quantity.size for quantity in self.description.outputs.values())

    @cached_property
    def precision(self) -> Array:
        """The stated absolute error of each output entry; zero where none is stated."""
        quantities = self.description.outputs.values()
        return np.repeat([q.precision or 0.0 for q in quantities], np.array([q.size for q in quantities], int))

    def flat_outputs(self, outputs: Mapping[str, Array]) -> Array:
        return np.concatenate([outputs[name] for name in self.description.outputs] or [np.zeros(0)])

    def flat_jacobian(self, jacobian: Mapping[str, Mapping[str, Matrix]], x: Array | None = None) -> Matrix:
        """Every output entry by every column. If formulas feed the block, that depends on the unknowns x."""
        parts = [
            (self.own_outputs[output], feed.place, matrix, feed.conversion.scale)
            for output, by_input in jacobian.items()
            for name, matrix in by_input.items()
            if (feed := self.feeds.get(name))
        ]
        direct = _assembled(parts, (self.output_size, len(self.columns)))
        if self.formulas is None:
            return direct
        assert x is not None
        places, inner = self.formulas.targets, self.formulas.jacobian(x[self.columns])
        parts = [
            (self.own_outputs[output], places[name], matrix, 1.0)
            for output, by_input in jacobian.items()
            for name, matrix in by_input.items()
            if name in places
        ]
        return direct + _assembled(parts, (self.output_size, inner.shape[0])) @ inner

    def flat_hessian(self, hessian: Mapping[str, Mapping[str, Matrix]]) -> Matrix:
        """Columns by columns. An off-diagonal block given on one side only stands for both."""
        parts = []
        for first, by_input in hessian.items():
            for second, matrix in by_input.items():
                if (row := self.feeds.get(first)) and (column := self.feeds.get(second)):
                    factor = row.conversion.scale * column.conversion.scale
                    parts.append((row.place, column.place, matrix, factor))
                    if first not in hessian.get(second, {}):
                        parts.append((column.place, row.place, matrix.T, factor))
        return _assembled(parts, (len(self.columns),) * 2)


def _assembled(parts: list[tuple[slice, slice, Matrix, float]], shape: tuple[int, ...]) -> Matrix:
    """Each part is its rows, its columns, a matrix, and a factor on that matrix."""
    entries = shape[0] * shape[1]
    arrives_dense = all(isinstance(part, np.ndarray) for _, _, part, _ in parts)
    if len(parts) == 1 and parts[0][2].shape == shape and entries > SMALL_MATRIX:
        _, _, part, factor = parts[0]
        return part * factor if arrives_dense else sparse.csr_array(part * factor)
    if entries <= SMALL_MATRIX or (arrives_dense and entries <= LARGE_MATRIX):
        whole = np.zeros(shape)
        for rows, columns, part, factor in parts:
            # Dense first: SciPy takes far longer to scale a small sparse matrix.
            whole[rows, columns] = dense(part) * factor
        return whole
    if not parts:
        return sparse.csr_array(shape)
    triplets = [(rows.start, columns.start, sparse.coo_array(part * factor)) for rows, columns, part, factor in parts]
    row_index = np.concatenate([top + part.row for top, _, part in triplets])
    column_index = np.concatenate([left + part.col for _, left, part in triplets])
    values = np.concatenate([part.data for _, _, part in triplets])
    return sparse.csr_array((values, (row_index, column_index)), shape=shape)
