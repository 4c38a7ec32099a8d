"""New jobs made from a stored one: the same job from its result, or one design of a study as a job of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.formulation.units import conversion
from levelwise.formulation.vectors import limits
from levelwise.model.job import Constraint
from levelwise.model.objective import Objective
from levelwise.model.result import Design
from levelwise.model.study import Cases, Grid, Pareto, Sample
from levelwise.numerics.arrays import Array
from levelwise_app.api.wiring import optimizes
from levelwise_app.views.limits import listed
from levelwise_app.views.quantities import sizes, units_of, weights
from levelwise_worker.store.errors import Conflict

Json = dict[str, Any]

PLAIN_LIMIT = {"lower", "upper", "equals", "indices", "units"}


def with_starts(job: Json, starts: Mapping[str, list[float]]) -> Json:
    variables = dict(job.get("variables", {}))
    for name, values in starts.items():
        variables[name] = variables.get(name, {}) | {"start": _plain(values)}
    return job | {"variables": variables} if variables else job


def own_job(job: Json, problem: Problem, design: Design, front: Sequence[Design]) -> Json:
    """It starts at the design, holds what the study held, and so gives that design again."""
    if not design.variables and problem.size:
        raise Conflict(f"design {design.design} reached no point, so it has no job of its own")
    own = with_starts({key: value for key, value in job.items() if key != "study"}, design.variables)
    for name, values in design.parameters.items():
        given = job.get("parameters", {}).get(name)
        value = given | {"value": _plain(values)} if isinstance(given, dict) and given.get("units") else _plain(values)
        own["parameters"] = own.get("parameters", {}) | {name: value}
    held = _held_entries(problem, design.design)
    is_analysed = held | (problem.lower == problem.upper)
    for name in problem.couplings:
        is_analysed[problem.unknowns[name]] = True
    if not optimizes(problem.job) or is_analysed.all():
        own.pop("sensitivities", None)
        return own | {"study": {"kind": "analysis"}}
    for name, place in problem.unknowns.items():
        if held[place].any():
            bounds = (
                np.where(held[place], design.variables[name], side[place]) for side in (problem.lower, problem.upper)
            )
            rest = {key: value for key, value in own["variables"][name].items() if key not in ("integer", "choices")}
            rest.pop("indices", None)
            own["variables"][name] = rest | dict(zip(("lower", "upper"), map(_limit, bounds), strict=True))
    if isinstance(study := problem.job.study, Pareto):
        _trade_no_more(own, problem, study.objectives, design, front)
    return own


def _held_entries(problem: Problem, number: int) -> Array:
    """The unknowns that were set, not optimized. Each combination of discrete values is optimized by itself."""
    study, held = problem.job.study, np.zeros(problem.size, bool)
    names = study.over if isinstance(study, Grid) else study.cases[number] if isinstance(study, Cases) else {}
    for name, variable in problem.job.variables.items():
        place = problem.unknowns[name]
        if name in names or variable.integer or variable.choices:
            held[place] = True
        elif isinstance(study, Sample) and name not in problem.couplings:
            held[place] = np.isfinite(problem.upper[place] - problem.lower[place])
    return held


def _trade_no_more(
    job: Json, problem: Problem, objectives: Sequence[Objective], design: Design, front: Sequence[Design]
) -> None:
    """Keeps one objective, and lets none of the others get worse."""
    if not design.objectives:
        raise Conflict(f"design {design.design} has no objectives' values, so it has no job of its own")
    # An end of the front keeps its own objective. A limit at that one's best value would leave a single point.
    signs = np.array([-1 if objective.maximize else 1 for objective in objectives])
    best = (signs * np.array([one.objectives for one in [design, *front]])).min(axis=0)
    kept = int(np.argmax(signs * design.objectives <= best))
    job["objective"] = objectives[kept].document()
    for k, (objective, value) in enumerate(zip(objectives, design.objectives, strict=True)):
        if k != kept:
            _limit_sum(job, problem, weights(objective, sizes(problem)), signs[k], value, design)


def _limit_sum(
    job: Json, problem: Problem, terms: Mapping[str, Array], sign: float, value: float, design: Design
) -> None:
    """Adds `sign * sum(terms) <= sign * value`."""
    used = [(name, int(entry)) for name, weight in terms.items() for entry in np.flatnonzero(weight)]
    values = design.variables | design.outputs
    if len(used) == 1 and job.get("constraints", {}).get(used[0][0], {}).keys() <= PLAIN_LIMIT:
        name, entry = used[0]
        _limit_entry(job, problem, name, entry, values[name], is_upper=sign * terms[name][entry] > 0)
        return
    # An output that is listed as a variable can stand in a linear row.
    job |= with_starts(job, {name: values[name] for name in terms if name not in job["variables"]})
    row = {"terms": {name: _plain(weight.tolist()) for name, weight in terms.items()}}
    job["linear"] = [*job.get("linear", []), row | {"upper" if sign > 0 else "lower": value}]


def _limit_entry(job: Json, problem: Problem, name: str, entry: int, values: list[float], is_upper: bool) -> None:
    """Within what the job already asks of that quantity, and in the same units."""
    given = job.get("constraints", {}).get(name, {"lower": None})
    lower, upper = limits(Constraint.parse(given), len(values), name)
    own_units = units_of(problem).get(name)
    value = conversion(given.get("units"), own_units).inverse(np.array(values[entry]))
    (upper if is_upper else lower)[entry] = np.clip(value, lower[entry], upper[entry])
    tightened = {"lower": _limit(lower), "upper": _limit(upper), "units": given.get("units")}
    stated = {key: value for key, value in tightened.items() if value is not None}
    job["constraints"] = job.get("constraints", {}) | {name: stated}


def _limit(vector: Array) -> Any:
    return _plain(listed(vector))


def _plain(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else values
