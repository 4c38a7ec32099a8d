"""Where a remote discipline lives, and how to treat it."""

from typing import Annotated, Literal

from pydantic import Field

from levelwise.model.fields import Document, Name, Positive

Url = Annotated[str, Field(min_length=1, max_length=2000)]
YEAR = 365 * 86400.0


class Registration(Document):
    name: str = Field(pattern=r"^\w[\w.-]*$", max_length=100)
    url: Url
    protocol: Literal["native", "umbridge", "philote"] = "native"
    timeout: Positive = Field(86400.0, le=YEAR, description="Seconds allowed for one call.")
    patience: Positive = Field(600.0, le=YEAR, description="Seconds of retrying a service in trouble.")
    concurrency: int = Field(1, ge=1, le=1024, strict=True, description="Calls at once per URL, over all jobs.")
    replicas: list[Url] = Field([], max_length=256, description="More URLs that serve the same discipline.")
    headers: dict[str, str] = Field({}, repr=False, description="Sent with every call, and never shown again.")
    model: Name | None = Field(None, description="UM-Bridge: the model, if the server has several.")
    inputs: list[Name] | None = Field(None, description="UM-Bridge: names for its input vectors, in order.")
    outputs: list[Name] | None = Field(None, description="UM-Bridge: names for its output vectors, in order.")

    @property
    def urls(self) -> list[str]:
        return list(dict.fromkeys([self.url, *self.replicas]))
