"""The checks by values that stand behind a verdict of the four published methods."""

import numpy as np

from levelwise.evaluation.derivatives.derivative_check import describe_mismatches, mismatches
from levelwise.evaluation.derivatives.jacobian_audit import hides_a_slope, wrong_outputs
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.block import Block
from levelwise.methods.steps import Notice, Run, Verdict
from levelwise.numerics.arrays import EPSILON, Array, excess, largest
from levelwise.numerics.optimality import Contact, Stationarity, stationarity

# A bound within this fraction of an unknown's scale is touched.
BOUND_CONTACT = 1e-9
# Changes below this fraction of a value may be rounding: an analysis sums many terms, and they cancel.
ROUNDING = 1e3 * EPSILON
# In tolerances: a residual that is in doubt beside its own unknown's terms, and a move that is worth making.
DOUBTFUL_RESIDUAL, LEAST_MOVE = 100.0, 10.0
# Stands in for the terms of an unknown that has had none, as a share of the largest.
LEAST_TERMS = 1e-12
# Naming the wrong entries of a Jacobian costs calls for each column.
MOST_CHECKED_COLUMNS = 30


def stationarity_at(point: Point, scales: Array, units: Array, typical_slope: float) -> Stationarity:
    """The KKT residual of a point with derivatives, per `units` of the unknowns."""
    problem, tolerance = point.problem, point.problem.job.options.feasibility_tolerance
    rows = Contact.of(point.constraints, problem.row_lower, problem.row_upper, tolerance)
    bounds = Contact.of(point.x, problem.lower, problem.upper, BOUND_CONTACT * scales)
    return stationarity(point.gradient, point.jacobian, rows, bounds, units, typical_slope)


def is_improvable(
    evaluator: Evaluator, point: Point, known: Stationarity, scales: Array, steepest: Array, first_objective: float
) -> bool:
    """An unknown whose scale is misjudged dwarfs the others' derivatives. So each is also held against its own terms,
    which no unit changes, and where that leaves a doubt, one measured move settles it.
    """
    problem, options = point.problem, point.problem.job.options
    tolerance, terms = (
        options.optimality_tolerance,
        np.maximum(steepest, abs(point.jacobian).T @ np.abs(known.row_multipliers)),
    )
    if not terms.any():
        return False
    terms = np.maximum(terms, LEAST_TERMS * largest(terms * scales) / scales)
    if (own := stationarity_at(point, scales, 1 / terms, 1.0)).error <= DOUBTFUL_RESIDUAL * tolerance:
        return False
    residual, level = kkt_residual(point, own) / terms, abs(point.objective)
    reduction = max(tolerance * max(level, tolerance * abs(first_objective - point.objective)), ROUNDING * level)
    move = -reduction / (residual @ residual) * residual / terms
    move /= min(1.0, largest(move / np.maximum(np.abs(point.x), tolerance * scales)) / (LEAST_MOVE * tolerance))
    if not largest(move / scales) <= 1 or (there := evaluator.point(point.x + move)) is None:
        return False
    slack = (own.row_multipliers == 0) & (problem.row_lower != problem.row_upper)
    beyond = excess(there.constraints, problem.row_lower, problem.row_upper)[slack]
    # The Lagrangian's decrease, which is what would be left after a return to the constraints.
    achieved = point.objective - there.objective + own.row_multipliers @ (there.constraints - point.constraints)
    return bool(achieved > reduction / 2) and largest(beyond) <= options.feasibility_tolerance


def reviewed(evaluator: Evaluator, verdict: Verdict, point: Point, scales: Array, steepest: Array) -> Run:
    """A verdict that rests on the derivatives at `point` stands only if the values there bear them out."""
    is_solved_system = verdict.outcome == "converged" and not point.problem.has_objective
    if is_solved_system or verdict.outcome == "unbounded":
        return verdict
    if (measured := evaluator.point(point.x, derivatives=True)) is None:
        return verdict
    found = wrong_outputs(evaluator.probe, measured, scales, steepest)
    given = {block: outputs for block, outputs in found.items() if block.description.jacobian}
    for block, outputs in given.items():
        yield Notice(_suspicion(evaluator, block, outputs, point.x), block.name)
    if given:
        name = next(iter(given)).name
        return Verdict("stalled", f"The derivatives of '{name}' disagree with its values; see the warning.")
    noisy = list(found)
    if verdict.outcome == "converged" and not noisy:
        negligible = point.problem.job.options.optimality_tolerance * largest(steepest * scales)
        noisy = [
            each.block for each in measured.measurements if hides_a_slope(evaluator.probe, each, scales, negligible)
        ]
    if noisy:
        cause = f"noise or too few digits in '{noisy[0].name}' hide its slopes from differences"
        return Verdict("stalled", f"No step is in sight: {cause}, so use 'multilevel', or give a Jacobian.")
    return verdict


def _suspicion(evaluator: Evaluator, block: Block, outputs: str, x: Array) -> str:
    if len(block.columns) <= MOST_CHECKED_COLUMNS and (found := mismatches(evaluator, block, x)):
        return describe_mismatches(block, found)
    suspicion = f"Suspect derivative in discipline '{block.name}': the Jacobian of {outputs}"
    return f"{suspicion} disagrees with its values. Set check_derivatives to find the entries."


def kkt_residual(point: Point, known: Stationarity) -> Array:
    return point.gradient - point.jacobian.T @ known.row_multipliers - known.bound_multipliers
