"""`levelwise submit --dry-run`."""

from typing import Any

from levelwise.client import ServerError
from levelwise.client.client import Client
from levelwise.client.submission import registered_descriptions, with_earlier_start
from levelwise.errors import DisciplineError
from levelwise.jobfile.jobs import JobSource, read_job
from levelwise.model.description import Description
from levelwise.model.registration import Registration
from levelwise.model.result import Result


def wiring_of_file(client: Client, source: JobSource, earlier: str | Result | None) -> dict[str, Any]:
    """Registers nothing: disciplines whose URLs the file carries are asked from here, and then need no server."""
    job = read_job(source)
    descriptions = {name: _description(client, entry) for name, entry in job.registrations.items()}
    if set(job.services()) - descriptions.keys():
        descriptions = registered_descriptions(client) | descriptions
    if earlier is not None:
        job = with_earlier_start(client, job, descriptions, earlier)
    if not job.registrations:
        return client.check(job.job_document())
    from app.api.wiring import wiring_of
    from levelwise.engine import prepare

    return wiring_of(prepare(job, descriptions)).model_dump(mode="json")


def _description(client: Client, registration: Registration) -> Description:
    from levelwise.protocols.guard import Guard
    from levelwise.protocols.remote import describe

    try:
        return describe(registration, Guard())
    except DisciplineError as error:
        # It may be on a network that only the server reaches.
        try:
            known = client.discipline(registration.name)
        except ServerError:
            known = {}
        if known.get("url") != registration.urls[0]:
            raise DisciplineError(f"discipline '{registration.name}': {error}") from None
        return Description.model_validate(known["description"])
