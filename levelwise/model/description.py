"""What a discipline says about itself."""

import hashlib
import json
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from levelwise.model.fields import Name, Positive, Vector
from levelwise.model.files import is_file_kind

LARGEST_QUANTITY = 10_000_000


class Quantity(BaseModel):
    # Unknown keys are ignored, so that a discipline may announce extensions that we do not know.
    model_config = ConfigDict(frozen=True)

    size: int = Field(ge=1, le=LARGEST_QUANTITY)
    units: Annotated[Name | None, BeforeValidator(lambda units: units or None)] = None
    default: Vector | None = None
    precision: Positive | None = Field(None, description="An output's absolute error, in its own units.")

    @model_validator(mode="before")
    @classmethod
    def _size_alone(cls, data: Any) -> Any:
        if not isinstance(data, Integral | Mapping | Quantity):
            raise ValueError(f"expected a size, or a mapping with 'size', not {data!r:.60}; arrays are flat")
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
    fingerprint: Name | None = Field(None, description="A digest of its files, which changes when one is edited.")
    surroundings: Name | None = Field(None, description="Likewise, of the data and other scripts that those name.")
    conditions: Name | None = Field(None, description="A digest of what can only make a run fail, such as a time-out.")
    inputs: dict[Name, Quantity]
    outputs: dict[Name, Quantity]
    file_inputs: SkipJsonSchema[tuple[Name, ...]] = Field((), exclude=True)
    """In a document these stand among the inputs, each as `{"kind": "file"}`. Here, `inputs` are the numbers."""
    file_outputs: SkipJsonSchema[tuple[Name, ...]] = Field((), exclude=True)
    jacobian: bool = False
    hessian: bool = Field(False, description="Gives the Hessian of its outputs' weighted sum.")
    separate_derivatives: bool = Field(
        False, description="Gives derivatives at a point already evaluated without running the analysis again."
    )
    encodings: list[Name] = Field([], description="Array encodings understood besides plain JSON lists.")
    async_calls: bool = Field(False, description="A call goes on without its caller, who may ask for it again.")
    concurrency: int | None = Field(None, description="How many calls it runs at once, if it says.")

    @model_validator(mode="before")
    @classmethod
    def _files_apart(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = {**data, "file_inputs": (), "file_outputs": ()}
        for side in ("inputs", "outputs"):
            if isinstance(given := data.get(side), Mapping):
                # One with a size is of a discipline that is older than files, and uses `kind` for something else.
                files = tuple(name for name, one in given.items() if is_file_kind(one) and "size" not in one)
                data[side], data[f"file_{side}"] = {n: one for n, one in given.items() if n not in files}, files
        return data

    @model_validator(mode="after")
    def _has_outputs(self) -> Self:
        if not self.outputs and not self.file_outputs:
            raise ValueError("outputs: it cannot be empty")
        return self

    # With a return type, the JSON schema would be that type's.
    @model_serializer(mode="wrap")
    def _files_among_the_rest(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        document = dump(self)
        for side, files in (("inputs", self.file_inputs), ("outputs", self.file_outputs)):
            if side in document:
                document[side] |= {name: {"kind": "file"} for name in files}
        return document

    @property
    def input_names(self) -> list[str]:
        return [*self.inputs, *self.file_inputs]

    @property
    def output_names(self) -> list[str]:
        return [*self.outputs, *self.file_outputs]

    @property
    def has_files(self) -> bool:
        return bool(self.file_inputs or self.file_outputs)

    @field_validator("fingerprint", "surroundings", "conditions", "async_calls", "concurrency", mode="wrap")
    @classmethod
    def _ignored_if_foreign(cls, value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """A discipline that is older than these keys may use them for something else."""
        try:
            return validate(value)
        except ValidationError:
            return cls.model_fields[str(info.field_name)].default

    def identity(self) -> str:
        """A digest of all that bears on the results."""
        sides = {"inputs", "outputs"}
        marks = {"name", "version", "fingerprint", "surroundings"}
        stated = self.model_dump(mode="json", include=marks | sides, exclude_none=True)
        for quantity in (quantity for side in sides for quantity in stated[side].values()):
            quantity.pop("precision", None)
        return hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()[:32]

    def without_surroundings(self) -> Self:
        """As jobs have it that were stored before a description held them."""
        return self.model_copy(update={"surroundings": None, "conditions": None})

    def change_in(self, other: "Description") -> str | None:
        """The first way in which `other` departs from this description, in words."""
        for field in ("version", "name"):
            if (was := getattr(self, field)) != (now := getattr(other, field)):
                return f"its {field} is {_shown(now)}, not {_shown(was)}"
        for kind, mine, theirs in (("input", self.inputs, other.inputs), ("output", self.outputs, other.outputs)):
            for name in [*mine, *theirs]:
                if name not in mine or name not in theirs:
                    return f"{kind} '{name}' is {'new' if name in theirs else 'gone'}"
                for field in ("size", "units", "default"):
                    if (was := getattr(mine[name], field)) != (now := getattr(theirs[name], field)):
                        return f"the {field} of {kind} '{name}' is {_shown(now)}, not {_shown(was)}"
        if odd := {*self.file_inputs} ^ {*other.file_inputs} or {*self.file_outputs} ^ {*other.file_outputs}:
            return f"file '{min(odd)}' is new or gone"
        for field in ("jacobian", "hessian", "separate_derivatives"):
            if getattr(self, field) != getattr(other, field):
                return f"'{field}' is {str(getattr(other, field)).lower()}, not {str(getattr(self, field)).lower()}"
        return self.edit_in(other.fingerprint, other.surroundings)

    def edit_in(self, fingerprint: object, surroundings: object) -> str | None:
        if self.fingerprint and fingerprint and fingerprint != self.fingerprint:
            return "its script, template or another of its files was edited"
        if self.surroundings and surroundings and surroundings != self.surroundings:
            return "a file that it names was edited, or another object is served"
        return None


def residual_name(state: str) -> str:
    """For implicit disciplines whose own framework gives a state and its residual one name."""
    return f"{state}_residual"


def _shown(value: object) -> str:
    return "unset" if value is None else f"{value!r:.80}"
