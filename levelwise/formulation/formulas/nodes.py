"""The few operations of which every formula is made. Each gives a flat vector."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise.formulation.formulas.functions import FUNCTIONS, Function
from levelwise.numerics import chain_rule
from levelwise.numerics.arrays import Array
from levelwise.numerics.quadratics import Quadratics


class Node(ABC):
    def __init__(self, size: int, *arguments: "Node") -> None:
        self.size, self.arguments = size, arguments

    @abstractmethod
    def value(self, *arguments: Array) -> Array:
        """Entries run along the last axis. Any axes before it are for many cases at once."""

    @abstractmethod
    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        """Its Taylor polynomial from its arguments'. Without `is_curved`, of first order."""

    def needs(self, entries: Array) -> list[Array]:
        """Which entries of each argument these of its own depend on."""
        return [np.full(argument.size, entries.any()) for argument in self.arguments]

    def is_linear(self, varies: Sequence[bool]) -> bool:
        """In those of its arguments that vary."""
        return True


class Leaf(Node):
    """A named quantity or a constant. The program gives its value."""

    def __init__(self, size: int, name: str | None = None, constant: Array | None = None) -> None:
        super().__init__(size)
        self.name, self.constant = name, constant

    def value(self, *arguments: Array) -> Array:
        assert self.constant is not None
        return self.constant

    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        raise AssertionError("a leaf has no arguments to be expanded from")


class Join(Node):
    def __init__(self, parts: Sequence[Node]) -> None:
        super().__init__(sum(part.size for part in parts), *parts)

    def value(self, *arguments: Array) -> Array:
        return np.concatenate(_for_every_case(arguments), axis=-1)

    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        return Quadratics.joined(arguments)

    def needs(self, entries: Array) -> list[Array]:
        return np.split(entries, np.cumsum([part.size for part in self.arguments[:-1]]))


class Pick(Node):
    def __init__(self, source: Node, indices: Array) -> None:
        super().__init__(len(indices), source)
        self.indices = indices

    def value(self, *arguments: Array) -> Array:
        return arguments[0][..., self.indices]

    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        return arguments[0].chosen(self.indices)

    def needs(self, entries: Array) -> list[Array]:
        return [np.bincount(self.indices[entries], minlength=self.arguments[0].size) > 0]


class Sum(Node):
    """The total or, if `is_running`, the total so far at each entry."""

    def __init__(self, source: Node, is_running: bool = False) -> None:
        super().__init__(source.size if is_running else 1, source)

    def value(self, *arguments: Array) -> Array:
        return arguments[0].sum(axis=-1, keepdims=True) if self.size == 1 else arguments[0].cumsum(axis=-1)

    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        return chain_rule.combined(self._matrix, arguments[0])

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        count = self.arguments[0].size
        return sparse.csr_array(np.tri(self.size, count, count - self.size))


class Entrywise(Node):
    """Its arguments have its own size."""

    def __init__(self, function: Function, *arguments: Node) -> None:
        super().__init__(arguments[0].size, *arguments)
        self.function = function

    def value(self, *arguments: Array) -> Array:
        return self.function.value(*arguments)

    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        values = [argument.values for argument in arguments]
        curvatures = self.function.curvatures(value, *values) if is_curved else []
        return chain_rule.applied(value, self.function.slopes(value, *values), curvatures, arguments)

    def needs(self, entries: Array) -> list[Array]:
        return [entries] * len(self.arguments)

    def is_linear(self, varies: Sequence[bool]) -> bool:
        name = self.function.name
        return self.function.second is None or (name == "*" and not all(varies)) or (name == "/" and not varies[1])


class Choice(Node):
    """Entries of its first argument, chosen by the arguments' values."""

    @abstractmethod
    def chosen(self, *arguments: Array) -> Array: ...

    def is_linear(self, varies: Sequence[bool]) -> bool:
        return False

    def expansion(self, value: Array, arguments: Sequence[Quadratics], is_curved: bool) -> Quadratics:
        return arguments[0].chosen(self.chosen(*(argument.values for argument in arguments)))


class Largest(Choice):
    """Of several vectors of its own size, laid end to end, entry by entry."""

    def value(self, *arguments: Array) -> Array:
        return arguments[0].reshape(*arguments[0].shape[:-1], -1, self.size).max(axis=-2)

    def chosen(self, *arguments: Array) -> Array:
        return arguments[0].reshape(-1, self.size).argmax(axis=0) * self.size + np.arange(self.size)

    def needs(self, entries: Array) -> list[Array]:
        return [np.tile(entries, self.arguments[0].size // self.size)]


class Neighbour(Choice):
    """For each x, the table's entry at the start or the end of the interval of `knots` that holds it."""

    def __init__(self, table: Node, knots: Node, x: Node, is_end: bool) -> None:
        super().__init__(x.size, table, knots, x)
        self._is_end = is_end

    def is_linear(self, varies: Sequence[bool]) -> bool:
        return not any(varies[1:])

    def value(self, *arguments: Array) -> Array:
        table, knots, x = _for_every_case(arguments)
        rises = (np.diff(knots) > 0).all(axis=-1, keepdims=True)
        return np.where(rises, np.take_along_axis(table, self.chosen(table, knots, x), axis=-1), np.nan)

    def chosen(self, *arguments: Array) -> Array:
        _, knots, x = arguments
        passed = np.vectorize(lambda a, b: np.searchsorted(a, b, "right"), signature="(k),(n)->(n)")(knots, x)
        return np.clip(passed, 1, knots.shape[-1] - 1) - (not self._is_end)


def _for_every_case(arguments: Sequence[Array]) -> Sequence[Array]:
    cases = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    return [np.broadcast_to(each, (*cases, each.shape[-1])) for each in arguments] if cases else arguments


def constant(values: Array | float) -> Node:
    entries = np.atleast_1d(np.asarray(values, float))
    return Leaf(len(entries), constant=entries)


def picked(source: Node, indices: Array) -> Node:
    return source if np.array_equal(indices, np.arange(source.size)) else Pick(source, indices)


def widened(source: Node, size: int) -> Node:
    """A scalar stands for every entry."""
    return source if source.size == size else Pick(source, np.zeros(size, int))


def apply(function: str, *arguments: Node) -> Node:
    size = max(argument.size for argument in arguments)
    return Entrywise(FUNCTIONS[function], *(widened(argument, size) for argument in arguments))


def greatest(*arguments: Node) -> Node:
    """Of one vector's entries, or of several arguments entry by entry."""
    if len(arguments) == 1:
        return Largest(1, arguments[0]) if arguments[0].size > 1 else arguments[0]
    size = max(argument.size for argument in arguments)
    return Largest(size, Join([widened(argument, size) for argument in arguments]))


def least(*arguments: Node) -> Node:
    return apply("negative", greatest(*(apply("negative", argument) for argument in arguments)))


def interpolated(x: Node, knots: Node, table: Node) -> Node:
    """Linearly, and level beyond the ends."""
    x = least(greatest(x, Pick(knots, np.array([0]))), Pick(knots, np.array([knots.size - 1])))
    x0, x1, y0, y1 = (Neighbour(each, knots, x, is_end) for each in (knots, table) for is_end in (False, True))
    share = apply("/", apply("-", x, x0), apply("-", x1, x0))
    return apply("+", y0, apply("*", share, apply("-", y1, y0)))
