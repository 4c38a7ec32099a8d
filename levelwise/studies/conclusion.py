"""What follows one optimization: its sensitivities, or else an analysis of the design at which it ended unconverged."""

from levelwise.attempt import CANCELLED, Attempt
from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.gateway import LimitReached
from levelwise.evaluation.calls.journal import Cancelled
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.solver import Solver
from levelwise.formulation.problem import Problem
from levelwise.model.events import WarningEvent
from levelwise.model.result import Result
from levelwise.real_pass import MOST_SWEEPS, is_guessed
from levelwise.studies.analysis import finding_of
from levelwise.studies.problems import design_entries
from levelwise.studies.sensitivities import sensitivities

# Of `max_calls`, so many sweeps of each cycle are kept back for that analysis, but no more than this share.
SWEEPS_KEPT_BACK = 6
SHARE_KEPT_BACK = 0.25


def concluded(attempt: Attempt) -> Result:
    """Runs the attempt, and what follows it."""
    gateway = attempt.evaluator.gateway
    gateway.kept_back = _calls_kept_back(attempt.problem)
    result = attempt.result()
    gateway.kept_back = 0
    try:
        if result.outcome == "converged" and attempt.problem.job.sensitivities:
            return _with_sensitivities(attempt, result)
        if result.outcome in ("limit", "stalled", "infeasible") and _is_coupled_design(attempt.problem):
            return _made_consistent(attempt) or result
    except (Cancelled, LimitReached, DisciplineError) as error:
        attempt.interruption = attempt.interruption or error
        if isinstance(error, Cancelled):
            result.outcome, result.message = CANCELLED.outcome, CANCELLED.message
        elif result.outcome == "converged":
            result.outcome = "limit" if isinstance(error, LimitReached) else "failed"
            result.message = f"The optimum is found, but not its sensitivities. {error}"
    return result


def _is_coupled_design(problem: Problem) -> bool:
    return bool(problem.couplings) and bool(design_entries(problem).any())


def _calls_kept_back(problem: Problem) -> int:
    if (limit := problem.job.options.max_calls) is None or problem.job.study or not _is_coupled_design(problem):
        return 0
    calls = sum(
        len(stage.names) * (SWEEPS_KEPT_BACK if stage.feedback else 1) for level in problem.order for stage in level
    )
    return min(calls, int(SHARE_KEPT_BACK * limit))


def _with_sensitivities(attempt: Attempt, result: Result) -> Result:
    result.sensitivities, cautions = sensitivities(attempt.evaluator, attempt.verdict, result.precision)
    for caution in cautions:
        result.warnings.append(caution)
        attempt.journal.report(WarningEvent(message=caution))
    return result


def _made_consistent(attempt: Attempt) -> Result | None:
    """Until the end, an optimization's couplings disagree, and its outputs are those of no real design."""
    problem, evaluator = attempt.problem, attempt.evaluator
    if evaluator.best is None or not is_guessed(evaluator.accuracy, evaluator.best):
        return None
    group = Group.of(problem, with_bystanders=True)
    finding = finding_of(attempt, Solver(evaluator, group, most_sweeps=MOST_SWEEPS).solved(evaluator.best.x))
    if (result := finding.result).outcome != "converged":
        return None
    result.outcome, result.message = attempt.verdict.outcome, attempt.verdict.message
    if result.outcome == "infeasible" and finding.feasible:
        result.outcome, result.message = "stalled", "Stalled: this design is feasible, so start again from it."
    result.iterations, result.warnings = attempt.iterations, attempt.warnings
    return result
