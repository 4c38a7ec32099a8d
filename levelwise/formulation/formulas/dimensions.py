"""Units within a formula. A name without units, like a plain number, takes those of what it is added to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from levelwise.formulation import units
from levelwise.formulation.formulas.nodes import Node, apply, constant
from levelwise.formulation.units import PURE, Conversion, conversion


@dataclass(frozen=True)
class Term:
    """Part of a formula."""

    node: Node
    units: str | None = None
    is_literal: bool = False
    """Made of plain numbers alone."""
    has_factor: bool = False
    """A number or a name without units multiplies it, and may stand for a constant with units, as 9.81 does."""


def converted(node: Node, change: Conversion) -> Node:
    node = node if change.scale == 1 else apply("*", node, constant(change.scale))
    return apply("+", node, constant(change.offset)) if change.offset else node


def in_units(term: Term, target: str | None) -> Node:
    """Raises ValueError, as do the others here."""
    try:
        return converted(term.node, conversion(term.units, target))
    except ValueError as error:
        raise ValueError(f"'{term.units}' cannot be converted to '{target}': {error}") from None


def alike(terms: Sequence[Term]) -> tuple[list[Node], str | None]:
    """In the first units that are stated."""
    common = next((term.units for term in terms if term.units), None)
    return [in_units(term, common) for term in terms], common


def added(sign: str, a: Term, b: Term) -> Term:
    """Temperatures need care: their differences convert without the offset."""
    if a.units and b.units and (units.has_offset(a.units) or units.has_offset(b.units)):
        if units.is_difference(b.units):
            return Term(apply(sign, a.node, in_units(b, units.difference(a.units))), a.units)
        if sign == "+" and units.is_difference(a.units):
            return added(sign, b, a)
        if sign == "-":
            return Term(apply(sign, a.node, in_units(b, a.units)), units.difference(a.units))
        if conversion(b.units, a.units).offset:
            raise ValueError(
                f"adding '{a.units}' and '{b.units}' has two meanings; give a temperature difference in 'delta_degC'"
            )
    nodes, common = alike([a, b])
    return Term(apply(sign, *nodes), common)


def multiplied(sign: str, a: Term, b: Term) -> Term:
    power = 1 if sign == "*" else -1
    # Were a name without units to drop the others', a later conversion would silently be left out.
    if not b.units or (not a.units and sign == "*"):
        return Term(apply(sign, a.node, b.node), a.units or b.units, has_factor=True)
    if not a.units:
        return replace(_reduced(apply(sign, a.node, b.node), units.product((b.units, -1))), has_factor=True)
    has_factor = a.has_factor or b.has_factor
    if units.are_proportional(a.units, b.units):
        b = Term(in_units(b, a.units), a.units)
    product = _reduced(apply(sign, a.node, b.node), units.product((a.units, 1), (b.units, power)))
    return replace(product, has_factor=has_factor)


def raised(node: Node, base: Term, power: float | None) -> Term:
    """`node` is the base to this power, which is None unless it is one plain number."""
    return Term(node) if power is None else _reduced(node, units.product((base.units, power)))


def stated(term: Term, target: str) -> Term:
    """In the units that the job states for a formula's result."""
    is_difference = term.units is not None and term.units != target and units.is_difference(term.units)
    try:
        return Term(in_units(term, units.difference(target) if is_difference else target), target)
    except ValueError:
        if not term.has_factor:
            raise
    return Term(term.node, target)


def _reduced(node: Node, own: str | None) -> Term:
    """A ratio of like things is a pure number."""
    if own != PURE and units.is_pure(own):
        return Term(converted(node, conversion(own, PURE)), PURE)
    return Term(node, own)
