"""What is done before a job is posted: registering its disciplines, and taking starts from an earlier result."""

from collections.abc import Mapping
from typing import Any

from levelwise.client import ServerError
from levelwise.client.client import Client
from levelwise.errors import JobError
from levelwise.jobfile.jobs import JobSource, read_job, started_from
from levelwise.jobfile.model import JobFile
from levelwise.model.description import Description
from levelwise.model.registration import Registration
from levelwise.model.result import Result


def prepared(client: Client, source: JobSource, start_from: str | Result | None, replace: bool) -> dict[str, Any]:
    job = read_job(source)
    _register(client, job, replace)
    if start_from is not None:
        job = with_earlier_start(client, job, registered_descriptions(client), start_from)
    return job.job_document()


def registered_descriptions(client: Client) -> dict[str, Description]:
    return {entry["name"]: Description.model_validate(entry["description"]) for entry in client.disciplines()}


def with_earlier_start(
    client: Client, job: JobFile, descriptions: Mapping[str, Description], earlier: str | Result
) -> JobFile:
    if isinstance(earlier, Result):
        return started_from(job, descriptions, earlier.variables, {})
    state = client.job(earlier)
    if state["result"] is None:
        raise JobError(f"start from: job {earlier} is {state['status']}, and has no result yet")
    units = {name: unknown["units"] for name, unknown in client.wiring(earlier)["unknowns"].items()}
    return started_from(job, descriptions, state["result"]["variables"], units)


def _register(client: Client, job: JobFile, replace: bool) -> None:
    if not job.registrations:
        return
    present = {} if replace else {entry["name"]: entry for entry in client.disciplines()}
    wanted = [entry for name, entry in job.registrations.items() if name not in present or _owns(entry, present[name])]
    for registration in wanted:
        client.add_discipline(replace=True, **registration.document())


def _owns(registration: Registration, present: Mapping[str, Any]) -> bool:
    """Whether registering again, which reads the description afresh, keeps every setting. The registry is shared."""
    shown = registration.public()
    for field in sorted(registration.model_fields_set):
        if present.get(field) != shown[field]:
            change = f"is registered with {field} {present.get(field)!r}, not {shown[field]!r}"
            raise ServerError(f"discipline '{registration.name}' {change}; submit with --replace to change it", 409)
    return all(present.get(field) == value for field, value in shown.items())
