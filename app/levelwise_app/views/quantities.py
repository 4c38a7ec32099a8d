"""A problem's named quantities."""

from dataclasses import dataclass

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.formulation.scenarios import Worst
from levelwise.formulation.units import conversion
from levelwise.formulation.vectors import broadcast, chosen, spread
from levelwise.model.objective import Objective
from levelwise.numerics.arrays import Array
from levelwise_app.api.wiring import wiring_of


@dataclass(frozen=True)
class Aim:
    """An objective, in the names that the job wrote."""

    objective: Objective
    weights: dict[str, Array]
    """Of every entry of each of its quantities, in the user's sign. A fit has none."""
    units: dict[str, str | None]
    is_worst_case: bool
    """It differs between the scenarios, and the worst counts."""


@dataclass(frozen=True)
class Numbers:
    """NaN where an entry has no value."""

    values: Array
    units: str | None = None


def units_of(problem: Problem) -> dict[str, str | None]:
    """Of variables and outputs. A parameter may hide an output of the same name, and have other units."""
    outputs = {name: port.units for one in wiring_of(problem).disciplines for name, port in one.outputs.items()}
    return problem.units | {name: units for name, units in outputs.items() if name not in problem.unknowns}


def sizes(problem: Problem) -> dict[str, int]:
    wiring = wiring_of(problem)
    ports = {name: port.size for one in wiring.disciplines for name, port in (one.inputs | one.outputs).items()}
    return ports | {name: one.size for named in (wiring.unknowns, wiring.formulas) for name, one in named.items()}


def parameters(problem: Problem) -> dict[str, Numbers]:
    """Every input that stays fixed, whether the job or a discipline's default sets it."""
    job, found = problem.job, dict[str, Numbers]()
    for use in job.disciplines:
        for own, quantity in problem.descriptions[use.use].inputs.items():
            name = use.rename.get(own, own)
            if name in job.parameters:
                found[name] = Numbers(broadcast(job.parameter(name).value, quantity.size, name), problem.units[name])
            elif name not in problem.unknowns and name not in job.formulas and quantity.default is not None:
                default = Numbers(broadcast(quantity.default, quantity.size, name), quantity.units)
                # Two disciplines need not have the same default.
                is_another = name in found and differing(found[name], default, 0).any()
                found.setdefault(f"{name} in {use.name}" if is_another else name, default)
    return found | {
        name: Numbers(values, problem.units.get(name)) for name, values in problem.arithmetic.parameters.items()
    }


def aim_of(problem: Problem, objective: Objective) -> Aim:
    """Of one of the problem's objectives."""
    names, worst = {name: name for name in objective.terms}, problem.job.formulas.get(next(iter(objective.terms), ""))
    if isinstance(worst, Worst):
        objective, names = worst.objective, next(iter(worst.copies.values()))
    all_sizes, units, weights = sizes(problem), units_of(problem), {}
    for name, weight in objective.terms.items():
        size = all_sizes[names[name]]
        weights[name] = spread(weight, chosen(objective.indices, size, name), size, name, 0.0)
    return Aim(objective, weights, {name: units.get(own) for name, own in names.items()}, isinstance(worst, Worst))


def traded_aims(problem: Problem) -> list[Aim]:
    """A trade-off's; none for any other job."""
    return [aim_of(problem, objective) for objective in getattr(problem.job.study, "objectives", ())]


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
