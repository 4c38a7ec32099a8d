"""What was asked."""

from collections.abc import Iterator, Sequence

from levelwise.formulation.problem import Problem
from levelwise_app.api.wiring import wiring_of
from levelwise_app.report.blocks import Block, Facts, Table
from levelwise_app.report.words import objective_name, objectives_of, requirement, titled
from levelwise_app.views.figures import vector
from levelwise_app.views.limits import limits_of
from levelwise_app.views.quantities import Numbers, parameters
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
    problem, wiring = job.problem, wiring_of(job.problem)
    yield Facts([(label, text) for label, text in _facts(job, problem, wiring.optimizes) if text])
    uses = [(one.name, _names([*one.inputs]), _names([*one.outputs])) for one in wiring.disciplines]
    yield Table(("Discipline", "Reads", "Gives"), uses)
    varied = {name for row in job.all_rows for name in row["parameters"]}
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
    for objective in objectives_of(problem):
        sense = ("Maximize" if objective.maximize else "Minimize") if optimizes else "Judged by"
        yield sense, titled(*objective_name(problem, objective))
    sizes = {name: place.stop - place.start for name, place in problem.unknowns.items()}
    free = [name + f" ({size:,} values)" * (size > 1) for name, size in sizes.items() if name not in problem.couplings]
    yield "By changing" if optimizes else "Variables", _names(free)
    yield (
        "Subject to",
        _names([requirement(problem, limit) for limit in limits_of(problem) if limit.kind != "bounds"], "; "),
    )
    yield "Couplings", _names([name for name in sizes if name in problem.couplings])
    if study := problem.job.study:
        yield "Study", STUDIES.get(study.kind, study.kind) + ", each optimized" * getattr(study, "optimize", False)
        for label, setting in settings_of(job.submission, problem)["Study"].items():
            if isinstance(setting, Numbers) and label.startswith(("over.", "cases.")):
                yield f"Values of {label.partition('.')[2]}", vector(setting.values)


def _names(names: Sequence[str], between: str = ", ") -> str:
    rest = len(names) - MOST_NAMES
    return between.join(names[:MOST_NAMES]) + f"{between}and {rest:,} more" * (rest > 0)
