"""`rmtr` beside its paper's figures and SciPy's L-BFGS-B, and the saving from a cheap second model."""

import argparse
import time
from itertools import product

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.problems.grids import NC, Q2, Obstacle, Surf
from benchmarks.rmtr_fidelity import fidelity_table
from benchmarks.tables import markdown
from levelwise import solve

# Finest-level evaluations in Tables 3.1 and 3.2 of Gratton, Mouffe, Toint and Weber-Mendonça (2007), at 255 x 255.
PUBLISHED = {Q2: 10, Surf: 15, NC: 14, Obstacle: 246}
VARIANTS = {
    "Galerkin": {},
    "Coarse disciplines": {"coarse_disciplines": True},
    "Coarse disciplines, every step measured": {"coarse_disciplines": True, "rmtr_model_cycles": 0},
}
PEER_VARIANTS = ("Galerkin", "Coarse disciplines")
# Two objectives this close, relative to their size, are the same to within the sums' rounding.
SAME_OBJECTIVE = 1e-12
MOST_PEER_EVALUATIONS = 20_000


def run_rmtr(problem, **variant):
    """The result, the finest level's calls, and the processor's seconds."""
    job, disciplines = problem.as_job(**variant)
    began = time.process_time()
    result = solve(job, disciplines, threads=False)
    return result, result.calls[disciplines[-1].name], time.process_time() - began


def run_peer(problem, reached):
    """L-BFGS-B, until its gradient is as small as at `reached`, or else its objective as low, whichever comes first."""
    objective, slope, evaluations = problem.value(reached), np.abs(problem.gradient(reached)).max(), 0
    target = objective + SAME_OBJECTIVE * abs(objective)

    def value_and_gradient(x):
        nonlocal evaluations
        evaluations += 1
        return problem.value(x), problem.gradient(x)

    def stop_at_target(intermediate_result):
        if intermediate_result.fun <= target:
            raise StopIteration

    options = {"ftol": 0, "gtol": slope, "maxfun": MOST_PEER_EVALUATIONS, "maxiter": MOST_PEER_EVALUATIONS}
    bounds = Bounds(problem.lower) if np.isfinite(problem.lower).any() else None
    began = time.process_time()
    minimize(
        value_and_gradient,
        problem.start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_at_target,
        options=options,
    )
    return evaluations, time.process_time() - began


def published_table(side):
    rows = []
    for kind, published in PUBLISHED.items():
        cells = []
        for variant in VARIANTS.values():
            result, calls, _ = run_rmtr(kind(side), **variant)
            note = "" if result.outcome == "converged" else f" ({result.outcome})"
            cells.append(" / ".join(map(str, calls.values())) + note)
        rows.append([kind.name, published, *cells])
    return markdown(["Problem", "Paper", *VARIANTS], rows)


def peer_table(side):
    rows = []
    for kind, name in product((Q2, Surf), PEER_VARIANTS):
        smaller = run_rmtr(kind(side // 2), **VARIANTS[name])[2]
        result, calls, seconds = run_rmtr(kind(side), **VARIANTS[name])
        evaluations, peer_seconds = run_peer(kind(side), np.array(result.variables["u"]))
        ours, theirs = sum(calls.values()), 2 * evaluations
        timed = [f"{seconds:.1f}", f"{peer_seconds:.1f}", f"{seconds / peer_seconds:.2f}", f"{seconds / smaller:.1f}"]
        rows.append([kind.name, name, ours, theirs, f"{ours / theirs:.3f}", *timed])
    header = ["Calls", "L-BFGS-B", "Ratio", "Seconds", "L-BFGS-B", "Ratio", f"Time / time at {side // 2}²"]
    return markdown(["Problem", "Levels", *header], rows)


def main():
    tables = {"published": published_table, "peer": peer_table, "fidelity": lambda _: fidelity_table()}
    parser = argparse.ArgumentParser("python -m benchmarks.rmtr", description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    parser.add_argument("--side", type=int, choices=[15, 31, 63, 127, 255, 511], default=255, help="of the finest grid")
    arguments = parser.parse_args()
    for name in arguments.tables:
        print(tables[name](arguments.side), flush=True)


if __name__ == "__main__":
    main()
