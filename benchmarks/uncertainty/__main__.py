"""python -m benchmarks.uncertainty [--seeds 5] [--parts statistics probabilities designs]"""

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.tables import markdown
from benchmarks.uncertainty import peers
from benchmarks.uncertainty.problems import DESIGNS, PROBABILITIES, STATISTICS, Case
from levelwise import Discipline, Result, solve

LADDER = (20, 30, 40, 60, 80, 100, 130, 160, 200, 300)
# Of means and spreads, in standard deviations, and of shares; and of a probability, relative to it.
ACCURACY, PROBABILITY_ACCURACY = 0.01, 0.1


def ours(case: Case, size: int = 1, **sections: object) -> tuple[Result, int]:
    names = [f"x{k}" for k in range(len(case.laws))]
    outputs = ["y", *(f"g{k}" for k in range(1, size))]

    def evaluate(given: dict) -> dict:
        return dict(zip(outputs, np.ravel(case(np.array([given[name][0] for name in names]))), strict=True))

    laws = dict(zip(names, case.laws, strict=True))
    job = {
        "disciplines": ["code"],
        "variables": {name: law for name, law in laws.items() if "start" in law},
        "parameters": {name: law for name, law in laws.items() if "start" not in law},
        "correlations": [(names[a], names[b], value) for a, b, value in case.correlations],
    }
    result = solve(job | sections, [Discipline("code", dict.fromkeys(names, 1), dict.fromkeys(outputs, 1), evaluate)])
    return result, result.calls["code"]["values"]


def cells(calls: list[int], passes: list[bool]) -> list[str]:
    return [f"{np.median(calls):.0f}", f"{sum(passes)} of {len(passes)}"]


def statistics(seeds: range) -> Iterator[list[str]]:
    yield ["Statistics", "levelwise: calls", "accurate", "Sparse chaos: calls", "accurate"]
    for case in STATISTICS:
        true = peers.true_statistics(case)
        allowed = ACCURACY * np.r_[true[1], true[1], np.ones(len(true) - 2)]
        calls, passes = [], []
        for seed in seeds:
            result, count = ours(case, study={"kind": "uncertainty", "seed": seed})
            own = result.statistics.outputs["y"]
            found = np.ravel([own.mean, own.std, *own.first.values(), *own.total.values()])
            calls.append(count)
            passes.append(result.outcome == "converged" and (np.abs(found - true) <= allowed).all())
        for count in LADDER:
            theirs = [(np.abs(peers.chaos(case, count, seed) - true) <= allowed).all() for seed in seeds]
            if np.mean(theirs) >= 0.8:
                break
        yield [case.name, *cells(calls, passes), *cells([count], theirs)]


def probabilities(seeds: range) -> Iterator[list[str]]:
    yield ["Failure probability", "Is", "levelwise: calls", "accurate", "Active kriging: calls", "accurate"]
    for case in PROBABILITIES:
        true, row = peers.true_probability(case), []
        runs = [ours(case, constraints={"y": {"lower": 0}}, study={"kind": "uncertainty", "seed": s}) for s in seeds]
        mine = [(result.statistics.failure_probability, count) for result, count in runs]
        for own in (mine, [peers.kriging(case, seed) for seed in seeds]):
            row += cells([count for _, count in own], [abs(p / true - 1) <= PROBABILITY_ACCURACY for p, _ in own])
        yield [case.name, f"{true:.1e}", *row]


def designs(seeds: range) -> Iterator[list[str]]:
    columns = ("calls", "cost", "probability over the allowed")
    yield ["Reliable design", *(f"{name}: {column}" for name in ("levelwise", "FORM") for column in columns)]
    for case in DESIGNS:
        size, free = len(case(np.ones(len(case.laws)))), sum("start" in law for law in case.laws)
        limits = {f"g{k}": {"lower": 0, "failure_probability": case.allowed} for k in range(1, size)}
        runs = [ours(case, size, objective={"minimize": "y"}, constraints=limits, options={"seed": s}) for s in seeds]
        mine, row = [(np.ravel(list(result.variables.values())), count) for result, count in runs], []
        for own in (mine, [peers.double_loop(case)]):
            cost = max(case(np.r_[design, np.ones(len(case.laws) - free)])[0] for design, _ in own)
            ratio = max(peers.true_probability(case, design) for design, _ in own) / case.allowed
            row += [f"{np.median([count for _, count in own]):.0f}", f"{cost:.4g}", f"{ratio:.2f}"]
        yield [case.name, *row]


def main() -> None:
    parts = {part.__name__: part for part in (statistics, probabilities, designs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    for name in args.parts:
        header, *rows = parts[name](range(args.seeds))
        print(markdown(header, rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
