"""Options of the `structured` method."""

from typing import Literal

from pydantic import Field

from levelwise.model.fields import Document


class StructuredOptions(Document):
    structured_radii: Literal["element", "hybrid", "shared"] = Field(
        "element", description="A radius for each discipline, one shared by all, or for each the larger of the two."
    )
