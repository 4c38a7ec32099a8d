"""Some formulas, with their operations in an order in which they can be worked out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise.formulation.formulas.nodes import Leaf, Node
from levelwise.numerics import chain_rule
from levelwise.numerics.arrays import Array, Matrix, dense
from levelwise.numerics.quadratics import Quadratics

# Up to this many entries, a Jacobian is worked out more quickly as a dense one.
MOST_DENSE_ENTRIES = 40_000


class Program:
    """What is not finite is passed on, and raises nothing."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = roots
        seen: dict[Node, None] = {}
        # Not by recursion, as a long sum is a deep graph.
        waiting = [(root, False) for root in reversed(roots)]
        while waiting:
            node, is_ready = waiting.pop()
            if is_ready:
                seen[node] = None
            elif node not in seen:
                waiting += [(node, True), *((argument, False) for argument in reversed(node.arguments))]
        self.nodes = list(seen)
        self.leaves = {node.name: node for node in self.nodes if isinstance(node, Leaf) and node.name is not None}

    def values(self, given: Mapping[str, Array]) -> dict[Node, Array]:
        """Of every node. Entries run along the last axis, and any axes before it are for many cases at once."""
        values: dict[Node, Array] = {leaf: given[name] for name, leaf in self.leaves.items()}
        with np.errstate(all="ignore"):
            for node in self.nodes:
                if node not in values:
                    values[node] = node.value(*(values[argument] for argument in node.arguments))
        return values

    def __call__(self, given: Mapping[str, Array]) -> list[Array]:
        values = self.values(given)
        return [values[root] for root in self.roots]

    def expansion(
        self, given: Mapping[str, Array], varying: Mapping[str, Quadratics], like: Matrix, is_curved: bool = True
    ) -> Quadratics:
        """The roots end to end, as Taylor polynomials, given those of the names that vary. `like` is a Jacobian."""
        values = self.values({**given, **{name: known.values for name, known in varying.items()}})
        found: dict[Node, Quadratics] = {leaf: varying[name] for name, leaf in self.leaves.items() if name in varying}

        def of(node: Node) -> Quadratics:
            return found.get(node) or chain_rule.level(values[node], like)

        with np.errstate(all="ignore"):
            for node in self.nodes:
                if any(argument in found for argument in node.arguments):
                    taylor = node.expansion(values[node], [of(argument) for argument in node.arguments], is_curved)
                    found[node] = replace(taylor, values=values[node])
        return Quadratics.joined([of(root) for root in self.roots])

    def jacobian(self, given: Mapping[str, Array], places: Mapping[str, slice], width: int) -> Matrix:
        """The roots end to end, by a vector in which some names have these places."""
        is_dense = width * self._widest <= MOST_DENSE_ENTRIES
        varying = {}
        for name in self.leaves.keys() & places.keys():
            shape = self.leaves[name].size, width
            own = np.eye(*shape, places[name].start) if is_dense else sparse.eye_array(*shape, k=places[name].start)
            varying[name] = Quadratics.linear(given[name], dense(own) if is_dense else sparse.csr_array(own))
        like = np.zeros((0, width)) if is_dense else sparse.csr_array((0, width))
        return self.expansion(given, varying, like, is_curved=False).jacobian

    def depending_on(self, names: Iterable[str]) -> set[Node]:
        found: set[Node] = {self.leaves[name] for name in names}
        for node in self.nodes if found else ():
            if not found.isdisjoint(node.arguments):
                found.add(node)
        return found

    @cached_property
    def reads(self) -> dict[str, Array]:
        """Whether the roots depend on each entry of each name."""
        needed = {node: np.zeros(node.size, bool) for node in self.nodes}
        for root in self.roots:
            needed[root][:] = True
        for node in reversed(self.nodes):
            for argument, entries in zip(node.arguments, node.needs(needed[node]), strict=False):
                needed[argument] |= entries
        return {name: needed[leaf] for name, leaf in self.leaves.items()}

    @cached_property
    def _widest(self) -> int:
        return max((node.size for node in self.nodes), default=0)
