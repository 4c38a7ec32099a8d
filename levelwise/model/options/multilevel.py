"""Options of the `multilevel` method."""

from typing import Literal

from pydantic import Field

from levelwise.model.fields import Document


class MultilevelOptions(Document):
    schedule: Literal["sweep", "parallel"] = Field(
        "sweep", description="Call each discipline at its own point of a sweep, or all together at one point."
    )
    save: Literal["calls", "time"] = Field(
        "calls", description="With `time`, more calls are made, but more of them go out together."
    )
