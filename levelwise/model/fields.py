"""Field types and the base class shared by the documents that users write."""

import math
import unicodedata
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from levelwise.errors import MOST_NAMES_LISTED, JobError, suggestion

MOST_ERRORS_LISTED = 5
# Pydantic speaks of Python's types, and calls any value an "input", which here is a discipline's.
_REWORDED = {
    "Input should be a valid dictionary": "expected a mapping of names to values",
    "Input should be a valid list": "expected a list",
    "Input should be a valid string": "expected text",
    "Input should be a valid integer": "expected a whole number",
    "Input should be a valid number": "expected a number",
    "Input should be a valid boolean": "expected true or false",
    "Input should be": "it must be",
    "Field required": "it is required",
    "Value error, ": "",
}


class Document(BaseModel):
    """Refuses unknown keys, suggesting the nearest valid one."""

    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(data, Mapping):
            keys = ", ".join(f"'{key}'" for key in valid[:MOST_NAMES_LISTED])
            raise ValueError(f"expected a mapping with keys such as {keys}, not {data!r:.60}")
        for key in data:
            if key not in valid:
                raise ValueError(f"unknown key {key!r:.80}; {suggestion(key, valid)}")
        return data

    @classmethod
    def parse(cls, document: object) -> Self:
        """Validate, raising a JobError that names each field at fault."""
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise JobError(explain(error)) from None

    def document(self) -> dict[str, Any]:
        """What the user wrote, as plain JSON data."""
        return self.model_dump(mode="json", exclude_unset=True)


def explain(error: ValidationError) -> str:
    lines = []
    for item in error.errors(include_url=False, include_input=False)[:MOST_ERRORS_LISTED]:
        path = ".".join(str(part) for part in item["loc"])
        theirs = next((start for start in _REWORDED if item["msg"].startswith(start)), "")
        message = _REWORDED.get(theirs, "") + item["msg"].removeprefix(theirs)
        if item["type"] in ("too_short", "string_too_short") and item["ctx"]["min_length"] == 1:
            message = "it cannot be empty"
        lines.append(f"{path}: {message}" if path else message)
    return "; ".join(lines)


def _number(value: object, unbounded: float | None) -> float | None:
    if unbounded is not None and value is None:
        return None
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError(f"expected a number or a flat list of numbers, not {value!r:.60}")
        try:
            value = float(value)
        except OverflowError:
            raise ValueError("the number is too large") from None
    if value == unbounded:
        return None
    if not math.isfinite(value):
        raise ValueError(f"expected a finite number, not {'NaN' if math.isnan(value) else value}")
    return value


def _numbers(unbounded: float | None) -> PlainValidator:
    def validate(value: Any) -> object:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return _number(value, unbounded)
        if not value:
            raise ValueError("the list is empty")
        return [_number(entry, unbounded) for entry in value]

    return PlainValidator(validate)


def _whole(value: object) -> object:
    """People write 1e4 for a count, and NumPy has integers of its own."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _indices(value: Any) -> list[int]:
    value = value.tolist() if hasattr(value, "tolist") else value
    entries = []
    for entry in map(_whole, value if isinstance(value, list | tuple | range) else [value]):
        if type(entry) is not int:
            raise ValueError(f"expected whole numbers, counted from 0, not {entry!r:.60}")
        entries.append(entry)
    if not entries:
        raise ValueError("the list is empty")
    return entries


BIDI_CONTROLS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def _printable(name: str) -> str:
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in BIDI_CONTROLS for c in name):
        raise ValueError(f"the name {name!r} holds a control character")
    return name


def _schema(entry: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [entry, {"type": "array", "items": entry, "minItems": 1}]})


_AS_IS = PlainSerializer(lambda value: value)
_LIMIT = _schema({"type": ["number", "null"]})

Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
Vector = Annotated[float | list[float], _numbers(None), _AS_IS, _schema({"type": "number"})]
Lower = Annotated[float | list[float | None] | None, _numbers(-math.inf), _AS_IS, _LIMIT]
Upper = Annotated[float | list[float | None] | None, _numbers(math.inf), _AS_IS, _LIMIT]
Target = Annotated[float | list[float | None] | None, _numbers(math.nan), _AS_IS, _LIMIT]
Entries = Annotated[list[int], PlainValidator(_indices), _AS_IS, _schema({"type": "integer"})]
Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=10**12, strict=True), BeforeValidator(_whole)]
Seed = Annotated[
    int,
    Field(ge=0, lt=2**63, strict=True),
    BeforeValidator(lambda seed: seed.tolist() if hasattr(seed, "tolist") else seed),
]
