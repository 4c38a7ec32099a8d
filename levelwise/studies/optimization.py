"""Optimizes the continuous variables of one design."""

from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array
from levelwise.studies.analysis import analyse
from levelwise.studies.conclusion import concluded
from levelwise.studies.designs import Finding, Lane, Watch, interruption_of
from levelwise.studies.problems import design_entries, started, unknowns_of


def optimize_continuous(
    lane: Lane, problem: Problem, guess: Array | None = None, near: Finding | None = None, watch: Watch | None = None
) -> Finding:
    """From a guess, and else from the problem's start. With no variable left to move, it is an analysis."""
    posed = problem if guess is None else started(problem, guess)
    if not design_entries(problem).any() and not problem.job.sensitivities:
        finding = analyse(lane, posed, near)
        if finding.result.outcome == "converged" and not finding.feasible:
            message = f"The limits are exceeded by {finding.result.violation:.1e}, and no variable is left to move."
            finding.result.outcome, finding.result.message = "infeasible", message
        return finding
    attempt = lane.attempt(posed, near.warm if near else None, watch)
    result = concluded(attempt)
    converged, evaluator = result.outcome == "converged", attempt.evaluator
    # The returned design is not the evaluator's best if it was analysed afterwards.
    is_best = evaluator.best is not None and problem.named(evaluator.best.x) == result.variables
    holds = evaluator.best is not None and is_best and not evaluator.accuracy.violated(evaluator.best).any()
    tolerance = problem.job.options.feasibility_tolerance
    return Finding(
        result,
        unknowns_of(problem, result.variables) if result.violation is not None else None,
        converged or holds or (result.violation is not None and result.violation <= tolerance),
        attempt.warm if converged else None,
        interruption_of(attempt),
    )
