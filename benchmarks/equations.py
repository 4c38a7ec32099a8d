"""Calls on 17 systems of equations, beside MINPACK's Levenberg-Marquardt as SciPy wraps it."""

import argparse
from contextlib import suppress

import numpy as np
from scipy.optimize import root

from benchmarks.problems.counted import Counted, OutOfBudget, in_order
from benchmarks.problems.equations import SYSTEMS, System
from benchmarks.problems.program import Program
from benchmarks.tables import markdown
from levelwise import solve
from levelwise.numerics.arrays import Array, largest

TOLERANCE = 1e-6
# To the most disciplines that a system is cut into.
SPLITS = {"One discipline": 1, "A discipline an equation": max(system.size for system in SYSTEMS)}


class Found(Exception):
    """Ends MINPACK's run with a root."""


def counted(system: System, disciplines: int, derivatives: bool) -> Counted:
    """The program's objective is zero, and nobody calls it."""

    def values(x: Array) -> Array:
        return np.append(system.residuals(x), 0.0)

    def values_and_slopes(x: Array) -> tuple[Array, Array]:
        return values(x), np.vstack([system.jacobian(x), np.zeros(len(x))])

    far, zero = np.full(system.size, np.inf), np.zeros(system.size)
    program = Program(system.name, system.start, -far, far, zero, zero, values, values_and_slopes)
    return Counted(program, in_order(system.size, disciplines), derivatives)


def by_levelwise(problem: Counted) -> Array:
    job = problem.job(feasibility_tolerance=TOLERANCE)
    job |= {"objective": None, "disciplines": job["disciplines"][:-1]}
    return np.array(solve(job, problem.disciplines(), threads=False).variables["x"])


def by_minpack(problem: Counted) -> Array:
    """Stopped by levelwise's own test, so that it does not pay for more digits than were asked for."""

    def residuals(x: Array) -> Array:
        if largest(rows := problem.constraints(x)) <= TOLERANCE:
            raise Found(x.copy())
        return rows

    jacobian = problem.constraint_jacobian if problem.derivatives else None
    try:
        return root(residuals, problem.program.start, jac=jacobian, method="lm").x
    except Found as found:
        return found.args[0]


def measure(system: System, derivatives: bool) -> list[tuple[int, bool]]:
    """Calls, and whether a root was found: levelwise then MINPACK, for each split."""
    cells = []
    for disciplines in SPLITS.values():
        for solver in (by_levelwise, by_minpack):
            problem, solved = counted(system, disciplines, derivatives), False
            with suppress(OutOfBudget), np.errstate(all="ignore"):
                solved = largest(system.residuals(solver(problem))) <= TOLERANCE
            cells.append((problem.calls, solved))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.equations", description=__doc__)
    parser.add_argument("systems", nargs="*", default=[""], help="parts of names, such as powell (default: all)")
    parser.add_argument("--no-derivatives", action="store_true", help="both solvers take their own differences")
    arguments = parser.parse_args()
    chosen = [system for system in SYSTEMS if any(part.lower() in system.name.lower() for part in arguments.systems)]
    if not chosen:
        parser.error(f"no system matches; choose from {', '.join(system.name for system in SYSTEMS)}")
    cells = np.array([measure(system, not arguments.no_derivatives) for system in chosen])
    calls, solved = cells[..., 0], cells[..., 1].astype(bool)
    rows = [
        [system.name, *(f"{count}{'' if found else ' (no root)'}" for count, found in row)]
        for system, row in zip(chosen, cells, strict=True)
    ]
    rows += [
        [f"**Solved, of {len(chosen)}**", *solved.sum(axis=0)],
        ["**Calls in all**", *calls.sum(axis=0)],
        [f"**Calls on the {solved.all(axis=1).sum()} that all solve**", *calls[solved.all(axis=1)].sum(axis=0)],
    ]
    print("### Systems of equations\n")
    print(markdown(["System", *(f"{split}: {name}" for split in SPLITS for name in ("levelwise", "MINPACK"))], rows))


if __name__ == "__main__":
    main()
