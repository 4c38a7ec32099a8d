"""A job or job file, made ready to post."""

from collections.abc import Callable, Mapping
from typing import Any

from levelwise.client import ServerError
from levelwise.client.client import Client
from levelwise.errors import JobError
from levelwise.jobfile.model import JobFile
from levelwise.model.registration import Registration
from levelwise.model.result import Result

Json = dict[str, Any]


def prepared(
    client: Client, job: JobFile, start_from: str | Result | None, replace: bool, check: Callable[[Json], Json]
) -> Json:
    """`check` gives a document's wiring."""
    document = job.job_document()
    if job.registrations:
        present = {} if replace else {entry["name"]: entry for entry in client.disciplines()}
        document["register"] = {
            name: entry.document()
            for name, entry in job.registrations.items()
            if name not in present or _keeps_every_setting(entry, present[name])
        }
    if start_from is None:
        return document
    values, units = _earlier(client, start_from)
    variables = document.setdefault("variables", {})
    # A variable may leave its start to the earlier result.
    for name in variables.keys() & values.keys():
        variables[name]["start"] = 0
    unknowns = {name: unknown for name, unknown in check(document)["unknowns"].items() if name in values}
    if not unknowns:
        raise JobError("start from: the earlier result has no value for any of this job's variables")
    for name, unknown in unknowns.items():
        variables.setdefault(name, {})["start"] = _start(name, values[name], units.get(name), unknown)
    return document


def _keeps_every_setting(registration: Registration, present: Mapping[str, Any]) -> bool:
    """The registry is shared. An entry that contradicts the file is an error, and one that says more is left alone."""
    differing = {field: value for field, value in registration.public().items() if present.get(field, value) != value}
    for field, value in differing.items():
        if field in registration.model_fields_set:
            change = f"is registered with {field} {present[field]!r}, not {value!r}"
            raise ServerError(f"discipline '{registration.name}' {change}; submit with --replace to change it", 409)
    return not differing


def _earlier(client: Client, source: str | Result) -> tuple[dict[str, list[float]], dict[str, str | None]]:
    """Its values and, where they are known, their units."""
    if isinstance(source, Result):
        return source.variables, {}
    job = client.job(source)
    if job["result"] is None:
        raise JobError(f"start from: job {source} is {job['status']}, and has no result yet")
    unknowns = client.wiring(source)["unknowns"]
    return job["result"]["variables"], {name: unknown["units"] for name, unknown in unknowns.items()}


def _start(name: str, values: list[float], units: str | None, unknown: Mapping[str, Any]) -> list[float]:
    if len(values) != unknown["size"]:
        raise JobError(f"start from: '{name}' has size {len(values)} there, but {unknown['size']} in this job")
    if units in (None, unknown["units"]):
        return values
    # It brings in SciPy, which a client otherwise does without.
    from levelwise.formulation.units import conversion

    try:
        converted = conversion(units, unknown["units"])
    except ValueError as error:
        raise JobError(f"start from: '{name}' was in '{units}': {error}") from None
    return [value * converted.scale + converted.offset for value in values]
