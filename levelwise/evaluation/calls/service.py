"""What every protocol offers to the gateway: one request in, one reply out."""

from dataclasses import dataclass
from typing import Protocol

from levelwise.model.description import Description
from levelwise.numerics.arrays import Array, Matrix

Blocks = dict[str, dict[str, Matrix]]


@dataclass(frozen=True)
class Request:
    """In the discipline's own names and units."""

    inputs: dict[str, Array]
    values: bool = True
    """False when the outputs at this point are known already."""
    jacobian: bool = False
    weights: dict[str, Array] | None = None
    """Asks for the Hessian of the outputs' sum with these weights."""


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


class Service(Protocol):
    @property
    def description(self) -> Description: ...

    @property
    def concurrency(self) -> int:
        """How many calls may be in flight at once, over all replicas."""

    def call(self, request: Request) -> Reply:
        """A failed analysis is a reply. A service that cannot be used raises DisciplineError."""
