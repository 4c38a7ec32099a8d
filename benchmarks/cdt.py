"""The `cdt` method, beside `brent` and SLSQP, on the CUTEst problems whose constraints are all equalities."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.cutest import peers
from benchmarks.cutest.measure import levelwise
from benchmarks.problems import cutest
from benchmarks.problems.counted import Counted, OutOfBudget
from benchmarks.problems.program import Program
from benchmarks.tables import markdown

SOLVERS: dict[str, Callable[[Counted], peers.Answer]] = {
    "cdt": partial(levelwise, method="cdt"),
    "cdt-cauchy": partial(levelwise, method="cdt", cdt_allowance="cauchy"),
    "brent": partial(levelwise, method="brent"),
    "slsqp": peers.slsqp,
}


def outcomes(solver: str, programs: list[Program]) -> tuple[dict[str, int], int]:
    """The calls on each problem that is solved, and the number of false claims of convergence."""
    calls, false_claims = {}, 0
    for program in programs:
        try:
            answer = SOLVERS[solver](problem := Counted(program))
        except OutOfBudget:
            continue
        if program.judge(answer.x).solves(cutest.best_known()[program.name]):
            calls[program.name] = problem.calls
        else:
            false_claims += answer.claimed
    return calls, false_claims


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.cdt", description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--problems", nargs="+", choices=cutest.best_known(), metavar="NAME")
    arguments = parser.parse_args()
    np.seterr(all="ignore")  # the problems overflow at some trial points, which count as failed analyses
    loaded = map(cutest.load, arguments.problems or cutest.best_known())
    programs = [program for program in loaded if (program.row_lower == program.row_upper).all()]
    results = {solver: outcomes(solver, programs) for solver in dict.fromkeys([*arguments.solvers, "slsqp"])}
    rows, peer = [], results["slsqp"][0]
    for solver, (calls, false_claims) in results.items():
        ratio = np.exp(np.mean([np.log(calls[name] / peer[name]) for name in calls if name in peer]))
        unsolved = ", ".join(program.name for program in programs if program.name not in calls)
        rows.append([solver, len(calls), false_claims, f"{ratio:.2f}", unsolved])
    print(markdown(["Solver", f"Solved, of {len(programs)}", "False claims", "Calls / SLSQP", "Unsolved"], rows))


if __name__ == "__main__":
    main()
