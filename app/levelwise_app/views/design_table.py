"""The few rows and columns that stand for a study where there is no room for all."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, TypeVar

Json = Mapping[str, Any]
Row = TypeVar("Row", bound=Json)
Column = tuple[str, str, int]
"""A row's section, a name in it, and an index."""

MOST_COLUMNS = 8
MOST_INPUT_COLUMNS = 4
# A longer vector is left to the export.
MOST_ENTRIES = 4


def best_first(designs: Sequence[Row], job: Json) -> Sequence[Row]:
    """As they are, if the job has no objective."""
    if not (objective := job.get("objective")):
        return designs
    sign = -1 if objective.get("maximize") else 1
    return sorted(designs, key=lambda one: (not one["feasible"], sign * (one["objective"] or 0)))


def value_of(design: Json, column: Column) -> float | None:
    section, name, index = column
    values = design[section] if section == "objectives" else design[section].get(name)
    return values[index] if values else None


def columns_of(designs: Sequence[Json], job: Json) -> dict[str, Column]:
    """Each label's section, name and index: what varies among the inputs, the objectives, and then other outputs."""
    study = job.get("study") or {}
    objectives = study.get("objectives") or [job.get("objective") or {}]
    judged = [name for objective in objectives for name in _terms(objective)]
    given = {name for values in [study.get("over", {}), *study.get("cases", [])] for name in values}
    sizes = {
        (section, name): len(values)
        for section in ("parameters", "variables", "outputs")
        for design in designs
        for name, values in design[section].items()
    }
    places = {
        name if size == 1 else f"{name}[{index}]": (section, name, index)
        for (section, name), size in sizes.items()
        for index in range(size if size <= MOST_ENTRIES else 0)
    }
    inputs = [
        label
        for label, place in places.items()
        if place[0] != "outputs" and (place[1] in given or len({_rounded(value_of(one, place)) for one in designs}) > 1)
    ]
    inputs.sort(key=lambda label: places[label][1] not in given)
    outputs = [label for label, (section, name, _) in places.items() if section == "outputs" or name in judged]
    outputs.sort(key=lambda label: (places[label][1] not in judged, places[label][1] not in job.get("constraints", {})))
    composed = _composed(
        objectives, {name for (_, name), size in sizes.items() if size > 1}, {name for _, name in sizes}
    )
    labels = list(dict.fromkeys([*inputs[:MOST_INPUT_COLUMNS], *composed, *outputs]))
    return {label: (places | composed)[label] for label in labels[:MOST_COLUMNS]}


def _terms(objective: Json) -> Json:
    return objective.get("minimize") or objective.get("maximize") or {}


def _composed(objectives: Sequence[Json], vectors: Container[str], known: Container[str]) -> dict[str, Column]:
    """The objectives that are no single quantity's column: a sum, or one entry of a vector."""
    columns = {}
    for index, objective in enumerate(objectives):
        terms, entries = _terms(objective), objective.get("indices")
        name = next(iter(terms), "")
        unweighted = list(terms.values()) in ([1], [[1]])
        if unweighted and name in vectors and len(entries or ()) == 1:
            columns[f"{name}{entries}"] = ("objectives", name, index)
        elif objective.get("fit") or (terms and (not unweighted or name in vectors or name not in known)):
            columns["objective" + f" {index + 1}" * (len(objectives) > 1)] = ("objectives", "", index)
    return columns


def _rounded(value: float | None) -> str | None:
    return None if value is None else f"{value:.6g}"
