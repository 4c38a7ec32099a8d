"""Which source answers for which block of a problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.sources.direct import Direct
from levelwise.evaluation.sources.echo import Echo
from levelwise.evaluation.sources.source import Answer, Query, Source, Want
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array

Asked = TypeVar("Asked", Query, tuple[Block, Array, Array])


class ByBlock(Source):
    """Each source gets all its queries at once. The sources are asked in turn."""

    def __init__(self, gateway: Gateway, given: Mapping[Block, Source]) -> None:
        self._given, self._direct, self._echo = given, Direct(gateway), Echo()

    def source_of(self, block: Block) -> Source:
        """A new kind of block gets its source here."""
        return self._given.get(block) or (self._echo if block.is_echo else self._direct)

    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        return self._shared_out(queries, lambda source, own: source.measure(own, want))

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        return self.source_of(block).known(block, x, want)

    def hessians(self, queries: Sequence[tuple[Block, Array, Array]]) -> list[Answer]:
        return self._shared_out(queries, lambda source, own: source.hessians(own))

    def _shared_out(self, queries: Sequence[Asked], ask: Callable[[Source, list[Asked]], list[Answer]]) -> list[Answer]:
        sources = [self.source_of(query[0]) for query in queries]
        answers = {
            source: iter(ask(source, [query for query, own in zip(queries, sources, strict=True) if own is source]))
            for source in dict.fromkeys(sources)
        }
        return [next(answers[source]) for source in sources]
