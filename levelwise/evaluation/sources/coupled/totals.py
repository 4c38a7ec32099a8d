"""A group's total Jacobian. A member that gives none of its own is probed only along the consistent designs."""

import numpy as np

from levelwise.evaluation.derivatives.probing import run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.linearization import Factors, Linearization
from levelwise.evaluation.sources.coupled.probed_jacobian import FieldSite, ProbedJacobian
from levelwise.evaluation.sources.coupled.solver import Solution
from levelwise.formulation.order import Order
from levelwise.numerics.arrays import Array, largest

# Of the Jacobians at earlier designs this many directions are kept, beyond two for each variable.
SPARE_RANK = 40


class Totals:
    """Which directions those are follows from the Jacobian, so probing and solving take turns until they agree.

    That is a block Krylov method, with the Jacobians of earlier designs as its preconditioner. It needs no convergent
    fixed-point iteration, and at worst it ends when every input has been probed.
    """

    def __init__(self, evaluator: Evaluator, group: Group, order: Order, start: Array) -> None:
        self._evaluator, self._group, self._order = evaluator, group, order
        self.probed = {b: ProbedJacobian(b) for b in group.members if b.columns.size and not b.description.jacobian}
        self._given = {block: Factors.zero(block) for block in group.members}
        self.linearization: Linearization | None = None
        self._base: Array | None = None
        """The point that the fresh directions are of."""
        self._magnitudes, self._influences = np.zeros(len(start)), np.zeros(len(group.design))
        self._lengths = np.ones(len(start))
        for place in map(group.problem.unknowns.__getitem__, group.names):
            self._lengths[place] = place.stop - place.start
        self.scales = self._rescaled(start)
        """Of all the unknowns. Steps, probes and errors are measured by them."""

    @property
    def noise(self) -> float:
        return max((own.noise for own in self.probed.values()), default=0.0)

    @property
    def error(self) -> float:
        """What noise and rounding do to the latest Jacobian."""
        return max((own.error for own in self.probed.values()), default=0.0)

    def measure_noise(self, solution: Solution) -> None:
        self.scales = self._rescaled(solution.x)
        probings = [own.measure_noise(self._site(solution.measured[block])) for block, own in self.probed.items()]
        for block, noise in zip(self.probed, run_together(self._evaluator.probe, probings), strict=True):
            # A coupling's small entries take on the noise of its large ones, on their way round a cycle.
            noise[block.coupling_outputs] = block.largest_by_output(noise)[block.coupling_outputs]
            self._evaluator.accuracy[block].note_noise(slice(None), noise)

    def jacobian(self, solution: Solution, accuracy: float) -> Array | None:
        """Every output by the design. None if a discipline fails. Raises Singular."""
        if not self._move_to(solution, accuracy):
            return None
        for level in self._order:
            rounds = [[self.probed[b] for b in blocks if b in self.probed] for blocks in self._group.rounds(*level)]
            while any(outcomes := [self._probe(members, solution, accuracy) for members in rounds]):
                if None in outcomes:
                    return None
            if None in outcomes:
                return None
        jacobian = self._total(self._design_moves())
        self.scales = self._rescaled(solution.x, jacobian[self._group.produced])
        return jacobian

    def corrected(self, solution: Solution) -> Array:
        """The outputs that the latest linearization predicts for couplings that agree. Raises Singular."""
        group, moves = self._group, np.zeros(len(solution.x))
        outputs = np.concatenate([solution.measured[block].outputs for block in group.members])
        moves[group.couplings] = outputs[group.produced] - solution.x[group.couplings]
        return outputs + self._total(moves)

    def _total(self, moves: Array) -> Array:
        if self.linearization is None:
            return np.zeros((self._group.output_size, *moves.shape[1:]))
        return self.linearization.total(moves)

    def _linearize(self) -> None:
        factors = self._given | {block: own.factors for block, own in self.probed.items()}
        self.linearization = Linearization(self._group, list(factors.values()))

    def _move_to(self, solution: Solution, accuracy: float) -> bool:
        group = self._group
        moved = None if self._base is None else (solution.x - self._base) / self.scales
        is_here = moved is not None and not moved[group.design].any() and largest(moved) <= accuracy
        for block, own in self.probed.items():
            if not is_here or own.is_too_blunt(accuracy):
                own.move_to(self._site(solution.measured[block]), accuracy, 2 * len(group.design) + SPARE_RANK)
        if is_here:
            return True
        self._base = None
        given = [block for block in group.members if block.columns.size and block.description.jacobian]
        if None in (found := self._evaluator.derivatives([(block, solution.x) for block in given])):
            return False
        self._given |= {measured.block: Factors.given(measured, self.scales) for measured in filter(None, found)}
        self._base = solution.x
        self._linearize()
        return True

    def _probe(self, members: list[ProbedJacobian], solution: Solution, accuracy: float) -> bool | None:
        """Whether these members needed probes. None if some failed."""
        if not members:
            return False
        moves = self._consistent_moves(solution)
        wanting = [(own, own.wanting(moves[own.block.columns], accuracy)) for own in members]
        if not (probings := [own.learn(directions) for own, directions in wanting if directions.size]):
            return False
        succeeded = all(run_together(self._evaluator.probe, probings))
        self._linearize()
        return succeeded or None

    def _design_moves(self) -> Array:
        design = self._group.design
        moves = np.zeros((self._group.problem.size, len(design)))
        moves[design, np.arange(len(design))] = 1
        return moves

    def _consistent_moves(self, solution: Solution) -> Array:
        """A column for each variable: one scale of it, with the couplings following."""
        group, problem = self._group, self._group.problem
        moves = self._design_moves() * (self.scales * (problem.lower < problem.upper))[group.design]
        moves[group.couplings] = self._total(moves)[group.produced]
        # Beyond a bound a coupling acts through the Jacobians alone, so they must be known for that part by itself.
        beyond = solution.guess - np.clip(solution.guess, problem.lower, problem.upper)
        return np.column_stack([moves, moves * (beyond != 0)[:, None], beyond]) if beyond.any() else moves

    def _site(self, base: Measurement) -> FieldSite:
        columns, outputs = base.block.columns, np.arange(base.block.output_size)
        return FieldSite(self._group.problem, base, outputs, self.scales[columns], self._lengths[columns])

    def _rescaled(self, x: Array, of_couplings: Array | None = None) -> Array:
        """A coupling is as large as any of its entries has been, and a variable as the move that doubles a coupling."""
        group, problem = self._group, self._group.problem
        magnitudes = self._magnitudes = np.maximum(self._magnitudes, np.abs(x))
        magnitudes[group.couplings] = problem.largest_by_name(magnitudes)[group.couplings]
        scales = np.where(magnitudes > 0, magnitudes, 1.0)
        if of_couplings is not None:
            seen = np.abs(of_couplings / scales[group.couplings, None]).max(axis=0)
            self._influences = np.maximum(seen, self._influences / 2)
        own, felt = scales[group.design], self._influences > 0
        fitting = np.minimum(1 / np.where(felt, self._influences, 1), np.maximum(own, 1))
        scales[group.design] = np.where(felt, fitting, np.maximum(own, np.minimum(1, 10 * own)))
        span = problem.upper - problem.lower
        return np.where(span > 0, np.minimum(scales, span), scales)
