"""The accuracy of one block's outputs: as stated, as their digits show, and as their noise was measured."""

import numpy as np

from levelwise.evaluation.accuracy.digits import MOST_DIGITS, Format, significant_digits
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array

# An error spread evenly over one unit has this standard deviation.
UNIFORM = float(np.sqrt(1 / 12))
# Round inputs give round outputs, so it takes this many new short values at inputs that are not round.
CONVINCING = 3


class OutputAccuracy:
    """Outputs are laid end to end. An error is a width, as one unit of a last digit; noise is a standard deviation."""

    def __init__(self, block: Block) -> None:
        self._stated, self._size = block.precision, block.output_size
        self._formats = [(place, Format()) for place in block.outputs.values()]
        self._last: tuple[Array, Array] | None = None
        self._is_trusted = False
        self._noise, self._is_rough = np.zeros(self._size), np.zeros(self._size, bool)
        self.teeth = np.zeros(self._size)
        """The height of each output's saw teeth."""

    @property
    def noise(self) -> Array:
        """As last measured, however slight; zero where it never was."""
        return self._noise.copy()

    @property
    def rough_noise(self) -> Array:
        """Only that which limits what can be told of the output. The rounding of arithmetic does not."""
        return self._noise * self._is_rough

    @property
    def is_rough(self) -> bool:
        return bool(self.error(np.ones(self._size)).any())

    def note_noise(self, entries: Array | slice, noise: Array | float, is_rough: Array | bool = True) -> None:
        """Noise changes from place to place, so the latest finding holds."""
        self._noise[entries], self._is_rough[entries] = noise, is_rough

    def raise_noise(self, noise: Array) -> None:
        """To what was found of these outputs in another problem, or has reached them from other disciplines."""
        is_more = noise > self.rough_noise
        self.note_noise(is_more, noise[is_more])

    def note_teeth(self, entries: Array, jumps: Array) -> None:
        """Like a last digit, and unlike noise, they bound an output's accuracy however smooth it looks close up."""
        self.teeth[entries] = np.maximum(self.teeth[entries], jumps)

    def observe(self, inputs: Array, outputs: Array) -> None:
        if not self._formats:
            return
        last_inputs, last_outputs = self._last or (inputs, outputs)
        moved, changed = inputs[inputs != last_inputs], np.abs(outputs - last_outputs) > 1e-12 * np.abs(outputs)
        is_irregular = bool(moved.size and significant_digits(moved).min() > MOST_DIGITS)
        for place, form in self._formats:
            form.observe(outputs[place])
            form.has_varied |= bool(changed[place].any())
            form.evidence += is_irregular and bool(changed[place].any())
        self._formats, self._last = [pair for pair in self._formats if pair[1].is_short], (inputs, outputs)

    def trust_digits(self) -> None:
        """After an output has kept to few digits at inputs that were made irregular on purpose."""
        self._is_trusted = True

    @property
    def may_be_rounded(self) -> Array:
        """The entries that have had few digits so far, perhaps only because the inputs were round."""
        short = np.zeros(self._size, bool)
        for place, _ in self._formats:
            short[place] = True
        return short

    def rounding(self, outputs: Array) -> Array:
        """The most of the stated precision, one unit of the last digit, and the teeth. Zero for an exact output."""
        found = np.broadcast_to(np.maximum(self._stated, self.teeth), outputs.shape).copy()
        for place, form in self._formats:
            if form.digits and (self._is_trusted or form.evidence >= CONVINCING):
                found[..., place] = np.maximum(found[..., place], form.quantum(outputs[..., place]))
        return found

    def error(self, outputs: Array) -> Array:
        """The absolute error of each entry, where the outputs have these values. Zero for a clean output."""
        return np.maximum(self.rounding(outputs), self.rough_noise / UNIFORM)
