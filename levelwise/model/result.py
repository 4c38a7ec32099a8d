"""The result of a job."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field
from typing_extensions import TypedDict

from levelwise.model.files import Files
from levelwise.model.statistics import Statistics

Outcome = Literal["converged", "infeasible", "unbounded", "stalled", "limit", "cancelled", "failed"]
Side = Literal["lower", "upper", "equals"]


class Multipliers(TypedDict):
    """The change of the optimal objective per unit change of each limit; zero where it is not active."""

    constraints: dict[str, list[float]]
    bounds: dict[str, list[float | None]]
    """Null for a fixed variable of a discipline without derivatives, as no probe may leave the bounds."""
    linear: list[float]


class Active(TypedDict):
    """The limit on which each entry rests, or null."""

    constraints: dict[str, list[Side | None]]
    bounds: dict[str, list[Side | None]]
    linear: list[Side | None]


class Governing(TypedDict):
    """The scenarios that are worst: each that rests on the limit or passes it, or else the nearest."""

    constraints: dict[str, list[str]]
    objective: list[str]
    """Empty unless the objective is the worst of the scenarios."""


class Fit(BaseModel):
    """How well a calibration meets its measurements, and how well they determine the variables."""

    measured: dict[str, list[float | None]] = Field(description="As given, by the name of what was fitted to them.")
    std: dict[str, list[float | None]] = Field({}, description="Where it was given.")
    units: dict[str, str | None] = {}
    residuals: dict[str, list[float | None]] = Field(description="The model less the measurement, in its units.")
    scatter: float | None = Field(
        None, description="The root of the objective per degree of freedom. Near 1 if `std` and the model are right."
    )
    std_errors: dict[str, list[float | None]] = Field(
        {}, description="By variable, once converged. Null for an entry that the data cannot determine."
    )
    correlations: list[list[float | None]] = Field([], description="Between the entries of `std_errors`, in order.")


Sensitivities = Annotated[
    dict[str, list[float]],
    Field(description="The change of the optimal objective per unit of each entry of a parameter."),
]


class Design(BaseModel):
    """One row of a study."""

    design: int = Field(description="Its number, from 0, as in the events of its run.")
    outcome: Outcome
    message: str
    parameters: dict[str, list[float]] = Field({}, description="Those that the study varies.")
    variables: dict[str, list[float]] = {}
    outputs: dict[str, list[float]] = {}
    files: Files = {}
    objective: float | None = None
    objectives: list[float] = Field([], description="A trade-off's, or else the job's one, in the user's signs.")
    violation: float | None = None
    feasible: bool = Field(False, description="Its couplings agree and its limits hold.")
    sensitivities: Sensitivities = {}
    heading_for: int | None = Field(
        None, description="Of a start that the study itself has cancelled: the design whose optimum it was nearing."
    )


class Result(BaseModel):
    outcome: Outcome
    message: str
    variables: dict[str, list[float]] = {}
    outputs: dict[str, list[float]] = {}
    files: Files = Field({}, description="For each file output, at the returned design.")
    objective: float | None = None
    violation: float | None = Field(None, description="Null if no point was measured by every discipline.")
    optimality: float | None = Field(None, description="Null if derivatives at the returned point are not known.")
    uncertainty: float | None = Field(
        None, description="The objective's likely distance from the local optimum. Null unless precision mattered."
    )
    precision: dict[str, float] = Field({}, description="Each output's absolute error, where it mattered.")
    multipliers: Multipliers | None = Field(None, description="Null unless the job converged with an objective.")
    active: Active | None = None
    sensitivities: Sensitivities = {}
    governing: Governing | None = Field(None, description="Null unless the job has scenarios.")
    fit: Fit | None = Field(None, description="Null unless the objective is a fit.")
    statistics: Statistics | None = Field(None, description="Null unless the job takes scatter into account.")
    designs: list[Design] = Field([], description="A study's rows.")
    iterations: int = 0
    calls: dict[str, dict[str, int]] = {}
    reused: dict[str, dict[str, int]] = Field({}, description="Calls that other jobs had paid for.")
    warnings: list[str] = []


def listed_files(result: Result) -> Files:
    """Its own and its designs', by their digests."""
    listed = [result.files, *(row.files for row in result.designs)]
    return {file["sha256"]: file for files in listed for file in files.values()}
