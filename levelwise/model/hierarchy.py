"""The levels of an `rmtr` job."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from levelwise.model.fields import Count, Document, Name, Number

MOST_LEVELS = 30


def _listed(value: Any) -> Any:
    """NumPy's arrays and numbers become plain ones."""
    if isinstance(value, list | tuple):
        return [entry.tolist() if hasattr(entry, "tolist") else entry for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


Indices = Annotated[list[Annotated[int, Field(ge=0, lt=2**31, strict=True)]], BeforeValidator(_listed)]
Grid = Annotated[list[Count], Field(min_length=1, max_length=3), BeforeValidator(_listed)]


class Prolongation(Document):
    """A sparse matrix from one level's unknowns (columns) to the next finer level's (rows)."""

    rows: Indices
    cols: Indices
    values: Annotated[list[Number], Field(min_length=1), BeforeValidator(_listed)]
    shape: tuple[Count, Count] | None = Field(None, description="Checked against the levels' sizes, if given.")

    @model_validator(mode="after")
    def _entries_match(self) -> Self:
        if not len(self.rows) == len(self.cols) == len(self.values):
            raise ValueError("'rows', 'cols' and 'values' differ in length")
        if self.shape and (max(self.rows) >= self.shape[0] or max(self.cols) >= self.shape[1]):
            raise ValueError(f"an entry lies outside the shape {list(self.shape)}; indices count from 0")
        return self


def _triplets(matrix: Any) -> Any:
    """From Python, a prolongation may also be a SciPy or NumPy matrix."""
    if isinstance(matrix, Mapping) or getattr(matrix, "ndim", None) != 2:
        return matrix
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        return {"rows": entries.row, "cols": entries.col, "values": entries.data, "shape": matrix.shape}
    rows, columns = matrix.nonzero()
    return {"rows": rows, "cols": columns, "values": matrix[rows, columns], "shape": matrix.shape}


class Hierarchy(Document):
    """Every list runs from the coarsest level to the finest."""

    variable: Name | Annotated[list[Name], Field(min_length=1)] = Field(
        description="The variable that the levels coarsen, or several on the same grid. Others pass down whole."
    )
    grids: list[Grid] | None = Field(
        None, min_length=1, max_length=MOST_LEVELS, description="Each level's points along one to three axes."
    )
    prolongations: list[Annotated[Prolongation, BeforeValidator(_triplets)]] | None = Field(
        None, min_length=1, max_length=MOST_LEVELS - 1, description="In place of grids: one for each coarser level."
    )
    disciplines: list[Name] | None = Field(
        None,
        min_length=1,
        max_length=MOST_LEVELS - 1,
        description="One for each coarser level. Without grids or prolongations, all read the same unknowns.",
    )

    @model_validator(mode="after")
    def _levels_agree(self) -> Self:
        if self.grids and self.prolongations:
            raise ValueError("give either 'grids' or 'prolongations', not both")
        if not (self.grids or self.prolongations or self.disciplines):
            raise ValueError("give 'grids', 'prolongations' or 'disciplines'")
        for coarse, fine in pairwise(self.grids or []):
            if len(coarse) != len(fine):
                raise ValueError(f"grids {coarse} and {fine} differ in their number of axes")
            if any(fewer > more for fewer, more in zip(coarse, fine, strict=True)):
                raise ValueError(f"grids go from coarsest to finest, but {coarse} comes before {fine}")
        coarser = len(self.grids) - 1 if self.grids else len(self.prolongations or self.disciplines or [])
        if self.disciplines and len(self.disciplines) != coarser:
            raise ValueError(
                f"'disciplines' must name one for each level but the finest: {coarser}, not {len(self.disciplines)}"
            )
        return self

    @property
    def variables(self) -> list[str]:
        return [self.variable] if isinstance(self.variable, str) else self.variable

    def services(self) -> list[str]:
        """The registered disciplines that the coarser levels call."""
        return list(self.disciplines or [])
