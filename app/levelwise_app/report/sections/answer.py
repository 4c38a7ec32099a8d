"""The outcome, and the few figures that a reader in a hurry needs."""

from collections.abc import Iterator

from levelwise.model.result import Result
from levelwise_app.report.blocks import TONES, Badge, Block, Figures, Paragraph
from levelwise_app.report.words import change, counted, objective_name, with_units
from levelwise_app.views.figures import duration, number
from levelwise_app.views.limits import limits_of
from levelwise_app.views.quantities import sizes, weights
from levelwise_app.views.start import start_of
from levelwise_app.views.stored_job import StoredJob

Figure = tuple[str, str, str]


def blocks(job: StoredJob) -> Iterator[Block]:
    result, state = job.final, job.state
    yield Paragraph(result.message, Badge(result.outcome, TONES.get(result.outcome, "idle")))
    effort = (
        counted(state.calls, "call"),
        f"in {duration(state.seconds)}" + f", and {state.reused:,} reused" * bool(state.reused),
    )
    yield Figures([*_objective(job, result), *_limits(job, result), *_designs(job), ("Effort", *effort)])


def _objective(job: StoredJob, result: Result) -> Iterator[Figure]:
    if (objective := job.problem.job.objective) is None or result.objective is None:
        return
    (name, units), remark = objective_name(job.problem, objective), ""
    start, terms = start_of(job), weights(objective, sizes(job.problem))
    if start and start.is_consistent and terms and terms.keys() <= start.values.keys():
        first = sum(float(weight @ start.values[name]) for name, weight in terms.items())
        remark = f"from {number(first)} at the start; change: {change(first, result.objective, units)}"
    doubt = f" ± {number(result.uncertainty, 2)}" if result.uncertainty else ""
    yield name, with_units(number(result.objective, 7) + doubt, units), remark


def _limits(job: StoredJob, result: Result) -> Iterator[Figure]:
    replies = [limit.reply(job.problem, result) for limit in limits_of(job.problem) if limit.kind != "bounds"]
    if broken := [reply.name for reply in replies if reply.met is False]:
        yield "Limits", f"{len(broken):,} of {len(replies):,} not met", ", ".join(broken[:5])
    elif replies and all(reply.met for reply in replies):
        yield "Limits", "All met", counted(len(replies), "constraint")


def _designs(job: StoredJob) -> Iterator[Figure]:
    if job.has_designs:
        rows = job.all_rows
        yield "Designs", f"{len(rows):,}", f"{sum(row['feasible'] for row in rows):,} feasible"
