"""One HTML page about a job that has ended, for a reader who did not run it. It needs no script and no other file.

To add to it, write a function from a `StoredJob` to `blocks`, and list it in SECTIONS. An empty one is left out.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import jinja2

from levelwise_app.report.blocks import Block
from levelwise_app.report.sections import (
    answer,
    convergence,
    design,
    files,
    fit,
    limits,
    problem,
    repeat,
    scatter,
    study,
    trust,
)
from levelwise_app.views.stored_job import StoredJob
from levelwise_worker.store.errors import Conflict

POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
SECTIONS: dict[str, Callable[[StoredJob], Iterable[Block]]] = {
    "The answer": answer.blocks,
    "The problem": problem.blocks,
    "The study": study.blocks,
    "The design": design.blocks,
    "The fit": fit.blocks,
    "Limits": limits.blocks,
    "Scatter": scatter.blocks,
    "How far it can be trusted": trust.blocks,
    "Convergence": convergence.blocks,
    "Files": files.blocks,
    "To repeat it": repeat.blocks,
}


def report(job: StoredJob) -> str:
    if job.result is None:
        raise Conflict(f"job {job.id} is {job.state.status}, and has no result to report yet")
    return _template().render(
        title=job.state.name or f"Job {job.id[:8]}",
        ended=f"{datetime.fromtimestamp(job.state.ended or job.state.created, UTC):%Y-%m-%d %H:%M} UTC",
        job_id=job.id,
        policy=POLICY,
        sections={title: blocks for title, section in SECTIONS.items() if (blocks := list(section(job)))},
    )


@cache
def _template() -> jinja2.Template:
    """Every string that goes into it is escaped."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    settings = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    settings.filters["kind"] = lambda block: type(block).__name__
    return settings.get_template("page.html")
