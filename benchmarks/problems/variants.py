"""The suites: other ways to pose the same problems, which show whether a gain carries over."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.problems import cutest
from benchmarks.problems.counted import Counted, in_order
from benchmarks.problems.program import Judgement, Program
from levelwise.numerics.arrays import Array

START_SHIFT = 0.1
VARIABLE_DECADES = 3
OBJECTIVE_DECADES = 3
# Fewer, since the feasibility tolerance is absolute: a row's unit also changes the accuracy asked of it.
ROW_DECADES = 2
SHUFFLED_DISCIPLINES = 5

Judge = Callable[[Array], Judgement]
Posed = tuple[Counted, Judge]


def standard(program: Program) -> Posed:
    return Counted(program), program.judge


def without_derivatives(program: Program) -> Posed:
    return Counted(program, derivatives=False), program.judge


def perturbed(program: Program) -> Posed:
    reach = np.minimum(np.maximum(np.abs(program.start), 1.0), program.upper - program.lower)
    start = program.start + START_SHIFT * reach * _random(program).uniform(-1, 1, len(reach))
    return standard(replace(program, start=start.clip(program.lower, program.upper)))


def rescaled(program: Program) -> Posed:
    """Violation is judged in the units that the solver was given; objective and KKT residual in the original ones."""
    random = _random(program)
    per_variable = 10 ** random.uniform(-VARIABLE_DECADES, VARIABLE_DECADES, len(program.start))
    per_row = 10 ** random.uniform(-ROW_DECADES, ROW_DECADES, len(program.row_lower))
    per_output = np.append(per_row, 10 ** random.uniform(-OBJECTIVE_DECADES, OBJECTIVE_DECADES))

    def original(x: Array) -> Array:
        """Rounding must not carry a point on a bound across it."""
        plain = x / per_variable
        inside = (x >= posed.lower) & (x <= posed.upper)
        return np.where(inside, plain.clip(program.lower, program.upper), plain)

    def values_and_slopes(x: Array) -> tuple[Array, Array]:
        values, slopes = program.values_and_slopes(original(x))
        return values * per_output, slopes * per_output[:, None] / per_variable

    def judge(x: Array) -> Judgement:
        return replace(program.judge(original(x)), violation=posed.judge(x).violation)

    posed = Program(
        program.name,
        *(vector * per_variable for vector in (program.start, program.lower, program.upper)),
        row_lower=program.row_lower * per_row,
        row_upper=program.row_upper * per_row,
        values=lambda x: program.values(original(x)) * per_output,
        values_and_slopes=values_and_slopes,
    )
    return Counted(posed), judge


def one_block(program: Program) -> Posed:
    return Counted(program, in_order(len(program.row_lower), 1)), program.judge


def shuffled_blocks(program: Program) -> Posed:
    order = _random(program).permutation(len(program.row_lower))
    return Counted(program, [order[rows] for rows in in_order(len(order), SHUFFLED_DISCIPLINES)]), program.judge


def _random(program: Program) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(program.name.encode()))


def _standard_names() -> list[str]:
    return list(cutest.best_known())


@dataclass(frozen=True)
class Suite:
    title: str
    pose: Callable[[Program], Posed]
    names: Callable[[], list[str]] = _standard_names
    derivatives: bool = True


SUITES = {
    "standard": Suite("CUTEst", standard),
    "perturbed": Suite("Perturbed starts", perturbed),
    "rescaled": Suite("Rescaled units", rescaled),
    "one-block": Suite("All constraints in one discipline", one_block),
    "shuffled": Suite("Constraints shuffled among five disciplines", shuffled_blocks),
    "held-out": Suite("Held-out problems", standard, cutest.held_out),
    "no-derivatives": Suite("Without derivatives", without_derivatives, derivatives=False),
}
