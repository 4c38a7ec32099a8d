"""What is needed to run the job again."""

from collections.abc import Iterator

from levelwise_app.report.blocks import Block, Facts, Listing, Note, Paragraph, Table
from levelwise_app.views.job_text import job_text
from levelwise_app.views.stored_job import StoredJob
from levelwise_worker.release import release

# In characters: about two printed pages, and what an editor still takes as YAML.
LONGEST_PRINTED, LONGEST_KEPT = 8000, 1_000_000


def blocks(job: StoredJob) -> Iterator[Block]:
    submitted = job.state.release or "not recorded"
    facts = [("levelwise, when the job was submitted", submitted), ("Method", job.state.method)]
    yield Facts(facts + [("levelwise, when this was written", release())] * (submitted != release()))
    rows = []
    for name, discipline in job.submission.disciplines.items():
        uses = [use.name for use in job.submission.job.disciplines if use.use == name]
        calls = sum(sum(counts.get(use, {}).values()) for counts in (job.final.calls, job.final.reused) for use in uses)
        description = discipline.description
        marks = " ".join(filter(None, [description.fingerprint, description.surroundings]))
        rows.append((name, description.version or "not stated", marks or "not stated", f"{calls:,}"))
    yield Table(("Discipline", "Version", "Fingerprint", ">Values and derivatives"), rows, most=len(rows))
    yield Note("A fingerprint is a digest of a program's files, and of those that they name. An edit changes it.")
    text = job_text(job.submission.job.document())
    if len(text) > LONGEST_KEPT:
        yield Paragraph(f"The job is too long for this page. To get it, run: levelwise export {job.id} --what job")
        return
    yield Paragraph("Register these disciplines, save the job as job.yaml, and run: levelwise submit job.yaml")
    yield Listing(
        text, "The job is long, and is left out in print. Click to see it." if len(text) > LONGEST_PRINTED else None
    )
