"""The files of a job's result."""

from pathlib import Path, PurePosixPath
from typing import Annotated

from fastapi import APIRouter, Response
from fastapi import Path as InPath
from fastapi.responses import FileResponse

from levelwise.errors import DisciplineError
from levelwise.model.files import File
from levelwise.model.result import listed_files
from levelwise_app.api.backend import Services
from levelwise_app.api.openapi import refusals
from levelwise_app.api.routes.parameters import JobId
from levelwise_worker.kept_files import KeptFiles
from levelwise_worker.store.errors import Conflict, NotFound

BINARY = "application/octet-stream"

router = APIRouter(prefix="/v1", tags=["Jobs"])


@router.get(
    "/jobs/{id}/files/{sha256}",
    response_class=Response,
    responses={200: {"content": {BINARY: {}}}} | refusals(404, 409),
)
async def get_job_file(
    job_id: JobId, sha256: Annotated[str, InPath(description="As the result lists it.")], backend: Services
) -> Response:
    """A file of the returned design, or of one of the result's designs. The job must have ended."""

    def find() -> tuple[File, Path]:
        if (result := (job := backend.store.jobs.get(job_id)).result) is None:
            raise Conflict(f"job {job_id} is {job.status}, and has no files to hand over yet")
        if (file := listed_files(result).get(sha256)) is None:
            raise NotFound(f"the result of job {job_id} lists no file with the digest {sha256!r:.70}")
        try:
            return file, KeptFiles(backend.store, backend.settings.data_dir, backend.guard).path_of(job_id, file)
        except DisciplineError as error:
            raise Conflict(str(error)) from None

    file, path = await backend.slowly(find)
    return FileResponse(path, media_type=BINARY, filename=PurePosixPath(file["name"]).name)
