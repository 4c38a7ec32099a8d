"""Which jobs are studies, and what is refused before any call."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from levelwise.errors import JobError
from levelwise.formulation.formulas.building import names_read
from levelwise.formulation.formulate import formulate
from levelwise.formulation.problem import Problem
from levelwise.methods import method_named
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.studies.cases import CasesPlan, input_sizes
from levelwise.studies.designs import Plan
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.plan import DiscretePlan
from levelwise.studies.multistart import MultistartPlan
from levelwise.studies.pareto.plan import ParetoPlan
from levelwise.studies.sensitivities import check_sensitivities
from levelwise.studies.uncertainty import AssessmentPlan, ReliablePlan, check_scatter

PLANS: dict[str | None, Callable[[Problem, Any, Catalogue], Plan]] = {
    None: DiscretePlan,
    **dict.fromkeys(["analysis", "grid", "cases", "sample"], CasesPlan),
    "multistart": MultistartPlan,
    "pareto": ParetoPlan,
    **dict.fromkeys(["uncertainty", "importance"], AssessmentPlan),
}
"""By the kind of the job's `study` section, which each is given. A plan raises JobError if it cannot run the job."""

# In all the rows of a result, which must fit in one reply.
MOST_NUMBERS = 5_000_000


def takes(job: Job) -> bool:
    """Whether a `Run` runs the job, and not one `Attempt`."""
    is_discrete = any(variable.integer or variable.choices for variable in job.variables.values())
    return job.study is not None or is_discrete or job.seeks_reliability


def size(problem: Problem) -> int | None:
    """How many designs the study asks for."""
    return problem.job.study.size if problem.job.study else None


def prepare(job: Job, descriptions: Mapping[str, Description], most_unknowns: int | None = None) -> Problem:
    """The problem of any job, after every check that needs no call. Raises JobError."""
    problem = posed = formulate(with_varied_parameters(job, descriptions), descriptions, most_unknowns)
    check_sensitivities(problem)
    check_scatter(problem)
    job = problem.job
    if takes(job):
        _refuse_oversized(problem)
        problem = Catalogue(problem).fitted(problem)
        if (optimized := plan_of(problem).optimized) is None:
            if job.sensitivities:
                raise JobError("sensitivities: they are those of an optimum, and this study does not optimize")
            return problem
        if not optimized.blocks and not len(optimized.row_lower) and not optimized.has_objective:
            raise JobError("objective: the study optimizes, but the job has no objective, constraint or coupling")
        posed = optimized
    if reason := method_named(job.method).refusal(posed):
        raise JobError(f"method: {reason}")
    return problem


def plan_of(problem: Problem) -> Plan:
    study = problem.job.study
    if study is None and problem.job.seeks_reliability:
        return ReliablePlan(problem, Catalogue(problem))
    return PLANS[study.kind if study else None](problem, study, Catalogue(problem))


def varied_names(job: Job) -> set[str]:
    """The parameters and variables that the study's cases name."""
    return job.study.varied if job.study else set()


def with_varied_parameters(job: Job, descriptions: Mapping[str, Description]) -> Job:
    """An input that every case sets need not be listed under `parameters` as well."""
    if not (given := job.study.always_set if job.study else {}):
        return job
    known = [(use, descriptions[use.use]) for use in job.disciplines if use.use in descriptions]
    inputs = {use.rename.get(own, own) for use, description in known for own in description.inputs}
    outputs = {use.rename.get(own, own) for use, description in known for own in description.outputs}
    inputs |= {read for name, formula in job.formulas.items() for read in names_read(name, formula)}
    unlisted = inputs - outputs - job.variables.keys() - job.parameters.keys() - job.formulas.keys()
    return job.model_copy(update={"parameters": job.parameters | {n: v for n, v in given.items() if n in unlisted}})


def _refuse_oversized(problem: Problem) -> None:
    study, designs = problem.job.study, size(problem) or 1
    if study and designs > (most := study.most_designs):
        shown = f"{designs:,}" if designs < 10**15 else f"about 1e{math.log10(designs):.0f}"
        raise JobError(f"study: it has {shown} designs, and the limit is {most:,}; split it into several jobs")
    blocks = [*problem.blocks, *problem.bystanders]
    varied = varied_names(problem.job)
    parameters = sum(
        size for name, size in input_sizes(problem).items() if name in varied and name not in problem.unknowns
    )
    each = problem.size + parameters + sum(block.output_size for block in blocks)
    if designs > 1 and designs * each > MOST_NUMBERS:
        raise JobError(
            f"study: {designs:,} designs of {each:,} numbers each exceed the {MOST_NUMBERS:,} that a result holds; "
            f"run at most {max(MOST_NUMBERS // each, 1):,} in one job, or have the disciplines give fewer outputs"
        )
