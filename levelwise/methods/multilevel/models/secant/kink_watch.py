"""Tells a kink in a discipline's share of the objective from a narrow valley."""

import numpy as np

from levelwise.methods.multilevel.models.interface import LocalModel, Sample
from levelwise.methods.multilevel.models.secant.parameters import KINK_STEP, MOST_JUMPS, SAME_JUMP
from levelwise.numerics.arrays import Array, largest


class KinkWatch:
    def __init__(self, model: LocalModel) -> None:
        self._model = model
        self.suspect: tuple[Sample, Sample] | None = None
        """The ends of a step that seems to have crossed a kink."""
        self._jumps: list[tuple[Array, float]] = []
        """The latest changes of the objective's scaled slope, each with how far its step went along it."""

    def observe(self, sample: Sample, scales: Array) -> None:
        """A smooth slope changes less over a shorter step. At a kink it jumps by the same, however short the step."""
        anchor, weights = self._model.anchor, self._model.block.weights
        if weights is None:
            return
        before, after = self._gradient(anchor, scales), self._gradient(sample, scales)
        jump, step = after - before, (sample.x - anchor.x) / scales
        if (size := largest(jump)) <= 0.1 * max(largest(before), largest(after)) or (way := jump @ step / size) <= 0:
            return
        # A logarithm's slope leaps too, as its argument falls through decades.
        low, high = sorted(end.x[np.abs(jump).argmax()] for end in (anchor, sample))
        if 0 <= low < KINK_STEP * high:
            return
        # Across a straight valley, the values show that the slope changed evenly.
        rise = weights[self._model.used] @ (sample.values - anchor.values)
        is_uneven = abs(rise - 0.5 * (before + after) @ step) > SAME_JUMP * (jump @ step)
        is_repeated = any(
            10 * way < longer and min(largest(jump - other), largest(jump + other)) < SAME_JUMP * size
            for other, longer in self._jumps
        )
        if way < KINK_STEP and is_uneven and is_repeated:
            self.suspect = anchor, sample
        self._jumps = [*self._jumps[-MOST_JUMPS:], (jump, way)]

    def is_kink(self, ends: tuple[Sample, Sample], scales: Array) -> bool:
        """For a model anchored halfway between the ends. At a kink, its slope is still that of one of them."""
        before, after, middle = (self._gradient(sample, scales) for sample in (*ends, self._model.anchor))
        jump = after - before
        k = np.abs(jump).argmax()
        return bool(min(abs(middle - before)[k], abs(middle - after)[k]) < 0.5 * SAME_JUMP * abs(jump[k]))

    def _gradient(self, sample: Sample, scales: Array) -> Array:
        assert self._model.block.weights is not None
        return (sample.jacobian.T @ self._model.block.weights[self._model.used]) * scales
