"""The `brent` method beside the tables of Alexandrov's thesis (1993), on the systems of its Appendix B."""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np
from scipy.optimize import leastsq

from benchmarks.problems.equations import SYSTEMS, System, broyden_tridiagonal
from benchmarks.tables import markdown
from levelwise import Result, solve

# The thesis's figures, by problem. "max" is its word for no convergence in 500 iterations.
TABLE_5_1 = {
    "longest": "2 11 50 68 9 363 3 3 3 3 4 max 4 5 7 16 1",
    "shortest": "2 12 max 37 7 51 4 3 5 3 4 88 5 5 7 6 2",
    "individual": "2 11 50 53 8 244 3 3 3 3 4 max 4 5 7 45 2",
    "one block": "17 10 max 22 9 13 4 6 5 3 4 20 5 5 7 4 1",
}
TABLE_5_3 = {
    "brent": "2 11 50 37 7 51 4 3 5 3 4 88 5 5 7 6 2",
    "LMDER": "21/16 25/25 18/16 32/27 11/8 45/37 8/6 14/12 6/5 5/4 8/8 22/21 6/5 7/6 8/7 6/5 3/2",
}
TABLE_5_4 = {
    1: [2, 8],
    2: [11, 11, 11, 10, 11, 10, 11, 11, 11, 11, 11, 11, 11, 10, 11, 11, 10, 10, 11, 10, 11, 11, 10, 10],
    3: [50, 13],
    4: [68, 53, 29, 31, 43, 37, 31, 50, 75, 33, 48, 48, 32, 41, 39, 62, 45, 56, 57, 25, 46, 41, 42, 14],
    5: [9, 10, 6, 6, 11, 6],
    15: [7, 6],
    16: [16, 7, 17, 6, 12, 8],
}
VARIANTS: list[dict[str, Any]] = [
    {},
    {"brent_substep": "truncated"},
    {"brent_projector": "reduced-basis"},
    {"brent_penalty": "single"},
    {"brent_monotone": False},
]
TOLERANCE = 1e-6
NO_ROOT = "†"


@cache
def run(problem: int, blocks: int | None = None, order: tuple[int, ...] | None = None, **options: Any) -> Result:
    system = SYSTEMS[problem - 1]
    job, disciplines = (system.reordered(order) if order else system).as_job(blocks)
    return solve(job | {"method": "brent", "options": options}, disciplines, threads=False)


def iterations(result: Result) -> str:
    return "max" if result.outcome == "limit" else f"{result.iterations}{NO_ROOT * (result.outcome != 'converged')}"


def evaluations(result: Result, kind: str) -> int:
    """Of the whole system: the mean over its equations."""
    return round(np.mean([counts[kind] for counts in result.calls.values()]))


def first_radii() -> str:
    settings: list[dict[str, Any]] = [{"brent_first_radius": "longest"}, {}, {"brent_first_radius": "individual"}]
    rows = []
    for k, system in enumerate(SYSTEMS):
        ours = [run(k + 1, **options) for options in settings] + [run(k + 1, blocks=1)]
        theirs = [column.split()[k] for column in TABLE_5_1.values()]
        rows.append([k + 1, system.name, *(f"{iterations(a)} ({b})" for a, b in zip(ours, theirs, strict=True))])
    return markdown(["", "System", *(f"`{rule}`" for rule in list(TABLE_5_1)[:3]), "One block"], rows)


def lmder(system: System) -> str:
    """MINPACK's distinct points and Jacobians, up to its first point within the tolerance."""
    valued, differentiated = set(), set()

    def residuals(x: Any) -> Any:
        valued.add(x.tobytes())
        if np.abs(found := system.residuals(x)).max() <= TOLERANCE:
            raise StopIteration
        return found

    def jacobian(x: Any) -> Any:
        differentiated.add(x.tobytes())
        return system.jacobian(x)

    try:
        leastsq(residuals, system.start, Dfun=jacobian)
    except StopIteration:
        return f"{len(valued)}/{len(differentiated)}"
    return f"{len(valued)}/{len(differentiated)}{NO_ROOT}"


def against_lmder() -> str:
    rows = []
    for k, system in enumerate(SYSTEMS):
        result, (brent, minpack) = run(k + 1), (column.split()[k] for column in TABLE_5_3.values())
        ours = f"{evaluations(result, 'values')}/{evaluations(result, 'jacobians')}"
        mark = NO_ROOT * (result.outcome != "converged")
        rows.append([k + 1, f"{ours}{mark} ({brent}/{brent})", f"{lmder(system)} ({minpack})"])
    return markdown(["", "`brent`", "LMDER"], rows)


def orders() -> str:
    def spread(counts: list[int]) -> str:
        return f"{min(counts)}, {np.median(counts):g}, {max(counts)}" if counts else "none"

    rows = []
    for problem, theirs in TABLE_5_4.items():
        every_order = permutations(range(SYSTEMS[problem - 1].size))
        results = [run(problem, order=order, brent_first_radius="longest") for order in every_order]
        solved = [result.iterations for result in results if result.outcome == "converged"]
        given = f"{iterations(results[0])} ({theirs[0]})"
        rows.append([problem, f"{len(solved)} of {len(results)}", given, f"{spread(solved)} ({spread(theirs)})"])
    return markdown(["", "Orders solved", "Given order", "Least, median, most"], rows)


def differences() -> str:
    """Counts the calls of the second trial step, and the first equation's value at its start, which is known."""
    rows = []
    for size in (5, 10, 20):
        counts = []
        for blocks in (size, 1):
            job, disciplines = System("", broyden_tridiagonal, -np.ones(size)).as_job(blocks, derivatives=False)
            events: list[dict[str, Any]] = []
            solve(job | {"method": "brent"}, disciplines, on_event=events.append, threads=False)
            calls = Counter(event["iteration"] for event in events if event["type"] == "call")
            counts.append(calls[2] * size // blocks)
        rows.append([size, counts[0] - (size - 1), (size**2 + 3 * size) // 2, counts[0], counts[1], size**2 + size])
    return markdown(["n", "Sweep", "(n² + 3n)/2", "With the merit function", "One block (Newton)", "n² + n"], rows)


def variants() -> str:
    results = [[run(k + 1, **options) for k in range(len(SYSTEMS))] for options in VARIANTS]
    solved = np.array([[result.outcome == "converged" for result in row] for row in results])
    steps = np.array([[result.iterations for result in row] for row in results])[:, solved.all(axis=0)]
    labels = [", ".join(f"`{key}: {str(value).lower()}`" for key, value in options.items()) for options in VARIANTS]
    rows = zip([label or "Defaults" for label in labels], solved.sum(axis=1), steps.sum(axis=1), strict=True)
    return markdown(
        ["Options", f"Solved, of {len(SYSTEMS)}", f"Iterations on the {steps.shape[1]} that all solve"], rows
    )


TABLES: dict[str, Callable[[], str]] = {
    "differences": differences,
    "5.1": first_radii,
    "5.3": against_lmder,
    "5.4": orders,
    "options": variants,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.brent", description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    for name in parser.parse_args().tables:
        print(f"### {name}\n\n{TABLES[name]()}", flush=True)
