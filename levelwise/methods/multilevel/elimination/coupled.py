"""A group as one discipline: its values and slopes at any design, no more accurate than the step to it calls for."""

from collections.abc import Sequence

import numpy as np

from levelwise.evaluation.derivatives.noise import ROUGH_NOISE
from levelwise.evaluation.derivatives.probing import run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.methods.multilevel.elimination.analysis import Analysis
from levelwise.methods.multilevel.elimination.group import Group
from levelwise.methods.multilevel.elimination.linearization import Singular
from levelwise.methods.multilevel.elimination.loop import Loop
from levelwise.methods.multilevel.elimination.parameters import (
    FINAL_SHARE,
    LEEWAY,
    LONGEST_STEP,
    SLOPE_SHARE,
    VALUE_SHARE,
)
from levelwise.methods.multilevel.elimination.scales import Scales
from levelwise.methods.multilevel.elimination.sensitivities import Sensitivities
from levelwise.numerics.arrays import Array, largest


class Coupled:
    """Every call goes through the job's own evaluator, and so through its journal."""

    def __init__(self, evaluator: Evaluator, group: Group, start: Array) -> None:
        self._evaluator, self.group, self._start = evaluator, group, start
        self.scales = Scales(group, start)
        self.sensitivities = Sensitivities(evaluator, group, self.scales)
        self.loop = Loop(evaluator, group, self.scales, self.sensitivities)
        self._analyses: dict[bytes, Analysis] = {}
        self._leeway = 1.0 if self.sensitivities.probed else LEEWAY
        self.is_strict = False
        """Whether every answer is to be as accurate as can be."""
        self.final_accuracy = FINAL_SHARE * group.problem.job.options.optimality_tolerance

    @property
    def is_rough(self) -> bool:
        """Then it has values only."""
        return self.sensitivities.noise > ROUGH_NOISE

    def begin(self) -> bool:
        """Analyses the start, and measures the members' noise there. False if that fails."""
        analysis = self._at(self._start[self.group.design])
        self._converge([(analysis, np.inf, SLOPE_SHARE * LONGEST_STEP)])
        if analysis.outputs is not None:
            self.scales.follow(analysis.x)
            self.sensitivities.measure_noise(analysis)
        return analysis.outputs is not None

    def known(self, design: Array) -> Analysis | None:
        return self._analyses.get(design.tobytes())

    def values(self, designs: Sequence[Array]) -> list[Analysis]:
        """The analyses advance in step, so that their calls go out together."""
        analyses = [self._at(design) for design in designs]
        due = [analysis for analysis in analyses if self.is_strict or self.is_rough or analysis.outputs is None]
        self._converge(
            [
                (analysis, self._leeway * VALUE_SHARE * self._step(analysis) ** 2, np.inf)
                for analysis in dict.fromkeys(due)
            ]
        )
        return analyses

    def differentiate(self, analysis: Analysis, accuracy: float = np.inf) -> None:
        step = self._step(analysis)
        fitting = min(accuracy, self._leeway * min(SLOPE_SHARE * step, step**2))
        if analysis.accuracy <= (accuracy := min(accuracy, max(fitting, self.final_accuracy))):
            return
        self._converge([(analysis, np.inf, fitting)])
        if analysis.failure is not None:
            return
        try:
            if (slopes := self.sensitivities.total(analysis, accuracy)) is None:
                name, words = self._evaluator.failures[-1]
                # The method may difference these values instead.
                self._converge([(analysis, 0.0, np.inf)])
                analysis.failure = f"discipline '{name}' failed: {words}"
                return
            self.loop.correct(analysis)
        except Singular:
            self._give_up(analysis)
            return
        analysis.jacobian = slopes
        analysis.accuracy = accuracy if self.sensitivities.probed else min(accuracy, analysis.disagreement)
        self.scales.follow(analysis.x, slopes[self.group.sources])

    def settle(self, analysis: Analysis) -> None:
        """Makes the couplings agree to the feasibility tolerance, which is in their own units."""
        tolerance = self.group.problem.job.options.feasibility_tolerance
        # What passed for noise may have been a poor linearization.
        analysis.is_exhausted &= self.is_rough
        self._converge([(analysis, np.inf, 0.3 * tolerance / max(largest(self.scales.of_couplings), 1))])
        if analysis.is_exhausted:
            self.loop.admit_noise(analysis)

    def foreseen(self, design: Array) -> tuple[Array, float]:
        """The couplings at a design, from those at the designs nearest to it; and how near those are."""
        group, scales = self.group, self.scales.of_design
        known = [analysis for analysis in self._analyses.values() if analysis.outputs is not None]
        if not known:
            return self._start[group.couplings], LONGEST_STEP
        known.sort(key=lambda analysis: largest((design - analysis.x[group.design]) / scales))
        nearest, sloped = known[0], next((analysis for analysis in known if analysis.jacobian is not None), None)
        assert nearest.outputs is not None
        move, there = design - nearest.x[group.design], nearest.outputs[group.sources]
        if sloped is not None and sloped.jacobian is not None:
            return there + sloped.jacobian[group.sources] @ move, largest((design - sloped.x[group.design]) / scales)
        if others := known[1 : 2 * len(design)]:
            moves = np.array([(other.x - nearest.x)[group.design] / scales for other in others])
            changes = np.array([(other.x - nearest.x)[group.couplings] for other in others])
            there = there + np.linalg.lstsq(moves.T, move / scales, rcond=1e-2)[0] @ changes
        return there, largest(move / scales)

    def _at(self, design: Array) -> Analysis:
        if (analysis := self.known(design)) is None:
            x, (guess, step) = self._start.copy(), self.foreseen(design)
            x[self.group.design] = design
            analysis = self._analyses[design.tobytes()] = Analysis(x, min(step, LONGEST_STEP), guess)
        return analysis

    def _step(self, analysis: Analysis) -> float:
        return 0.0 if self.is_strict or self.is_rough else analysis.step

    def _converge(self, wanted: list[tuple[Analysis, float, float]]) -> None:
        wanted = [entry for entry in wanted if entry[0].failure is None]
        try:
            run_together(self._evaluator.probe, [self.loop.converge(*entry) for entry in wanted])
        except Singular:
            for analysis, _, _ in wanted:
                self._give_up(analysis)

    def _give_up(self, analysis: Analysis) -> None:
        self.loop.divergences += 1
        analysis.failure = "the couplings do not follow from the design"
