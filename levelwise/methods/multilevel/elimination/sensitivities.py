"""A group's total slopes. A member without a Jacobian is probed only along the consistent designs."""

import numpy as np

from levelwise.evaluation.derivatives.probing import run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.methods.multilevel.elimination.analysis import Analysis
from levelwise.methods.multilevel.elimination.group import Group
from levelwise.methods.multilevel.elimination.linearization import Linearization
from levelwise.methods.multilevel.elimination.member_jacobians import (
    FieldSite,
    MemberJacobian,
    ProbedJacobian,
    by_whole_output,
)
from levelwise.methods.multilevel.elimination.parameters import SPARE_RANK
from levelwise.methods.multilevel.elimination.scales import Scales
from levelwise.numerics.arrays import Array, largest


class Sensitivities:
    """Which directions those are follows from the slopes in them, so probing and solving take turns until they agree.

    That is a block Krylov method, with the slopes of earlier designs as its preconditioner. It needs no convergent
    fixed-point iteration, and at worst it ends when every input has been probed.
    """

    def __init__(self, evaluator: Evaluator, group: Group, scales: Scales) -> None:
        self._evaluator, self._group, self._scales = evaluator, group, scales
        self._slopes = {
            b: ProbedJacobian(b) if b.columns.size and not b.description.jacobian else MemberJacobian(b)
            for b in group.members
        }
        self.probed = [own for own in self._slopes.values() if isinstance(own, ProbedJacobian)]
        self.linearization = Linearization(group, list(self._slopes.values()))
        self._base: Array | None = None
        """The point that the fresh slopes are of."""

    @property
    def has_begun(self) -> bool:
        return any(own.right.shape[0] for own in self._slopes.values())

    @property
    def noise(self) -> float:
        return max((own.noise for own in self.probed), default=0.0)

    @property
    def error(self) -> float:
        """What noise and rounding do to the latest slopes."""
        return max((own.error for own in self.probed), default=0.0)

    def measure_noise(self, analysis: Analysis) -> None:
        probings = [own.measure_noise(self._site(analysis.measured[own.block])) for own in self.probed]
        for own, noise in zip(self.probed, run_together(self._evaluator.probe, probings), strict=True):
            block, spread = own.block, noise.copy()
            # A coupling's small entries take on the noise of its large ones, on their way round a cycle.
            coupled = block.row_outputs[: len(block.coupled)]
            spread[coupled] = by_whole_output(block, spread)[coupled]
            self._evaluator.accuracy[block].note_noise(slice(None), spread)

    def total(self, analysis: Analysis, accuracy: float) -> Array | None:
        """Every output by the design. None if a discipline fails. Raises Singular."""
        if not self._move_to(analysis, accuracy):
            return None
        swept, last = self._group.stages
        stages = [[own for own in self.probed if own.block in stage] for stage in [*swept, *last]]
        for turns in (stages[: len(swept)], *([stage] for stage in stages[len(swept) :])):
            while any(outcomes := [self._probe(stage, analysis, accuracy) for stage in turns]):
                if None in outcomes:
                    return None
            if None in outcomes:
                return None
        return self.linearization.total(self._design_moves())

    def _move_to(self, analysis: Analysis, accuracy: float) -> bool:
        scales, group = self._scales.of_unknowns, self._group
        moved = None if self._base is None else (analysis.x - self._base) / scales
        is_here = moved is not None and not moved[group.design].any() and largest(moved) <= accuracy
        for own in self.probed:
            if not is_here or own.is_too_blunt(accuracy):
                own.move_to(self._site(analysis.measured[own.block]), accuracy, 2 * len(group.design) + SPARE_RANK)
        if is_here:
            return True
        self._base = None
        given = [block for block in group.members if block.columns.size and block.description.jacobian]
        found = self._evaluator.derivatives([(block, analysis.x) for block in given])
        for measured in filter(None, found):
            self._slopes[measured.block].take(measured.output_jacobian, scales[measured.block.columns])
        if None not in found:
            self.linearization, self._base = Linearization(group, list(self._slopes.values())), analysis.x
        return None not in found

    def _probe(self, members: list[ProbedJacobian], analysis: Analysis, accuracy: float) -> bool | None:
        """Whether these members needed probes. None if some failed."""
        if not members:
            return False
        moves = self._consistent_moves(analysis)
        wanting = [(own, own.wanting(moves[own.block.columns], accuracy)) for own in members]
        if not (probings := [own.learn(directions) for own, directions in wanting if directions.size]):
            return False
        succeeded = all(run_together(self._evaluator.probe, probings))
        self.linearization = Linearization(self._group, list(self._slopes.values()))
        return succeeded or None

    def _design_moves(self) -> Array:
        design = self._group.design
        moves = np.zeros((self._group.problem.size, len(design)))
        moves[design, np.arange(len(design))] = 1
        return moves

    def _consistent_moves(self, analysis: Analysis) -> Array:
        """A column for each variable: one scale of it, with the couplings following."""
        group, problem = self._group, self._group.problem
        moves = self._design_moves() * (self._scales.of_design * (problem.lower < problem.upper)[group.design])
        moves[group.couplings] = self.linearization.total(moves)[group.sources]
        # Beyond a bound a coupling acts through the slopes alone, so they must be known for that part by itself.
        beyond = np.zeros(problem.size)
        beyond[group.couplings] = analysis.guess - np.clip(
            analysis.guess, problem.lower[group.couplings], problem.upper[group.couplings]
        )
        return np.column_stack([moves, moves * (beyond != 0)[:, None], beyond]) if beyond.any() else moves

    def _site(self, base: Measurement) -> FieldSite:
        columns, scales = base.block.columns, self._scales
        outputs = np.arange(base.block.output_size)
        return FieldSite(self._group.problem, base, outputs, scales.of_unknowns[columns], scales.lengths[columns])
