"""Whether `levelwise run` begins a job, or goes on with one that it began before."""

from contextlib import closing
from pathlib import Path
from typing import Any

from levelwise.client.starts import take_starts
from levelwise.errors import JobError
from levelwise.jobfile.model import JobFile
from levelwise.model.job import Job
from levelwise.model.result import Result
from levelwise_app.cli.job_files import read_job_file
from levelwise_app.cli.jobs import LIMITS
from levelwise_app.cli.replaced import withdraw_replaced
from levelwise_app.cli.workbench import Workbench
from levelwise_worker.store import Store
from levelwise_worker.store.views import JobSummary, Submission

# What a description says of how calls travel, which has no bearing on their answers.
TRANSPORT = {"concurrency", "async_calls", "encodings"}
# Jobs of earlier releases lack these, so they are compared apart.
MARKS = {"surroundings", "conditions"}


def read_runnable(path: Path, cases: Path | None) -> JobFile:
    file = read_job_file(path, cases)
    for name in file.services():
        if name in file.serve and name in file.registrations:
            raise JobError(f"{path}: '{name}' is under both `serve` and `register`; keep one")
        if name not in file.serve and name not in file.registrations:
            raise JobError(
                f"{path}: say where the discipline '{name}' is, as `serve: {{{name}: FILE.py:OBJECT}}`, "
                f"`serve: {{{name}: FILE.toml}}` or `register: {{{name}: URL}}`"
            )
    return file


def submit_or_resume(
    bench: Workbench, file: JobFile, start_from: str | Result | None, retry_failed: bool = False
) -> tuple[str, int]:
    """The job's id, and how many of its events are from earlier runs."""
    client, document = bench.client, file.job_document()
    for registration in file.registrations.values():
        client.add_discipline(replace=True, **registration.document())
    if start_from is not None:
        take_starts(document, start_from, client, client.check)
    job = Job.parse(document)
    with closing(Store(bench.redis_url)) as store:
        wanted = Submission(job, store.disciplines.for_job(job.services()))
        found = _earlier(store, wanted, set(file.serve))
        withdraw_replaced(store, set(file.serve), found[0].id if found else None)
        if found is None:
            return client.submit(document, start_from=start_from)["id"], 0
        earlier, submission = found
        failures = len(store.events.failures(earlier.id))
        if _marks(submission, "surroundings") != _marks(wanted, "surroundings"):
            bench.caution(
                f"job {earlier.id} is from a release that watched fewer files; an edit to data or to a neighbouring "
                "script, or another served object, is noticed only from now on"
            )
            store.jobs.redescribe(earlier.id, wanted.disciplines)
    before, now = _marks(submission, "conditions"), _marks(wanted, "conditions")
    other_conditions = any(before[name] not in (None, now[name]) for name in now)
    changed = {name: limit for name, limit in _limits(job).items() if limit != _limits(submission.job)[name]}
    if failures and (retry_failed or other_conditions):
        why = ", since a timeout or the like has changed" * other_conditions
        bench.tell(f"going on with job {earlier.id}, and trying its failed analyses again{why}")
        client.resume(earlier.id, refresh=True, retry_failed=True, **changed)
        return earlier.id, earlier.events
    if earlier.outcome in ("cancelled", "failed") or (earlier.outcome == "limit" and changed):
        bench.tell(f"going on with job {earlier.id}, whose {earlier.calls} calls are not repeated")
        client.resume(earlier.id, refresh=True, **changed)
    else:
        bench.tell(f"job {earlier.id} has ended, and no change in it or its disciplines is seen; nothing is called")
    if failures and earlier.designs:
        bench.tell(f"{failures} of its analyses failed; --retry-failed runs the failed designs again")
    return earlier.id, earlier.events


def _earlier(store: Store, wanted: Submission, served: set[str]) -> tuple[JobSummary, Submission] | None:
    identity, surroundings, before = _identity(wanted, served), _marks(wanted, "surroundings"), None
    while True:
        jobs, before = store.jobs.page(before=before)
        for job in jobs:
            if _identity(submission := store.jobs.submission(job.id), served) == identity and all(
                mark in (None, surroundings[name]) for name, mark in _marks(submission, "surroundings").items()
            ):
                return job, submission
        if before is None:
            return None


def _marks(submission: Submission, field: str) -> dict[str, str | None]:
    return {name: getattr(description, field) for name, description in submission.descriptions.items()}


def _limits(job: Job) -> dict[str, Any]:
    return {name: getattr(job.options, name) for name in LIMITS}


def _identity(submission: Submission, served: set[str]) -> tuple[Any, ...]:
    """All that decides a job's calls and their answers. Its limits decide only where it stops."""
    document = submission.job.document()
    # A tolerance that is stated means more than the same one by default, so defaults stay unwritten.
    options = {name: value for name, value in document.pop("options", {}).items() if name not in LIMITS}
    # Another URL may be another discipline, but a served one gets a new port in each run.
    settings = {
        name: (entry.settings, None if name in served else entry.registration.url)
        for name, entry in submission.disciplines.items()
    }
    descriptions = {name: one.model_dump(exclude=TRANSPORT | MARKS) for name, one in submission.descriptions.items()}
    return document, options, settings, descriptions
