"""The values that each discrete unknown may take."""

import math
from dataclasses import dataclass, replace

import numpy as np

from levelwise.errors import JobError
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array

# Beyond this, floats skip whole numbers.
LARGEST_INTEGER = 2**53


@dataclass(frozen=True)
class Levels:
    """In rising order, numbered from 0."""

    count: int
    least: int = 0
    """The first whole number."""
    choices: Array | None = None

    def value(self, index: int) -> float:
        return float(self.least + index if self.choices is None else self.choices[index])

    def nearest(self, value: float) -> int:
        if self.choices is not None:
            return int(np.abs(self.choices - value).argmin())
        return min(max(round(value) - self.least, 0), self.count - 1)


class Catalogue:
    def __init__(self, problem: Problem) -> None:
        self.levels: dict[int, Levels] = {}
        """By unknown."""
        for name, variable in problem.job.variables.items():
            if not variable.integer and variable.choices is None:
                continue
            field = f"variables.{name}.{'integer' if variable.integer else 'choices'}"
            if name in problem.couplings:
                raise JobError(f"{field}: '{name}' is a coupling, so the discipline that produces it sets its value")
            choices = None if variable.choices is None else np.unique(variable.choices)
            for entry in range(problem.size)[problem.unknowns[name]]:
                lower, upper = problem.lower[entry], problem.upper[entry]
                self.levels[entry] = _levels(lower, upper, choices)
                if self.levels[entry].count < 1:
                    wanted = "whole number" if variable.integer else "choice"
                    raise JobError(
                        f"{field}: no {wanted} lies within the bounds of {problem.unknown_label(entry)}, "
                        f"{lower:g} to {upper:g}"
                    )

    def fitted(self, problem: Problem) -> Problem:
        """With starts and finite bounds on allowed values."""
        start, lower, upper, moved = problem.start.copy(), problem.lower.copy(), problem.upper.copy(), []
        for entry, levels in self.levels.items():
            start[entry] = levels.value(levels.nearest(start[entry]))
            if levels.choices is not None or math.isfinite(lower[entry]):
                lower[entry] = levels.value(0)
            if levels.choices is not None or math.isfinite(upper[entry]):
                upper[entry] = levels.value(levels.count - 1)
        for name, variable in problem.job.variables.items():
            place = problem.unknowns[name]
            if variable.start is not None and name not in problem.couplings and (start != problem.start)[place].any():
                moved.append(f"The start of '{name}' is not an allowed value, and is moved to the nearest one.")
        return replace(problem, start=start, lower=lower, upper=upper, warnings=[*problem.warnings, *moved])

    def free(self, problem: Problem) -> Array:
        return np.array([entry for entry in self.levels if problem.lower[entry] < problem.upper[entry]], int)

    def combinations(self, problem: Problem) -> int:
        return math.prod(self.levels[entry].count for entry in self.free(problem))

    def refuse_others(self, place: slice, values: Array, field: str) -> None:
        for entry, value in enumerate(values, place.start):
            if (levels := self.levels.get(entry)) and (nearest := levels.value(levels.nearest(value))) != value:
                raise JobError(f"{field}: {float(value)!r} is not an allowed value; the nearest is {nearest!r}")


def _levels(lower: float, upper: float, choices: Array | None) -> Levels:
    if choices is not None:
        # A view, since thousands of entries may share thousands of choices.
        within = choices[choices.searchsorted(lower) : choices.searchsorted(upper, "right")]
        return Levels(len(within), choices=within)
    least, most = math.ceil(max(lower, -LARGEST_INTEGER)), math.floor(min(upper, LARGEST_INTEGER))
    return Levels(most - least + 1, least)
