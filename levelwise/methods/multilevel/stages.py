"""The order in which a sweep calls the disciplines."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.parameters import MOST_STAGES
from levelwise.numerics.arrays import Array


def stages(problem: Problem) -> list[list[int]]:
    """Blocks that are called together, as none reads an unknown that the correction for another can move."""
    if problem.job.options.schedule == "parallel":
        return [list(range(len(problem.blocks)))]
    groups: list[list[int]] = []
    tied, movable = np.arange(problem.size), np.zeros(problem.size, bool)

    def tie(unknowns: Array) -> Array:
        together = np.isin(tied, tied[unknowns[problem.lower[unknowns] < problem.upper[unknowns]]])
        tied[together] = together.argmax()
        return together

    for row in range(len(problem.linear.lower)):
        tie(problem.linear.matrix[[row]].indices)
    for k in sorted(range(len(problem.blocks)), key=lambda k: not len(problem.blocks[k].lower)):
        block = problem.blocks[k]
        if not groups or movable[block.columns].any():
            groups.append([])
            movable[:] = False
        groups[-1].append(k)
        if len(block.lower):
            movable |= tie(np.concatenate([block.columns, block.coupled]))
    merged = np.array_split(np.arange(len(groups)), min(max(len(groups), 1), MOST_STAGES))
    return [[k for index in indices for k in groups[index]] for indices in merged]
