"""What every source offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array, Matrix

Query = tuple[Block, Array]
"""A block, and all the unknowns, inside their bounds."""


class Want(Enum):
    VALUES = auto()
    VALUES_FIRST = auto()
    """The Jacobian is likely to be wanted next, so a source that would have to run again for it gets it now."""
    PROBE = auto()
    """Values that will be differenced over a very short step, so nothing may be left loose in them."""
    JACOBIAN = auto()


@dataclass(frozen=True)
class Answer:
    measured: Measurement | None = None
    """It has a Jacobian only if that was wanted."""
    failure: str | None = None
    """Why there are no values, or else no Jacobian."""
    hessian: Matrix | None = None


class Source(Protocol):
    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        """The calls for all the queries go out together."""

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        """As much of that as is already paid for. It makes no call."""

    def hessians(self, queries: Sequence[tuple[Block, Array, Array]]) -> list[Answer]:
        """Of the sum of each block's outputs with these weights, over its columns. Few sources have them."""
        return [Answer() for _ in queries]
