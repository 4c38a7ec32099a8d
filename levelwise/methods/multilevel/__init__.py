"""The default method."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.methods.convergence import stationarity_at
from levelwise.methods.steps import Iterate, Run, Verdict, converged
from levelwise.numerics.arrays import excess
from levelwise.numerics.qp import Polyhedron, solve_qp


def refusal(problem: Problem) -> str | None:
    return None


def run(evaluator: Evaluator, start: Point) -> Run:
    """Line-search SQP with damped BFGS, all disciplines at one point."""
    problem, hessian, penalty = evaluator.problem, np.eye(len(start.x)), 1.0
    point = evaluator.point(start.x, derivatives=True)

    def merit(at: Point) -> float:
        return at.objective + penalty * np.abs(excess(at.constraints, problem.row_lower, problem.row_upper)).sum()

    while point is not None:
        known = stationarity_at(point, 1.0)
        if point.violation <= 1e-6 and known.error <= 1e-6:
            return converged(point, known)
        rows = (problem.row_lower - point.constraints, problem.row_upper - point.constraints)
        region = Polyhedron(problem.lower - point.x, problem.upper - point.x, point.jacobian, *rows)
        if (step := solve_qp(hessian, point.gradient, region)) is None:
            break
        penalty = max(penalty / 2, 2 * np.abs(step.row_multipliers).max(initial=0))
        for length in 0.5 ** np.arange(30):
            evaluator.begin_iteration()
            trial = evaluator.point(x := point.x + length * step.x)
            accepted = trial is not None and merit(trial) < merit(point) + 1e-12
            figures = (trial.objective, trial.constraints) if trial else (None, None)
            yield Iterate(x, accepted, *figures, length, known)
            if accepted:
                break
        if (trial := evaluator.point(x, derivatives=True)) is not None:
            s = trial.x - point.x
            y = trial.gradient - point.gradient - (trial.jacobian - point.jacobian).T @ step.row_multipliers
            if s @ y > 1e-3 * (s @ hessian @ s):
                hessian = hessian + np.outer(y, y) / (s @ y) - np.outer(hessian @ s, hessian @ s) / (s @ hessian @ s)
        point = trial
    return Verdict("stalled", "No step makes progress.")
