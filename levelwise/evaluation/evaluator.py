"""A method's view of the disciplines: measurements of blocks at points, and the best point so far."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levelwise.evaluation.accuracy import Accuracy
from levelwise.evaluation.calls.gateway import Gateway, LimitReached
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.evaluation.derivatives.differences import forward_differences
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, Matrix

Query = tuple[Block, Array]
# Numbers kept of one discipline's latest samples.
SAMPLE_BUDGET = 300_000
MOST_OUTCOMES = 300


class Evaluator:
    """The queries of one call go out together. None stands for a failed analysis. Points are kept inside the bounds."""

    def __init__(self, problem: Problem, gateway: Gateway, accuracy: Accuracy | None = None) -> None:
        """`accuracy` is that of another problem with some of the same blocks."""
        self.problem, self.gateway = problem, gateway
        self.best: Point | None = None
        """Of the points at which every block was measured: the lowest feasible, else the least infeasible."""
        self.warm = WarmStart()
        everyone = [*problem.blocks, *problem.bystanders]
        self.accuracy = Accuracy(problem, accuracy)
        self.samples: dict[Block, deque[tuple[Array, Array | None]]] = {
            block: deque(maxlen=SAMPLE_BUDGET // (len(block.columns) + block.output_size + 100)) for block in everyone
        }
        """The latest inputs of each block that gives no Jacobian, with their outputs, or None where it failed."""
        self.outcomes: dict[Block, deque[tuple[Array, bool]]] = {
            block: deque(maxlen=min(SAMPLE_BUDGET // (len(block.columns) + 1), MOST_OUTCOMES)) for block in everyone
        }
        """The latest inputs of every block, and whether it worked there."""

    @property
    def failures(self) -> Sequence[tuple[str, str]]:
        """The discipline's name and its own words, for each failed analysis."""
        return self.gateway.failures

    @property
    def iteration(self) -> int:
        return self.gateway.iteration

    def start_from(self, warm: WarmStart) -> None:
        self.warm = warm
        for block in self.problem.blocks:
            for inputs, outputs in warm.samples_of(self.problem, block):
                self._note(block, inputs, outputs)

    def of(self, problem: Problem) -> "Evaluator":
        """For another problem, whose calls share this one's journal, counts and limits."""
        return Evaluator(problem, self.gateway)

    def begin_iteration(self) -> int:
        """Call before each trial step."""
        limit = self.problem.job.options.max_iterations
        if self.gateway.iteration >= limit:
            raise LimitReached("max_iterations", limit)
        self.gateway.iteration += 1
        return self.gateway.iteration

    def values(self, queries: Sequence[Query], derivatives_likely: bool = False) -> list[Measurement | None]:
        """With `derivatives_likely`, a service that would have to run again for its Jacobian is asked for it now."""
        requests = []
        for block, x in (queries := self._inside(queries)):
            early = derivatives_likely and block.description.jacobian and not block.description.separate_derivatives
            requests.append(Request(block.inputs(x), jacobian=early))
        measured, _ = self._ask(queries, requests)
        self._consider(queries)
        return measured

    def derivatives(self, queries: Sequence[Query]) -> list[Measurement | None]:
        """Values and slopes; by forward differences where a discipline gives no Jacobian."""
        queries = self._inside(queries)
        measured, replies = self._ask(
            queries, [Request(b.inputs(x), jacobian=b.description.jacobian) for b, x in queries]
        )
        self._consider(queries)
        bare = {k: base for k, base in enumerate(measured) if base and not base.block.description.jacobian}
        slopes = dict(zip(bare, forward_differences(self.problem, self.probe, list(bare.values())), strict=True))
        for k, ((block, _), reply) in enumerate(zip(queries, replies, strict=True)):
            if reply.jacobian is not None:
                slopes[k] = block.flat_jacobian(reply.jacobian)
        return [
            replace(base, output_jacobian=slopes[k]) if base and slopes.get(k) is not None else None
            for k, base in enumerate(measured)
        ]

    def probe(self, queries: Sequence[Query]) -> list[Measurement | None]:
        """As `values`, for points that serve a difference and are no candidates for the best."""
        queries = self._inside(queries)
        return self._ask(queries, [Request(block.inputs(x)) for block, x in queries])[0]

    def point(self, x: Array, derivatives: bool = False, derivatives_likely: bool = False) -> Point | None:
        """Every block at x."""
        queries = [(block, x) for block in self.problem.blocks]
        measured = self.derivatives(queries) if derivatives else self.values(queries, derivatives_likely)
        succeeded = [measurement for measurement in measured if measurement is not None]
        if len(succeeded) < len(measured):
            return None
        self._keep_if_best(point := Point(self.problem, self._clipped(x), succeeded))
        return point

    def hessians(self, queries: Sequence[tuple[Block, Array, Array, float]]) -> list[Matrix | None]:
        """For each (block, x, row weights, objective weight): the Hessian of that sum, over the block's columns.

        Only for blocks whose description offers Hessians.
        """
        requests = []
        for block, x, row_weights, objective_weight in queries:
            flat = np.zeros(block.output_size) if block.weights is None else objective_weight * block.weights
            np.add.at(flat, block.row_outputs, row_weights)
            weights = {name: flat[place] for name, place in block.own_outputs.items()}
            requests.append((block, Request(block.inputs(self._clipped(x)), weights=weights)))
        return [
            None if reply.hessian is None else block.flat_hessian(reply.hessian)
            for (block, _), reply in zip(requests, self.gateway.ask(requests), strict=True)
        ]

    def known(self, block: Block, x: Array) -> Measurement | None:
        """What is already paid for at x, with slopes if a Jacobian is."""
        reply = self.gateway.peek(block, Request(block.inputs(x)))
        base = _measurement(block, x, reply)
        return (
            base
            if base is None or reply.jacobian is None
            else replace(base, output_jacobian=block.flat_jacobian(reply.jacobian))
        )

    def _clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)

    def _inside(self, queries: Sequence[Query]) -> list[Query]:
        clipped = {id(x): self._clipped(x) for x in {id(x): x for _, x in queries}.values()}
        return [(block, clipped[id(x)]) for block, x in queries]

    def _consider(self, queries: list[Query]) -> None:
        for x in {id(x): x for _, x in queries}.values():
            measurements = []
            for block in reversed(self.problem.blocks):
                if (found := _measurement(block, x, self.gateway.peek(block, Request(block.inputs(x))))) is None:
                    break
                measurements.append(found)
            else:
                self._keep_if_best(Point(self.problem, x, measurements[::-1]))

    def _keep_if_best(self, point: Point) -> None:
        if not np.isnan(point.x).any() and (self.best is None or self.accuracy.is_better(point, self.best)):
            self.best = point

    def _ask(self, queries: Sequence[Query], requests: list[Request]) -> tuple[list[Measurement | None], list[Reply]]:
        replies = self.gateway.ask([(block, request) for (block, _), request in zip(queries, requests, strict=True)])
        measured = [_measurement(*query, reply) for query, reply in zip(queries, replies, strict=True)]
        for (block, x), found in zip(queries, measured, strict=True):
            self._note(block, x[block.columns], found.outputs if found else None)
        return measured, replies

    def _note(self, block: Block, inputs: Array, outputs: Array | None) -> None:
        if outputs is not None:
            self.accuracy[block].observe(inputs, outputs)
        self.outcomes[block].append((inputs, outputs is not None))
        if not block.description.jacobian:
            self.samples[block].append((inputs, outputs))


def _measurement(block: Block, x: Array, reply: Reply) -> Measurement | None:
    return None if reply.outputs is None else Measurement(block, x, block.flat_outputs(reply.outputs))
