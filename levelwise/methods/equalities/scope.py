"""The jobs that the equality-constrained methods take."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.termination import formula_refusal

# Each step factorizes dense matrices of this order, some dozens of times.
MOST_UNKNOWNS = 1000


def refusal(problem: Problem) -> str | None:
    if reason := formula_refusal(problem):
        return reason
    method, limited = problem.job.method, np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    if (inequalities := np.flatnonzero(limited & (problem.row_lower != problem.row_upper))).size:
        return (
            f"'{method}' takes equalities and bounds on variables, but {problem.row_label(int(inequalities[0]))} "
            "has an inequality; use 'multilevel'"
        )
    if problem.size > MOST_UNKNOWNS:
        return (
            f"'{method}' uses dense matrices and takes at most {MOST_UNKNOWNS} unknowns, but the job has "
            f"{problem.size}; use 'multilevel'"
        )
    return None
