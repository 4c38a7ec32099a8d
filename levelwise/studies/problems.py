"""A design's problem, from the job's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from levelwise.formulation.formulate import formulate
from levelwise.formulation.problem import Problem
from levelwise.model.job import Parameter
from levelwise.numerics.arrays import Array


def design_entries(problem: Problem) -> Array:
    """Which unknowns are the designer's to choose: neither couplings nor fixed."""
    free = problem.lower < problem.upper
    for name in problem.couplings:
        free[problem.unknowns[name]] = False
    return free


def bounded_entries(problem: Problem) -> Array:
    return design_entries(problem) & np.isfinite(problem.upper - problem.lower)


def edited(problem: Problem, **sections: Any) -> Problem:
    """The problem of the job with these sections replaced."""
    return formulate(problem.job.model_copy(update=sections), problem.descriptions)


def with_parameters(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """Its unknowns keep their starts and bounds."""
    if not values:
        return problem
    job = problem.job
    units = {name: job.parameter(name).units for name in values if name in job.parameters}
    given = {name: Parameter.model_construct(value=value, units=units.get(name)) for name, value in values.items()}
    varied = edited(problem, parameters=job.parameters | given)
    return replace(varied, start=problem.start, lower=problem.lower, upper=problem.upper, warnings=[])


def started(problem: Problem, x: Array) -> Problem:
    """From x, as far as the bounds allow."""
    start = np.clip(x, problem.lower, problem.upper)
    return replace(problem, start=start, warnings=[])


def held(problem: Problem, entries: Array, values: Array) -> Problem:
    """With some unknowns fixed. No method probes such an unknown."""
    start, lower, upper = problem.start.copy(), problem.lower.copy(), problem.upper.copy()
    start[entries] = lower[entries] = upper[entries] = values
    return replace(problem, start=start, lower=lower, upper=upper, warnings=[])


def chosen_start(problem: Problem) -> dict[str, list[float]]:
    """The variables of a design at which nothing could be measured."""
    return {name: x for name, x in problem.named(problem.start).items() if name not in problem.couplings}


def unknowns_of(problem: Problem, named: Mapping[str, list[float]]) -> Array:
    return np.array([entry for name in problem.unknowns for entry in named[name]], float)
