"""How the models get their samples: from new calls, and from those that are already paid for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.numerics.arrays import Array, Matrix
from levelwise.surrogates.discipline import DisciplineModel

Call = tuple[DisciplineModel, Array]
"""A discipline, and all the unknowns."""

# After a failure, so many points are tried, each this share of the way to another sample.
RETRIES, NUDGE = 3, 2e-3
# Of earlier calls: how many are used, and in ranges of the points, how close to each other and how far outside.
MOST_ADOPTED, CLOSEST, FARTHEST = 150, 0.01, 1.0


@dataclass(frozen=True)
class Reply:
    measured: Measurement | None
    """From close by, if the call failed by a mishap. None in a region of failure."""
    failures: int


def answers(evaluator: Evaluator, calls: Sequence[Call]) -> list[Reply]:
    """All together. A failure is tried again close by, which tells a mishap from a region where the analysis fails."""
    found, problem = dict[int, Reply](), evaluator.problem
    waiting = dict(enumerate(x for _, x in calls))
    for retry in range(RETRIES + 1):
        for sloped, ask in ((True, evaluator.derivatives), (False, evaluator.values)):
            if queries := [(calls[k][0].block, x) for k, x in waiting.items() if calls[k][0].wants_jacobian == sloped]:
                ask(queries)
        for k, x in waiting.items():
            measured = evaluator.known(calls[k][0].block, np.clip(x, problem.lower, problem.upper))
            if measured or retry == RETRIES or _is_expected(calls[k][0], x):
                found[k] = Reply(measured, retry + (measured is None))
        waiting = {k: _nudged(*calls[k], retry) for k in waiting if k not in found}
    return [found[k] for k in range(len(calls))]


def teach(calls: Sequence[Call], replies: Sequence[Reply]) -> None:
    for (model, x), reply in zip(calls, replies, strict=True):
        if measured := reply.measured:
            model.learn(measured.x[model.columns], measured.outputs, measured.output_jacobian)
            model.mishaps += reply.failures
        else:
            model.failed.append(x[model.columns])


def adopt(model: DisciplineModel, evaluator: Evaluator, points: Array) -> None:
    """The calls that an evaluator has made or was started from, where they lie about these points and apart."""
    block, problem = model.block, evaluator.problem
    paid: dict[bytes, tuple[Array, Array, Matrix | None]] = {}
    for inputs, outputs in [*evaluator.warm.samples_of(problem, block), *evaluator.samples[block]]:
        paid |= {} if outputs is None else {inputs.tobytes(): (inputs, outputs, None)}
    for known in evaluator.warm.linearizations.get(block.name, ()) if block.description.jacobian else ():
        if (key := known.x.tobytes()) in paid:
            paid[key] = known.x, paid[key][1], known.jacobian
    x = points[0].copy()
    for inputs, worked in evaluator.outcomes[block] if block.description.jacobian else ():
        x[block.columns] = inputs
        if worked and (measured := evaluator.known(block, x)):
            paid[inputs.tobytes()] = inputs, measured.outputs, measured.output_jacobian
    varied, given = np.isin(block.columns, model.columns), ~np.isin(block.columns, problem.coupling_places[1])
    lower, upper = points[:, block.columns].min(0), points[:, block.columns].max(0)
    lower, upper = lower - FARTHEST * (upper - lower), upper + FARTHEST * (upper - lower)
    # The latest first, as they are the nearest to an optimum or a consistent state.
    if not (
        near := [call for call in reversed(paid.values()) if ((call[0] >= lower) & (call[0] <= upper))[given].all()]
    ):
        return
    inputs = np.array([call[0] for call in near])
    width = np.where(given, (upper - lower) / (1 + 2 * FARTHEST), np.ptp(inputs, axis=0))[varied] + 1e-300
    gaps = np.full(len(near), np.inf)
    for _ in range(MOST_ADOPTED):
        if gaps[k := int(gaps.argmax())] < CLOSEST:
            break
        model.learn(inputs[k, varied], *near[k][1:])
        gaps = np.minimum(gaps, np.abs((inputs - inputs[k])[:, varied] / width).max(1, initial=0))


def _is_expected(model: DisciplineModel, x: Array) -> bool:
    """Within a known region of failure or at its edge."""
    region, inputs = model.region if model.samples else None, x[None, model.columns]
    return not len(model.columns) or (region is not None and region.depth(inputs)[0] > -region.deviation(inputs)[0])


def _nudged(model: DisciplineModel, x: Array, retry: int) -> Array:
    own, x = x[model.columns], x.copy()
    others = [sample.x for sample in model.samples] or [own * 0.99 + 1e-3]
    x[model.columns] = own + NUDGE * (retry + 1) * (others[retry % len(others)] - own)
    return x
