"""CUTEst problems in Gratton and Toint's Python translation, S2MPJ, which the `optiprofiler` package ships."""

import csv
import runpy
import sys
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems.groups import Groups
from benchmarks.problems.program import Program
from levelwise.numerics.arrays import Array, dense

HELD_OUT_MOST_VARIABLES = 30
HELD_OUT_MOST_ROWS = 40
# S2MPJ writes no bound as 1e20 or so.
NO_BOUND = 1e19
UNDEFINED = (ArithmeticError, TypeError, ValueError)


@cache
def best_known() -> dict[str, float]:
    """The standard set: each problem's name, to the lowest objective known at a feasible point."""
    with Path(__file__).with_name("cutest_best.csv").open() as file:
        return {row["problem"]: float(row["best_known_objective"]) for row in csv.DictReader(file)}


def held_out() -> list[str]:
    """Every other small problem that has an objective and a nonlinear constraint, at its default size."""
    with (_library() / "probinfo_python.csv").open() as file:
        return [
            row["problem_name"]
            for row in csv.DictReader(file)
            if (row["ptype"], row["isfeasibility"]) == ("n", "0")
            and int(row["dim"]) <= HELD_OUT_MOST_VARIABLES
            and int(row["mcon"]) <= HELD_OUT_MOST_ROWS
            and row["problem_name"] not in best_known()
        ]


def source_of(name: str) -> Any:
    # The problems' files import s2mpjlib as a top-level module.
    if (folder := str(_library() / "src")) not in sys.path:
        sys.path.append(folder)
    return runpy.run_path(f"{folder}/python_problems/{name}.py")[name]()


def load(name: str) -> Program:
    source = source_of(name)
    lower, upper = limits(source.xlower), limits(source.xupper)
    shape = (np.size(source.clower) + 1, len(lower))
    groups = Groups(source)

    # Only differences use this one. Answers are judged by S2MPJ's own evaluation.
    def values(x: Array) -> Array:
        try:
            return groups.values_and_slopes(x)[0]
        except UNDEFINED:
            return np.full(shape[0], np.nan)

    def values_and_slopes(x: Array) -> tuple[Array, Array]:
        try:
            objective, gradient = source.fgx(_column(x))
            rows, jacobian = source.cJx(_column(x))
            slopes = np.append(dense(jacobian), dense(gradient)).astype(float)
            return np.append(rows, objective).astype(float), slopes.reshape(shape)
        except UNDEFINED:
            return np.full(shape[0], np.nan), np.full(shape, np.nan)

    start = np.ravel(source.x0).astype(float).clip(lower, upper)
    return Program(name, start, lower, upper, limits(source.clower), limits(source.cupper), values, values_and_slopes)


def _library() -> Path:
    return Path(str(distribution("optiprofiler").locate_file("optiprofiler/problem_libs/s2mpj")))


def _column(x: Array) -> Array:
    return np.array(x, dtype=float).reshape(-1, 1)


def limits(given: Any) -> Array:
    limits = np.ravel(given).astype(float)
    limits[limits >= NO_BOUND], limits[limits <= -NO_BOUND] = np.inf, -np.inf
    return limits
