"""Options of the `cdt` method."""

from typing import Literal

from pydantic import Field

from levelwise.model.fields import Document


class CdtOptions(Document):
    cdt_allowance: Literal["auto", "cauchy", "powell-yuan"] = Field(
        "auto",
        description="The linearized residual that a step may leave: the Cauchy point's, or the least within reach. "
        "`auto` takes the first until a restart, and then the second.",
    )
