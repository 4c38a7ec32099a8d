"""Probes around a measured point. Several disciplines' probes advance in step, so that they go out together."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array

Probe = Callable[[Sequence[tuple[Block, Array]]], list[Measurement | None]]
Found = TypeVar("Found")
Probing = Generator[list[Any], list[Any], Found]
"""Yields the probes that it needs next, each a block and a point, and is sent what they measured."""


class _Questions(list[Any]):
    """Are put to `ask`, and not to the probe."""

    def __init__(self, ask: Callable[[Sequence[Any]], list[Any]], question: Any) -> None:
        super().__init__([question])
        self.ask = ask


def answer(ask: Callable[[Sequence[Any]], list[Found]], question: Any) -> Probing[Found]:
    """For a call that is no probe, such as a Jacobian. It goes out together with others' questions to `ask`."""
    found: Found = (yield _Questions(ask, question))[0]
    return found


def run_together(probe: Probe, probings: Sequence[Probing[Found]]) -> list[Found]:
    found: dict[int, Found] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(probings)))
    while answers:
        rounds: dict[Probe, dict[int, list[Any]]] = {}
        for k in sorted(answers):
            try:
                asked = probings[k].send(answers.pop(k))
                rounds.setdefault(getattr(asked, "ask", probe), {})[k] = asked
            except StopIteration as stop:
                found[k] = stop.value
        for ask, by_probing in rounds.items():
            measured = iter(ask([query for queries in by_probing.values() for query in queries]))
            answers |= {k: [next(measured) for _ in queries] for k, queries in by_probing.items()}
    return [found[k] for k in range(len(probings))]


def inward_steps(x: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """The steps, turned round or shortened where a bound is in the way."""
    above, below = upper - x, x - lower
    return np.where(above >= np.minimum(steps, below), np.minimum(steps, above), -np.minimum(steps, below))


def irregular(count: int) -> Array:
    """Fixed numbers between ½ and 1 with no simple ratio, so that errors do not cancel by accident."""
    return 0.5 + (np.sqrt(2) + np.arange(count) ** 2 * (np.sqrt(5) - 1) / 2) % 0.5


@dataclass(frozen=True)
class Site:
    """Some outputs of a block about a point. Moves and scales are over the block's columns."""

    problem: Problem
    base: Measurement
    outputs: Array
    scales: Array

    @property
    def x(self) -> Array:
        return self.base.x[self.base.block.columns]

    @property
    def values(self) -> Array:
        return self.base.outputs[self.outputs]

    @property
    def bounds(self) -> tuple[Array, Array]:
        columns = self.base.block.columns
        return self.problem.lower[columns], self.problem.upper[columns]

    def inward(self, share: Array | float) -> Array:
        """A move of this share of each scale that stays inside the bounds."""
        return inward_steps(self.x, np.maximum(share * self.scales, 64 * np.spacing(np.abs(self.x))), *self.bounds)

    def slanted(self, share: Array | float) -> Array:
        """A move of all inputs at once."""
        return self.inward(share) * irregular(len(self.scales))

    def probed(self, moves: Array, either_side: bool = True) -> Probing[tuple[Array, Array]]:
        """For each move: the outputs' changes, NaN after a failure, and the move as made."""
        block, made = self.base.block, moves.copy()
        changes, pending = np.full((len(moves), len(self.outputs)), np.nan), list(range(len(moves)))
        for side in (1, -1, 0.7) if either_side else (1, 1 - 1e-6, 1 - 2e-6):
            points = []
            for k in pending:
                x = self.base.x.copy()
                x[block.columns] = np.clip(self.x + side * moves[k], *self.bounds)
                made[k] = x[block.columns] - self.x
                points.append((block, x))
            for k, measured in zip(pending, (yield points), strict=True):
                if measured is not None and ((made[k] != 0) == (moves[k] != 0)).all():
                    changes[k] = measured.outputs[self.outputs] - self.values
            if not (pending := [k for k in pending if np.isnan(changes[k]).any()]):
                break
        return changes, made
