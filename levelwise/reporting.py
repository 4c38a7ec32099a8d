"""Turns a method's vectors into the user's names, signs and documents."""

import math
from collections.abc import Iterable

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.formulation.formulas.arithmetic import FORMULAS, not_finite
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Iterate
from levelwise.model.events import IterateEvent
from levelwise.model.result import Active, Multipliers, Result
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.optimality import Contact, Stationarity

# Iterate events carry multipliers and active limits up to this many unknowns and rows.
MOST_LIMITS_IN_EVENTS = 1000
LINEAR_BLOCK = "(linear)"


def iterate_event(problem: Problem, iteration: int, step: Iterate) -> IterateEvent:
    by_block: dict[str, float | None] = {}
    total = None
    if step.constraints is not None:
        beyond = excess(step.constraints, problem.row_lower, problem.row_upper)
        names = [*(block.name for block in problem.blocks), LINEAR_BLOCK]
        for name, rows in zip(names, problem.row_slices, strict=True):
            if rows.stop > rows.start:
                by_block[name] = _finite(largest(beyond[rows]))
        if problem.arithmetic.rows:
            by_block[FORMULAS] = _finite(largest(beyond[problem.formula_rows]))
        total = _finite(largest(beyond))
    known = step.stationarity
    small = problem.size + len(problem.row_lower) <= MOST_LIMITS_IN_EVENTS
    detailed = small and known is not None and math.isfinite(known.error)
    has_objective = problem.has_objective and step.objective is not None
    return IterateEvent.model_construct(
        iteration=iteration,
        accepted=bool(step.accepted),
        estimated=bool(step.estimated),
        variables=problem.named(step.x),
        objective=_finite(problem.sign * (step.objective or 0.0) + 0.0) if has_objective else None,
        violation=total,
        violation_by_block=by_block,
        optimality=_finite(known.error) if known else None,
        radius=float(step.radius),
        radii={name: float(radius) for name, radius in step.radii.items()},
        substeps={name: float(length) for name, length in step.substeps.items()},
        multipliers=multipliers(problem, known) if detailed and known else None,
        active=active_limits(problem, step.x, step.constraints, known)
        if detailed and step.constraints is not None
        else None,
        omitted=[],
    )


def multipliers(problem: Problem, known: Stationarity) -> Multipliers:
    rows, bounds = problem.sign * known.row_multipliers + 0.0, problem.sign * known.bound_multipliers + 0.0
    for block in problem.blocks:
        fixed = block.columns[problem.lower[block.columns] == problem.upper[block.columns]]
        if fixed.size and not block.description.jacobian:
            bounds = bounds.astype(object)
            bounds[fixed] = None
    return Multipliers(
        constraints=problem.constraint_multipliers(rows),
        bounds={name: bounds[place].tolist() for name, place in problem.unknowns.items()},
        linear=rows[problem.stated_linear_rows].tolist(),
    )


def active_limits(problem: Problem, x: Array, constraints: Array, known: Stationarity | None) -> Active:
    tolerance = problem.job.options.feasibility_tolerance
    rows = _sides(
        constraints, problem.row_lower, problem.row_upper, tolerance, known.row_multipliers if known else None
    )
    bounds = _sides(x, problem.lower, problem.upper, 1e-9 * np.abs(x), known.bound_multipliers if known else None)
    return Active(
        constraints=problem.by_constraint(rows, None),
        bounds={name: bounds[place].tolist() for name, place in problem.unknowns.items()},
        linear=rows[problem.stated_linear_rows].tolist(),
    )


def _sides(values: Array, lower: Array, upper: Array, near: Array | float, weights: Array | None) -> Array:
    contact = Contact.of(values, lower, upper, near)
    sides = np.full(len(values), None, dtype=object)
    sides[contact.lower], sides[contact.upper] = "lower", "upper"
    if weights is not None:
        sides[weights > 0], sides[weights < 0] = "lower", "upper"
    sides[lower == upper] = "equals"
    return sides


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None


def precisions(evaluator: Evaluator, point: Point) -> dict[str, float]:
    """Of each rough output that is a coupling, a constraint or in the objective."""
    found: dict[str, float] = {}
    for measured in point.measurements:
        block = measured.block
        errors, is_used = evaluator.accuracy[block].error(measured.outputs), np.zeros(block.output_size, bool)
        is_used[block.used_outputs] = True
        errors *= is_used
        found |= {name: largest(errors[at]) for name, at in block.outputs.items() if errors[at].any()}
    if found and point.problem.arithmetic.rows:
        rows, places = evaluator.accuracy.row_errors(point), point.problem.constraint_rows
        errors_of = {own.name: largest(rows[places[own.name]]) for own in point.problem.arithmetic.rows}
        found |= {name: error for name, error in errors_of.items() if error}
    return found


def add_formulas(problem: Problem, x: Array, result: Result) -> None:
    """To a result that has the disciplines' outputs. One that is not finite is left out, with a warning."""
    known = {name: x[place] for name, place in problem.unknowns.items() if name not in problem.couplings}
    known |= {name: np.array(values) for name, values in result.outputs.items()}
    for name, values in problem.arithmetic.results(known).items():
        if np.isfinite(values).all():
            result.outputs[name] = (values + 0.0).tolist()
        else:
            result.warnings.append(f"At this design, {not_finite(name, values)}, so it is left out.")


def formula_failure(problem: Problem, x: Array, measured: Iterable[Measurement]) -> str | None:
    """Words on any formula that is not finite at a design, even one that is only reported."""
    known = {name: x[place] for name, place in problem.unknowns.items()}
    known |= {name: each.outputs[at] for each in measured for name, at in each.block.outputs.items()}
    is_sound = all(np.isfinite(values).all() for values in problem.arithmetic.results(known).values())
    return None if is_sound else problem.arithmetic.failure(known)


def disagreement(evaluator: Evaluator, point: Point) -> str:
    """Empty if the couplings agree, each within its precision or the tolerance."""
    rows, columns = point.problem.coupling_places
    if not (shares := evaluator.accuracy.relative_violations(point)[rows]).any():
        return ""
    row, column = rows[shares.argmax()], int(columns[shares.argmax()])
    used, produced = point.x[column], point.x[column] + point.constraints[row]
    return (
        f"This design is not consistent: coupling '{point.problem.unknown_label(column)}' is taken as {used:.7g} "
        f"but comes out as {produced:.7g}, so its outputs are not those of a real design."
    )
