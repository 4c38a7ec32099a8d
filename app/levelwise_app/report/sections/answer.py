"""The outcome, and the few figures that a reader in a hurry needs."""

import re
from collections.abc import Iterator

from levelwise.model.result import Result
from levelwise_app.report.blocks import TONES, Badge, Block, Figures, Paragraph
from levelwise_app.report.sections.study import KEPT
from levelwise_app.report.words import change, counted, objective_name, with_units
from levelwise_app.views.figures import duration, number
from levelwise_app.views.limits import limits_of
from levelwise_app.views.scatter import is_limited, yield_words
from levelwise_app.views.start import start_of
from levelwise_app.views.stored_job import StoredJob

Figure = tuple[str, str, str]


def blocks(job: StoredJob) -> Iterator[Block]:
    result, state = job.final, job.state
    # An analysis converges whether or not its limits hold.
    word = job.all_rows[0]["verdict"] if state.study == "analysis" and job.all_rows else result.outcome
    message = re.sub(rf"^{word}[:;] ", "", result.message, flags=re.IGNORECASE)
    yield Paragraph(message, Badge(word, TONES.get(word, "idle")))
    effort = (
        counted(state.calls, "call"),
        f"in {duration(state.seconds)}" + f", and {state.reused:,} reused" * bool(state.reused),
    )
    yield Figures(
        [*_objective(job, result), *_limits(job, result), *_yield(result), *_designs(job), ("Effort", *effort)]
    )


def _objective(job: StoredJob, result: Result) -> Iterator[Figure]:
    problem = job.problem
    if problem.job.objective is None or result.objective is None:
        return
    (name, units), remark, start = objective_name(problem), "", start_of(job)
    if result.violation is None:
        remark = "not analysed in full"
    elif start and start.is_consistent and problem.weights and problem.weights.keys() <= start.values.keys():
        first = problem.sign * sum(float(weight @ start.values[name]) for name, weight in problem.weights.items())
        remark = f"from {number(first)} at the start; change: {change(first, result.objective, units)}"
    doubt = f" ± {number(result.uncertainty, 2)}" if result.uncertainty else ""
    yield name, with_units(number(result.objective, 7) + doubt, units), remark


def _limits(job: StoredJob, result: Result) -> Iterator[Figure]:
    replies = [limit.reply(job.problem, result) for limit in limits_of(job.problem) if limit.kind != "bounds"]
    if broken := [reply.name for reply in replies if reply.met is False]:
        yield "Limits", f"{len(broken):,} of {len(replies):,} not met", ", ".join(broken[:5])
    elif replies and all(reply.met for reply in replies):
        if result.outcome == "converged" or _keeps_the_tolerance(job, result):
            nominally = ", at the nominal values" * bool(result.statistics)
            yield "Limits", "All met", counted(len(replies), "constraint") + nominally
        else:
            yield "Limits", "In doubt", "the couplings disagree"


def _yield(result: Result) -> Iterator[Figure]:
    if result.statistics and is_limited(result.statistics):
        yield "Yield", *yield_words(result.statistics)


def _keeps_the_tolerance(job: StoredJob, result: Result) -> bool:
    slack = job.problem.job.options.feasibility_tolerance + max(result.precision.values(), default=0)
    return bool(job.best.get("feasible")) or (result.violation is not None and result.violation <= slack)


def _designs(job: StoredJob) -> Iterator[Figure]:
    if job.has_designs:
        rows = job.all_rows
        if kept := KEPT.get(job.state.study or ""):
            yield kept.capitalize(), f"{len(job.final.designs):,}", f"of {counted(len(rows), 'design')}"
        else:
            yield "Designs", f"{len(rows):,}", f"{sum(row['feasible'] for row in rows):,} feasible"
