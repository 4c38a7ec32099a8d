"""The body of a request to resume a job."""

from typing import Any

from pydantic import Field, StrictBool

from levelwise.model.fields import Count, Document, Positive


class NewLimits(Document):
    """Each counts from the job's start. One that is left out stays as it is; null lifts that on calls or seconds."""

    max_iterations: Count | None = None
    max_calls: Count | None = None
    max_seconds: Positive | None = None


class Resumption(NewLimits):
    """The limits may stand at the top, or under `options` as in the job."""

    options: NewLimits = NewLimits()
    refresh: StrictBool = Field(False, description="Take URLs, headers and time-outs from the registry anew.")
    retry_failed: StrictBool = Field(False, description="Run its failed analyses again, however the job has ended.")

    def limits(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, include=set(NewLimits.model_fields)) | self.options.document()
