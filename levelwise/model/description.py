"""What a discipline says about itself."""

from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from levelwise.model.fields import Name, Vector

LARGEST_QUANTITY = 10_000_000


class Quantity(BaseModel):
    # Unknown keys are ignored, so that a discipline may announce extensions that we do not know.
    model_config = ConfigDict(frozen=True)

    size: int = Field(ge=1, le=LARGEST_QUANTITY)
    units: Annotated[Name | None, BeforeValidator(lambda units: units or None)] = None
    default: Vector | None = None

    @model_validator(mode="before")
    @classmethod
    def _size_alone(cls, data: Any) -> Any:
        return {"size": int(data)} if isinstance(data, Integral) else data

    @model_validator(mode="after")
    def _default_fits(self) -> Self:
        if isinstance(self.default, list) and len(self.default) not in (1, self.size):
            raise ValueError(f"the default has {len(self.default)} entries, but the size is {self.size}")
        return self


class Description(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    name: Name | None = None
    version: Name | None = None
    inputs: dict[Name, Quantity]
    outputs: dict[Name, Quantity] = Field(min_length=1)
    jacobian: bool = False
    hessian: bool = Field(False, description="Gives the Hessian of its outputs' weighted sum.")
    separate_derivatives: bool = Field(
        False, description="Gives derivatives at a point already evaluated without running the analysis again."
    )
    encodings: list[Name] = Field([], description="Array encodings understood besides plain JSON lists.")
