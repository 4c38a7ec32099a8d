"""Rewrites `min`, `max` and `abs` as rows, wherever what is limited or minimized only gains by their being small.

`max(v) <= 1` becomes `v <= 1`. Where several rows must act as one value, as in an objective or a sum, that value
becomes an unknown which lies above them all: their epigraph.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from levelwise.formulation.formulas.arithmetic import Arithmetic, FormulaRows
from levelwise.formulation.formulas.nodes import (
    Entrywise,
    Join,
    Largest,
    Leaf,
    Node,
    Pick,
    Sum,
    apply,
    constant,
    picked,
)
from levelwise.formulation.vectors import joined
from levelwise.numerics.arrays import Array

# Beyond so many entries in all, the remaining kinks stay.
MOST_ENTRIES = 2_000_000
# What one operation costs beside its entries, in entries.
OVERHEAD = 20


@dataclass(frozen=True)
class Bound:
    """An unknown of an epigraph."""

    start: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class _Spread:
    """Each entry of a vector is the worst of the entries of `node` that it owns."""

    node: Node
    owners: Array

    @staticmethod
    def plain(node: Node) -> "_Spread":
        return _Spread(node, np.arange(node.size))


# An operation, and for each of its entries: 1 if smaller is better, -1 if larger is, and 0 if it is to be left alone.
_Task = tuple[Node, Array]
_Rewriting = Generator[_Task, _Spread, _Spread]


class Epigraph:
    """Which way a product or a power turns depends on signs. They are taken from the `known` values, so a solution
    counts only if the epigraph made there has the same `signature`.
    """

    def __init__(self, plain: Arithmetic, known: Mapping[str, Array]) -> None:
        self._given = {**known, **plain.parameters}
        self._values, self._is_kinked = plain.program.values(self._given), _kinked(plain)
        self._done: dict[tuple[Node, bytes], _Spread] = {}
        self._room, self._name = MOST_ENTRIES, ""
        self._ties: list[FormulaRows] = []
        self.bounds: dict[str, Bound] = {}
        self.signature: list[bytes] = []

        rows, origins, first = [], [], 0
        for own in plain.rows:
            for part, owners in self._rows(own):
                rows.append(part)
                origins.append(first + owners)
            first += own.node.size
        self._name, objective = "the objective", plain.objective
        if objective is not None:
            objective = self._closed(objective, np.ones(1), self._spread(objective, np.ones(1)))
        self.arithmetic = replace(plain, rows=(*rows, *self._ties), objective=objective)
        self.origins = joined([*origins, *(np.full(tie.node.size, -1) for tie in self._ties)], int)
        """For each row, the plain one that it stands for; -1 if it ties an unknown."""

    @property
    def is_plain(self) -> bool:
        return not self.signature

    def _rows(self, own: FormulaRows) -> list[tuple[FormulaRows, Array]]:
        """Each side on its own. Equalities stay as they are."""
        self._name, is_range = own.name, own.lower < own.upper
        parts, is_left = [], ~is_range
        sides = {1: is_range & np.isfinite(own.upper), -1: is_range & np.isfinite(own.lower)}
        spreads = {sign: self._spread(own.node, sign * side) for sign, side in sides.items() if side.any()}
        if all(spread.node is own.node for spread in spreads.values()):
            return [(own, np.arange(own.node.size))]
        for sign, spread in spreads.items():
            owners = spread.owners[kept := np.flatnonzero(sides[sign][spread.owners])]
            free = np.full(len(owners), np.inf)
            lower, upper = (-free, own.upper[owners]) if sign > 0 else (own.lower[owners], free)
            parts.append((FormulaRows(own.name, picked(spread.node, kept), lower, upper, own.entries[owners]), owners))
        if (left := np.flatnonzero(is_left)).size:
            lower, upper = own.lower[left], own.upper[left]
            parts.append((FormulaRows(own.name, picked(own.node, left), lower, upper, own.entries[left]), left))
        return parts

    def _spread(self, root: Node, signs: Array) -> _Spread:
        """Runs the rewritings on a stack of its own, as a long sum is a deep graph."""
        stack: list[tuple[tuple[Node, bytes], _Rewriting]] = []
        task: _Task | None = root, signs
        found: _Spread | None = None
        while task or stack:
            if task:
                node, signs = task[0], task[1].astype(np.int8)
                if node not in self._is_kinked or not signs.any() or self._room < 0:
                    found = _Spread.plain(node)
                elif (found := self._done.get(key := (node, signs.tobytes()))) is None:
                    stack.append((key, self._rewritten(node, signs)))
                task = None
            else:
                try:
                    task = stack[-1][1].send(found)  # type: ignore[arg-type]
                except StopIteration as stop:
                    found = self._done[stack.pop()[0]] = stop.value
                    self._room -= OVERHEAD + len(stop.value.owners)
        assert found is not None
        return found

    def _rewritten(self, node: Node, signs: Array) -> _Rewriting:
        if isinstance(node, Largest):
            return self._largest(node, signs)
        if isinstance(node, Entrywise):
            return self._entrywise(node, signs)
        return self._linear(node, signs)

    def _largest(self, node: Largest, signs: Array) -> _Rewriting:
        if not (is_opened := signs > 0).any():
            return _Spread.plain(node)
        self.signature.append(signs.tobytes())
        inner = yield node.arguments[0], np.tile(is_opened, node.arguments[0].size // node.size)
        owners, shut = inner.owners % node.size, np.flatnonzero(~is_opened)
        kept = np.flatnonzero(is_opened[owners])
        opened = picked(inner.node, kept)
        return _Spread(Join([opened, picked(node, shut)]) if shut.size else opened, np.append(owners[kept], shut))

    def _entrywise(self, node: Entrywise, signs: Array) -> _Rewriting:
        function, values = node.function, [self._values[argument] for argument in node.arguments]
        with np.errstate(all="ignore"):
            slopes = function.slopes(self._values[node], *values)
            # An argument at zero is taken to be on the positive side.
            nudged = [np.where(each == 0, 1e-8, each) for each in values]
            slopes = [
                np.sign(np.where(a, a, b))
                for a, b in zip(slopes, function.slopes(function.value(*nudged), *nudged), strict=True)
            ]
        parts, owners = [], None
        for k, argument in enumerate(node.arguments):
            by_sign = k in function.monotone_by_sign and (_is_extreme(argument) or function.name not in ("**", "hypot"))
            wanted = signs * slopes[k] * (k in function.monotone or by_sign)
            spread = yield argument, wanted
            if owners is None and k in function.monotone and len(spread.owners) > node.size:
                owners, passed = spread.owners, k
                parts.append(spread.node)
            else:
                parts.append(self._closed(argument, wanted, spread, keeps_sign=by_sign))
        if owners is None:
            is_same = all(a is b for a, b in zip(parts, node.arguments, strict=True))
            return _Spread.plain(node if is_same else Entrywise(function, *parts))
        return _Spread(
            Entrywise(function, *(p if k == passed else Pick(p, owners) for k, p in enumerate(parts))), owners
        )

    def _linear(self, node: Node, signs: Array) -> _Rewriting:
        source = node.arguments[0]
        if isinstance(node, Join):
            firsts, spreads = np.cumsum([0, *(part.size for part in node.arguments)]), []
            for part, first in zip(node.arguments, firsts, strict=False):
                spreads.append((yield part, signs[first : first + part.size]))
            if all(spread.node is part for spread, part in zip(spreads, node.arguments, strict=True)):
                return _Spread.plain(node)
            parts = [spread.owners + first for spread, first in zip(spreads, firsts, strict=False)]
            return _Spread(Join([spread.node for spread in spreads]), joined(parts, int))
        if isinstance(node, Pick):
            rises, falls = (np.bincount(node.indices, side, source.size) > 0 for side in (signs > 0, signs < 0))
            is_alone = np.bincount(node.indices, signs == 0, source.size) > 0
            inner = yield source, (rises.astype(int) - falls) * ~is_alone
            if inner.node is source:
                return _Spread.plain(node)
            order, counts = np.argsort(inner.owners, kind="stable"), np.bincount(inner.owners)
            owners = np.repeat(np.arange(node.size), own := counts[node.indices])
            firsts = (np.cumsum(counts) - counts)[node.indices] - (np.cumsum(own) - own)
            return _Spread(picked(inner.node, order[firsts[owners] + np.arange(len(owners))]), owners)
        if isinstance(node, Sum) and (signs == signs[0]).all():
            wanted = np.full(source.size, signs[0])
            inner_sum = self._closed(source, wanted, (yield source, wanted))
            return _Spread.plain(node if inner_sum is source else Sum(inner_sum, node.size > 1))
        return _Spread.plain(node)

    def _closed(self, node: Node, signs: Array, spread: _Spread, keeps_sign: bool = False) -> Node:
        """As one value for each entry again: an unknown for each that has several rows."""
        counts = np.bincount(spread.owners, minlength=node.size)
        places = np.zeros(node.size, int)
        places[spread.owners] = np.arange(len(spread.owners))
        if not (tied := np.flatnonzero(counts > 1)).size:
            return picked(spread.node, places)
        name, start = f"(bound {len(self.bounds) + 1} in {self._name})", self._values[node][tied]
        lower = np.where(keeps_sign & (start >= 0), 0.0, -np.inf)
        self.bounds[name] = Bound(start, lower, np.where(keeps_sign & (start < 0), 0.0, np.inf))
        self.signature.append((keeps_sign * (start < 0)).tobytes())
        bound, rows = Leaf(len(tied), name), np.flatnonzero(counts[spread.owners] > 1)
        gaps = apply("-", picked(spread.node, rows), picked(bound, np.searchsorted(tied, spread.owners[rows])))
        gaps = gaps if (signs[tied] > 0).all() else apply("*", gaps, constant(signs[spread.owners[rows]]))
        self._ties.append(FormulaRows(name, gaps, np.full(len(rows), -np.inf), np.zeros(len(rows)), rows))
        places[tied] = len(spread.owners) + np.arange(len(tied))
        return bound if len(tied) == node.size else Pick(Join([spread.node, bound]), places)


def _kinked(plain: Arithmetic) -> set[Node]:
    """The operations whose value has a kink in the design."""
    varying, kinked = plain.program.depending_on(plain.places), set[Node]()
    for node in plain.program.nodes:
        if node in varying and (isinstance(node, Largest) or not kinked.isdisjoint(node.arguments)):
            kinked.add(node)
    return kinked


def _is_extreme(node: Node) -> bool:
    """A power of anything else, such as a miss, is likely to change sides."""
    while isinstance(node, Pick) or (isinstance(node, Entrywise) and node.function.name == "negative"):
        node = node.arguments[0]
    return isinstance(node, Largest)
