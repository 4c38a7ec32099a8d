"""The files of the returned design, so that a reader can tell whether those at hand are the same."""

from collections.abc import Iterator

from levelwise_app.report.blocks import Block, Note, Table
from levelwise_app.views.stored_job import StoredJob

DIGITS_SHOWN = 16


def blocks(job: StoredJob) -> Iterator[Block]:
    if files := job.final.files:
        rows = [(name, one["name"], f"{one['size']:,}", one["sha256"][:DIGITS_SHOWN]) for name, one in files.items()]
        yield Table(("Output", "File", ">Bytes", "SHA-256 begins with"), rows)
    if files or any(row.files for row in job.final.designs):
        yield Note(f"The files are not in this page. To get them, run: levelwise export {job.id} --what files -o DIR")
