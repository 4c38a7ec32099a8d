"""`structured` with a radius for each element, beside hybrid radii and one shared radius."""

import argparse
from statistics import geometric_mean

from benchmarks.structured_problems import WILD, Mixture
from benchmarks.tables import markdown
from levelwise import solve

KINDS = ("shared", "element", "hybrid")
DERIVATIVES = {2: "Hessians", 1: "Jacobians"}


def row(wild, order, seeds):
    """Calls per discipline, as a geometric mean. Every other problem has bounds and a linear row."""
    problems, means, converged = [Mixture(wild, seed, budget=seed % 2 == 1) for seed in range(seeds)], [], 0
    for kind in KINDS:
        results = [solve(each.job(structured_radii=kind), each.disciplines(order), threads=False) for each in problems]
        converged += sum(result.outcome == "converged" for result in results)
        totals = [sum(sum(calls.values()) for calls in result.calls.values()) / len(result.calls) for result in results]
        means.append(geometric_mean(totals))
    others = [f"{mean:.0f} ({mean / means[0]:.2f})" for mean in means[1:]]
    return [wild, DERIVATIVES[order], f"{means[0]:.0f}", *others, f"{converged} of {len(KINDS) * seeds}"]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.structured", description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="problems of each kind")
    seeds = parser.parse_args().seeds
    rows = [row(wild, order, seeds) for wild in WILD for order in DERIVATIVES]
    print(markdown(["Wild elements", "Given", *(f"`{kind}`" for kind in KINDS), "Converged"], rows))


if __name__ == "__main__":
    main()
