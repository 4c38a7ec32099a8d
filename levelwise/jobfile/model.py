"""A job file: the job document, and where its disciplines are served."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from levelwise.errors import MOST_NAMES_LISTED, JobError
from levelwise.jobfile.documents import read_document
from levelwise.jobfile.measurements import Column, with_measurements
from levelwise.model.job import Job
from levelwise.model.registration import Registration

FILE_ONLY_FIELDS = {"schema_address", "registrations", "serve"}

JobSource = Mapping[str, Any] | str | os.PathLike[str]


class JobFile(Job):
    """A levelwise job. Everything is wired by name."""

    schema_address: str | None = Field(None, alias="$schema", description="For editors; levelwise ignores it.")
    registrations: dict[str, Registration] = Field(
        {}, alias="register", description="A discipline's name, to its URL or its whole registration."
    )
    serve: dict[str, str] = Field(
        {}, description="For `levelwise run`: a discipline's name, to what `discipline serve` takes, from this file."
    )

    @field_validator("registrations", mode="before")
    @classmethod
    def _named_by_key(cls, entries: Any) -> Any:
        if not isinstance(entries, Mapping):
            return entries
        whole = {name: {"url": entry} if isinstance(entry, str) else entry for name, entry in entries.items()}
        return {name: {**entry, "name": name} if isinstance(entry, Mapping) else entry for name, entry in whole.items()}

    @model_validator(mode="after")
    def _registers_only_what_it_uses(self) -> Self:
        used = self.services()
        for section, names in (("register", self.registrations), ("serve", self.serve)):
            for name in names:
                if name not in used:
                    # The typing error may be on either side, so neither is offered as the right name.
                    listed = ", ".join(f"'{one}'" for one in get_close_matches(name, used, MOST_NAMES_LISTED, 0))
                    raise ValueError(f"{section}.{name}: '{name}' is not under disciplines, which has {listed}")
        return self

    def job_document(self) -> dict[str, Any]:
        """Without what only a file has."""
        return self.model_dump(mode="json", exclude_unset=True, exclude=FILE_ONLY_FIELDS)


def read_job(source: JobSource) -> JobFile:
    """From a document or the path of a file."""
    if not isinstance(source, str | os.PathLike):
        return JobFile.parse(with_measurements(source, Path()))
    document = read_document(source)
    try:
        return JobFile.parse(with_measurements(document, Path(source).parent))
    except JobError as error:
        raise JobError(f"{source}: {error}") from None


def json_schema() -> dict[str, Any]:
    schema = JobFile.model_json_schema()
    registration = schema["$defs"]["Registration"]
    del registration["properties"]["name"]
    registration["required"].remove("name")
    register = schema["properties"]["register"]
    register["additionalProperties"] = {"anyOf": [{"type": "string"}, register["additionalProperties"]]}
    for key in ("to", "std"):
        schema["$defs"]["Measured"]["properties"][key]["anyOf"].append(Column.model_json_schema())
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "levelwise job"}
