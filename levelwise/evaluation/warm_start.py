"""What earlier calls can tell a new run: of the same job before it was stopped, or of a neighbouring job."""

from collections import deque
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from levelwise.evaluation.calls.service import Reply
from levelwise.evaluation.past_differences import past_jacobians
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, Matrix

# Older Jacobians than these say little about where a run has got to.
MOST_JACOBIANS = 24

Calls = Sequence[tuple[Mapping[str, Array], Reply]]
EarlierCalls = Mapping[str, Calls]


@dataclass(frozen=True)
class Linearization:
    """Some outputs of a block, at a point given by its own columns."""

    x: Array
    values: Array
    jacobian: Matrix
    error_bound: Array | None
    outputs: Array
    run: int = 0
    """Those of different runs may be of different parameters, so their difference is not curvature."""


@dataclass(frozen=True)
class WarmStart:
    """By the block's name, oldest first."""

    linearizations: Mapping[str, Sequence[Linearization]] = field(default_factory=dict)
    samples: Mapping[str, Sequence[tuple[Array, Array | None]]] = field(default_factory=dict)
    """Inputs and outputs, or None where the analysis failed. They hold only under the same `constants`."""
    constants: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    scales: Array | None = None
    sound: Set[str] = frozenset()
    """The blocks whose linearizations may stand in for a new one: their constants are the same, and they are smooth."""
    first_samples: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    noise: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """A standard deviation, by the discipline's registered name and its own name for the output."""

    @staticmethod
    def from_calls(problem: Problem, calls: EarlierCalls) -> "WarmStart":
        linearizations, samples, sound, firsts = {}, {}, set(), {}
        for block in problem.blocks:
            own = [(inputs, reply) for inputs, reply in calls.get(block.name, ()) if _fits(block, inputs)]
            samples[block.name] = [_sample(block, *call) for call in own if _equal(block.constants, call[0])]
            if first := next(((x, outputs) for x, outputs in samples[block.name] if outputs is not None), None):
                firsts[block.name] = first
            last = [call for call in own if _equal({name: own[-1][0][name] for name in block.constants}, call[0])]
            linearizations[block.name], is_smooth = _linearizations(
                block, last, (problem.lower < problem.upper)[block.columns]
            )
            if is_smooth and _equal(block.constants, last[-1][0]):
                sound.add(block.name)
        constants = {block.name: block.constants for block in problem.blocks}
        return WarmStart(linearizations, samples, constants, sound=sound, first_samples=firsts)

    @staticmethod
    def joined(parts: Sequence["WarmStart"], scales: Array | None) -> "WarmStart":
        """Of different blocks."""
        return WarmStart(
            {name: own for part in parts for name, own in part.linearizations.items()},
            {name: own for part in parts for name, own in part.samples.items()},
            {name: own for part in parts for name, own in part.constants.items()},
            scales,
            noise={name: own for part in parts for name, own in part.noise.items()},
        )

    def samples_of(self, problem: Problem, block: Block) -> list[tuple[Array, Array | None]]:
        if not _equal(block.constants, self.constants.get(block.name, {})):
            return []
        lower, upper = problem.lower[block.columns], problem.upper[block.columns]
        alike = [sample for sample in self.samples.get(block.name, ()) if len(sample[0]) == len(lower)]
        return [sample for sample in alike if (sample[0] == lower)[lower == upper].all()]


def _fits(block: Block, inputs: Mapping[str, Array]) -> bool:
    """The unknowns behind a formula or a file cannot be told from a call's inputs."""
    return not (block.formulas or block.links) and all(
        name in inputs and len(inputs[name]) == wanted.size for name, wanted in block.description.inputs.items()
    )


def _equal(constants: Mapping[str, Array], inputs: Mapping[str, Array]) -> bool:
    return all(np.array_equal(value, inputs.get(name, ())) for name, value in constants.items())


def _sample(block: Block, inputs: Mapping[str, Array], reply: Reply) -> tuple[Array, Array | None]:
    x = np.zeros(len(block.columns))
    for name, feed in block.feeds.items():
        x[feed.place] = (inputs[name] - feed.conversion.offset) / feed.conversion.scale
    return x, None if reply.outputs is None else block.flat_outputs(reply.outputs)


def _linearizations(block: Block, calls: Calls, is_free: Array) -> tuple[list[Linearization], bool]:
    """The latest ones, and whether the calls are free of signs of noise."""
    if not (worked := [call for call in calls if call[1].outputs is not None]):
        return [], False
    points, outputs = map(np.array, zip(*(_sample(block, *call) for call in worked), strict=True))
    if given := [(k, reply.jacobian) for k, (_, reply) in enumerate(worked) if reply.jacobian is not None]:
        return [
            Linearization(points[k], outputs[k], block.flat_jacobian(jacobian), None, np.arange(block.output_size))
            for k, jacobian in given[-MOST_JACOBIANS:]
        ], True
    # Inputs were grouped for the sake of the used outputs alone.
    used, found, is_smooth = block.used_outputs, deque[Linearization](maxlen=MOST_JACOBIANS), True
    for past in past_jacobians(points, outputs := outputs[:, used], is_free):
        is_smooth &= past.jacobian is not None
        if past.jacobian is not None:
            found.append(Linearization(points[past.call], outputs[past.call], past.jacobian, past.error_bound, used))
    return list(found), is_smooth
