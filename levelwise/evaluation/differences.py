"""Jacobians by differences, for disciplines that give none. Probes stay inside the bounds."""

from collections.abc import Callable, Sequence

import numpy as np

from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array

Probe = Callable[[Sequence[tuple[Block, Array]]], list[Measurement | None]]

FORWARD_STEP = float(np.sqrt(np.finfo(float).eps))


def typical_sizes(x: Array, lower: Array, upper: Array) -> Array:
    """The scale of each unknown: its magnitude, at least one, but no more than its range."""
    size, span = np.maximum(np.abs(x), 1.0), upper - lower
    return np.where((span > 0) & (span < size), span, size)


def inward_steps(x: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """The steps, turned round or shortened where a bound is in the way."""
    above, below = upper - x, x - lower
    return np.where(above >= np.minimum(steps, below), np.minimum(steps, above), -np.minimum(steps, below))


def probe_columns(
    problem: Problem, probe: Probe, wanted: Sequence[tuple[Measurement, Array, Array]]
) -> list[tuple[Array, Array]]:
    """For each (base, positions among its block's columns, signed steps): the outputs' changes and the steps taken.

    All probes go out together. One that fails is tried on the other side; if that fails too, its column is NaN.
    A step of zero makes no probe.
    """
    changes = [np.zeros((len(base.outputs), len(positions))) for base, positions, _ in wanted]
    taken = [steps.astype(float) for _, _, steps in wanted]
    pending = [(k, i) for k, steps in enumerate(taken) for i in np.flatnonzero(steps)]
    for _ in range(2):
        points = []
        for k, i in pending:
            base, positions, _ = wanted[k]
            j, x = base.block.columns[positions[i]], base.x.copy()
            x[j] = min(max(x[j] + taken[k][i], problem.lower[j]), problem.upper[j])
            taken[k][i] = x[j] - base.x[j]
            points.append((base.block, x))
        failed = []
        for (k, i), measured in zip(pending, probe(points), strict=True):
            if measured is None or not taken[k][i]:
                changes[k][:, i], taken[k][i] = np.nan, -taken[k][i]
                failed.append((k, i))
            else:
                changes[k][:, i] = measured.outputs - wanted[k][0].outputs
        pending = failed
    return list(zip(changes, taken, strict=True))


def forward_differences(problem: Problem, probe: Probe, bases: Sequence[Measurement]) -> list[Array | None]:
    """Each base's outputs by its block's columns; None where the analysis fails on both sides of a column."""
    wanted = []
    for base in bases:
        x, lower, upper = (array[base.block.columns] for array in (base.x, problem.lower, problem.upper))
        steps = inward_steps(x, FORWARD_STEP * typical_sizes(x, lower, upper), lower, upper)
        wanted.append((base, np.arange(len(x)), steps))
    return [
        changes / np.where(steps == 0, 1, steps) if np.isfinite(changes).all() else None
        for changes, steps in probe_columns(problem, probe, wanted)
    ]
