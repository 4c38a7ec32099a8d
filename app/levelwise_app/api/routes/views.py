"""What is worked out from a stored job: its limits, its rows, a new job made from it, its report, a comparison."""

import re
from contextlib import suppress
from itertools import count
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from levelwise.model.result import Design
from levelwise_app.api.backend import Services
from levelwise_app.api.bodies import LARGEST_YAML_OR_TOML
from levelwise_app.api.openapi import CSV_REPLY, JOB_REPLY, refusals
from levelwise_app.api.replies import reply
from levelwise_app.api.routes.parameters import After, JobId, OfDesign
from levelwise_app.api.tables import csv_chunks
from levelwise_app.report import POLICY, report
from levelwise_app.views.comparison import Comparison, compare
from levelwise_app.views.drafts import own_job, with_starts
from levelwise_app.views.job_text import job_text
from levelwise_app.views.limits import LimitList, limits_of
from levelwise_app.views.stored_job import Rows, StoredJob
from levelwise_worker.store import Store
from levelwise_worker.store.errors import Conflict, NotFound

MOST_JOBS_COMPARED = 50
# Leaves room in a name for what a draft adds.
LONGEST_STEM = 180
DRAFT_REPLY = {200: {"content": JOB_REPLY[200]["content"] | {"application/yaml": {}}}}

router = APIRouter(prefix="/v1", tags=["Jobs"])


@router.get("/jobs/{id}/limits", response_model=LimitList, responses=refusals(404))
async def get_job_limits(job_id: JobId, backend: Services, design: OfDesign = None) -> Response:
    """Its constraints, linear rows and bounds, entry by entry, and how its result or one design stands against them."""

    def read() -> Response:
        job = StoredJob(backend.store, job_id)
        point = job.point(design)
        return reply(LimitList(limits=[limit.reply(job.problem, point) for limit in limits_of(job.problem)]))

    return await backend.slowly(read)


@router.get("/jobs/{id}/rows", response_model=Rows, responses=CSV_REPLY | refusals(404))
async def list_rows(
    job_id: JobId, backend: Services, after: After = 0, format: Literal["json", "csv"] = "json"
) -> Response:
    """A study's designs, each once and as it last stood. While it runs, `after` leaves out those that you have."""

    def read() -> Response:
        job = StoredJob(backend.store, job_id)
        rows = job.rows(after)
        if format == "csv":
            headers = {"Content-Disposition": f'attachment; filename="{job_id}-designs.csv"'}
            return StreamingResponse(csv_chunks("design", lambda: rows), media_type="text/csv", headers=headers)
        document = {"rows": rows, "best": job.best.get("design"), "next": job.state.events}
        return Response(orjson.dumps(document), media_type="application/json")

    return await backend.slowly(read)


@router.get("/jobs/{id}/draft", responses=refusals(404, 409) | DRAFT_REPLY)
async def get_job_draft(
    job_id: JobId,
    backend: Services,
    design: OfDesign = None,
    start: Annotated[Literal["job", "result"], Query(description="A design's own job starts at the design.")] = "job",
    format: Annotated[Literal["json", "yaml"], Query(description="A job too long for YAML comes as JSON.")] = "json",
) -> Response:
    """A new job to edit and submit: this one under a new name, or the job that gives one of its designs."""

    def write() -> Response:
        draft = _draft(backend.store, StoredJob(backend.store, job_id), design, start == "result")
        if format == "yaml" and len(text := job_text(draft).encode()) < LARGEST_YAML_OR_TOML // 2:
            return Response(text, media_type="application/yaml")
        return Response(orjson.dumps(draft, option=orjson.OPT_INDENT_2), media_type="application/json")

    return await backend.slowly(write)


@router.get("/jobs/{id}/report", response_class=HTMLResponse, responses=refusals(404, 409))
async def get_job_report(job_id: JobId, backend: Services) -> Response:
    """One page that stands alone, for a reader who did not run the job. The job must have ended."""
    page = await backend.slowly(lambda: report(StoredJob(backend.store, job_id)))
    return HTMLResponse(page, headers={"Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'"})


@router.get("/comparison", response_model=Comparison)
async def compare_jobs(
    backend: Services,
    jobs: Annotated[str, Query(max_length=17 * MOST_JOBS_COMPARED, description="Their ids, between commas.")] = "",
) -> Response:
    """Results and settings side by side, with what differs from the first job's. An unknown id is left out."""

    def read() -> Response:
        found = []
        for job_id in filter(None, jobs.split(",")):
            with suppress(NotFound):
                found.append(StoredJob(backend.store, job_id))
        return reply(compare(found))

    return await backend.slowly(read)


def _draft(store: Store, job: StoredJob, design: int | None, from_result: bool) -> dict[str, Any]:
    document = job.submission.job.document()
    stem = re.sub(r", edit \d+$", "", document.pop("name", None) or f"Job {job.id[:8]}")[:LONGEST_STEM]
    if isinstance(point := job.point(design), Design):
        front = [row for row in (job.result.designs if job.result else ()) if row.feasible]
        return {"name": f"{stem}, design {design}"} | own_job(document, job.problem, point, front)
    if from_result:
        if point is None:
            raise Conflict(f"job {job.id} is {job.state.status}, and has no result to start from")
        document = with_starts(document, point.variables)
    taken = {other.name for other in store.jobs.page(None, 1000, None, f"{stem}, edit ")[0]}
    return {"name": next(name for k in count(1) if (name := f"{stem}, edit {k}") not in taken)} | document
