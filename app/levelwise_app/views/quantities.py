"""A problem's named quantities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.formulation.units import conversion
from levelwise.formulation.vectors import broadcast, chosen, spread
from levelwise.model.objective import Objective
from levelwise.numerics.arrays import Array
from levelwise_app.api.wiring import wiring_of

T = TypeVar("T")


@dataclass(frozen=True)
class Numbers:
    """NaN where an entry has no value."""

    values: Array
    units: str | None = None


def stated(section: Mapping[str, T], name: str) -> T | None:
    """What a section of the job says about a quantity."""
    return section.get(name)


def units_of(problem: Problem) -> dict[str, str | None]:
    """Of variables and outputs. A parameter may hide an output of the same name, and have other units."""
    outputs = {name: port.units for one in wiring_of(problem).disciplines for name, port in one.outputs.items()}
    return problem.units | {name: units for name, units in outputs.items() if name not in problem.unknowns}


def sizes(problem: Problem) -> dict[str, int]:
    wiring = wiring_of(problem)
    ports = {name: port.size for one in wiring.disciplines for name, port in (one.inputs | one.outputs).items()}
    return ports | {name: unknown.size for name, unknown in wiring.unknowns.items()}


def parameters(problem: Problem) -> dict[str, Numbers]:
    """Every input that stays fixed, whether the job or a discipline's default sets it."""
    job, found = problem.job, dict[str, Numbers]()
    for use in job.disciplines:
        for own, quantity in problem.descriptions[use.use].inputs.items():
            name = use.rename.get(own, own)
            if name in job.parameters:
                found[name] = Numbers(broadcast(job.parameter(name).value, quantity.size, name), problem.units[name])
            elif name not in problem.unknowns and quantity.default is not None:
                default = Numbers(broadcast(quantity.default, quantity.size, name), quantity.units)
                # Two disciplines need not have the same default.
                is_another = name in found and differing(found[name], default, 0).any()
                found.setdefault(f"{name} in {use.name}" if is_another else name, default)
    return found


def weights(objective: Objective, sizes: Mapping[str, int]) -> dict[str, Array]:
    """Of every entry of each of its quantities, in the user's sign."""
    return {
        name: spread(weight, chosen(objective.indices, sizes[name], name), sizes[name], name, 0.0)
        for name, weight in objective.terms.items()
    }


def in_units_of(first: Numbers, other: Numbers) -> Array | None:
    """The other's values, or None if they cannot be set beside the first's."""
    try:
        values = conversion(other.units, first.units)(other.values)
    except ValueError:
        return None
    return values if len(values) == len(first.values) else None


def differing(first: Numbers, other: Numbers, tolerance: float) -> Array:
    """For each of the other's entries, whether it differs by more than this share."""
    if (values := in_units_of(first, other)) is None:
        return np.ones(len(other.values), bool)
    return ~np.isclose(values, first.values, rtol=tolerance, atol=0, equal_nan=True)
