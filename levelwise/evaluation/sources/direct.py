"""A discipline's own replies."""

from collections.abc import Sequence

from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources import chains
from levelwise.evaluation.sources.source import Answer, Query, Source, Want
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array


class Direct(Source):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        faults = [block.input_failure(x) for block, x in queries]
        sound = [query for query, fault in zip(queries, faults, strict=True) if not fault]
        requests = [(block, x, Request(block.inputs(x), jacobian=_asks_jacobian(block, want))) for block, x in sound]
        answers = (
            _answer(*query, want, reply)
            for query, reply in zip(sound, chains.ask(self._gateway, requests), strict=True)
        )
        return [Answer(failure=fault) if fault else next(answers) for fault in faults]

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        if fault := block.input_failure(x):
            return Answer(failure=fault)
        return _answer(block, x, want, chains.peek(self._gateway, (block, x, Request(block.inputs(x)))))

    def hessians(self, queries: Sequence[tuple[Block, Array, Array]]) -> list[Answer]:
        requests = [
            (block, x, Request(block.inputs(x), weights={name: weights[at] for name, at in block.own_outputs.items()}))
            for block, x, weights in queries
        ]
        return [
            Answer(None, reply.failure, None if reply.hessian is None else block.flat_hessian(reply.hessian))
            for (block, _, _), reply in zip(requests, chains.ask(self._gateway, requests), strict=True)
        ]


def _asks_jacobian(block: Block, want: Want) -> bool:
    offers = block.description
    return offers.jacobian and (
        want is Want.JACOBIAN or (want is Want.VALUES_FIRST and not offers.separate_derivatives)
    )


def _answer(block: Block, x: Array, want: Want, reply: Reply) -> Answer:
    if reply.outputs is None:
        return Answer(failure=reply.failure)
    jacobian = block.flat_jacobian(reply.jacobian, x) if want is Want.JACOBIAN and reply.jacobian is not None else None
    return Answer(Measurement(block, x, block.flat_outputs(reply.outputs), jacobian, files=reply.files), reply.failure)
