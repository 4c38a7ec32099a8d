"""How far apart one sweep leaves a cycle's couplings, beside the job's tolerance and the disciplines' errors."""

from collections.abc import Callable

import numpy as np

from levelwise.evaluation.accuracy import ROW_PRECISIONS, UNIFORM, Accuracy, OutputAccuracy
from levelwise.evaluation.accuracy.digits import MOST_DIGITS, significant_digits
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array, largest

ROUNDING = 1e-14


class Sweep:
    """Its arrays are over what is fed back. A coupling is as large, and as coarse, as any of its entries."""

    def __init__(
        self,
        cycle: Group,
        accuracy: Accuracy,
        feedback: Array,
        x: Array,
        produced: Array,
        measured: dict[Block, Measurement],
        first: "Sweep | None",
    ) -> None:
        """`x` and `produced` are all the unknowns, as read and as they came out."""
        self._cycle, self._accuracy, self._feedback = cycle, accuracy, feedback
        self.x, self.measured, self.guess = x, measured, x[feedback]
        self.residual = produced[feedback] - self.guess
        self._sizes = cycle.problem.largest_by_name(produced)
        self.sizes: Array = self._sizes[feedback]
        # A coupling that tends to zero is still as large as it was.
        self._peaks = self.sizes if first is None else np.maximum(self.sizes, first.sizes)
        if first is not None:
            self._trust_digits()
        self.rounding = self._round_the_cycle(self._errors(OutputAccuracy.rounding))
        """Of the last digit, or as stated."""
        self._own_errors = self._errors(OutputAccuracy.error)
        self.error = self._round_the_cycle(self._own_errors)

    def is_within(self, bounds: Array) -> bool:
        return bool((np.abs(self.residual) <= bounds).all())

    @property
    def is_consistent(self) -> bool:
        """The default tolerance also suits very small and very large couplings."""
        tolerance = self._cycle.problem.job.options.feasibility_tolerance
        if self._accuracy.is_strict():
            return self.is_within(np.array(tolerance))
        return self.is_within(np.maximum(tolerance * np.minimum(self._peaks, 1), ROUNDING * self.sizes))

    @property
    def is_within_precision(self) -> bool:
        return self.is_within(ROW_PRECISIONS * (self._own_errors[self._feedback] + ROUNDING * self._peaks))

    def note_noise(self) -> None:
        """What other disciplines' errors leave between the couplings is their noise, and a result says so."""
        gaps = np.zeros(len(self.x))
        gaps[self._feedback] = self.residual
        errors = self._cycle.problem.largest_by_name(gaps) / (ROW_PRECISIONS - 0.5)
        for block, measured in self.measured.items() if self._own_errors.any() else ():
            entries, own = block.coupling_outputs, errors[block.coupled]
            is_more = own > self._accuracy[block].error(measured.outputs)[entries]
            self._accuracy[block].note_noise(entries[is_more], UNIFORM * own[is_more])

    def _trust_digits(self) -> None:
        """Few digits are no accident if the guess had many, although most members read only rounded values."""
        for block in self.measured:
            is_short = self._accuracy[block].may_be_rounded[block.coupling_outputs].all()
            if is_short and significant_digits(self.guess).max() > MOST_DIGITS:
                self._accuracy[block].trust_digits()

    def _errors(self, kind: Callable[[OutputAccuracy, Array], Array]) -> Array:
        errors = np.zeros(len(self.x))
        for block, measured in self.measured.items():
            errors[block.coupled] = kind(self._accuracy[block], measured.outputs)[block.coupling_outputs]
        return self._cycle.problem.largest_by_name(errors)

    def _round_the_cycle(self, errors: Array) -> Array:
        """The roughest coupling's relative error reaches them all."""
        couplings = self._cycle.couplings
        share = largest(errors[couplings] / np.where(self._sizes > 0, self._sizes, np.inf)[couplings])
        return share * self.sizes + ROUNDING * self._peaks
