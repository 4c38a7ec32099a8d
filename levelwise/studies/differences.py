"""Steps for the differences that studies take themselves, which also hold for codes with few digits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from levelwise.evaluation.derivatives.differences import second_order, site_at
from levelwise.evaluation.derivatives.probing import inward_steps, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array, largest

# An output near zero says little about its relative error, and no step should be a leap.
LONGEST_STEP = 0.02
# Allows for the error of inner solvers.
SHORTEST_STEP = 1e-4


def is_rough(block: Block, precision: Mapping[str, float]) -> bool:
    """By a result's `precision`."""
    return not precision.keys().isdisjoint(block.outputs)


def relative_step(base: Measurement, precision: Mapping[str, float]) -> float:
    """Central differences are best over about the cube root of the outputs' relative error."""
    errors = [
        precision[name] / max(largest(base.outputs[place]), precision[name])
        for name, place in base.block.outputs.items()
        if precision.get(name)
    ]
    return float(np.clip(np.cbrt(max(errors, default=0)), SHORTEST_STEP, LONGEST_STEP))


def sizes_at(problem: Problem, x: Array) -> Array:
    span = problem.upper - problem.lower
    return np.minimum(np.maximum(np.abs(x), np.where(np.isfinite(span), span / 10, 1)), span)


def with_jacobians(evaluator: Evaluator, x: Array, precision: Mapping[str, float]) -> list[Measurement]:
    """Every block at a point where all have been measured. A slope that cannot be measured is left out as zero."""
    problem = evaluator.problem
    bases = [base for base in evaluator.probe([(block, x) for block in problem.blocks]) if base]
    smooth = [block for block in problem.blocks if block.description.jacobian or not is_rough(block, precision)]
    measured = {found.block: found for found in evaluator.derivatives([(block, x) for block in smooth]) if found}
    rest, sizes = [base for base in bases if base.block not in measured], sizes_at(problem, x)
    probings = []
    for base in rest:
        site, steps = site_at(problem, base), sizes[base.block.columns] * relative_step(base, precision)
        probings.append(second_order(site, inward_steps(site.x, steps, *site.bounds)))
    for base, jacobian in zip(rest, run_together(evaluator.probe, probings), strict=True):
        measured[base.block] = replace(base, output_jacobian=np.nan_to_num(jacobian))
    return [measured[block] for block in problem.blocks]
