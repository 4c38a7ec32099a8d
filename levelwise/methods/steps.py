"""What a method yields while it runs, and what it returns."""

from collections.abc import Generator
from dataclasses import dataclass, field

from levelwise.evaluation.measurement import Point
from levelwise.evaluation.warm_start import WarmStart
from levelwise.model.result import Outcome
from levelwise.numerics.arrays import Array
from levelwise.numerics.optimality import Stationarity


@dataclass(frozen=True)
class Iterate:
    """One trial step, in the job's units. Figures that are not known are None or NaN."""

    x: Array
    accepted: bool
    objective: float | None
    """As minimized."""
    constraints: Array | None
    """The values of all the problem's rows."""
    radius: float
    stationarity: Stationarity | None = None
    estimated: bool = False
    radii: dict[str, float] = field(default_factory=dict)
    substeps: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Notice:
    """Becomes a warning event."""

    message: str
    discipline: str | None = None


@dataclass(frozen=True)
class Linearized:
    """A solution with the Jacobians that the method had there, in the problem that the method itself saw."""

    point: Point
    errors: list[Point]
    """Each has, in the place of the Jacobians, a draw of how far they may be off."""
    stationarity: Stationarity
    scales: Array


@dataclass(frozen=True)
class Verdict:
    """Only `certify` says `converged`. Any other outcome returns the evaluator's best point."""

    outcome: Outcome
    message: str
    point: Point | None = None
    stationarity: Stationarity | None = None
    uncertainty: float | None = None
    """The objective's likely distance from the local optimum, where the outputs' precision set the limit."""
    warm: WarmStart | None = None
    smooth: "Verdict | None" = None
    """On the problem that the method solved, if `min`, `max` or `abs` became rows of it."""
    linearized: Linearized | None = None
    """For a fit's standard errors."""


Run = Generator[Iterate | Notice, None, Verdict]
