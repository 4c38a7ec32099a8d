"""Catalogues at real size, from an oversized start, beside greedy downsizing and pymoo's genetic algorithm.

`python -m benchmarks.studies.catalogues` repeats the simulated annealing that gave the best known networks.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.tables import markdown
from levelwise import Discipline, solve
from levelwise.numerics.arrays import Array

HEADER = ("Problem", "Members", "Best known", "levelwise", "Calls", "Greedy", "Calls", "GA")
BUDGET, POPULATION, ANNEALING_STEPS = 2000, 40, 100_000


@dataclass(frozen=True)
class Sizing:
    name: str
    members: int
    stock: Array
    analyse: Callable[[Array], tuple[float, Array]]
    """The cost of these sizes, and how much of each allowance they use."""
    best_known: float


def network(name: str, rows: int, columns: int, seed: int, best_known: float) -> Sizing:
    """A grid of pipes, fed from a reservoir at one corner. Each junction may lose 35 m of head (Hazen-Williams)."""
    random, nodes = np.random.default_rng(seed), np.arange(rows * columns).reshape(rows, columns)
    ends = [
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
    ]
    incidence = np.array([np.eye(nodes.size)[a] - np.eye(nodes.size)[b] for a, b in ends])[:, 1:]
    lengths, demands = random.uniform(300, 1200, len(ends)), random.uniform(0.005, 0.04, nodes.size - 1)

    def analyse(bores: Array) -> tuple[float, Array]:
        resistances, flows = 10.67 * lengths / (130**1.852 * bores**4.87), 0.8 * bores**2
        for _ in range(40):
            conductances = 1 / (1.852 * resistances * np.maximum(np.abs(flows), 1e-7) ** 0.852)
            rest = flows * (1 - 1 / 1.852)
            heads = np.linalg.solve(incidence.T * conductances @ incidence, -demands - incidence.T @ rest)
            before, flows = flows, rest + conductances * (incidence @ heads)
            if np.abs(flows - before).max() < 1e-7:
                break
        return float(lengths @ bores**1.5), -heads / 35

    return Sizing(
        name, len(ends), np.array([0.08, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6]), analyse, best_known
    )


def frame(name: str, bays: int, storeys: int, best_known: float) -> Sizing:
    """A plane steel frame under wind and floor loads, with limits on stress and drift. A section is its area."""
    nodes = np.arange((storeys + 1) * (bays + 1)).reshape(storeys + 1, bays + 1)
    posts = list(zip(nodes[:-1].flat, nodes[1:].flat, strict=True))
    beams = list(zip(nodes[1:, :-1].flat, nodes[1:, 1:].flat, strict=True))
    is_beam = np.arange(len(posts) + len(beams)) >= len(posts)
    lengths, loads = np.where(is_beam, 6.0, 3.5), np.zeros(3 * nodes.size)
    # Each member's stretch, and its ends' turns against its chord, by the nodes' displacements.
    strains = np.zeros((3, len(lengths), len(loads)))
    for k, (a, b) in enumerate([*posts, *beams]):
        along, across = ((1, 0), (0, 1)) if is_beam[k] else ((0, 1), (-1, 0))
        for node, sign in ((a, -1), (b, 1)):
            strains[0, k, 3 * node : 3 * node + 2] = np.multiply(sign, along)
            strains[1:, k, 3 * node : 3 * node + 2] = np.multiply(-sign / lengths[k], across)
            loads[[3 * node + 1, 3 * node + 2]] += is_beam[k] * np.array([-90e3, sign * 90e3])
        strains[1, k, 3 * a + 2] = strains[2, k, 3 * b + 2] = 1
    loads[3 * nodes[1:, 0]] += 30e3
    strains, loads = strains[:, :, 3 * (bays + 1) :], loads[3 * (bays + 1) :]
    fixed_ends = np.outer([90e3, -90e3], is_beam)

    def analyse(areas: Array) -> tuple[float, Array]:
        axial, bending = (2.1e11 * each[:, None] / lengths[:, None] for each in (areas, 3 * areas**2))
        forces = np.array([axial * strains[0], *(bending * (4 * strains[k] + 2 * strains[3 - k]) for k in (1, 2))])
        moves = np.linalg.solve(np.vstack(strains).T @ np.vstack(forces), loads)
        normal, *moments = forces @ moves
        stresses = np.abs(normal) / areas + np.abs(moments + fixed_ends).max(axis=0) / (1.45 * areas**1.5)
        drifts = np.abs(np.diff(moves[:: 3 * (bays + 1)], prepend=0))
        return float(7850 * lengths @ areas), np.concatenate([stresses / 235e6, drifts / (3.5 / 400)])

    return Sizing(name, len(lengths), np.geomspace(2e-3, 2.4e-2, 16).round(5), analyse, best_known)


PROBLEMS = [
    network("network, 4 by 5 junctions", 4, 5, 1, 1668.0),
    network("network, 5 by 6 junctions", 5, 6, 2, 3059.4),
    frame("frame, 3 bays and 5 storeys", 3, 5, np.inf),
    frame("frame, 2 bays and 8 storeys", 2, 8, np.inf),
]


def ours(problem: Sizing) -> tuple[float, int]:
    def evaluate(inputs: dict[str, Array]) -> dict[str, object]:
        return dict(zip(("cost", "used"), problem.analyse(inputs["size"]), strict=True))

    largest = np.full(problem.members, problem.stock[-1])
    outputs = {"cost": 1, "used": len(problem.analyse(largest)[1])}
    job = {
        "disciplines": ["sizing"],
        "variables": {"size": {"choices": problem.stock, "start": largest}},
        "objective": {"minimize": "cost"},
        "constraints": {"used": {"upper": 1}},
        "options": {"max_calls": BUDGET},
    }
    result = solve(job, [Discipline("sizing", {"size": problem.members}, outputs, evaluate)], threads=False)
    return result.objective if result.violation <= 1e-6 else np.inf, result.calls["sizing"]["values"]


def greedy(problem: Sizing) -> tuple[float, int]:
    """Takes each member in turn a size down, for as long as any can go."""
    levels, calls, refused = np.full(problem.members, len(problem.stock) - 1), 1, 0
    for k in itertools.cycle(range(problem.members)):
        trial = levels - (np.arange(problem.members) == k)
        calls += bool(levels[k])
        holds = levels[k] and problem.analyse(problem.stock[trial])[1].max() <= 1
        levels, refused = (trial, 0) if holds else (levels, refused + 1)
        if refused == problem.members:
            break
    return problem.analyse(problem.stock[levels])[0], calls


def genetic(problem: Sizing, seed: int) -> float:
    """As pymoo's manual sets it up for whole numbers, with the oversized design in the first population."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.optimize import minimize

    class Posed(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], used = problem.analyse(problem.stock[x.astype(int)])
            out["G"] = np.maximum(used - 1, 0).sum()

    top, settings = len(problem.stock) - 1, {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    first = np.random.default_rng(seed).integers(top + 1, size=(POPULATION, problem.members))
    first[0] = top
    method = GA(POPULATION, sampling=first, crossover=SBX(**settings), mutation=PM(**settings))
    posed = Posed(n_var=problem.members, n_ieq_constr=1, xl=0, xu=top, vtype=int)
    return float(minimize(posed, method, ("n_eval", BUDGET), seed=seed).F[0])


def annealed(problem: Sizing, seed: int) -> float:
    random, levels = np.random.default_rng(seed), np.full(problem.members, len(problem.stock) - 1)
    merit = best = np.inf
    for temperature in np.geomspace(1e-2, 2e-4, ANNEALING_STEPS):
        trial, moved = levels.copy(), random.integers(problem.members, size=random.integers(1, 4))
        trial[moved] = np.clip(trial[moved] + random.choice([-1, 1], len(moved)), 0, len(problem.stock) - 1)
        cost, used = problem.analyse(problem.stock[trial])
        best = min(best, cost) if used.max() <= 1 else best
        if (new := np.log(cost) + 2 * max(np.log(used.max()), 0)) < merit - temperature * np.log(random.random()):
            levels, merit = trial, new
    return best


def table() -> str:
    rows = []
    for problem in PROBLEMS:
        (found, calls), (downsized, steps) = ours(problem), greedy(problem)
        bred = genetic(problem, 0)
        best = min(problem.best_known, found, downsized, bred)
        over = [f"+{cost / best - 1:.1%}" for cost in (found, downsized, bred)]
        rows.append((problem.name, problem.members, f"{best:.0f}", over[0], calls, over[1], steps, over[2]))
    return markdown(HEADER, rows)


if __name__ == "__main__":
    for each in PROBLEMS:
        print(each.name, annealed(each, 0), flush=True)
