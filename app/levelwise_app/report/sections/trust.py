"""What the outcome does and does not say."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from levelwise_app.report.blocks import Block, Bullets, Note, Paragraph, Table
from levelwise_app.report.words import counted
from levelwise_app.views.figures import number
from levelwise_app.views.stored_job import StoredJob

MOST_CALLS_READ = 100_000
MOST_MESSAGES = 10
LONGEST_MESSAGE = 400
MEANINGS = {
    "infeasible": "No design was found that keeps the limits. One may still exist far from here.",
    "unbounded": "The objective improves without end, so there is no optimum. The problem lacks a limit.",
    "stalled": "The job stopped making progress, so nothing here is known to be an optimum.",
    "limit": "The job used up its steps, calls or time, so it is unfinished. It can be resumed.",
    "cancelled": "The job was stopped, so it is unfinished. It can be resumed.",
    "failed": "The job could not go on, so it is unfinished.",
}
LOCAL = "An optimum here is a local one: no nearby design is better. "
SAMPLED = (
    "The statistics are sampled on models of the disciplines, which real calls have tested in each limit's tail. "
    "They hold for the stated scatter. A narrow way of failing that no call came near can still be missed."
)
SEARCHES = {
    "multistart": LOCAL + "Several starts were tried, which makes a better one less likely, but does not rule it out.",
    "global": LOCAL + "The whole range was searched, which makes a better one unlikely, but does not rule it out.",
    "pareto": "Each design on the front is a local optimum. A separate part of the front may have been missed.",
}


def blocks(job: StoredJob) -> Iterator[Block]:
    result, options = job.final, job.problem.job.options
    yield Paragraph(MEANINGS.get(result.outcome) or _meaning_of_converged(job))
    checks = [
        (
            "Violation",
            result.violation,
            options.feasibility_tolerance,
            "The most by which a limit or a coupling is missed",
        ),
        (
            "Optimality",
            result.optimality,
            options.optimality_tolerance,
            "The share of the objective's gradient that no limit explains",
        ),
        ("Uncertainty", result.uncertainty, None, "How far the objective is likely to be from the optimum"),
    ]
    rows = [
        (name, number(value, 2), number(most, 2) if most else "", words)
        for name, value, most, words in checks
        if value is not None
    ]
    yield Table(("Check", ">Found", ">Tolerance", "What it is"), rows)
    if result.precision:
        yield Note(
            f"The disciplines give {', '.join(result.precision)} to few digits, or with noise. Tolerances that the job "
            "does not state are widened to what those outputs can show."
        )
    remarks = [*_unfinished(job), *_derivatives(job), *_failures(job), *_warnings(result.warnings)]
    yield Bullets(
        [*remarks, "Every figure is that of the disciplines' models. How well those match reality is not judged."]
    )


def _meaning_of_converged(job: StoredJob) -> str:
    document = job.problem.job
    if job.final.statistics:
        return LOCAL * job.optimizes + SAMPLED
    if not job.optimizes:
        return "Nothing was optimized. Converged means only that a design's couplings agree."
    if document.study and document.study.kind in SEARCHES:
        return SEARCHES[document.study.kind]
    if not document.objective:
        return "The job has no objective: it found a point that keeps the limits, and there may be others."
    return LOCAL + "Another start may lead to a better one."


def _unfinished(job: StoredJob) -> Iterator[str]:
    """A study converges if any of its designs does."""
    if job.has_designs and job.best and job.best["outcome"] != "converged":
        yield f"The best design did not converge itself: {job.best['message']}"


def _derivatives(job: StoredJob) -> Iterator[str]:
    document = job.problem.job
    given = [use.name for use in document.disciplines if job.submission.descriptions[use.use].jacobian]
    if given and job.optimizes:
        check = "compared them" if document.options.check_derivatives else "was not asked to compare them"
        yield f"Derivatives came from {', '.join(given)}. The job {check} with differences at the start."


def _failures(job: StoredJob) -> Iterator[str]:
    calls = islice(job.events("call"), MOST_CALLS_READ)
    causes = Counter((call["discipline"], call["failure"]) for call in calls if call["failure"])
    if causes:
        among = f" of the first {MOST_CALLS_READ:,}" * (job.state.calls + job.state.reused > MOST_CALLS_READ)
        yield f"{counted(causes.total(), 'call')}{among} failed. Where analyses fail, a better design may be hidden."
    for (name, cause), times in causes.most_common(3):
        yield f"{name} failed {counted(times, 'time')} with: {_shortened(cause)}"


def _warnings(warnings: list[str]) -> Iterator[str]:
    yield from (f"Warning: {_shortened(warning)}" for warning in warnings[:MOST_MESSAGES])
    if len(warnings) > MOST_MESSAGES:
        yield f"The result has {counted(len(warnings) - MOST_MESSAGES, 'more warning')}."


def _shortened(message: str) -> str:
    return message if len(message) <= LONGEST_MESSAGE else message[:LONGEST_MESSAGE] + "…"
