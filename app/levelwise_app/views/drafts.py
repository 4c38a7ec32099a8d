"""New jobs made from a stored one: the same job from its result, or one design of a study as a job of its own."""

from collections.abc import Mapping, Sequence
from keyword import iskeyword
from typing import Any

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.formulation.units import as_meant, conversion
from levelwise.formulation.vectors import limits
from levelwise.model.job import Constraint
from levelwise.model.result import Design
from levelwise.model.study import Cases, Grid, Sample
from levelwise.numerics.arrays import Array
from levelwise_app.api.wiring import optimizes
from levelwise_app.views.limits import listed
from levelwise_app.views.quantities import Aim, traded_aims
from levelwise_worker.store.errors import Conflict

Json = dict[str, Any]

PLAIN_LIMIT = {"lower", "upper", "equals", "indices", "units"}
# No unit is spelt so, and so nothing is converted to it.
BARE_UNITS = "score"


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
        units = problem.job.parameter(name).units if name in problem.job.parameters else None
        _set_parameter(own, name, {"value": _plain(values), "units": units} if units else _plain(values))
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
    if aims := traded_aims(problem):
        _trade_no_more(own, aims, design, front)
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


def _trade_no_more(job: Json, aims: Sequence[Aim], design: Design, front: Sequence[Design]) -> None:
    """Keeps one objective, and lets none of the others get worse."""
    if not design.objectives:
        raise Conflict(f"design {design.design} has no objectives' values, so it has no job of its own")
    # An end of the front keeps its own objective. A limit at that one's best value would leave a single point.
    signs = np.array([-1 if aim.objective.maximize else 1 for aim in aims])
    best = (signs * np.array([one.objectives for one in [design, *front]])).min(axis=0)
    kept = int(np.argmax(signs * design.objectives <= best))
    job["objective"] = aims[kept].objective.document()
    for k, (aim, value) in enumerate(zip(aims, design.objectives, strict=True)):
        if k != kept and not _limit_entry(job, aim, value):
            name = _add_sum(job, aim, f"objective_{k + 1}")
            job["constraints"] = job.get("constraints", {}) | {name: {"upper" if signs[k] > 0 else "lower": value}}


def _limit_entry(job: Json, aim: Aim, value: float) -> bool:
    """Tightens the job's own limit, in its units, if the objective is one entry. Returns whether it did."""
    used = [(name, int(entry)) for name, weight in aim.weights.items() for entry in np.flatnonzero(weight)]
    if len(used) != 1:
        return False
    (name, entry), constraints = used[0], job.get("constraints", {})
    given = constraints.get(name, {"lower": None})
    # A limit with a probability, or in one scenario, is not to be merged with this one.
    if given.keys() - PLAIN_LIMIT or any(
        other.endswith(f".{name}") or name.endswith(f".{other}") for other in constraints
    ):
        return False
    weight = aim.weights[name]
    lower, upper = limits(Constraint.parse(given), len(weight), name)
    limit = conversion(as_meant(given.get("units"), [aim.units[name]]), aim.units[name]).inverse(value / weight[entry])
    is_upper = (weight[entry] > 0) != bool(aim.objective.maximize)
    (upper if is_upper else lower)[entry] = np.clip(limit, lower[entry], upper[entry])
    tightened = {"lower": _limit(lower), "upper": _limit(upper), "units": given.get("units")}
    job["constraints"] = constraints | {name: {key: one for key, one in tightened.items() if one is not None}}
    return True


def _add_sum(job: Json, aim: Aim, name: str) -> str:
    """Adds the objective as a formula, and returns its name."""
    formulas = job["formulas"] = dict(job.get("formulas", {}))
    while any(other.startswith(name) for other in formulas):
        name += "_"
    terms = []
    for quantity, weight in aim.weights.items():
        written = quantity if quantity.isidentifier() and not iskeyword(quantity) else f"`{quantity}`"
        terms.append(f"{weight[0]} * {written}" if len(weight) == 1 else f"1 * dot({weight.tolist()}, {written})")
    # An objective adds bare numbers, where a formula would convert their units, or refuse them.
    if len(terms) > 1 and any(aim.units.values()):
        parts = {f"{name}_term_{k + 1}": {"formula": term, "units": BARE_UNITS} for k, term in enumerate(terms)}
        formulas |= parts
        terms = list(parts)
    formulas[name] = {"formula": " + ".join(terms)}
    return name


def _set_parameter(job: Json, name: str, value: Any) -> None:
    """A scenario's own value stands above any under `parameters`."""
    for scenario, given in job.get("scenarios", {}).items():
        if name.startswith(f"{scenario}.") and (plain := name.removeprefix(f"{scenario}.")) in given:
            job["scenarios"] = job["scenarios"] | {scenario: given | {plain: value}}
            return
    job["parameters"] = job.get("parameters", {}) | {name: value}


def _limit(vector: Array) -> Any:
    return _plain(listed(vector))


def _plain(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else values
