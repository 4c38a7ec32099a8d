"""The job's objective: weights on outputs and variables, and the share that is a formula."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from levelwise.errors import JobError
from levelwise.formulation.formulas import nodes
from levelwise.formulation.formulas.dimensions import Term, converted
from levelwise.formulation.formulas.nodes import Join, Node, Sum, apply, constant
from levelwise.formulation.scenarios import Worst
from levelwise.formulation.units import conversion
from levelwise.formulation.vectors import broadcast, chosen, spread
from levelwise.formulation.wiring import Wiring
from levelwise.model.fields import Target
from levelwise.model.objective import Measured, Objective
from levelwise.numerics.arrays import Array


@dataclass(frozen=True)
class Fitted:
    """One quantity's measurements, in the units in which they were written."""

    measured: Array
    """NaN where one is missing."""
    std: Array | None
    units: str | None
    model: Node
    """The quantity, in those units."""

    @property
    def entries(self) -> Array:
        return np.flatnonzero(np.isfinite(self.measured))

    @property
    def residuals(self) -> Node:
        """Each over its standard deviation."""
        misses = apply("-", nodes.picked(self.model, self.entries), constant(self.measured[self.entries]))
        return misses if self.std is None else apply("/", misses, constant(self.std[self.entries]))


def objective_weights(wiring: Wiring, objective: Objective | None) -> dict[str, Array]:
    """As minimized."""
    if objective is None:
        return {}
    sign = -1 if objective.maximize else 1
    return {name: sign * _weights(objective, name, wiring.output_size(name)) for name in objective.terms}


def formula_share(wiring: Wiring, weights: dict[str, Array], fit: dict[str, Fitted]) -> Node | None:
    if fit:
        return Sum(apply("square", residuals(fit)))
    terms = [(wiring.formulas[name].node, own) for name, own in weights.items() if name in wiring.formulas]
    return _weighted_sum(terms) if terms else None


def residuals(fit: dict[str, Fitted]) -> Node:
    parts = [fitted.residuals for fitted in fit.values()]
    return Join(parts) if len(parts) > 1 else parts[0]


def by_scenario(wiring: Wiring, worst: Worst) -> dict[str, Node]:
    """The objective in each, in the user's sign."""

    def weighted(name: str, copy: str) -> tuple[Node, Array]:
        node = _term(wiring, copy).node
        return node, _weights(worst.objective, name, node.size)

    return {
        scenario: _weighted_sum([weighted(*pair) for pair in own.items()]) for scenario, own in worst.copies.items()
    }


def worst_case(wiring: Wiring, worst: Worst) -> Term:
    every = Join(list(by_scenario(wiring, worst).values()))
    copies = list(next(iter(worst.copies.values())).values())
    units = _term(wiring, copies[0]).units if len(copies) == 1 else None
    return Term((nodes.least if worst.objective.maximize else nodes.greatest)(every), units)


def fitted(wiring: Wiring, name: str, given: Measured) -> Fitted:
    term, field = _term(wiring, name), f"objective.fit.{name}"
    size = term.node.size
    to, stated_std = _trimmed(given.to, size), _trimmed(given.std, size)
    if isinstance(to, list) and len(to) != size:
        raise JobError(
            f"{field}.to has {len(to)} entries, but '{name}' has {size}; write null for a missing measurement, "
            "or fit a formula that uses interp"
        )
    measured = broadcast(to, size, f"{field}.to")
    std = None if given.std is None else broadcast(stated_std, size, f"{field}.std")
    if std is not None and (lacking := np.flatnonzero(np.isnan(std) & np.isfinite(measured))).size:
        raise JobError(f"{field}.std: entry {lacking[0]} was measured, but has no standard deviation")
    try:
        model = converted(term.node, conversion(term.units, given.units))
    except ValueError as error:
        raise JobError(f"{field} is in '{given.units}', but '{name}' is in '{term.units}': {error}") from None
    return Fitted(measured, std, given.units or term.units, model)


def _trimmed(given: Target, size: int) -> Target:
    """A column may be shorter than its neighbours in the file."""
    return given[:size] if isinstance(given, list) and all(value is None for value in given[size:]) else given


def _term(wiring: Wiring, name: str) -> Term:
    if name in wiring.job.parameters:
        raise JobError(f"objective.{name}: it is under parameters, so it is fixed")
    term = wiring.formulas.get(name) or wiring.term(name)
    assert term is not None
    return term


def _weights(objective: Objective, name: str, size: int) -> Array:
    weight = objective.terms[name]
    if size > 1 and len(objective.terms) == 1 and weight == 1 and not objective.indices:
        raise JobError(f"objective.{name}: it has {size} entries; pick some with 'indices', or give a list of weights")
    return spread(weight, chosen(objective.indices, size, "objective"), size, f"objective.{name}", 0.0)


def _weighted_sum(terms: list[tuple[Node, Array]]) -> Node:
    parts = []
    for node, weights in terms:
        if (used := np.flatnonzero(weights)).size:
            part = nodes.picked(node, used)
            part = part if (weights[used] == 1).all() else apply("*", part, constant(weights[used]))
            parts.append(Sum(part) if part.size > 1 else part)
    return reduce(lambda a, b: apply("+", a, b), parts) if parts else constant(0.0)
