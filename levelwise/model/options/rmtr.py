"""Options of the `rmtr` method."""

from typing import Literal

from pydantic import Field, StrictBool

from levelwise.model.fields import Document


class RmtrOptions(Document):
    rmtr_cycle: Literal["V", "W"] = Field("V", description="One recursion on each visit to a level, or two.")
    rmtr_coarse_start: StrictBool = Field(True, description="Begin by solving the levels in turn, coarsest first.")
    rmtr_smoothing_cycles: int = Field(
        2, ge=1, le=100, strict=True, description="Passes over the unknowns in one smoothing step."
    )
    rmtr_model_cycles: int = Field(
        20,
        ge=0,
        le=100,
        strict=True,
        description="Most V or W cycles on the finest level's Taylor model between calls; 0 measures every step.",
    )
