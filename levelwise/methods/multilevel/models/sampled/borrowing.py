"""The samples of a discipline's copies in other scenarios. What differs between those counts as further inputs."""

from itertools import islice

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.block import Block
from levelwise.formulation.vectors import joined
from levelwise.numerics.arrays import Array

# The nearest so many copies lend their latest so many samples.
MOST_LENDERS, MOST_BORROWED = 3, 100
# With this many times the samples that a plane needs, a model does better on its own alone.
ENOUGH = 2.5


class Borrowing:
    def __init__(self, evaluator: Evaluator, block: Block) -> None:
        self._evaluator, self._block = evaluator, block
        blocks = evaluator.problem.blocks
        offsets = {other: _offset(block, other) for other in blocks if other is not block and _is_copy(block, other)}
        self._lenders = sorted(offsets, key=lambda other: float(np.linalg.norm(offsets[other])))[:MOST_LENDERS]
        self._offsets = np.zeros((len(self._lenders), 0))
        if any(offsets[other].any() for other in self._lenders):
            places, spreads, _ = np.linalg.svd([offsets[other] for other in self._lenders], full_matrices=False)
            self._offsets = (places * spreads)[:, spreads > 1e-9 * spreads[0]]
        self.further_inputs = self._offsets.shape[1]
        self.follows = any(blocks.index(other) < blocks.index(block) for other in self._lenders)
        """An earlier copy lends its first samples, so that this one need take few."""

    def samples(self, own_points: Array, is_free: Array) -> tuple[Array, Array, Array]:
        """Points in the block's columns, their further inputs, and the outputs. None repeats a point."""
        most = MOST_BORROWED if len(own_points) <= ENOUGH * (is_free.sum() + 1) else 0
        seen = {(point.tobytes(), np.zeros(self.further_inputs).tobytes()) for point in own_points}
        points, offsets, outputs = [], [], []
        for lender, offset in zip(self._lenders, self._offsets + 0.0, strict=True):
            for point, values in islice(reversed(self._evaluator.samples[lender]), most):
                key = point.tobytes(), offset.tobytes()
                if values is not None and key not in seen and (point == own_points[0])[~is_free].all():
                    seen.add(key)
                    points.append(point)
                    offsets.append(offset)
                    outputs.append(values)
        count, block = len(points), self._block
        widths = len(block.columns), self.further_inputs, block.output_size
        return (
            np.reshape(points, (count, widths[0])),
            np.reshape(offsets, (count, widths[1])),
            np.reshape(outputs, (count, widths[2])),
        )


def _is_copy(block: Block, other: Block) -> bool:
    def layout(each: Block) -> object:
        feeds = [(feed.place, feed.conversion) for feed in each.feeds.values()]
        return each.listed, feeds, [len(values) for values in each.constants.values()]

    return block.listed not in (None, block.name) and layout(block) == layout(other)


def _offset(block: Block, other: Block) -> Array:
    """Of the other's parameters, each relative to its size."""
    pairs = zip(block.constants.values(), other.constants.values(), strict=True)
    return joined([(b - a) / max(np.linalg.norm(a), np.linalg.norm(b), np.float64(1e-300)) for a, b in pairs])
