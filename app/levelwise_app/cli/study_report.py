"""A study's designs as lines of text."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from levelwise_app.cli.terminal import number, table
from levelwise_app.views.verdicts import verdict

Json = Mapping[str, Any]

MOST_ROWS = 25
MOST_COLUMNS = 8
MOST_INPUT_COLUMNS = 4
# A longer vector is left to the export.
MOST_ENTRIES = 4
MOST_CAUSES = 3


def design_lines(designs: Sequence[Json], job: Json, units: Mapping[str, str | None]) -> Iterator[str]:
    shown, which = designs, "the first"
    if len(designs) > MOST_ROWS and (objective := job.get("objective")):
        sign = -1 if objective.get("maximize") else 1
        shown = sorted(designs, key=lambda one: (not one["feasible"], sign * (one["objective"] or 0)))
        which = "the best"
    shown = shown[:MOST_ROWS]
    columns = _columns(shown, job)
    titles = [f">{label}" + (f" ({units[name]})" if units.get(name) else "") for label, (_, name, _) in columns.items()]
    rows = [(one["design"], verdict(one), *(_cell(one, *place) for place in columns.values())) for one in shown]
    yield from ("", *table((">design", "outcome", *titles), rows))
    if len(designs) > MOST_ROWS:
        yield f"these are {which} {MOST_ROWS} of {len(designs):,} designs; an export has them all"
    causes = Counter(one["message"] for one in designs if one["outcome"] == "failed")
    yield from (f"{times} failed: {cause}" for cause, times in causes.most_common(MOST_CAUSES))


def _columns(designs: Sequence[Json], job: Json) -> dict[str, tuple[str, str, int]]:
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
        if place[0] != "outputs" and (place[1] in given or len({_cell(one, *place) for one in designs}) > 1)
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


def _composed(
    objectives: Sequence[Json], vectors: Container[str], known: Container[str]
) -> dict[str, tuple[str, str, int]]:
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


def _cell(design: Json, section: str, name: str, index: int) -> str:
    values = design[section] if section == "objectives" else design[section].get(name)
    return number(values[index] if values else None, ".6g")
