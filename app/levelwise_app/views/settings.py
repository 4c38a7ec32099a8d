"""All that a job asks for, in one form however it was written: defaults filled in, and vectors entry by entry."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import broadcast
from levelwise.model.job import options_of
from levelwise.model.scatter import Law
from levelwise_app.views.limits import limits_of
from levelwise_app.views.quantities import Numbers, aim_of, parameters, traded_aims
from levelwise_worker.store.views import Submission

Setting = Numbers | str
Settings = Iterator[tuple[str, Setting]]

# What the formulated problem says of these keys is used in place of their text.
FORMULATED = {"start", "lower", "upper", "equals", "indices", "units", "terms", "minimize", "maximize"}
# Of a registration, these bear on no result.
PLACEMENT = {"name", "url", "replicas", "headers", "timeout", "patience", "concurrency"}


def settings_of(submission: Submission, problem: Problem) -> dict[str, dict[str, Setting]]:
    """By section and label. A key of the job that is not known here is listed under its own path."""
    job = submission.job.model_dump(mode="json")
    known = {
        "name",
        "objective",
        "variables",
        "parameters",
        "constraints",
        "linear",
        "disciplines",
        "study",
        "formulas",
    }
    job["options"] = {name: job["options"][name] for name in options_of(job["method"])}
    job["sensitivities"].sort()
    # What the scenarios set is among the problem's parameters.
    job["scenarios"] = sorted(job["scenarios"])
    flat = problem.job.model_dump(mode="json", include={"variables", "constraints"})
    rest = {key: value for key, value in job.items() if key not in known}
    sections = {
        "Objective": _objectives(problem),
        "Parameters": _parameters(problem),
        "Starts and bounds": _variables(problem, flat),
        "Constraints": _constraints(problem, flat),
        "Formulas": _formulas(job["formulas"]),
        "Study": _study(job["study"] or {}),
        "Disciplines": _disciplines(submission),
        "Settings": _flat("", rest),
    }
    return {title: dict(settings) for title, settings in sections.items()}


def _objectives(problem: Problem) -> Settings:
    own = {"objective": aim_of(problem, problem.job.objective)} if problem.job.objective else {}
    for label, aim in (own | {f"objective {k + 1}": aim for k, aim in enumerate(traded_aims(problem))}).items():
        objective = aim.objective
        sense = "fit" if objective.fit else "maximize" if objective.maximize else "minimize"
        yield label, f"{sense} {', '.join(sorted(objective.fit or aim.weights))}"
        for name, weight in aim.weights.items():
            yield f"{label}: weight of {name}", Numbers(weight)
        yield from _others(label, objective.model_dump(mode="json", exclude={"fit"}))
    for name, fitted in problem.fit.items():
        yield f"{name}: measured", Numbers(fitted.measured, fitted.units)
        # A difference of temperatures converts without their offset, so these stand as they were written.
        if fitted.std is not None:
            yield f"{name}: std" + f" ({fitted.units})" * bool(fitted.units), Numbers(fitted.std)


def _formulas(formulas: Mapping[str, Any]) -> Settings:
    for name, formula in formulas.items():
        text = formula["formula"].strip()
        # Spaces and needless brackets make no difference. A name in backticks is not Python.
        with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            text = ast.unparse(ast.parse(text, mode="eval"))
        yield name, text + f", in {formula['units']}" * bool(formula["units"])


def _parameters(problem: Problem) -> Settings:
    for name, numbers in parameters(problem).items():
        yield name, numbers
        if isinstance(law := problem.job.parameters.get(name), Law):
            yield f"{name}: distribution", law.distribution
            for key in ("mean", "std", "lower", "upper"):
                if (given := getattr(law, key)) is not None:
                    yield f"{name}: {key}", Numbers(broadcast(given, len(numbers.values), name), numbers.units)


def _variables(problem: Problem, job: Mapping[str, Any]) -> Settings:
    for name, place in problem.unknowns.items():
        for key, vector in (("start", problem.start), ("lower", problem.lower), ("upper", problem.upper)):
            if np.isfinite(vector[place]).any():
                yield f"{name}: {key}", Numbers(vector[place], problem.units.get(name))
        variable = job["variables"].get(name, {})
        yield from _others(name, variable | {"choices": sorted(set(variable.get("choices") or ()))})


def _constraints(problem: Problem, job: Mapping[str, Any]) -> Settings:
    for limit in limits_of(problem):
        if limit.kind == "bounds":
            continue
        is_equality = (limit.lower == limit.upper).all()
        for sign, side in [("=", limit.lower)] if is_equality else [("≥", limit.lower), ("≤", limit.upper)]:
            if np.isfinite(side).any():
                yield f"{limit.name} {sign}", Numbers(side, limit.units)
        for name, factors in limit.factors(problem).items():
            yield f"{limit.name}: factor of {name}", Numbers(factors)
    for name, constraint in job["constraints"].items():
        yield from _others(name, constraint)


def _study(study: Mapping[str, Any]) -> Settings:
    yield from _flat("", {key: value for key, value in study.items() if key not in ("cases", "objectives")})
    cases = study.get("cases", [])
    for name in dict.fromkeys(name for case in cases for name in case):
        yield f"cases.{name}", Numbers(np.hstack([case.get(name, np.nan) for case in cases]))


def _disciplines(submission: Submission) -> Settings:
    yield "order", ", ".join(use.name for use in submission.job.disciplines)
    for use in submission.job.disciplines:
        renamed = {own: name for own, name in use.rename.items() if own != name}
        yield from _flat(use.name, {"use": use.use if use.use != use.name else None, "rename": renamed})
    for name, discipline in submission.disciplines.items():
        description, registration = discipline.description, discipline.registration.public()
        facts = description.model_dump(
            mode="json", include={"version", "fingerprint", "surroundings", "jacobian", "hessian"}
        )
        facts["precision"] = {own: output.precision for own, output in description.outputs.items()}
        # Only its address tells one nameless service from another.
        if not description.version and not description.fingerprint:
            facts["url"] = registration["url"]
        yield from _flat(name, facts)
        yield from _flat(f"{name}: registered", {key: one for key, one in registration.items() if key not in PLACEMENT})


def _others(name: str, given: Mapping[str, Any]) -> Settings:
    for key in given:
        if key not in FORMULATED and given[key] is not False:
            yield from _flat(f"{name}: {key}", given[key])


def _flat(path: str, value: Any) -> Settings:
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _flat(f"{path}.{key}" if path else key, entry)
    elif value is None or value == []:
        return
    elif isinstance(value, bool | str):
        yield path, str(value).lower() if isinstance(value, bool) else value
    elif not isinstance(value, list):
        yield path, Numbers(np.array([value], float))
    elif all(isinstance(entry, str) for entry in value):
        yield path, ", ".join(value)
    elif all(entry is None or type(entry) in (int, float) for entry in value):
        yield path, Numbers(np.array(value, float))
    else:
        for position, entry in enumerate(value):
            yield from _flat(f"{path}[{position}]", entry)
