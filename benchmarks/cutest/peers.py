"""The peers. They get first derivatives only, the same limit on iterations, and tolerances like levelwise's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.problems.counted import Counted
from levelwise.numerics.arrays import Array

MOST_ITERATIONS = 500
TOLERANCE = 1e-6
# SLSQP tests the objective's change. At its default of 1e-6 it stops short of the accuracy that is judged.
SLSQP_TOLERANCE = 1e-7
# As many pairs as the largest problem has variables.
LBFGS_MEMORY = 30
IPOPT_INFINITY = 1e20
IPOPT_SOLVED, IPOPT_ACCEPTABLE = 0, 1


class Answer(NamedTuple):
    x: Array
    claimed: bool
    iterations: int
    words: str


def slsqp(problem: Counted) -> Answer:
    """Without derivatives, it takes its own forward differences."""
    program = problem.program
    lower, upper = program.row_lower, program.row_upper
    floored, capped = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (lower, upper))

    def constraint(kind: str, from_below: Array, from_above: Array) -> dict[str, Any]:
        def signed(rows: Array) -> Array:
            return np.concatenate([rows[from_below], -rows[from_above]])

        limits = np.concatenate([lower[from_below], -upper[from_above]])
        slopes = {"jac": lambda x: signed(problem.constraint_jacobian(x))} if problem.derivatives else {}
        return {"type": kind, "fun": lambda x: signed(problem.constraints(x)) - limits, **slopes}

    kinds = [("eq", np.flatnonzero(lower == upper), np.zeros(0, int)), ("ineq", floored, capped)]
    result = minimize(
        problem.objective,
        program.start,
        method="SLSQP",
        jac=problem.gradient if problem.derivatives else None,
        bounds=Bounds(program.lower, program.upper),
        constraints=[constraint(kind, below, above) for kind, below, above in kinds if below.size or above.size],
        options={"maxiter": MOST_ITERATIONS, "ftol": SLSQP_TOLERANCE},
    )
    return Answer(result.x, bool(result.success), result.get("nit", 0), result.message)


def ipopt(problem: Counted) -> Answer:
    import ipyopt

    program, nowhere = problem.program, np.zeros(0, int)
    solver = ipyopt.Problem(
        n=len(program.start),
        x_l=program.lower.clip(min=-IPOPT_INFINITY),
        x_u=program.upper.clip(max=IPOPT_INFINITY),
        m=len(program.row_lower),
        g_l=program.row_lower.clip(min=-IPOPT_INFINITY),
        g_u=program.row_upper.clip(max=IPOPT_INFINITY),
        sparsity_indices_jac_g=_every_entry(problem),
        sparsity_indices_h=(nowhere, nowhere),
        eval_f=problem.objective,
        eval_grad_f=_writing(problem.gradient),
        eval_g=_writing(problem.constraints),
        eval_jac_g=_writing(problem.constraint_jacobian),
        ipopt_options={
            "hessian_approximation": "limited-memory",
            "limited_memory_max_history": LBFGS_MEMORY,
            "max_iter": MOST_ITERATIONS,
            "tol": TOLERANCE,
            "constr_viol_tol": TOLERANCE,
            # Otherwise it steps outside the bounds.
            "bound_relax_factor": 0.0,
            "print_level": 0,
            "sb": "yes",
        },
    )
    x, _, status = solver.solve(program.start.copy())
    return Answer(x, status in (IPOPT_SOLVED, IPOPT_ACCEPTABLE), solver.stats["n_iter"], f"status {status}")


def uno(problem: Counted) -> Answer:
    import unopy

    program, (rows, columns) = problem.program, _every_entry(problem)
    size = len(program.start)
    model = unopy.Model(
        unopy.PROBLEM_NONLINEAR, size, program.lower.tolist(), program.upper.tolist(), unopy.ZERO_BASED_INDEXING
    )
    model.set_initial_primal_iterate(program.start.tolist())
    model.set_objective(unopy.MINIMIZE, problem.objective, _writing(problem.gradient))
    model.set_constraints(
        len(program.row_lower),
        _writing(problem.constraints),
        program.row_lower.tolist(),
        program.row_upper.tolist(),
        len(rows),
        rows.tolist(),
        columns.tolist(),
        _writing(problem.constraint_jacobian),
    )
    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    solver.set_option("hessian_model", "LBFGS")
    solver.set_option("quasi_newton_memory_size", LBFGS_MEMORY)
    solver.set_option("max_iterations", MOST_ITERATIONS)
    solver.set_option("primal_tolerance", TOLERANCE)
    solver.set_option("dual_tolerance", TOLERANCE)
    solver.set_option("logger", "SILENT")
    result = solver.optimize(model)
    claimed = int(result.solution_status) == int(unopy.FEASIBLE_KKT_POINT)
    x = np.array(result.primal_solution)[:size]
    return Answer(x, claimed, result.number_iterations, str(result.solution_status))


def _every_entry(problem: Counted) -> tuple[Array, Array]:
    rows, columns = np.indices((len(problem.program.row_lower), len(problem.program.start)))
    return rows.ravel(), columns.ravel()


def _writing(function: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
    """The compiled solvers pass the array to fill."""

    def write(x: Array, target: Array) -> Array:
        target[:] = function(x).ravel()
        return target

    return write
