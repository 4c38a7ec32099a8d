"""The job document."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from levelwise.errors import suggestion
from levelwise.model.fields import Document, Lower, Name, Upper, Vector
from levelwise.model.hierarchy import Hierarchy
from levelwise.model.options import OPTIONS_BY_METHOD, Options


class Variable(Document):
    start: Vector | None = Field(None, description="Optional for a coupling, or where an input declares a default.")
    lower: Lower = None
    upper: Upper = None
    units: Name | None = Field(None, description="The units of start and bounds, if not the disciplines' own.")


class Limits(Document):
    lower: Lower = None
    upper: Upper = None
    equals: Vector | None = None

    @model_validator(mode="after")
    def _one_kind_of_limit(self) -> Self:
        sides = {"lower", "upper"} & self.model_fields_set
        if self.equals is None and not sides:
            raise ValueError("give 'lower', 'upper' or 'equals'")
        if self.equals is not None and (self.lower is not None or self.upper is not None):
            raise ValueError("give either 'equals', or 'lower' and 'upper', not both")
        return self


class LinearRow(Limits):
    terms: dict[Name, Vector] = Field(min_length=1, description="A variable's name to its coefficients.")


def _weights(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


Weights = Annotated[
    dict[Name, Vector], Field(min_length=1), BeforeValidator(_weights, json_schema_input_type=Name | dict[Name, Vector])
]


class Objective(Document):
    minimize: Weights | None = None
    maximize: Weights | None = None

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give exactly one of 'minimize' and 'maximize'")
        return self


class Use(Document):
    use: Name = Field(description="The discipline's registered name.")
    alias: Name | None = Field(None, alias="as", description="Its name within this job.")
    rename: dict[Name, Name] = Field({}, description="Its own name for a quantity, to the job's name.")

    @property
    def name(self) -> str:
        return self.alias or self.use


def _use(value: Any) -> Any:
    if not isinstance(value, str | Mapping | Use):
        raise ValueError(f"expected a discipline's name, or a mapping with 'use', not {value!r:.60}")
    return {"use": value} if isinstance(value, str) else value


class Job(Document):
    name: Name | None = None
    variables: dict[Name, Variable] = {}
    parameters: dict[Name, Vector] = {}
    disciplines: list[Annotated[Use, BeforeValidator(_use, json_schema_input_type=Name | Use)]] = Field(min_length=1)
    objective: Objective | None = None
    constraints: dict[Name, Limits] = {}
    linear: list[LinearRow] = []
    method: Literal["multilevel", "brent", "cdt", "structured", "rmtr"] = "multilevel"
    options: Options = Options()
    hierarchy: Hierarchy | None = None

    @field_validator("variables", "parameters", "constraints", "linear", "options", mode="before")
    @classmethod
    def _null_is_empty(cls, section: Any, info: ValidationInfo) -> Any:
        """As YAML reads a section whose lines are all commented out."""
        if section is None:
            return [] if info.field_name == "linear" else {}
        return section

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, method: Any) -> Any:
        if isinstance(method, str) and method not in OPTIONS_BY_METHOD:
            raise ValueError(f"unknown method {method!r:.80}; {suggestion(method, OPTIONS_BY_METHOD)}")
        return method

    @model_validator(mode="after")
    def _options_fit_the_method(self) -> Self:
        for option in sorted(self.options.model_fields_set):
            owners = [method for method, own in OPTIONS_BY_METHOD.items() if option in own.model_fields]
            if owners and self.method not in owners:
                raise ValueError(f"options.{option} belongs to method '{owners[0]}', not '{self.method}'")
        if self.hierarchy is not None and self.method != "rmtr":
            raise ValueError(f"hierarchy belongs to method 'rmtr', not '{self.method}'")
        return self

    def services(self) -> list[str]:
        """The registered name of every discipline that the job calls, each once."""
        coarse = self.hierarchy.services() if self.hierarchy else []
        return list(dict.fromkeys([*(entry.use for entry in self.disciplines), *coarse]))
