"""The source of a group's block: its analyses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.source import Answer, Query, Source, Want
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.elimination.coupled import Coupled
from levelwise.methods.multilevel.elimination.member_jacobians import by_whole_output
from levelwise.methods.multilevel.elimination.parameters import ROUNDING
from levelwise.methods.multilevel.elimination.reduction import Reduction
from levelwise.numerics.arrays import Array, largest, row_maxima


class CoupledSource(Source):
    def __init__(self, whole: Evaluator, coupled: Coupled, reduction: Reduction) -> None:
        self._whole, self._coupled, self._reduction = whole, coupled, reduction

    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        """Several probes at once mean that the method differences the group. Then their base must be as strict."""
        coupled, was_strict = self._coupled, self._coupled.is_strict
        coupled.is_strict |= want is Want.PROBE
        for analysis in coupled.values([x[block.columns] for block, x in queries]):
            if want is Want.JACOBIAN and analysis.outputs is not None and not coupled.is_rough:
                coupled.differentiate(analysis)
        coupled.is_strict = was_strict or (want is Want.PROBE and len(queries) > 1)
        return [self.known(block, x, want) for block, x in queries]

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        design, extended = x[block.columns], self._reduction.with_linear_rows
        if (analysis := self._coupled.known(design)) is None or analysis.outputs is None:
            return Answer(failure=analysis.failure if analysis else None)
        measured = Measurement(block, x, extended(analysis.outputs, design))
        if want is not Want.JACOBIAN:
            return Answer(measured)
        if analysis.jacobian is None:
            return Answer(measured, analysis.failure)
        jacobian = extended(analysis.jacobian, np.eye(len(design)))
        return Answer(self._with_errors(replace(measured, output_jacobian=jacobian)))

    def _with_errors(self, found: Measurement) -> Measurement:
        coupled, block = self._coupled, found.block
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
        return replace(found, error_bound=error_bound, noise=noise, looseness=analysis.accuracy * magnitudes)
