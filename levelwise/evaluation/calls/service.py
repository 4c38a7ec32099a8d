"""What every protocol offers to the gateway: one request in, one reply out."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from levelwise.errors import DisciplineError
from levelwise.model.description import Description
from levelwise.model.files import Files
from levelwise.numerics.arrays import Array, Matrix

if TYPE_CHECKING:
    from levelwise.files.depot import Holding

Blocks = dict[str, dict[str, Matrix]]


class FilesLost(DisciplineError):
    """The analysis was not run, since these of its file inputs are missing or damaged."""

    def __init__(self, *inputs: str) -> None:
        super().__init__(f"the file for input '{inputs[0]}' is missing or damaged")
        self.inputs = inputs


@dataclass(frozen=True)
class Request:
    """In the discipline's own names and units."""

    inputs: dict[str, Array]
    values: bool = True
    """False when the outputs at this point are known already."""
    jacobian: bool = False
    weights: dict[str, Array] | None = None
    """Asks for the Hessian of the outputs' sum with these weights."""
    files: Files = field(default_factory=dict)
    again: int = 0
    """Counts the runs that only make its lost files again. No earlier reply will do for one."""
    holding: "Holding | None" = None
    """Where its files are read and kept, once it has reached the machine that runs it."""


@dataclass(frozen=True)
class Reply:
    """Checked against the description. What was asked for is None only if `failure` says why."""

    outputs: dict[str, Array] | None = None
    jacobian: Blocks | None = None
    hessian: Blocks | None = None
    failure: str | None = None
    reused: bool = False
    """Another job paid for it."""
    warnings: tuple[str, ...] = ()
    """The discipline's own doubts about it. A job gives each wording once."""
    files: Files = field(default_factory=dict)
    """They come with the outputs."""
    lost: tuple[str, ...] = ()
    """The inputs of a FilesLost. Such a reply holds nothing else, and is never kept."""


class Service(Protocol):
    @property
    def description(self) -> Description: ...

    @property
    def concurrency(self) -> int:
        """How many calls may be in flight at once, over all replicas."""

    def call(self, request: Request) -> Reply:
        """A failed analysis is a reply. A service that cannot be used raises DisciplineError."""
