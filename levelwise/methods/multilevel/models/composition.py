"""The job's formulas, composed with the models of the outputs that they read. That costs no call and adds no error."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from levelwise.evaluation.derived import Derived
from levelwise.formulation.problem import Problem
from levelwise.numerics import chain_rule
from levelwise.numerics.arrays import Array, Matrix
from levelwise.numerics.quadratics import Quadratics


class Composition:
    """What is "by model" has each block's used outputs. Results are the formula rows, then the objective's share."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._used = problem, [block.used_outputs for block in problem.blocks]

    def expansion(self, x: Array, scales: Array, by_model: Sequence[Quadratics], like: Matrix) -> Quadratics:
        """To second order in a step from x, which for a fit is Gauss-Newton's model with each residual's curvature."""
        problem, varying = self._problem, {}
        given = self.at(x, [piece.values for piece in by_model]).known
        for name, (k, place) in problem.formula_reads.items():
            if k >= 0:
                own = self._entries(by_model[k], self._used[k], np.r_[place], like)
                varying[name] = own.rescaled(columns=scales)
            elif place.stop:
                entries = np.r_[place]
                shape = len(entries), len(x)
                jacobian = sparse.csr_array((scales[place], entries, np.arange(len(entries) + 1)), shape=shape)
                varying[name] = Quadratics.linear(
                    x[place], jacobian.toarray() if isinstance(like, np.ndarray) else jacobian
                )
        whole = problem.arithmetic.program.expansion({**given, **problem.arithmetic.parameters}, varying, like)
        return whole.rescaled(columns=1 / scales)

    def at(self, x: Array, by_model: Sequence[Array]) -> Derived:
        return Derived(self._problem, x, self.by_block(by_model))

    def by_block(self, by_model: Sequence[Array]) -> list[Array]:
        whole = [np.zeros(block.output_size) for block in self._problem.blocks]
        for own, used, values in zip(whole, self._used, by_model, strict=True):
            own[used] = values
        return whole

    def by_model(self, by_block: Sequence[Array]) -> list[Array]:
        return [own[used] for own, used in zip(by_block, self._used, strict=True)]

    @staticmethod
    def _entries(piece: Quadratics, used: Array, entries: Array, like: Matrix) -> Quadratics:
        """An entry that has no model is one that no result depends on."""
        if np.array_equal(entries, used):
            return piece
        padded = Quadratics.joined([piece, chain_rule.level(np.zeros(1), like)])
        return padded.chosen(np.where(np.isin(entries, used), np.searchsorted(used, entries), len(used)))
