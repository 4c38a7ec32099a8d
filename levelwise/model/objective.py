"""What a job, or one axis of a trade-off, makes as small or as large as it can."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from levelwise.model.fields import Document, Entries, Name, Number, Target, Vector


def _weights(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


Weights = Annotated[
    dict[Name, Vector], Field(min_length=1), BeforeValidator(_weights, json_schema_input_type=Name | dict[Name, Vector])
]


class Measured(Document):
    to: Target = Field(description="The measured values. Null is a missing one.")
    std: Target = Field(None, description="Their standard deviation. Without it, the scatter is estimated.")
    units: Name | None = Field(None, description="The units of both, if not those of what is fitted.")

    @field_validator("to", "std", mode="before")
    @classmethod
    def _no_file(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and "file" in given:
            raise ValueError("only a job file may name a file, since the server does not have it; give the numbers")
        return given

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        to, std = (given if isinstance(given, list) else [given] for given in (self.to, self.std))
        if all(value is None for value in to):
            raise ValueError("'to' holds no measurement")
        if any(value is not None and value <= 0 for value in std):
            raise ValueError("'std' must be above 0")
        return self


class Objective(Document):
    minimize: Weights | None = None
    maximize: Weights | None = None
    fit: Annotated[dict[Name, Measured], Field(min_length=1)] | None = Field(
        None, description="An output or a formula, to its measurements. Minimizes the sum of the squared misses."
    )
    indices: Entries | None = Field(None, description="The entries that are used.")
    sigmas: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="Under scatter: its mean, worsened by so many standard deviations."
    )

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if [self.minimize, self.maximize, self.fit].count(None) != 2:
            raise ValueError("give exactly one of 'minimize', 'maximize' and 'fit'")
        if self.indices and self.fit:
            raise ValueError("'indices' does not go with 'fit'; write null for each entry that was not measured")
        if self.indices and len(self.terms) > 1:
            raise ValueError("'indices' needs an objective of one name; in a sum, give unused entries a weight of 0")
        return self

    @property
    def terms(self) -> dict[str, Vector]:
        """Each name's weights, in the user's sign."""
        return self.minimize or self.maximize or {}
