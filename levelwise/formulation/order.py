"""The one order in which coupled disciplines are called: each after those that feed it, and a cycle in sweeps."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import zip_longest

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from levelwise.errors import JobError
from levelwise.formulation.block import Block


@dataclass(frozen=True)
class Stage:
    """One discipline, or the disciplines of a cycle. It holds names, so that it outlasts a change of parameters."""

    rounds: tuple[tuple[str, ...], ...]
    """A sweep. The disciplines of a round are called together."""
    feedback: tuple[str, ...] = ()
    """The couplings that a sweep reads before it has produced them, and so must guess. Only a cycle has any."""
    couplings: tuple[str, ...] = ()
    """All that its disciplines hand each other."""

    @property
    def names(self) -> list[str]:
        return [name for names in self.rounds for name in names]

    def at_once(self) -> "Stage":
        """Jacobi's sweep in place of Gauss-Seidel's."""
        return Stage((tuple(self.names),), self.couplings, self.couplings)

    def within(self, names: Container[str], couplings: Container[str]) -> "Stage":
        """Of these disciplines alone, when only these couplings are handed on."""
        rounds = (tuple(name for name in own if name in names) for own in self.rounds)
        feedback, handed = (tuple(name for name in own if name in couplings) for own in (self.feedback, self.couplings))
        return Stage(tuple(filter(None, rounds)), feedback, handed)


Order = list[list[Stage]]
"""Levels, one after another. The stages of a level do not depend on each other."""


def call_order(
    blocks: Sequence[Block], sizes: Mapping[str, int], started: Container[str], defaults: Container[str]
) -> Order:
    """`sizes` are of the couplings, of which some have a start, and some a discipline's default."""
    producer = {name: k for k, block in enumerate(blocks) for name in block.outputs if name in sizes}
    links = [(producer[name], k) for k, block in enumerate(blocks) for name in _read(block, sizes)]
    ends = np.array(links, int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(links)), tuple(ends)), shape=(len(blocks),) * 2)
    component = connected_components(graph, connection="strong")[1].tolist()
    members: dict[int, list[Block]] = {}
    for block, own in zip(blocks, component, strict=True):
        members.setdefault(own, []).append(block)
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(members, ()))
    for j, k in links:
        if component[j] != component[k]:
            sorter.add(component[k], component[j])
    sorter.prepare()
    order = []
    while ready := sorter.get_ready():
        order.append([_stage(members[own], sizes, started, defaults) for own in sorted(ready, key=component.index)])
        sorter.done(*ready)
    return order


def one_pass(order: Order) -> list[list[str]]:
    """The rounds in which every discipline is called once."""
    together = (each for level in order for each in zip_longest(*(stage.rounds for stage in level), fillvalue=()))
    return [[name for names in rounds for name in names] for rounds in together]


def _stage(waiting: list[Block], sizes: Mapping[str, int], started: Container[str], defaults: Container[str]) -> Stage:
    """Next comes the discipline that needs the fewest guesses, of those whose guesses have a start or a default."""
    unproduced = {name: block for block in waiting for name in block.outputs if name in sizes}
    couplings = tuple(dict.fromkeys(name for block in waiting for name in _read(block, unproduced)))
    rounds, feedback, fresh = list[list[str]](), list[str](), set[str]()

    def guesses(block: Block) -> list[str]:
        return [name for name in _read(block, unproduced) if name not in feedback]

    def lacking(block: Block) -> list[str]:
        return [name for name in guesses(block) if name not in started and name not in defaults]

    def cost(block: Block) -> tuple[bool, bool, int]:
        own = guesses(block)
        return bool(lacking(block)), any(name not in started for name in own), sum(sizes[name] for name in own)

    while waiting:
        if lacking(block := min(waiting, key=cost)):
            path = [lacking(waiting[0])[0]]
            while (name := lacking(unproduced[path[-1]])[0]) not in path:
                path.append(name)
            raise JobError(
                f"coupling '{name}' has no value to begin with, as it lies on the cycle "
                f"{' <- '.join([*path[path.index(name) :], name])}; list it under variables with a 'start'"
            )
        if not rounds or any(name not in feedback for name in _read(block, fresh)):
            rounds.append([])
            fresh.clear()
        waiting.remove(block)
        rounds[-1].append(block.name)
        feedback += guesses(block)
        fresh.update(block.outputs)
        unproduced = {name: producer for name, producer in unproduced.items() if producer is not block}
    return Stage(tuple(map(tuple, rounds)), tuple(feedback), couplings)


def _read(block: Block, couplings: Container[str]) -> list[str]:
    return list(dict.fromkeys(feed.source for feed in block.feeds.values() if feed.source in couplings))
