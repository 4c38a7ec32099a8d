"""A method's view of the disciplines: measurements of blocks at points, and the best point so far."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from levelwise.evaluation.accuracy import Accuracy
from levelwise.evaluation.calls.gateway import Gateway, LimitReached
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.evaluation.sources.by_block import ByBlock
from levelwise.evaluation.sources.differenced import Differenced
from levelwise.evaluation.sources.source import Query, Source, Want
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.block import Block
from levelwise.formulation.formulas.arithmetic import FORMULAS
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, Matrix

# Numbers kept of one discipline's latest samples.
SAMPLE_BUDGET = 300_000
MOST_OUTCOMES = 300


class Evaluator:
    """The queries of one call go out together. None stands for a failed analysis. Points are kept inside the bounds."""

    def __init__(
        self,
        problem: Problem,
        gateway: Gateway,
        accuracy: Accuracy | None = None,
        sources: Mapping[Block, Source] | None = None,
    ) -> None:
        """`accuracy` is that of another problem with some of the same blocks. `sources` replace the usual ones."""
        self.problem, self.gateway = problem, gateway
        self._source: Source = Differenced(ByBlock(gateway, sources or {}), problem, self.probe)
        self.failures: list[tuple[str, str]] = []
        """The discipline's name and its own words, for each point at which an analysis failed."""
        self._failed_points: set[tuple[Block, bytes]] = set()
        self.best: Point | None = None
        """Of the points at which every block was measured: the lowest feasible, else the least infeasible."""
        self.warm = WarmStart()
        self.before_trial: Callable[[Array], None] = lambda x: None
        """Sees each point whose values are wanted, before its calls. It may raise."""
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
    def iteration(self) -> int:
        return self.gateway.iteration

    def start_from(self, warm: WarmStart) -> None:
        self.warm = warm
        for block in self.problem.blocks:
            for inputs, outputs in warm.samples_of(self.problem, block):
                self._note(block, inputs, outputs)

    def inherit_noise(self) -> None:
        """Once the start is measured. The earlier error of an output with few digits was only its rounding."""
        for block in self.problem.blocks:
            for name, place in block.own_outputs.items():
                if (noise := self.warm.noise.get((block.service, name))) and not self.accuracy[block].may_be_rounded[
                    place
                ].any():
                    self.accuracy[block].note_noise(place, noise)

    def of(self, problem: Problem) -> "Evaluator":
        """For another problem, whose calls share this one's journal, counts, limits and failures."""
        other = Evaluator(problem, self.gateway)
        other.failures = self.failures
        return other

    def begin_iteration(self) -> int:
        """Call before each trial step."""
        limit = self.problem.job.options.max_iterations
        if self.gateway.iteration >= limit:
            raise LimitReached("max_iterations", limit)
        self.gateway.iteration += 1
        return self.gateway.iteration

    def values(self, queries: Sequence[Query], derivatives_likely: bool = False) -> list[Measurement | None]:
        """With `derivatives_likely`, a service that would have to run again for its Jacobian is asked for it now."""
        if queries:
            self.before_trial(queries[0][1])
        measured = self._measure(
            queries := self._inside(queries), Want.VALUES_FIRST if derivatives_likely else Want.VALUES
        )
        self._consider(queries)
        return measured

    def derivatives(self, queries: Sequence[Query]) -> list[Measurement | None]:
        """Values and Jacobians; by forward differences where a discipline gives none."""
        queries = self._inside(queries)
        try:
            measured = self._measure(queries, Want.JACOBIAN)
        finally:
            # The values count even if a limit or a cancel ends their differences.
            self._consider(queries)
        return [found if found and found.output_jacobian is not None else None for found in measured]

    def probe(self, queries: Sequence[Query]) -> list[Measurement | None]:
        """As `values`, for points that serve a difference and are no candidates for the best."""
        return self._measure(self._inside(queries), Want.PROBE)

    def point(self, x: Array, derivatives: bool = False, derivatives_likely: bool = False) -> Point | None:
        """Every block at x."""
        queries = [(block, x) for block in self.problem.blocks]
        measured = self.derivatives(queries) if derivatives else self.values(queries, derivatives_likely)
        succeeded = [measurement for measurement in measured if measurement is not None]
        if len(succeeded) < len(measured):
            return None
        point = Point(self.problem, self._clipped(x), succeeded)
        if words := point.derived.failure:
            self.failures.append((FORMULAS, words))
            return None
        self._keep_if_best(point)
        return point

    def known_point(self, x: Array) -> Point | None:
        """If every block's values there are already paid for. It is a candidate for the best."""
        measurements = []
        for block in reversed(self.problem.blocks):
            if (found := self._source.known(block, x, Want.VALUES).measured) is None:
                return None
            measurements.append(found)
        if not np.isfinite((point := Point(self.problem, x, measurements[::-1])).derived.values).all():
            return None
        self._keep_if_best(point)
        return point

    def hessians(self, queries: Sequence[tuple[Block, Array, Array, float]]) -> list[Matrix | None]:
        """For each (block, x, row weights, objective weight): the Hessian of that sum, over the block's columns.

        Only for blocks whose description offers Hessians.
        """
        weighted = []
        for block, x, row_weights, objective_weight in queries:
            weights = np.zeros(block.output_size) if block.weights is None else objective_weight * block.weights
            np.add.at(weights, block.row_outputs, row_weights)
            weighted.append((block, x, weights))
        return self.output_hessians(weighted)

    def output_hessians(self, queries: Sequence[tuple[Block, Array, Array]]) -> list[Matrix | None]:
        """Likewise, with a weight for each output entry."""
        weighted = [(block, self._clipped(x), weights) for block, x, weights in queries]
        answers = self._source.hessians(weighted)
        for (block, x, _), answer in zip(weighted, answers, strict=True):
            self._note_failure(block, x, answer.failure)
        return [answer.hessian for answer in answers]

    def known(self, block: Block, x: Array) -> Measurement | None:
        """What is already paid for at x, with a Jacobian if that is."""
        return self._source.known(block, x, Want.JACOBIAN).measured

    def failure_at(self, block: Block, x: Array) -> str | None:
        """The discipline's own words, if it has failed there."""
        return self._source.known(block, x, Want.VALUES).failure

    def prefer(self, point: Point) -> None:
        """A point whose couplings were made to agree is returned, unless the best is feasible."""
        if self.best is None or self.accuracy.violated(self.best).any():
            self.best = point

    def _clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)

    def _inside(self, queries: Sequence[Query]) -> list[Query]:
        clipped = {id(x): self._clipped(x) for x in {id(x): x for _, x in queries}.values()}
        return [(block, clipped[id(x)]) for block, x in queries]

    def _consider(self, queries: list[Query]) -> None:
        for x in {id(x): x for _, x in queries}.values():
            self.known_point(x)

    def _keep_if_best(self, point: Point) -> None:
        if not np.isnan(point.x).any() and (self.best is None or self.accuracy.is_better(point, self.best)):
            self.best = point

    def _measure(self, queries: Sequence[Query], want: Want) -> list[Measurement | None]:
        answers = self._source.measure(queries, want)
        for (block, x), answer in zip(queries, answers, strict=True):
            self._note(block, x[block.columns], answer.measured.outputs if answer.measured else None)
            self._note_failure(block, x, answer.failure)
        return [answer.measured for answer in answers]

    def _note_failure(self, block: Block, x: Array, words: str | None) -> None:
        if words is not None and (point := (block, x[block.columns].tobytes())) not in self._failed_points:
            self._failed_points.add(point)
            self.failures.append((block.name, words))

    def _note(self, block: Block, inputs: Array, outputs: Array | None) -> None:
        if outputs is not None:
            self.accuracy[block].observe(inputs, outputs)
        self.outcomes[block].append((inputs, outputs is not None))
        if not block.description.jacobian:
            self.samples[block].append((inputs, outputs))
