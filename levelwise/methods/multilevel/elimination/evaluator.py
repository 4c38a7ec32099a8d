"""The evaluator of the reduced problem. The group's block is answered by its analyses, and the others as ever."""

from collections.abc import Sequence

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.composite import Answer, CompositeEvaluator
from levelwise.evaluation.evaluator import Evaluator, Query
from levelwise.evaluation.measurement import Measurement
from levelwise.methods.multilevel.elimination.coupled import Coupled
from levelwise.methods.multilevel.elimination.member_jacobians import by_whole_output
from levelwise.methods.multilevel.elimination.parameters import ROUNDING
from levelwise.methods.multilevel.elimination.reduction import Reduction
from levelwise.methods.multilevel.models.secant_model import Inexact
from levelwise.numerics.arrays import Array, largest, row_maxima


class ReducedEvaluator(CompositeEvaluator):
    def __init__(self, whole: Evaluator, coupled: Coupled, reduction: Reduction) -> None:
        super().__init__(whole, reduction.problem, _GroupBlock(coupled, reduction))
        self._whole, self._coupled, self._block = whole, coupled, reduction.block

    def derivatives(self, queries: Sequence[Query]) -> list[Measurement | None]:
        return list(map(self._with_errors, super().derivatives(queries)))

    def probe(self, queries: Sequence[Query]) -> list[Measurement | None]:
        """Probes are compared over very short steps, so nothing is left loose in them.

        Several at once mean that the method differences the group. Then its values are their base, and as strict.
        """
        coupled, count = self._coupled, sum(block is self._block for block, _ in queries)
        was_strict, coupled.is_strict = coupled.is_strict, True
        measured = super().probe(queries)
        coupled.is_strict = was_strict or count > 1
        return measured

    def _with_errors(self, found: Measurement | None) -> Measurement | None:
        coupled, block = self._coupled, self._block
        if found is None or found.block is not block or coupled.is_rough:
            return found
        analysis, sensitivities = coupled.known(found.x[block.columns]), coupled.sensitivities
        assert analysis is not None
        steepest = row_maxima(found.output_jacobian * coupled.scales.of_design)
        magnitudes = by_whole_output(block, np.maximum(np.abs(found.outputs), steepest))
        error_bound = sensitivities.error * magnitudes if sensitivities.probed else None
        precisions = [self._whole.accuracy[b].error(analysis.measured[b].outputs) for b in coupled.group.members]
        # What an imprecise member gets wrong reaches every output, through the couplings.
        share = largest(
            np.concatenate(precisions) / np.where(magnitudes, magnitudes, np.inf)[: coupled.group.output_size]
        )
        noise = UNIFORM * max(share, ROUNDING) * magnitudes
        return Inexact(
            block, found.x, found.outputs, found.output_jacobian, error_bound, noise, analysis.accuracy * magnitudes
        )


class _GroupBlock:
    def __init__(self, coupled: Coupled, reduction: Reduction) -> None:
        self.block, self._coupled, self._reduction = reduction.block, coupled, reduction

    def work_out(self, wanted: Sequence[tuple[Array, bool]]) -> None:
        analyses = self._coupled.values([design for design, _ in wanted])
        for analysis, (_, wants_slopes) in zip(analyses, wanted, strict=True):
            if wants_slopes and analysis.outputs is not None:
                self._coupled.differentiate(analysis)

    def answer(self, inputs: Array) -> Answer:
        if (analysis := self._coupled.known(inputs)) is None:
            return Answer()
        extended = self._reduction.with_linear_rows
        outputs = None if analysis.outputs is None else extended(analysis.outputs, inputs)
        slopes = None if analysis.jacobian is None else extended(analysis.jacobian, np.eye(len(inputs)))
        return Answer(outputs, slopes, analysis.failure)
