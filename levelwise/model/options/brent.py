"""Options of the `brent` method."""

from typing import Literal

from pydantic import Field, StrictBool

from levelwise.model.fields import Document


class BrentOptions(Document):
    brent_substep: Literal["levenberg-marquardt", "truncated"] = Field(
        "levenberg-marquardt", description="What replaces a Brent step that is longer than its radius."
    )
    brent_first_radius: Literal["longest", "shortest", "individual"] = Field(
        "shortest", description="Which of the first sweep's unconstrained Brent steps gives each block its radius."
    )
    brent_projector: Literal["qr", "reduced-basis"] = Field("qr", description="How null spaces get their bases.")
    brent_penalty: Literal["nested", "single"] = Field(
        "nested", description="A penalty parameter for each block, or one on the first block alone."
    )
    brent_monotone: StrictBool = Field(True, description="False lets penalty parameters fall again.")
