"""A named quantity that the job works out itself."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from levelwise.model.fields import Document, Name

LONGEST_FORMULA = 10_000


def _text(given: Any) -> Any:
    """YAML reads `[a, b]` as a list, and `2` as a number."""
    if isinstance(given, list) and not any(isinstance(part, Mapping) for part in given):
        return f"[{', '.join(str(_text(part)) for part in given)}]"
    given = repr(given) if type(given) in (int, float) else given
    if isinstance(given, str) and len(given) > LONGEST_FORMULA:
        raise ValueError(f"it has {len(given):,} characters, and the limit is {LONGEST_FORMULA:,}")
    return given


class Formula(Document):
    formula: Annotated[str, Field(min_length=1), BeforeValidator(_text, json_schema_input_type=str | float | list[Any])]
    units: Name | None = Field(None, description="The units of its result.")

    def meaning(self, written: str) -> str:
        """The job's name for what the text calls so."""
        return written

    def written_as(self, name: str) -> str:
        """Its own name in the job as it was written."""
        return name


GivenFormula = Annotated[
    Formula,
    BeforeValidator(
        lambda given: given if isinstance(given, Mapping | Formula) else {"formula": given},
        json_schema_input_type=str | float | list[Any] | Formula,
    ),
]
