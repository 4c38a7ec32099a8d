"""Submitting jobs, reading them, and steering them."""

import logging
from typing import Annotated

from fastapi import APIRouter, Header, Query, Response
from starlette.concurrency import run_in_threadpool

from levelwise import engine
from levelwise.model.events import Status
from levelwise_app.api.backend import Services
from levelwise_app.api.bodies import Body
from levelwise_app.api.openapi import JOB_BODY, JOB_REPLY, RESUMPTION_BODY, refusals
from levelwise_app.api.posted_job import PostedJob
from levelwise_app.api.replies import JobList, reply
from levelwise_app.api.resumption import Resumption
from levelwise_app.api.routes.parameters import JobId, Wait
from levelwise_app.api.wiring import Wiring, wiring_of
from levelwise_app.api.withdrawal import Withdrawal
from levelwise_worker.store.events import LARGEST_SEQ
from levelwise_worker.store.views import JobState

MOST_JOBS_LISTED = 1000

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])
log = logging.getLogger("levelwise.api")
Replace = Annotated[bool, Query(description="Lets the job's `register` change disciplines that are registered.")]


@router.post("", status_code=202, response_model=JobState, responses=refusals(409, 413, 429), openapi_extra=JOB_BODY)
async def submit_job(
    body: Body,
    backend: Services,
    key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", min_length=1, max_length=255, description="A repeat gives the first job."),
    ] = None,
    replace: Replace = False,
    earlier: Annotated[
        str | None, Query(max_length=64, description="A job whose calls this one's models learn from.")
    ] = None,
) -> Response:
    """Checks the wiring, checks that each discipline is there, and queues the job."""
    return await PostedJob(body, replace, key, earlier).answer(backend)


@router.post("/check", response_model=Wiring, responses=refusals(409, 413), openapi_extra=JOB_BODY)
async def check_job(body: Body, backend: Services, replace: Replace = False) -> Response:
    """A dry run: the checks of a submission, and the wiring. Stores nothing and runs no analysis."""
    return await PostedJob(body, replace, dry_run=True).answer(backend)


@router.get("", response_model=JobList)
def list_jobs(
    backend: Services,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, description="More than 1000 counts as 1000.")] = 100,
    before: Annotated[int | None, Query(ge=0, le=LARGEST_SEQ, description="The previous page's `next`.")] = None,
    search: Annotated[str, Query(max_length=200, description="Part of a name or an id, in any case.")] = "",
) -> Response:
    """Newest first, without their results."""
    jobs, following = backend.store.jobs.page(status, min(limit, MOST_JOBS_LISTED), before, search)
    return reply(JobList(jobs=jobs, next=following))


@router.get("/{id}", response_model=JobState, responses=refusals(404))
async def get_job(job_id: JobId, backend: Services, wait: Wait = 0) -> Response:
    """With `wait`, answers as soon as the job has ended."""
    jobs = backend.store.jobs
    if wait:
        await backend.feeds.poll(job_id, lambda: jobs.summary(job_id), lambda job: job.has_ended, wait)
    return await run_in_threadpool(lambda: reply(jobs.get(job_id)))


@router.delete("/{id}", status_code=204, response_class=Response, responses=refusals(404))
def delete_job(job_id: JobId, backend: Services) -> None:
    """Frees its events, journal and result. A job that is running stops."""
    withdrawal = Withdrawal(backend.store, backend.guard, job_id)
    backend.store.jobs.delete(job_id)
    withdrawal.start()
    log.info("Deleted the job", extra={"job": job_id})


@router.post("/{id}/cancel", status_code=202, response_model=JobState, responses=refusals(404))
def cancel_job(job_id: JobId, backend: Services) -> Response:
    """Stops the job within 2 seconds and keeps its best point. A job that has ended stays as it is."""
    job = backend.store.jobs.cancel(job_id)
    Withdrawal(backend.store, backend.guard, job_id).start()
    return reply(job, 202)


@router.post(
    "/{id}/resume",
    status_code=202,
    response_model=JobState,
    responses=refusals(404, 409, 413, 429),
    openapi_extra=RESUMPTION_BODY,
)
def resume_job(job_id: JobId, body: Body, backend: Services) -> Response:
    """Queues a job that was cancelled, failed or met a limit. It goes on from its journal, and repeats no call."""
    wish = Resumption.parse(body.document(Resumption) if body.data.strip() else {})
    store, most_queued = backend.store, backend.settings.max_queued_jobs
    retry = wish.retry_failed and bool(store.events.failures(job_id))
    job = store.jobs.resume(job_id, wish.limits(), wish.refresh, most_queued, retry)
    log.info("Resumed the job", extra={"job": job_id})
    return reply(job, 202)


@router.get("/{id}/document", responses=JOB_REPLY | refusals(404))
def get_job_document(job_id: JobId, backend: Services) -> Response:
    """The job as it was submitted, with the limits of its latest resume."""
    job = backend.store.jobs.submission(job_id).job
    return Response(job.model_dump_json(exclude_unset=True), media_type="application/json")


@router.get("/{id}/wiring", response_model=Wiring, responses=refusals(404))
async def get_job_wiring(job_id: JobId, backend: Services) -> Response:
    """Its unknowns, its disciplines' inputs and outputs after renaming, and its couplings."""

    def wire() -> Response:
        submission = backend.store.jobs.submission(job_id)
        return reply(wiring_of(engine.prepare(submission.job, submission.descriptions)))

    return await backend.slowly(wire)
