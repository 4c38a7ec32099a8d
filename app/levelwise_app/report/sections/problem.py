"""What was asked."""

from collections.abc import Iterator, Sequence

from levelwise.formulation.problem import Problem
from levelwise_app.report.blocks import Block, Facts, Table
from levelwise_app.report.words import aim_name, requirement, titled
from levelwise_app.views.figures import vector
from levelwise_app.views.limits import limits_of
from levelwise_app.views.quantities import Numbers, aim_of, parameters, traded_aims
from levelwise_app.views.scatter import laws
from levelwise_app.views.settings import settings_of
from levelwise_app.views.stored_job import StoredJob

MOST_NAMES = 12
STUDIES = {
    "analysis": "One design, analysed as it is given",
    "grid": "Every combination of some values",
    "cases": "A list of cases",
    "sample": "A sample that fills the variables' ranges",
    "multistart": "Optimizations from several starts",
    "pareto": "A trade-off: the designs in which no objective can improve unless another gets worse",
    "global": "A search for the best optimum within the bounds",
    "uncertainty": "How one design's outputs scatter",
    "importance": "Which inputs matter",
}


def blocks(job: StoredJob) -> Iterator[Block]:
    problem = job.problem
    yield Facts([(label, text) for label, text in _facts(job, problem, job.optimizes) if text])
    document = job.submission.job
    uses = [
        (
            use.name,
            *(_names([use.rename.get(own, own) for own in side]) for side in (one.input_names, one.output_names)),
        )
        for use in document.disciplines
        for one in [problem.descriptions[use.use]]
    ]
    yield Table(("Discipline", "Reads", "Gives"), uses)
    formulas = [(name, formula.formula, formula.units or "") for name, formula in document.formulas.items()]
    yield Table(("Formula", "Is", "Units"), formulas)
    varied = {name for row in job.all_rows for name in row["parameters"]}
    varied |= dict(laws(problem.job)).keys() if job.final.statistics else set()
    rows = [
        (
            name,
            vector(given.values),
            given.units or "",
            "" if name in problem.job.parameters else "the discipline's default",
        )
        for name, given in parameters(problem).items()
        if name not in varied
    ]
    yield Table(("Fixed input", ">Value", "Units", ""), rows)


def _facts(job: StoredJob, problem: Problem, optimizes: bool) -> Iterator[tuple[str, str]]:
    for aim in traded_aims(problem) or ([aim_of(problem, problem.job.objective)] if problem.job.objective else []):
        sense = ("Maximize" if aim.objective.maximize else "Minimize") if optimizes else "Judged by"
        yield sense, titled(*aim_name(aim)) + f" of {_names(list(problem.fit))}" * bool(problem.fit)
    sizes = {name: place.stop - place.start for name, place in problem.unknowns.items()}
    free = [name + f" ({size:,} values)" * (size > 1) for name, size in sizes.items() if name not in problem.couplings]
    yield "By changing" if optimizes else "Variables", _names(free)
    yield (
        "Subject to",
        _names([requirement(problem, limit) for limit in limits_of(problem) if limit.kind != "bounds"], "; "),
    )
    yield "Scenarios", _names(list(job.submission.job.scenarios))
    yield "Couplings", _names([name for name in sizes if name in problem.couplings])
    if study := problem.job.study:
        yield "Study", STUDIES.get(study.kind, study.kind) + ", each optimized" * getattr(study, "optimize", False)
        for label, setting in settings_of(job.submission, problem)["Study"].items():
            if isinstance(setting, Numbers) and label.startswith(("over.", "cases.")):
                yield f"Values of {label.partition('.')[2]}", vector(setting.values)


def _names(names: Sequence[str], between: str = ", ") -> str:
    rest = len(names) - MOST_NAMES
    return between.join(names[:MOST_NAMES]) + f"{between}and {rest:,} more" * (rest > 0)
