"""The weights of the levels in the merit function: nested (Algorithm 3.3), or with a single penalty (section 3.2.4)."""

import numpy as np

from levelwise.model.options.brent import BrentOptions
from levelwise.numerics.arrays import Array
from levelwise.numerics.penalties import nested_penalties, nested_weights, raised_penalty

# Without monotonicity, an accepted step multiplies each penalty by this, down to one. The rule restores what it needs.
RELAXATION = 0.1


class Penalties:
    def __init__(self, levels: int, options: BrentOptions) -> None:
        self._nested, self._monotone = options.brent_penalty == "nested", options.brent_monotone
        self._values = np.ones(levels - 1 if self._nested else 1)

    def weights(self, decreases: Array) -> Array:
        """Updates the penalties for a trial step whose levels predict these decreases."""
        if self._nested:
            self._values = nested_penalties(self._values, decreases)
            return nested_weights(self._values)
        # A first block that already holds predicts nothing, so the penalty reaches on to the first one that does.
        penalized = np.arange(len(decreases)) <= np.argmax(decreases > 0)
        self._values[0] = raised_penalty(self._values[0], decreases[~penalized].sum(), decreases[penalized].sum())
        return np.where(penalized, 1.0, 1 / self._values[0])

    def relax(self) -> None:
        if not self._monotone:
            self._values = np.maximum(RELAXATION * self._values, 1.0)
