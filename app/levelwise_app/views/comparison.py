"""Jobs side by side: what came out, and what was asked."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from pydantic import BaseModel, Field

from levelwise_app.views.figures import MOST_ENTRIES, UNKNOWN, duration, number, vector
from levelwise_app.views.quantities import Numbers, differing, in_units_of, units_of
from levelwise_app.views.settings import Setting, settings_of
from levelwise_app.views.stored_job import StoredJob
from levelwise_worker.store.views import JobSummary

# Results that agree to seven digits count as one. Settings may differ only by a conversion's rounding.
RESULT_DIGITS, SETTING_DIGITS = 7, 13
MOST_ENTRIES_LISTED = 10
RESULTS = ("Result", "Variables", "Outputs")


class Cell(BaseModel):
    text: str
    differs: bool = Field(False, description="From the first job's.")
    change: float | None = Field(None, description="In per cent of the first job's, where that has a meaning.")


class Line(BaseModel):
    label: str
    cells: list[Cell]
    entry: bool = Field(False, description="It is one of the entries in which the vector above differs.")


class Section(BaseModel):
    title: str
    lines: list[Line]


class Comparison(BaseModel):
    jobs: list[JobSummary]
    sections: list[Section]


def compare(jobs: Sequence[StoredJob]) -> Comparison:
    facts = [_results(job) | settings_of(job.submission, job.problem) for job in jobs]
    # Objectives of another kind are not to be set against each other in per cent.
    goals = [[text for text in one["Objective"].values() if isinstance(text, str)] for one in facts]
    sections = []
    for title in facts[0] if facts else ():
        digits = RESULT_DIGITS if title in RESULTS else SETTING_DIGITS
        labels = dict.fromkeys(label for one in facts for label in one[title])
        lines = [line for label in labels for line in _lines(label, [one[title].get(label) for one in facts], digits)]
        if title == "Result":
            for line in lines:
                for cell, goal in zip(line.cells, goals, strict=True):
                    cell.change = cell.change if goal == goals[0] else None
        sections += [Section(title=title, lines=lines)] if lines else []
    return Comparison(jobs=[JobSummary(**vars(job.state)) for job in jobs], sections=sections)


def _results(job: StoredJob) -> dict[str, dict[str, Setting]]:
    state, result, problem = job.state, job.result, job.problem
    steps = result.iterations if result else state.progress.iteration if state.progress else None
    figures: dict[str, Setting] = {
        "objective": Numbers(np.array([state.objective], float)),
        "violation": number(result.violation if result else None, 2),
        "steps": UNKNOWN if steps is None else f"{steps:,}",
        "calls": f"{state.calls:,}",
        "running time": duration(state.seconds),
    }
    if not result:
        return {"Result": figures, "Variables": {}, "Outputs": {}}

    def named(values: Mapping[str, list[float]], units: Mapping[str, str | None]) -> dict[str, Setting]:
        return {name: Numbers(np.array(entries), units.get(name)) for name, entries in values.items()}

    design = {name: values for name, values in result.variables.items() if name not in problem.couplings}
    return {
        "Result": figures,
        "Variables": named(job.best.get("parameters", {}) | design, problem.units),
        "Outputs": named(result.outputs, units_of(problem)),
    }


def _lines(label: str, settings: Sequence[Setting | None], digits: int) -> Iterator[Line]:
    """A long vector's range may hide a difference, so the entries that differ follow it."""
    yield Line(label=label, cells=[_cell(settings[0], setting, digits) for setting in settings])
    first = next(setting for setting in settings if setting is not None)
    if not isinstance(first, Numbers) or len(first.values) <= MOST_ENTRIES:
        return
    alike = [one if isinstance(one, Numbers) and len(one.values) == len(first.values) else None for one in settings]
    indices = np.flatnonzero(np.any([differing(first, one, 10.0**-digits) for one in alike if one], axis=0))
    # Where a result differs all over, its range says as much as its first entries would.
    if digits == RESULT_DIGITS and len(indices) > MOST_ENTRIES_LISTED:
        return
    for index in indices[:MOST_ENTRIES_LISTED]:
        entries = [one and Numbers(one.values[index : index + 1], one.units) for one in alike]
        yield Line(label=f"entry {index}", cells=[_cell(entries[0], one, digits) for one in entries], entry=True)
    if (rest := len(indices) - MOST_ENTRIES_LISTED) > 0:
        later = indices[MOST_ENTRIES_LISTED:]
        cells = [
            Cell(text="", differs=bool(one and differing(first, one, 10.0**-digits)[later].any())) for one in alike
        ]
        yield Line(label=f"and {rest:,} more", cells=cells, entry=True)


def _cell(first: Setting | None, setting: Setting | None, digits: int) -> Cell:
    if not isinstance(setting, Numbers):
        return Cell(
            text=UNKNOWN if setting is None else setting, differs=isinstance(first, Numbers) or setting != first
        )
    text = f"{vector(setting.values, digits)} {setting.units or ''}".rstrip()
    if not isinstance(first, Numbers):
        return Cell(text=text, differs=True)
    if not differing(first, setting, 10.0**-digits).any():
        return Cell(text=text)
    values, base = in_units_of(first, setting), first.values[0]
    # A temperature in degrees has no true zero.
    if values is None or len(values) > 1 or not base or re.fullmatch("(deg|°)[CF]", first.units or ""):
        return Cell(text=text, differs=True)
    change = 100 * (float(values[0]) - float(base)) / abs(float(base))
    return Cell(text=text, differs=True, change=change if np.isfinite(change) else None)
