"""Options of the `cdt` method."""

from typing import Literal

from pydantic import Field

from levelwise.model.fields import Document


class CdtOptions(Document):
    cdt_allowance: Literal["cauchy", "powell-yuan"] = Field(
        "cauchy",
        description="The linearized residual that a step may leave: the Cauchy point's, or the least within reach.",
    )
