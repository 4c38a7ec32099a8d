"""What is refused of a job with scatter, before any call."""

from levelwise.errors import JobError
from levelwise.formulation.problem import Problem
from levelwise.model.scatter import Law
from levelwise.model.study import Pareto, Uncertainty
from levelwise.studies.uncertainty.scatter import Scatter

MOST_INPUTS, MOST_LIMITS, MOST_ENTRIES = 100, 200, 5000


def check_scatter(problem: Problem) -> None:
    """Of any job, also one that takes the means."""
    job, study = problem.job, problem.job.study
    outputs = {name for block in [*problem.blocks, *problem.bystanders] if not block.is_echo for name in block.outputs}
    for name, given in job.parameters.items():
        if isinstance(given, Law) and name in outputs:
            raise JobError(f"parameters.{name}: one that scatters cannot share its name with an output; rename one")
    for name, variable in job.variables.items():
        if name in problem.couplings and (variable.std is not None or variable.relative_std is not None):
            raise JobError(f"variables.{name}: it is a coupling, so its scatter follows from its producer's inputs")
    if isinstance(study, Pareto) and any(objective.sigmas is not None for objective in study.objectives):
        raise JobError("study.objectives: a trade-off takes no 'sigmas'; run one job for each value of it")
    if study and not isinstance(study, Uncertainty) and job.seeks_reliability:
        raise JobError(
            f"study: a {study.kind} study takes the means, and so cannot honour 'failure_probability' or 'sigmas'; "
            "remove those, or the study"
        )
    if job.correlations:
        _ = Scatter(problem, study is not None and study.kind == "importance").correlation


def refuse_oversized(scatter: Scatter, limits: int, entries: int) -> None:
    """`entries` are those of the outputs whose statistics are given."""
    sample = "a cases study of your own sample has no such limit"
    if scatter.size > MOST_INPUTS:
        raise JobError(f"parameters: {scatter.size:,} entries scatter, and the limit is {MOST_INPUTS}; {sample}")
    if limits > MOST_LIMITS:
        raise JobError(
            f"constraints: {limits:,} entries are limited, and under scatter the limit is {MOST_LIMITS}; "
            "limit a formula of them, such as their max"
        )
    if (most := max(entries, scatter.problem.size)) > MOST_ENTRIES:
        raise JobError(
            f"study: its couplings or outputs have {most:,} entries, and under scatter the limit is {MOST_ENTRIES:,}"
        )
