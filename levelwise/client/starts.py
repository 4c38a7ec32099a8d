"""Starts a job from an earlier result."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from levelwise.client.connection import Json
from levelwise.errors import JobError
from levelwise.model.result import Result


class Server(Protocol):
    def job(self, job_id: str) -> Json: ...

    def wiring(self, job_id: str) -> Json: ...


def take_starts(document: Json, earlier: str | Result, client: Server, check: Callable[[Json], Json]) -> None:
    """Writes them into `document`. `check` gives a document's wiring."""
    values, units = _earlier(client, earlier)
    variables = document.setdefault("variables", {})
    # A variable may leave its start to the earlier result.
    for name in variables.keys() & values.keys():
        if not variables[name].get("indices"):
            variables[name]["start"] = 0
    # Each scenario's own copy starts from the one value that an earlier job without them found.
    plain = {f"{scenario}.{name}": name for scenario in document.get("scenarios") or () for name in values}
    values = {copy: values[name] for copy, name in plain.items()} | values
    units = {copy: units.get(name) for copy, name in plain.items()} | units
    unknowns = {name: unknown for name, unknown in check(document)["unknowns"].items() if name in values}
    if not unknowns:
        raise JobError("start from: the earlier result has no value for any of this job's variables")
    for name, unknown in unknowns.items():
        variable, start = variables.setdefault(name, {}), _start(name, values[name], units.get(name), unknown)
        variable["start"] = _with_fixed_entries(start, variables.get(plain.get(name), {}) | variable, unknown)


def _with_fixed_entries(start: list[float], variable: Json, unknown: Json) -> list[float]:
    """Those outside `indices` are part of the problem, and keep their values."""
    if not (free := variable.get("indices")) or (held := unknown["start"] or variable.get("start")) is None:
        return start
    whole = list(held) if isinstance(held, list) else [held]
    whole *= len(start) // len(whole)
    for index in free:
        whole[index] = start[index]
    return whole


def _earlier(client: Server, source: str | Result) -> tuple[dict[str, list[float]], dict[str, str | None]]:
    """Its values and, where they are known, their units."""
    if isinstance(source, Result):
        return source.variables, {}
    job = client.job(source)
    if job["result"] is None:
        raise JobError(f"start from: job {source} is {job['status']}, and has no result yet")
    unknowns = client.wiring(source)["unknowns"]
    return job["result"]["variables"], {name: unknown["units"] for name, unknown in unknowns.items()}


def _start(name: str, values: list[float], units: str | None, unknown: Mapping[str, Any]) -> list[float]:
    if len(values) != unknown["size"]:
        raise JobError(f"start from: '{name}' has size {len(values)} there, but {unknown['size']} in this job")
    if units in (None, unknown["units"]):
        return values
    # It brings in SciPy, which a client otherwise does without.
    from levelwise.formulation.units import conversion

    try:
        converted = conversion(units, unknown["units"])
    except ValueError as error:
        raise JobError(f"start from: '{name}' was in '{units}': {error}") from None
    return [value * converted.scale + converted.offset for value in values]
