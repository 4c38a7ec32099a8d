"""The coupled analysis of one design: sweeps through the members, with Newton and secant steps on what is guessed."""

from dataclasses import dataclass, field

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.derivatives.probing import Probing
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.elimination.analysis import Analysis
from levelwise.methods.multilevel.elimination.group import Group
from levelwise.methods.multilevel.elimination.guesses import Guesses
from levelwise.methods.multilevel.elimination.linearization import Linearization
from levelwise.methods.multilevel.elimination.member_jacobians import by_whole_output
from levelwise.methods.multilevel.elimination.parameters import (
    AGREEING,
    FLOOR,
    MOST_FAILURES,
    NOISY,
    PATIENCE,
    ROUNDING,
    SWEEPS_AT_FLOOR,
)
from levelwise.methods.multilevel.elimination.scales import Scales
from levelwise.methods.multilevel.elimination.sensitivities import Sensitivities
from levelwise.numerics.arrays import Array, largest


class Loop:
    """A member is never called beyond a coupling's bound. Its slopes carry its outputs the rest of the way."""

    def __init__(self, evaluator: Evaluator, group: Group, scales: Scales, sensitivities: Sensitivities) -> None:
        self._evaluator, self._group, self._scales, self._sensitivities = evaluator, group, scales, sensitivities
        self._lower, self._upper = group.problem.lower[group.couplings], group.problem.upper[group.couplings]
        self._memory: tuple[Linearization, Guesses] | None = None
        """What the last analysis has added to a linearization."""
        self.divergences = 0

    def converge(self, analysis: Analysis, error: float, disagreement: float) -> Probing[None]:
        """Until both figures are that small, or no smaller can be had. A failure leaves the analysis as it was."""
        if analysis.is_exhausted or (analysis.error <= error and analysis.disagreement <= disagreement):
            return
        linearization, scales = self._sensitivities.linearization, self._scales.of_couplings
        if self._memory is None or self._memory[0] is not linearization:
            self._memory = linearization, Guesses(self._group.torn, scales)
        guesses, guess, before, failures = self._memory[1].afresh(), analysis.guess, analysis.disagreement, 0
        swept, last = self._group.stages
        while guesses.idle < PATIENCE:
            sweep = _Sweep(analysis.x, guess.copy())
            if (yield from self._pass(sweep, swept)):
                step, precisions = self._newton_step(sweep), self._precisions(sweep)
                size, apart = largest(step / scales), largest(sweep.residual / precisions)
                guess = guesses.after(guess, step, NOISY * precisions)
                is_at_floor = guesses.idle >= SWEEPS_AT_FLOOR and (size <= FLOOR or apart <= NOISY)
                for block in sweep.measured if is_at_floor else ():
                    # Rounded inputs hide from the digits that outputs are rounded too, but this floor shows it.
                    self._evaluator.accuracy[block].trust_digits()
                is_exhausted = apart <= AGREEING or is_at_floor
                left, before = size * self._contraction(analysis, size, before), size
                if not is_exhausted and (left > error or size > disagreement):
                    failures = 0
                    continue
                if (yield from self._pass(sweep, last)):
                    self._memory = linearization, guesses
                    analysis.x, analysis.guess, analysis.measured = sweep.x, guess, sweep.measured
                    analysis.disagreement, analysis.is_exhausted = size, is_exhausted
                    analysis.error = left
                    self.correct(analysis)
                    return
            if (failures := failures + 1) == MOST_FAILURES or not self._group.torn.any():
                name, words = self._evaluator.failures[-1]
                analysis.failure = f"discipline '{name}' failed: {words}"
                return
            guess = guesses.instead_of(guess)
        self.divergences, self._memory = self.divergences + 1, None
        analysis.failure = f"the couplings do not converge, and stay {guesses.least:.0e} of their size apart"

    def correct(self, analysis: Analysis) -> None:
        """Gives it the outputs that the latest slopes foretell for couplings that agree."""
        group = self._group
        raw, moves = np.concatenate([analysis.measured[b].outputs for b in group.members]), np.zeros(len(analysis.x))
        moves[group.couplings] = raw[group.sources] - analysis.x[group.couplings]
        analysis.outputs = raw + self._sensitivities.linearization.total(moves)

    def admit_noise(self, analysis: Analysis) -> None:
        """Records as the couplings' noise what imprecise members leave between them, so that the result can say so."""
        for block, measured in analysis.measured.items():
            precision, own = self._evaluator.accuracy[block], np.isin(block.coupled, self._group.couplings)
            entries, gaps = block.row_outputs[: len(own)][own], np.zeros(block.output_size)
            gaps[entries] = measured.constraints[: len(own)][own]
            gaps, coarsest = by_whole_output(block, gaps), by_whole_output(block, precision.error(measured.outputs))
            excused = np.where(gaps <= NOISY * coarsest, gaps / AGREEING, 0.0)
            precision.note_noise(slice(None), np.maximum(precision.rough_noise, UNIFORM * excused))

    def _pass(self, sweep: "_Sweep", stages: list[list[Block]]) -> Probing[bool]:
        """Each stage reads what those before it have just produced. False if a member fails."""
        group, beyond = self._group, np.zeros(len(sweep.x))
        for stage in stages:
            x = sweep.x = sweep.x.copy()
            x[group.couplings] = np.clip(sweep.couplings, self._lower, self._upper)
            beyond[group.couplings] = sweep.couplings - x[group.couplings]
            found = yield [(block, x) for block in stage]
            if None in found:
                return False
            carried = self._sensitivities.linearization.direct(beyond) if beyond.any() else np.zeros(group.output_size)
            for measured in filter(None, found):
                place = group.places[measured.block]
                own = (group.sources >= place.start) & (group.sources < place.stop)
                produced = (measured.outputs + carried[place])[group.sources[own] - place.start]
                sweep.measured[measured.block] = measured
                sweep.residual[own] = np.where(group.torn[own], produced - sweep.couplings[own], 0)
                sweep.couplings[own & ~group.torn] = produced[~group.torn[own]]
        sweep.x = sweep.x.copy()
        sweep.x[group.couplings] = np.clip(sweep.couplings, self._lower, self._upper)
        return True

    def _newton_step(self, sweep: "_Sweep") -> Array:
        group, moves = self._group, np.zeros(len(sweep.x))
        moves[group.couplings] = sweep.residual
        return sweep.residual + self._sensitivities.linearization.total(moves)[group.sources]

    def _contraction(self, analysis: Analysis, size: float, before: float) -> float:
        """The share of the Newton step that the slopes get wrong: as last seen, or by how stale they may be."""
        if not self._sensitivities.has_begun:
            return 1.0
        if np.isfinite(before):
            return min(size / before, 1.0) if before else 1.0
        return min(3 * analysis.step + 0.3 * bool(self._sensitivities.probed), 1.0)

    def _precisions(self, sweep: "_Sweep") -> Array:
        """Each coupling as a whole is held against its coarsest entry, since the errors mix on their way round."""
        group, precisions = self._group, np.zeros(self._group.output_size)
        for block, measured in sweep.measured.items():
            own = self._evaluator.accuracy[block].error(measured.outputs)
            precisions[group.places[block]] = by_whole_output(block, own)
        return precisions[group.sources] + ROUNDING * self._scales.of_couplings


@dataclass
class _Sweep:
    x: Array
    couplings: Array
    """The guesses, and the other eliminated couplings as produced."""
    residual: Array = field(init=False)
    measured: dict[Block, Measurement] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.residual = np.zeros(len(self.couplings))
