"""Disciplines whose couplings are to agree, and which of a job's are worth eliminating."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levelwise.formulation.block import Block
from levelwise.formulation.order import Order, Stage, one_pass
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import end_to_end, joined
from levelwise.numerics.arrays import Array

# Fewer entries than this between two disciplines are as cheap to difference one by one.
LONG = 8
# What a discipline is expected to cost at each design beyond a probe for each variable: more probes, and sweeps.
SPARE_PROBES, SWEEPS = 6, 3
# That must come to at most this share of differencing every input, since the estimate is rough.
WORTHWHILE = 0.75
# With Jacobians, couplings are cheapest as unknowns until there are this many, and this many for each variable.
MOST_AS_UNKNOWNS, MOST_PER_VARIABLE = 200, 4
# The total Jacobian is dense.
MOST_TOTAL_ENTRIES = 5_000_000


@dataclass(frozen=True, eq=False)
class Group:
    """The members' outputs are laid end to end, in their order."""

    problem: Problem
    members: list[Block]
    names: list[str]
    """Of the couplings that are to agree."""

    @staticmethod
    def of(problem: Problem, with_bystanders: bool = False) -> "Group":
        """All the disciplines, with every coupling that they produce."""
        members = (
            [*problem.blocks, *problem.bystanders] if with_bystanders else [b for b in problem.blocks if not b.is_echo]
        )
        return Group(
            problem, members, [name for block in members for name in block.outputs if name in problem.couplings]
        )

    @staticmethod
    def to_eliminate(problem: Problem) -> "Group | None":
        """Those that exchange long couplings. None if the couplings are better left as unknowns."""
        producers = {name: block for block in problem.blocks for name in block.outputs if name in problem.couplings}
        readers: dict[str, set[Block]] = {name: set() for name in producers}
        linked: set[Block] = set()
        for block in [*problem.blocks, *problem.bystanders]:
            received: dict[Block, int] = {}
            for feed in (feed for feed in block.feeds.values() if feed.source in producers):
                producer = producers[feed.source]
                received[producer] = received.get(producer, 0) + feed.place.stop - feed.place.start
                readers[feed.source].add(block)
            for producer in (producer for producer, count in received.items() if count >= LONG):
                linked |= {producer, block}

        def can_go(name: str) -> bool:
            place = problem.unknowns[name]
            is_free = np.isinf(problem.lower[place]).all() and np.isinf(problem.upper[place]).all()
            is_internal = {producers[name], *readers[name]} <= linked | set(problem.bystanders)
            return is_internal and bool(is_free or place.stop - place.start >= LONG)

        group = Group(problem, [block for block in problem.blocks if block in linked], list(filter(can_go, producers)))
        return group if group.names and group._pays() else None

    @cached_property
    def order(self) -> Order:
        """The problem's, for the members alone."""
        members, couplings = self._named.keys(), set(self.names)
        levels = ([stage.within(members, couplings) for stage in level] for level in self.problem.order)
        return [stages for level in levels if (stages := [stage for stage in level if stage.rounds])]

    @property
    def cycles(self) -> list[Stage]:
        return [stage for level in self.order for stage in level if stage.feedback]

    def rounds(self, *stages: Stage) -> list[list[Block]]:
        """The members that are called together in one sweep of these stages, side by side."""
        return [[self._named[name] for name in names] for names in one_pass([list(stages)])]

    def part(self, stage: Stage) -> "Group":
        return Group(self.problem, [self._named[name] for name in stage.names], list(stage.couplings))

    @cached_property
    def couplings(self) -> Array:
        """Their unknowns."""
        return self.problem.entries(self.names)

    @cached_property
    def linear_rows(self) -> Array:
        """Those of the problem's linear rows that one of the couplings enters."""
        return np.flatnonzero(np.diff(self.problem.linear.matrix[:, self.couplings].indptr))

    @cached_property
    def inputs(self) -> dict[str, slice]:
        """The other unknowns that the members or those rows read, each with its place in a design."""
        read = np.zeros(self.problem.size, bool)
        read[joined([block.columns for block in self.members], int)] = True
        read[self.problem.linear.matrix[self.linear_rows].indices] = True
        read[self.couplings] = False
        return end_to_end({name: at.stop - at.start for name, at in self.problem.unknowns.items() if read[at].any()})

    @cached_property
    def design(self) -> Array:
        return self.problem.entries(self.inputs)

    @cached_property
    def outputs(self) -> dict[str, slice]:
        return end_to_end({name: at.stop - at.start for block in self.members for name, at in block.outputs.items()})

    @cached_property
    def places(self) -> dict[Block, slice]:
        """Of each member's outputs."""
        sizes = end_to_end({block.name: block.output_size for block in self.members})
        return {block: sizes[block.name] for block in self.members}

    @property
    def output_size(self) -> int:
        return self.places[self.members[-1]].stop

    @cached_property
    def produced(self) -> Array:
        """The output entry behind each of the couplings' unknowns."""
        return joined([np.r_[self.outputs[name]] for name in self.names], int)

    @cached_property
    def _named(self) -> dict[str, Block]:
        return {block.name: block for block in self.members}

    def _pays(self) -> bool:
        free, count = self.problem.lower < self.problem.upper, len(self.couplings)
        variables = int(free[self.design].sum())
        if self.output_size * len(self.design) > MOST_TOTAL_ENTRIES:
            return False
        widths = [int(free[block.columns].sum()) for block in self.members if not block.description.jacobian]
        probes = sum(min(width, variables + SPARE_PROBES) for width in widths)
        saves_calls = probes + SWEEPS * len(self.members) <= WORTHWHILE * sum(widths)
        return variables > 0 and (saves_calls or count > max(MOST_AS_UNKNOWNS, MOST_PER_VARIABLE * variables))
