"""Another source, with forward differences for each block that it has no Jacobian for."""

from collections.abc import Sequence
from dataclasses import replace

from levelwise.evaluation.derivatives.differences import forward_differences
from levelwise.evaluation.derivatives.probing import Probe
from levelwise.evaluation.sources.source import Answer, Query, Source, Want
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array


class Differenced(Source):
    def __init__(self, inner: Source, problem: Problem, probe: Probe) -> None:
        """The probes go through the evaluator, which learns from every value."""
        self._inner, self._problem, self._probe = inner, problem, probe

    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        answers = self._inner.measure(queries, want)
        if want is Want.JACOBIAN:
            bases = {
                k: base for k, a in enumerate(answers) if (base := a.measured) and not base.block.description.jacobian
            }
            jacobians = forward_differences(self._problem, self._probe, list(bases.values()))
            for (k, base), jacobian in zip(bases.items(), jacobians, strict=True):
                answers[k] = Answer(replace(base, output_jacobian=jacobian))
        return answers

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        return self._inner.known(block, x, want)

    def hessians(self, queries: Sequence[tuple[Block, Array, Array]]) -> list[Answer]:
        return self._inner.hessians(queries)
